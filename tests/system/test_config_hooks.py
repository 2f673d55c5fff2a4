"""Hooks and the policy in the config: at the start, and again on SIGHUP."""

import pytest

from mesh import guarding, wat
from mesh.network import config

PASS = wat.always("PreIngress", wat.CONTINUE)
DROP = wat.always("PreIngress", wat.DROP)
NO_DROPS = "roles:\n" + "".join(
    f"  - {{ name: {role}, inherits: observer }}\n" for role in ("filter", "trusted")
)


def start(mesh, extra, **files):
    """`files` go beside the config, with the last `_` of a name as its dot."""
    folder = mesh.new_folder(config(extra=extra))
    for name, text in files.items():
        (folder / ".".join(name.rsplit("_", 1))).write_text(text)
    return mesh.node_in(folder).start()


def hang_up(node, extra=None):
    """Returns the line in which the node says what came of it."""
    if extra is not None:
        (node.folder / "config").write_text(config(extra=extra))
    return guarding.hang_up(node)


def hooks(node, field="status"):
    return {hook["name"]: hook[field] for hook in node.json("hook", "list")}


def test_both_forms_of_section_load_from_relative_home_and_stock_paths(mesh):
    (mesh.folder / "home.wat").write_text(PASS)
    extra = """
        [hook_relative]
        type = wasm
        path = "my hook.wat"
        priority = -3
        fuel = 2M
        [hook_home]
        path = ~/home.wat
        enabled = No
        [hooks]
        [[From stock]]
        path = stock:announce_filter
        attach_point = AnnounceReceived
        param_block_apps = a.spam, b.spam
    """
    node = start(mesh, extra, **{"my hook_wat": PASS})
    assert hooks(node, "enabled") == {"relative": True, "home": False, "From_stock": True}
    relative = node.hook("relative")
    assert (relative["priority"], relative["limits"]["fuel"]) == (-3, 2_000_000)
    assert node.hook("From_stock")["params"] == {"block_apps": "a.spam,b.spam"}


BROKEN = {
    "missing": ("path = missing.wasm", "missing.wasm"),
    "no_module": ("path = config", "WebAssembly"),
    "no_path": ("priority = 1", "`path`"),
    "native": ("type = native\npath = stock:firewall", "must be `wasm`"),
    "misspelt": ("path = stock:firewall\npriorty = 1", "priority"),
    "no_point": ("path = stock:firewall\nattach_point = PreIngres", "PreIngress"),
    "low_role": ("path = stock:beacon\nrole = observer", "observer"),
}


def test_hooks_that_fail_to_load_are_reported_and_the_node_forwards(mesh):
    extra = "".join(f"[hook_{name}]\n{lines}\n" for name, (lines, _) in BROKEN.items())
    hub = mesh.hub("A", "B", extra=extra + "[hook_good]\npath = stock:traffic_stats")
    hub.flush("A", "B", hub.destination("B"))
    assert hooks(hub.node) == {"good": "active"} | dict.fromkeys(BROKEN, "failed")
    reasons = hooks(hub.node, "reason")
    for name, (_, cause) in BROKEN.items():
        assert cause in reasons[name]
        assert f"ERROR the hook `{name}` is not running" in hub.node.log


def test_sighup_adds_changes_and_removes_hooks_and_leaves_the_others_alone(mesh):
    sections = {name: f"[hook_{name}]\npath = {name}.wat\n" for name in ("edited", "gone", "same")}
    node = start(mesh, "".join(sections.values()), edited_wat=PASS, gone_wat=PASS, same_wat=PASS)
    node.load("by_caller", PASS)
    node.ctl("hook", "disable", "same")
    before = hooks(node, "module")
    (node.folder / "edited.wat").write_text(DROP)
    new = "[hook_new]\npath = stock:traffic_stats"
    assert "read again" in hang_up(node, sections["edited"] + sections["same"] + new)
    assert hooks(node, "enabled") == {"edited": True, "same": False, "by_caller": True, "new": True}
    assert hooks(node, "module")["edited"] != before["edited"]


