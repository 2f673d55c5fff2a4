"""Many nodes at once: saved names, patterns, shared tickets and `fleet apply`."""

import json
import re
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from mesh import ctl, wait_for, wat
from mesh.follower import Follower
from mesh.network import config

QUIET = wat.always("Tick", wat.CONTINUE)
FAULTY = wat.module("Tick", "unreachable")


def saved(mesh, *names):
    """Starts a node for each name, and saves it with an admin's ticket."""
    nodes = {name: mesh.node_in(mesh.new_folder(config())) for name in names}
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: ctl("fleet", "add", name, nodes[name].start().ticket()), names))
    return nodes


@pytest.fixture
def fleet(mesh):
    return saved(mesh, "gate", "relay-1", "relay-2")


@pytest.fixture
def declare(mesh):
    """Writes the file for `fleet apply`, beside the modules `quiet.wat` and `faulty.wat`."""
    folder = mesh.folder / "declared"
    folder.mkdir()
    (folder / "quiet.wat").write_text(QUIET)
    (folder / "faulty.wat").write_text(FAULTY)

    def write(text):
        (folder / "hooks.yaml").write_text(text)
        return folder / "hooks.yaml"

    return write


def apply(file, *args, watch="1s", status=0):
    return ctl("--json", "fleet", "apply", file, "--watch", watch, *args, status=status)


def results(done):
    return {item["node"]: item["result"] for item in done.json}


def state(node):
    """What `fleet apply` is in charge of."""
    details = [node.hook(hook["name"]) for hook in node.json("hook", "list")]
    fields = "module", "params", "priority", "status", "confirm_within"
    return {hook["name"]: {field: hook[field] for field in fields} for hook in details}


def changes(node):
    return [entry for entry in node.json("audit") if entry["operation"].startswith("/hook/")]


def test_saved_nodes_are_in_a_file_for_the_owner_alone_and_tickets_are_never_shown(mesh, node):
    ticket = node.ticket("read")
    file = mesh.folder / ".config" / "rnshook" / "fleet.yaml"
    ctl("fleet", "add", "roof", ticket, prefix=("sh", "-c", 'umask 0; exec "$@"', "-"))
    assert ticket in file.read_text()
    assert (file.stat().st_mode & 0o777, file.parent.stat().st_mode & 0o777) == (0o600, 0o700)
    [listed] = ctl("fleet", "list", "--json").json
    assert (listed["name"], listed["id"], listed["scopes"]) == ("roof", node.id, ["read"])

    file.chmod(0o644)
    assert "--replace" in ctl("fleet", "add", "roof", node.ticket(), status=1).err
    ctl("--node", "roof", "hook", "load", "stock:firewall", status=3)
    ctl("fleet", "add", "roof", "@-", "--replace", stdin=node.ticket())
    ctl("--node", "roof", "hook", "load", "stock:firewall")
    assert file.stat().st_mode & 0o777 == 0o600
    assert "rnshook" not in ctl("fleet", "list").out + ctl("fleet", "list", "--json").out

    for name, text in ("hook", ticket), ("a/b", ticket), ("a*", ticket), ("cut", ticket[:-9]):
        assert ticket[20:60] not in ctl("fleet", "add", name, text, status=2).err
    ctl("fleet", "remove", "roof")
    assert ctl("fleet", "list", "--json").json == []
    ctl("fleet", "remove", "roof", status=1)


def test_a_name_gives_one_result_and_a_pattern_gives_one_for_each_node(fleet):
    ctl("--node", "relay-*", "hook", "load", "stock:firewall")
    assert [len(node.json("hook", "list")) for node in fleet.values()] == [0, 1, 1]
    assert ctl("--node", "gate", "--json", "info").json["id"] == fleet["gate"].id

    for patterns, names in [
        ("relay-*", ["relay-1", "relay-2"]),
        ("ga*", ["gate"]),
        ("relay-2,gate,g*", ["gate", "relay-2"]),
    ]:
        items = ctl("--node", patterns, "--json", "info").json
        assert [(item["node"], item["result"]["id"]) for item in items] == [
            (name, fleet[name].id) for name in names
        ]
    assert "no node matches `rely-*`" in ctl("--node", "gate,rely-*", "info", status=2).err
    assert "for one node" in ctl("--node", "*", "top", status=2).err


def test_a_saved_node_is_asked_once_even_if_the_environment_has_a_ticket_for_it(node):
    ticket = node.ticket()
    ctl("fleet", "add", "roof", ticket)
    items = ctl("--node", "*", "--json", "info", env={"RNSHOOK_TICKET": ticket}).json
    assert [item["node"] for item in items] == ["roof"]


def test_call_takes_a_name_or_a_pattern_before_the_path(fleet):
    fleet["relay-1"].load("quiet", QUIET)
    assert [hook["name"] for hook in ctl("call", "/relay-1/hook/list").json] == ["quiet"]
    items = ctl("call", "/relay-*/hook/list", "--json").json
    assert {item["node"]: len(item["result"]) for item in items} == {"relay-1": 1, "relay-2": 0}
    assert "relay-3" in ctl("call", "/relay-3/hook/list", status=2).err


