"""What a ticket's scopes, hook pattern, role and payload let through."""

import json

import pytest

from mesh import wait_for, wat
from mesh.holder import counter, holder, names, runs, version

ANY_TICKET = {"/session/open", "/node/info", "/ops/list"}
OWNER_ONLY = {"/ticket/create", "/key/trust", "/key/untrust", "/clock/reset", "/session/tunnel"}
STAGING = "/hook/unload /hook/promote /hook/confirm"
SCOPES = {
    "read": "/stats /stats/watch /hook/list /hook/show /map/get /map/dump /interface/list "
    "/path/list /blackhole/list /interface/discovered /peer/list /peer/bans /stats/history "
    "/hook/stock",
    "logs": "/logs /logs/follow",
    "capture": "/capture",
    "trigger": "/hook/trigger",
    "inject": "/inject",
    "configure": "/hook/enable /hook/disable /hook/set /map/set /map/delete "
    "/hook/confirm /interface/reload /interface/enable /interface/disable /interface/confirm",
    "paths": "/path/list /path/drop /path/request /path/probe",
    "blackhole": "/blackhole/list /blackhole/add /blackhole/remove",
    "bans": "/peer/list /peer/bans /peer/kick /peer/ban /peer/unban",
    "reload": f"/hook/reload /hook/rollback /hook/stock {STAGING}",
    "load": f"/hook/load /hook/stock {STAGING}",
    "tickets": "/ticket/list /ticket/revoke /ticket/void /audit /key/list",
    "peer": "/peer/link",
}
SCOPES["admin"] = " ".join([*SCOPES.values(), "/peer/add /peer/remove"])


@pytest.mark.parametrize("scope", SCOPES)
def test_a_scope_allows_exactly_its_operations(node, scope):
    caller = holder(node, scope)
    allowed = set()
    operations = caller.json("ops")
    for path in (operation["path"] for operation in operations):
        # No operation has this field, and an input is read only once its call is allowed.
        answer = caller.ctl("call", path, '{"probe": 1}', status=None)
        if answer.status != 3:
            assert "unknown field" in answer.err, answer
            allowed.add(path)
    assert allowed == ANY_TICKET | set(SCOPES[scope].split())

    def is_listed(operation):
        scopes = operation["scopes"]
        return not operation["owner_only"] and (not scopes or scope in [*scopes, "admin"])

    assert {operation["path"] for operation in operations if is_listed(operation)} == allowed
    assert {operation["path"] for operation in operations if operation["owner_only"]} == OWNER_ONLY


def test_no_ticket_names_a_file_on_the_node(node):
    request = {"name": "mine", "spec": {"path": str(version(node, 1))}}
    assert "file" in holder(node).refused("call", "/hook/load", json.dumps(request))
    assert node.json("hook", "list") == []


def test_only_an_admin_ticket_learns_the_nodes_addresses(node):
    assert holder(node).json("info")["routes"] == node.routes
    assert holder(node, "read,tickets").json("info")["routes"] == []


def test_a_fixed_payload_is_sent_and_any_other_is_refused(node):
    node.load("counter", counter())
    fixed = holder(node, "trigger", "--payload", "open")
    assert fixed.json("trigger")["hooks"][0]["reply_text"] == "open"
    fixed.ctl("trigger", "--payload", "open")
    for other in "shut", "":
        assert "fixed payload" in fixed.refused("trigger", "--payload", other)
    assert runs(node) == 2


def test_a_default_payload_gives_way_to_the_callers(node):
    node.load("counter", counter())
    caller = holder(node, "trigger", "--default-payload", "open")
    assert caller.json("trigger")["hooks"][0]["reply_text"] == "open"
    assert caller.json("trigger", "--payload", "shut")["hooks"][0]["reply_text"] == "shut"


@pytest.fixture
def team(node):
    """An admin ticket for `team-*`, on a node with one hook inside that and one outside."""
    for name in "team-a", "private":
        node.load(name, wat.echo())
        node.ctl("map", "set", name, "notes", "key", "value")
    return holder(node, "admin", "--hook", "team-*")


