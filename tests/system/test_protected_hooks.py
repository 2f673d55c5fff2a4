"""Hooks that the owner protects: they run first, and no ticket changes or stops them."""

import json

from mesh import ctl, wait_for, wat
from mesh.guarding import (
    append_to_config,
    dropping,
    entries,
    hang_up,
    new_route,
    passed,
    restart,
)
from mesh.holder import holder, names, version

HALT = wat.always("PreIngress", wat.HALT)
HIGHEST = 2**31 - 1


def test_no_halt_or_priority_gets_past_a_hook_for_as_long_as_it_is_protected(mesh):
    route = new_route(mesh)
    node = route.hub.node
    node.load("wall", dropping("d"), "--priority=-5")
    guest = holder(node, "load", "--hook", "guest-*")
    guest.ctl("hook", "load", node.file("guest-halt.wat", HALT), "--priority", HIGHEST)
    assert passed(route, "dk") == "dk"

    for verb in "set", "reload":
        node.ctl("hook", verb, "wall", "--protect")
        assert passed(route, "dk") == "k"
        node.ctl("hook", verb, "wall", "--unprotect")
        assert passed(route, "dk") == "dk"

    node.load("later", dropping("e"), "--protect")
    node.ctl("hook", "reload", "later", node.file("next.wat", dropping("d")))
    assert passed(route, "dek") == "ek"
    assert passed(restart(route), "dek") == "ek"
    listed = [(hook["name"], hook["protected"]) for hook in node.json("hook", "list")]
    assert listed == [("later", True), ("guest-halt", False), ("wall", False)]


def test_priority_orders_the_protected_hooks_among_themselves(mesh):
    route = new_route(mesh)
    node = route.hub.node
    node.load("wall", dropping("d"), "--protect")
    node.load("bypass", HALT, "--protect", "--priority=1")
    assert passed(route, "d") == "d"
    node.ctl("hook", "set", "wall", "--priority=2")
    assert passed(route, "d") == ""


def test_not_even_an_admin_ticket_changes_a_protected_hook(node):
    node.ctl("hook", "load", version(node, 1), "--name=wall")
    node.ctl("hook", "reload", "wall", version(node, 2), "--protect", "--confirm-within=1h")
    node.ctl("hook", "reload", "wall", version(node, 1), "--shadow")
    node.ctl("map", "set", "wall", "m", "key", "value")
    node.crash_and_restart()
    admin = holder(node)
    other = version(node, 3)

    def state():
        hook = node.hook("wall")
        fields = "module", "params", "priority", "status", "previous", "protected"
        return [hook[field] for field in fields], hook["candidate"]["module"], entries(node, "wall")

    before = state()
    for command in [
        ("hook", "load", other, "--name=wall", "--shadow"),
        ("hook", "reload", "wall"),
        ("hook", "reload", "wall", other),
        ("hook", "reload", "wall", other, "--shadow"),
        ("hook", "reload", "wall", "--unprotect"),
        ("hook", "set", "wall", "a=b"),
        ("hook", "set", "wall", "--priority=-1"),
        ("hook", "set", "wall", "--unprotect"),
        ("hook", "unload", "wall", "--shadow"),
        *(("hook", verb, "wall") for verb in ("unload", "disable", "enable")),
        *(("hook", verb, "wall") for verb in ("promote", "rollback", "confirm")),
        ("map", "set", "wall", "m", "key", "other"),
        ("map", "delete", "wall", "m", "key"),
    ]:
        assert "is protected" in admin.refused(*command), command
    assert state() == before
    assert admin.json("hook", "show", "wall")["protected"]


def test_no_ticket_protects_a_hook(node):
    admin = holder(node)
    module = version(node, 1)
    admin.ctl("hook", "load", module, "--name=own")
    for command in [
        ("load", module, "--name=new"),
        ("load", module, "--name=own", "--shadow"),
        ("reload", "own"),
        ("set", "own"),
    ]:
        assert "owner" in admin.refused("hook", *command, "--protect"), command
    assert [hook["protected"] for hook in node.json("hook", "list")] == [False]