def test_a_failure_on_one_node_fails_the_command_and_spares_the_others(fleet):
    fleet["relay-2"].load("firewall", QUIET)
    ctl("fleet", "add", "gate", fleet["gate"].ticket("read"), "--replace")
    items = ctl("--node", "*", "--json", "hook", "load", "stock:firewall", status=1).json
    assert [(item["ok"], item["status"]) for item in items] == [(False, 3), (True, 0), (False, 1)]
    assert "already loaded" in items[2]["error"]

    # Where the failures agree, their status is the command's.
    lines = ctl("--node", "*", "hook", "load", "stock:beacon", status=3).out.splitlines()
    assert [line.split()[:2] for line in lines] == [
        ["gate:", "error:"],
        ["relay-1:", "loaded"],
        ["relay-2:", "loaded"],
    ]


def test_a_node_that_hangs_does_not_hold_the_others_up(mesh, fleet):
    fleet["gate"].process.send_signal(signal.SIGSTOP)
    load = Follower(mesh, "--node", "*", "--timeout", "2m", "hook", "load", "stock:firewall")
    for name in "relay-1", "relay-2":
        wait_for(lambda name=name: fleet[name].json("hook", "list"), f"the load on {name}")
    fleet["gate"].process.send_signal(signal.SIGCONT)
    assert load.finish() == (0, "")
    assert len(load.lines) == 3


def test_following_several_nodes_names_the_node_of_each_record(mesh, fleet):
    for node in fleet.values():
        node.load("echo", wat.echo())
    logs = Follower(mesh, "--node", "relay-*", "--json", "logs", "--follow")
    logs.expect("relay-1")
    logs.expect("relay-2")
    ctl("--node", "relay-2", "trigger")
    assert json.loads(logs.expect("pong"))["node"] == "relay-2"


def test_a_ticket_for_several_nodes_works_like_a_pattern(fleet):
    key = ctl("key", "new").out.strip()
    for name in "relay-1", "relay-2":
        fleet[name].ctl("key", "trust", key)
    ticket = ctl("ticket", "create", "--allow", "read,load", "--for", "*").out.strip()
    gate, first, second = (node.id[:10] for node in fleet.values())

    items = ctl("--ticket", ticket, "--json", "hook", "load", "stock:firewall", status=3).json
    assert {item["node"]: item["ok"] for item in items} == {gate: False, first: True, second: True}
    assert [len(node.json("hook", "list")) for node in fleet.values()] == [0, 1, 1]
    assert len(ctl("--ticket", ticket, "--node", first, "--json", "hook", "list").json) == 1
    info = ctl("--ticket", ticket, "call", f"/{second}/node/info").json
    assert info["id"] == fleet["relay-2"].id

    ctl("fleet", "add", "site", ticket)
    assert ctl("--node", f"site-{first}", "--json", "info").json["id"] == fleet["relay-1"].id


def test_apply_shows_and_makes_each_kind_of_change_and_leaves_the_rest(mesh, declare):
    file = declare("""
        hooks:
          filter:
            module: stock:announce_filter
            priority: 5
            params: { max_hops: 8, only_allowed: no }
            limits: { memory: 8MiB }
          quiet: { module: quiet.wat, enabled: false }
          guard: { module: stock:firewall, nodes: gate }
        keep: [debug-*]""")
    node = mesh.node(extra="[hook_own]\ntype = wasm_hook\npath = ../declared/quiet.wat")
    ctl("fleet", "add", "relay", node.ticket())
    gate = saved(mesh, "gate")["gate"]
    node.ctl("hook", "load", "stock:announce_filter", "--name=filter", "--set", "max_app_data=9")
    node.load("stray", QUIET)
    node.load("debug-1", QUIET)
    node.load("owners", QUIET, "--protect")
    node.ctl("hook", "reload", "own", node.file("mended.wat", wat.echo()))
    before = state(node)

    shown = ctl("fleet", "apply", file, "--dry-run", "--node", "relay").out
    assert re.fullmatch(
        r"relay:\n"
        r"  ~ filter: priority 0 -> 5, max_app_data 9 -> unset, max_hops unset -> 8, "
        r"only_allowed unset -> no, memory \d+ -> 8388608\n"
        r"  \+ quiet: [0-9a-f]{8} \(disabled\)\n  - stray\n",
        shown,
    ), shown
    assert state(node) == before

    done = apply(file, "--canary", "relay")
    assert results(done) == {"gate": "applied", "relay": "applied"}
    assert shown in done.err and "the canary (relay)" in done.err
    after = state(node)
    assert set(after) == {"own", "owners", "debug-1", "filter", "quiet"}
    assert after["filter"]["params"] == {"max_hops": "8", "only_allowed": "no"}
    assert (after["filter"]["priority"], after["quiet"]["status"]) == (5, "disabled")
    assert node.hook("quiet")["calls"] == 0
    assert set(state(gate)) == {"filter", "guard", "quiet"}
    assert results(apply(file)) == {"gate": "unchanged", "relay": "unchanged"}