def test_a_pattern_confines_what_is_listed_and_triggered(node, team):
    assert names(team.json("hook", "list")) == names(team.json("stats")["hooks"]) == ["team-a"]
    assert names(team.json("call", "/stats/watch", '{"count": 1}')["hooks"]) == ["team-a"]
    metrics = team.ctl("stats", "--prometheus").out
    assert "team-a" in metrics and "private" not in metrics
    assert [result["hook"] for result in team.json("trigger")["hooks"]] == ["team-a"]
    assert team.ctl("map", "get", "team-a", "notes", "key").out.strip() == "value"


def test_a_pattern_confines_logs_as_they_are_and_as_they_come(mesh, node, team):
    following = team.follow(mesh, "logs", "--follow")
    node.ctl("trigger", "private")
    node.ctl("trigger", "team-a")
    wait_for(lambda: "pong" in following.out, "the log line")
    assert "private" in node.ctl("logs").out and "private" not in following.out
    assert {record["hook"] for record in team.json("logs")} == {"team-a"}


def test_a_pattern_refuses_every_operation_that_names_another_hook(node, team):
    file = version(node, 1)
    before = node.hook("private")
    verbs = "show", "unload", "enable", "disable", "promote", "confirm", "rollback", "reload"
    for command in [
        *(["hook", verb, "private"] for verb in verbs),
        ["hook", "reload", "private", file, "--shadow"],
        ["hook", "load", file, "--name", "private", "--shadow"],
        ["hook", "load", file, "--name", "new"],
        ["hook", "set", "private", "a=b"],
        ["trigger", "private"],
        ["call", "/logs", '{"hook": "private"}'],
        ["call", "/logs/follow", '{"hook": "private"}'],
        ["map", "dump", "private", "notes"],
        *(["map", verb, "private", "notes", "key"] for verb in ("get", "set", "delete")),
    ]:
        assert "pattern" in team.refused(*command), command
    after = node.hook("private")
    settings = ("module", "enabled", "params", "maps", "candidate")
    assert [after[key] for key in settings] == [before[key] for key in settings]
    team.ctl("hook", "load", file, "--name", "team-b")


def test_a_pattern_does_not_betray_which_other_hooks_exist(node, team):
    present, absent = (team.refused("hook", "show", name) for name in ("private", "privat3"))
    assert present.replace("private", "privat3") == absent
    node.load("teamb", wat.echo())
    assert "teamb" not in team.ctl("hook", "show", "team-b", status=1).err


def test_a_pattern_keeps_a_ticket_from_the_whole_node_and_from_other_tickets(node, team):
    other = holder(node, "read")
    own = team.narrow("--allow=read")
    for command in ["interface", "disable", "A"], ["key", "list"], ["ticket", "revoke", "--all"]:
        assert "whole node" in team.refused(*command)
    assert "only itself" in team.refused("ticket", "revoke", other.id)
    own.ctl("info")
    assert [ticket["id"] for ticket in team.json("ticket", "list")] == [team.id, own.id]
    team.ctl("ticket", "revoke", own.id)
    assert "revoked" in own.refused("info")
    other.ctl("info")


def test_beside_a_pattern_a_ticket_injects_and_captures_only_if_it_names_those_scopes(node, team):
    named = holder(node, "inject,capture", "--hook", "team-*")
    for command in ["inject", "broadcast", "08" + "00" * 19], ["call", "/capture", '{"count": 0}']:
        assert "whole node" in team.refused(*command)
        assert "only reduce" in team.refused("ticket", "narrow", "--allow=inject,capture")
        named.ctl(*command)


def test_a_reload_ticket_replaces_code_but_neither_adds_nor_removes_a_hook(node):
    node.ctl("hook", "load", version(node, 1), "--name", "h")
    node.ctl("hook", "load", version(node, 1), "--name", "trial", "--shadow")
    before = node.hook("h")["module"]
    caller = holder(node, "reload")
    caller.ctl("hook", "reload", "h", version(node, 2))
    assert node.hook("h")["module"] != before
    caller.ctl("hook", "reload", "new", version(node, 2), status=1)
    for verb, name in ("unload", "h"), ("promote", "trial"), ("unload", "trial"):
        assert "`load`" in caller.refused("hook", verb, name)
    assert names(node.json("hook", "list")) == ["h", "trial"]