def test_a_fleets_file_neither_replaces_nor_removes_a_protected_hook(node):
    node.ctl("hook", "load", version(node, 1), "--name=wall", "--protect")
    before = node.hook("wall")["module"]
    ctl("fleet", "add", "gate", node.ticket())
    for hooks in {"wall": {"module": str(version(node, 2))}}, {}:
        file = node.file("hooks.yaml", json.dumps({"hooks": hooks}))
        done = ctl("fleet", "apply", file, "--watch=1s", status=None)
        assert node.hook("wall")["module"] == before
        if hooks:
            assert done.status != 0 and "protected" in done.out + done.err


def test_the_config_protects_a_hook_at_the_start_and_on_sighup_even_if_it_does_not_load(mesh):
    node = mesh.node(extra="[hook_wall]\npath = stock:traffic_stats")
    admin = holder(node)
    own = node.hook("wall")["module"]
    admin.ctl("hook", "reload", "wall", version(node, 1))
    admin.ctl("hook", "reload", "wall", version(node, 2), "--shadow")
    append_to_config(node, "protect = yes")
    assert "read again" in hang_up(node)
    assert [(h["module"], h["protected"]) for h in node.json("hook", "list")] == [(own, True)]

    append_to_config(node, "[hook_broken]\npath = missing.wasm\nprotect = yes")
    node.crash_and_restart()
    for name in "wall", "broken":
        assert "is protected" in admin.refused("hook", "unload", name)


def test_a_section_protects_the_stored_version_that_stands_in_for_its_own(mesh):
    module = mesh.folder / "wall.wat"
    module.write_text(dropping("d"))
    node = mesh.node(extra=f"[hook_wall]\npath = {module}")
    module.unlink()
    append_to_config(node, "protect = yes\non_failure = drop")
    hook = node.crash_and_restart().hook("wall")
    assert (hook["status"], hook["protected"], hook["drops_on_failure"]) == ("active", True, True)


def test_faulting_triggers_switch_off_only_a_hook_that_is_not_protected(mesh):
    node = mesh.node()
    faults_if_triggered = "(if (i32.load offset=8 (local.get $context)) (then unreachable))"
    module = wat.module("Tick", f"{faults_if_triggered} (i32.const 0)")
    node.load("plain", module, "--limit=max_faults=1")
    node.load("wall", module, "--limit=max_faults=1", "--protect")
    caller = holder(node, "trigger")
    for _ in range(3):
        caller.ctl("trigger", status=None)
    hooks = {hook["name"]: (hook["status"], hook["faults"]) for hook in node.json("hook", "list")}
    assert hooks == {"plain": ("faulted", 1), "wall": ("active", 3)}


def test_no_tickets_end_takes_away_a_hook_that_the_owner_has_taken_over(node):
    guest = holder(node, "load", "--lease")
    guest.ctl("hook", "load", version(node, 1), "--name=adopted")
    assert node.json("hook", "set", "adopted", "--protect")["lease_until"] is None
    assert holder(node).json("ticket", "revoke", guest.id, "--unload")["unloaded"] == []
    assert names(node.crash_and_restart().json("hook", "list")) == ["adopted"]


def test_an_undone_takeover_leaves_a_tickets_code_unprotected_and_on_its_lease(node):
    holder(node, "load", "--lease").ctl("hook", "load", version(node, 1), "--name=guest")
    before = node.hook("guest")
    node.ctl("hook", "reload", "guest", version(node, 2), "--protect", "--confirm-within=1s")
    wait_for(lambda: node.hook("guest")["module"] == before["module"], "the undoing")
    after = node.hook("guest")
    assert (after["protected"], after["lease_until"]) == (False, before["lease_until"])


def test_a_configs_hook_stays_protected_when_a_revocation_brings_its_version_back(mesh):
    node = mesh.node(extra="[hook_wall]\npath = stock:traffic_stats")
    guest = holder(node, "reload")
    guest.ctl("hook", "reload", "wall", version(node, 1))
    node.ctl("hook", "set", "wall", "--protect")
    assert node.json("ticket", "revoke", guest.id, "--unload")["restored"] == ["wall"]
    assert node.hook("wall")["protected"]