def test_a_canary_that_faults_or_refuses_is_put_back_and_no_other_node_is_touched(fleet, declare):
    for node in fleet.values():
        node.load("job", QUIET, "--set", "level=low")
        node.load("stray", QUIET)
    before = {name: (state(node), changes(node)) for name, node in fleet.items()}

    for job, reason in [
        ("{ module: faulty.wat, params: { level: high } }", "faults rose in `job`"),
        ("{ module: stock:announce_filter, params: { max_hops: many } }", "max_hops"),
    ]:
        file = declare(f"hooks:\n  added: {{ module: quiet.wat }}\n  job: {job}")
        done = apply(file, watch="1m", status=1)
        assert list(results(done).values()) == ["rolled back", "not tried", "not tried"]
        assert reason in done.json[0]["error"]
        assert state(fleet["gate"]) == before["gate"][0]
    for name in "relay-1", "relay-2":
        assert changes(fleet[name]) == before[name][1]


def test_an_apply_that_is_killed_leaves_changes_that_the_node_will_undo(mesh, fleet, declare):
    file = declare("hooks:\n  job: { module: quiet.wat }")
    applying = Follower(mesh, "fleet", "apply", file, "--watch", "1m")
    wait_for(lambda: fleet["gate"].json("hook", "list"), "the canary's change")
    applying.process.kill()
    assert state(fleet["gate"])["job"]["confirm_within"] > 0
    assert state(fleet["relay-1"]) == state(fleet["relay-2"]) == {}

    # A second run must not call a node done whose change is about to be undone.
    assert set(results(apply(file)).values()) == {"applied"}
    assert state(fleet["gate"])["job"]["confirm_within"] is None


def test_apply_does_not_call_a_node_unchanged_whose_declared_hook_is_out_of_action(mesh, declare):
    node = saved(mesh, "gate")["gate"]
    file = declare("hooks:\n  job: { module: faulty.wat }")
    node.ctl("hook", "load", file.parent / "faulty.wat", "--name=job", "--limit=max_faults=1")
    wait_for(lambda: node.hook("job")["status"] == "faulted", "the hook to fault")
    assert ctl("fleet", "apply", file, "--dry-run").out == "gate:\n  ~ job: enable\n"
    assert "faults rose in `job`" in apply(file, watch="1m", status=1).json[0]["error"]
    assert node.hook("job")["status"] != "disabled"


def test_a_wrong_file_changes_no_node(mesh, declare):
    assert "fleet add" in apply(declare("hooks: {}"), status=2).err
    node = saved(mesh, "gate")["gate"]
    node.load("job", QUIET)
    before = changes(node)
    for text, reason in [
        ("", "has no `hooks:`"),
        ("hooks:\n", "has no `hooks:`"),
        ("hooks: [", "hooks.yaml"),
        ("hooks: { a: { module: quiet.wat, parms: {} } }", "parms"),
        ("hooks: { a: { module: absent.wasm } }", "absent.wasm"),
        ("hooks: { a: { module: quiet.wat, attach: Tock } }", "Tock"),
        ("hooks: { a: { module: quiet.wat, nodes: rely-* } }", "no node matches `rely-*`"),
    ]:
        assert reason in apply(declare(text), status=1).err
    assert "canary" in apply(declare("hooks: {}"), "--canary", "absent", status=2).err
    assert changes(node) == before


@pytest.mark.timeout(400)
def test_twenty_nodes_with_one_down_are_changed_once_and_put_back_when_faults_rise(mesh, declare):
    nodes = saved(mesh, *(f"relay-{number:02}" for number in range(20)))
    down = nodes.pop("relay-00")
    down.kill()

    def expected(result):
        return {"relay-00": "skipped"} | dict.fromkeys(nodes, result)

    def everywhere(look):
        with ThreadPoolExecutor(4) as pool:
            return list(pool.map(look, nodes.values()))

    good = "hooks:\n  job: { module: quiet.wat, params: { level: 1 } }\n"
    file = declare(good)
    assert results(apply(file, "--dry-run", status=1)) == expected("would change")
    assert everywhere(changes) == [[]] * 19

    done = apply(file, status=1)
    assert results(done) == expected("applied") and "no answer" in done.json[0]["error"]
    applied = everywhere(state)
    assert applied == [applied[0]] * 19
    assert (applied[0]["job"]["params"], applied[0]["job"]["confirm_within"]) == (
        {"level": "1"},
        None,
    )
    canary, *rest = everywhere(lambda node: node.json("logs")[0]["time_ms"])
    assert min(rest) >= canary + 1000

    # The canary is well, so the change reaches all before one node's faults turn it back.
    declare(good.replace("1", "2") + "  extra: { module: faulty.wat, nodes: relay-13 }")
    done = apply(file, watch="3s", status=1)
    assert results(done) == expected("rolled back")
    assert [item["node"] for item in done.json if item["error"]] == ["relay-00", "relay-13"]
    assert everywhere(state) == applied

    audited = everywhere(changes)
    down.start()
    assert results(apply(declare(good))) == expected("unchanged") | {"relay-00": "applied"}
    assert everywhere(changes) == audited and state(down) == applied[0]