def test_a_reload_ticket_cannot_raise_a_hooks_role_or_limits(node):
    node.ctl("hook", "load", version(node, 1), "--name", "h", "--limit", "fuel=1M")
    caller = holder(node, "reload,configure", "--role", "trusted")
    drops = node.file("drops.wat", wat.always("PreIngress", wat.DROP))
    for staging in [], ["--shadow"]:
        for more, what in [
            (["--role=filter"], "role"),
            ([drops], "role"),
            (["--limit=fuel=2M"], "`fuel`"),
            (["--limit=stack=1MiB"], "`stack`"),
        ]:
            assert what in caller.refused("hook", "reload", "h", *more, *staging)
    caller.ctl("hook", "set", "h", "fuel=2000000", "role=trusted")
    hook = node.hook("h")
    assert (hook["role"], hook["limits"]["fuel"], hook["candidate"]) == ("observer", 10**6, None)
    caller.ctl("hook", "reload", "h", "--limit=fuel=500k")
    assert node.hook("h")["limits"]["fuel"] == 500_000


@pytest.mark.parametrize("more", ["--role=filter", "--limit=fuel=2M"])
def test_a_reload_ticket_cannot_raise_them_by_promoting_confirming_or_rolling_back(node, more):
    less = "--role=observer", "--limit=fuel=1M"
    node.ctl("hook", "load", version(node, 1), "--name", "h", *less)
    caller = holder(node, "reload")
    node.ctl("hook", "reload", "h", more, "--shadow")
    assert "would raise" in caller.refused("hook", "promote", "h")
    node.ctl("hook", "promote", "h", "--confirm-within", "1h")
    assert "would raise" in caller.refused("hook", "confirm", "h")
    node.ctl("hook", "confirm", "h")
    node.ctl("hook", "reload", "h", *less)
    assert "would raise" in caller.refused("hook", "rollback", "h")


def test_a_ticket_cannot_touch_a_hook_whose_role_is_above_its_own(node):
    node.ctl("hook", "load", version(node, 1), "--name", "h", "--role", "trusted")
    caller = holder(node, "admin", "--role", "filter")
    file = version(node, 2)
    for command in [
        ["hook", "reload", "h", file, "--role", "observer"],
        ["hook", "load", file, "--name", "h", "--shadow"],
        ["hook", "set", "h", "a=b"],
        *(["hook", verb, "h"] for verb in ("unload", "enable", "disable", "rollback", "promote")),
        *(["map", verb, "h", "notes", "key"] for verb in ("set", "delete")),
    ]:
        assert "--role trusted" in caller.refused(*command), command
    assert caller.json("hook", "show", "h")["role"] == "trusted"


def test_an_undo_never_brings_back_a_role_that_the_ticket_could_not_roll_back_to(node):
    node.ctl("hook", "load", version(node, 1), "--name", "h", "--role", "trusted")
    admin = holder(node)
    caller = holder(node, "load,reload,tickets")
    admin.ctl("hook", "reload", "h", version(node, 2), "--role", "filter")
    assert "`trusted`" in caller.refused("hook", "rollback", "h")
    caller.ctl("hook", "reload", "h", version(node, 3), "--confirm-within", "5s")
    caller.ctl("ticket", "revoke", admin.id, "--unload", status=None)

    def is_settled():
        return all(hook["confirm_within"] is None for hook in node.json("hook", "list"))

    wait_for(is_settled, "the undo")
    assert "trusted" not in [hook["role"] for hook in node.json("hook", "list")]


def test_an_admin_ticket_can_remove_a_hook_of_the_config_that_did_not_load(mesh):
    node = mesh.node(extra="[hook_bad]\ntype = wasm_hook\npath = gone.wat\nattach_point = Tick")
    assert node.hook("bad")["status"] == "failed"
    holder(node).ctl("hook", "unload", "bad")
    assert node.json("hook", "list") == []


def test_requests_past_the_rate_are_refused_and_other_tickets_are_still_served(mesh):
    node = mesh.node(extra="[rnshook]\nrequests_per_second = 1")
    greedy = holder(node, "read")
    other = holder(node, "read")
    outcomes = greedy.at_once(mesh.folder, 40, "hook", "list")
    errors = [outcome["error"] for outcome in outcomes if not outcome["ok"]]
    assert errors and all("slow down" in error for error in errors)
    other.ctl("hook", "list")
    wait_for(lambda: greedy.ctl("info", status=None).status == 0, "the allowance to refill")