def test_a_callers_change_lasts_until_the_section_changes(mesh):
    section = "[hook_a]\npath = a.wat\n"
    node = start(mesh, section, a_wat=PASS)
    node.ctl("hook", "unload", "a")
    hang_up(node)
    assert hooks(node) == {} and hooks(node.crash_and_restart()) == {}
    hang_up(node, section + "priority = 5")
    assert hooks(node, "priority") == {"a": 5}


def test_a_hook_whose_file_has_gone_starts_from_its_stored_module(mesh):
    node = start(mesh, "[hook_a]\npath = a.wat", a_wat=PASS)
    (node.folder / "a.wat").unlink()
    assert hooks(node.crash_and_restart()) == {"a": "active"}
    assert "keeps its stored version" in node.log


def test_a_bad_config_or_policy_changes_nothing_on_sighup(mesh):
    files = {"a_wat": DROP, "strict_yaml": NO_DROPS, "bad_yaml": "roles:\n  - nme: x\n"}
    node = start(mesh, "[hook_a]\npath = a.wat", **files)
    before = node.json("hook", "list")
    good = "[hook_b]\npath = stock:traffic_stats\n"
    for bad, cause in {
        "what is this": "config, line 7",
        "[hook_c]\npath = missing.wasm": "missing.wasm",
        "[hook_c]\npath = a.wat\npriority = high": "line 9",
        "[rnshook]\npolicy = missing.yaml": "missing.yaml",
        "[rnshook]\npolicy = bad.yaml": "line 2",
        "[hook_c]\npath = a.wat\n[rnshook]\npolicy = strict.yaml": "`c`",
    }.items():
        outcome = hang_up(node, good + bad)
        assert "nothing has changed" in outcome and cause in outcome
        assert node.json("hook", "list") == before
    outcome = hang_up(node, "[hook_a]\npath = a.wat\n[rnshook]\npolicy = strict.yaml")
    assert "nothing has changed" in outcome and "`a`" in outcome
    assert node.json("hook", "list") == before
    node.load("still_allowed", DROP)


def test_a_config_that_has_vanished_changes_nothing_on_sighup(mesh):
    node = start(mesh, "[hook_a]\npath = a.wat", a_wat=PASS)
    (node.folder / "config").unlink()
    assert "nothing has changed" in hang_up(node)
    assert hooks(node) == {"a": "active"}


def test_a_policy_taken_on_sighup_binds_loaded_hooks_and_new_ones(mesh):
    node = start(mesh, "", strict_yaml=NO_DROPS)
    node.load("drops", DROP)
    node.load("watches", PASS)
    assert "read again" in hang_up(node, "[rnshook]\npolicy = strict.yaml")
    assert hooks(node) == {"drops": "failed", "watches": "active"}
    assert "drop" in node.load("another", DROP, status=3).err.lower()
    hang_up(node, "")
    assert hooks(node) == {"drops": "active", "watches": "active"}


def test_a_callers_module_in_a_configs_hook_cannot_hold_off_a_stricter_policy(mesh):
    section = "[hook_a]\npath = a.wat\n"
    node = start(mesh, section, a_wat=PASS, strict_yaml=NO_DROPS)
    own = hooks(node, "module")
    node.ctl("hook", "reload", "a", node.file("drops.wat", DROP))
    assert "read again" in hang_up(node, section + "[rnshook]\npolicy = strict.yaml")
    assert hooks(node, "module") == own and hooks(node) == {"a": "active"}


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("policy = missing.yaml", "missing.yaml"),
        ("bind = everywhere", "line 6: `bind`"),
        ("requests_per_second = 0", "line 6: `requests_per_second`"),
    ],
)
def test_bad_control_settings_stop_the_node_from_starting(mesh, lines, cause):
    node = mesh.node_in(mesh.new_folder(config(extra=f"[rnshook]\n{lines}")))
    assert cause in node.ctl("node", status=1).err


def test_a_misspelt_control_setting_is_warned_of(mesh):
    log = start(mesh, "[rnshook]\npolcy = strict.yaml").log
    assert "line 6: `polcy` is not a setting" in log and "`policy`" in log
