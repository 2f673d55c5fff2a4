"""The audit log."""

import time

import pytest

from mesh import owner, wait_for, wat
from mesh.holder import Admin, holder, version


def audit(reader):
    return reader.json("audit", "--last", 100_000)


def outline(entries):
    return [(entry["by"], entry["operation"], entry["hook"], entry["result"]) for entry in entries]


def test_every_change_is_recorded_with_when_by_whom_and_what(mesh):
    node = mesh.hub("A").node
    key = Admin(mesh).public
    started = int(time.time())
    parent = holder(node, "admin", "--label", "ops")
    caller = parent.narrow("--label", "alice")
    changes = [
        ("/hook/load", "h", ["hook", "load", version(node, 1), "--name", "h"]),
        ("/hook/set", "h", ["hook", "set", "h", "colour=red"]),
        ("/hook/disable", "h", ["hook", "disable", "h"]),
        ("/hook/enable", "h", ["hook", "enable", "h"]),
        ("/hook/reload", "h", ["hook", "reload", "h", version(node, 2), "--shadow"]),
        ("/hook/promote", "h", ["hook", "promote", "h", "--confirm-within", "1h"]),
        ("/hook/confirm", "h", ["hook", "confirm", "h"]),
        ("/hook/rollback", "h", ["hook", "rollback", "h"]),
        ("/map/set", "h", ["map", "set", "h", "notes", "key"]),
        ("/map/delete", "h", ["map", "delete", "h", "notes", "key"]),
        ("/hook/trigger", "h", ["trigger", "h"]),
        ("/inject", None, ["inject", "broadcast", "08" + "00" * 19]),
        ("/capture", None, ["call", "/capture", '{"count": 0}']),
        ("/interface/disable", None, ["interface", "disable", "A"]),
        ("/hook/unload", "h", ["hook", "unload", "h"]),
        ("/ticket/revoke", None, ["ticket", "revoke", parent.id]),
    ]
    caller.ctl("stats")
    for _, _, command in changes:
        caller.ctl(*command)
    node.ctl("key", "trust", key)
    node.ctl("key", "untrust", key)
    node.ctl("ticket", "revoke", "--all")

    entries = audit(node.crash_and_restart())
    assert outline(entries) == [
        ("owner", "/ticket/create", None, "ok"),
        *((caller.id, operation, hook, "ok") for operation, hook, _ in changes),
        *(("owner", path, None, "ok") for path in ("/key/trust", "/key/untrust", "/ticket/void")),
    ]
    assert all(started <= entry["time"] <= time.time() for entry in entries)
    assert {entry["label"] for entry in entries if entry["by"] == caller.id} == {"ops/alice"}
    details = {entry["operation"]: entry["detail"] for entry in entries}
    assert parent.id in details["/ticket/create"] and parent.id in details["/ticket/revoke"]
    assert "colour" in details["/hook/set"] and key in details["/key/trust"]

    [row] = [line for line in node.ctl("audit").out.splitlines() if "/hook/set" in line]
    assert all(part in row for part in (caller.id[:12], "ops/alice", " ok ", "h: colour"))


def test_an_entry_says_on_what_terms_a_hook_came_and_which_hooks_a_revocation_took(node):
    caller = holder(node, "admin")
    terms = "--role=filter", "--priority=3", "--limit=fuel=5000", "--set=word=hunter2"
    caller.ctl("hook", "load", version(node, 1), "--name", "h", *terms)
    node.ctl("ticket", "revoke", caller.id, "--unload")
    *_, load, revoke = (entry["detail"] for entry in audit(node))
    assert load.endswith(", role=filter, priority=3, fuel=5000, word")
    assert revoke == f"{caller.id} unloading [h]"


def test_every_refusal_is_recorded_with_its_reason(mesh, node):
    caller = holder(node, "trigger,load", "--hook=a*", "--uses=1", "--role=observer")
    drops = node.file("a.wat", wat.always("PreIngress", wat.DROP))
    caller.refused("hook", "list")
    caller.refused("trigger", "b")
    caller.refused("hook", "load", drops)
    caller.ctl("hook", "unload", "absent", status=1)
    caller.ctl("hook", "load", version(node, 1), "--name", "a")
    caller.refused("trigger")
    node.ctl("ticket", "revoke", caller.id)
    caller.refused("trigger")
    Admin(mesh).sign([node]).refused("trigger")

    expected = [
        (caller.id, "/hook/list", None, "refused", "`read`"),
        (caller.id, "/hook/trigger", "b", "refused", "pattern"),
        (caller.id, "/hook/load", "a", "refused", "verdict drop"),
        (caller.id, "/hook/unload", "absent", "failed", "no hook"),
        (caller.id, "/hook/trigger", None, "refused", "no uses left"),
        (caller.id, "/session/open", None, "refused", "revoked"),
        ("stranger", "/session/open", None, "refused", "does not trust"),
    ]
    entries = [entry for entry in audit(node) if entry["result"] != "ok"]
    assert outline(entries) == [row[:4] for row in expected]
    assert all(row[4] in entry["reason"] for row, entry in zip(expected, entries, strict=True))
    assert node.stop() == 0
    assert [entry for entry in audit(node.start()) if entry["result"] != "ok"] == entries


def test_neither_the_audit_nor_the_log_nor_the_state_holds_a_tickets_secret(mesh):
    node = mesh.node(extra="[logging]\nloglevel = 7")
    caller = holder(node)
    caller.ctl("hook", "load", version(node, 1), "--name", "h", "--set", "token=hunter2")
    caller.ctl("hook", "set", "h", "token=hunter3")
    caller.ctl("trigger", "--payload", "hunter4")
    caller.ctl("ticket", "revoke", caller.ticket)
    shown = node.ctl("audit", "--json").out + node.ctl("ticket", "list", "--json").out + node.log
    assert "/ticket/revoke" in shown and "hunter" not in shown
    assert not caller.betrayed_by(shown.encode() + (node.state / "state.redb").read_bytes())


def test_a_ticket_with_a_pattern_reads_only_of_its_hooks_and_of_itself(node):
    team = holder(node, "tickets", "--hook", "team-*")
    for name in "team-a", "private":
        node.ctl("hook", "load", version(node, 1), "--name", name)
    team.refused("stats")
    assert outline(audit(team)) == [
        ("owner", "/hook/load", "team-a", "ok"),
        (team.id, "/stats", None, "refused"),
    ]


def test_a_callers_text_cannot_forge_a_row_or_steer_the_terminal(node):
    holder(node).ctl("interface", "disable", "A\n2030-01-01 owner \x1b[2J", status=1)
    shown = node.ctl("audit").out
    assert "2030-01-01" in shown and "\x1b" not in shown and len(shown.splitlines()) == 3


def test_strangers_cannot_flush_real_entries_out(mesh, node):
    node.load("echo", wat.echo())
    caller = holder(node, "trigger")
    revoked = holder(node, "read")
    caller.ctl("trigger")
    caller.refused("stats")
    node.ctl("ticket", "revoke", revoked.id)
    revoked.refused("stats")
    real = audit(node)

    stranger = Admin(mesh).sign([node])
    refusals = 0
    while refusals <= 200:
        outcomes = stranger.at_once(mesh.folder, 30, "info")
        refusals += sum(outcome["status"] == 3 for outcome in outcomes)
    entries = audit(node)
    assert sum(entry["by"] == "stranger" for entry in entries) == 200
    assert [entry for entry in entries if entry["by"] != "stranger"] == real


def test_a_stranger_is_told_the_same_whatever_the_node_holds(mesh, node):
    stranger = Admin(mesh).sign([node])
    refusal = stranger.refused("info")
    node.load("echo", wat.echo())
    node.ctl("key", "trust", Admin(mesh).public)
    node.ctl("ticket", "revoke", stranger.id)
    for command in ["info"], ["ops"], ["hook", "show", "echo"], ["call", "/no/such"]:
        answer = stranger.ctl(*command, status=3)
        assert (answer.out, answer.err) == ("", refusal)
    assert not any(character.isdigit() for character in refusal)


def test_a_flood_of_failures_is_bounded_on_disk_and_pushes_out_no_change(node):
    node.load("echo", wat.echo())

    def size_after_a_flood():
        for _ in range(2100):
            with pytest.raises(owner.Refused):
                owner.call(node, "/hook/unload", name="absent")
        # A change takes all waiting entries to disk with it.
        node.ctl("hook", "enable", "echo")
        return (node.state / "state.redb").stat().st_size

    sizes = [size_after_a_flood() for _ in range(3)]
    entries = audit(node.crash_and_restart())
    assert sum(entry["result"] == "failed" for entry in entries) == 2000
    assert outline(entries[:1]) == [("owner", "/hook/load", "echo", "ok")]
    assert max(sizes) < 8 << 20


def test_what_the_node_undoes_by_itself_is_recorded_too(node):
    node.ctl("hook", "load", version(node, 1), "--name", "h", "--confirm-within", "1s")
    wait_for(lambda: node.json("hook", "list") == [], "the undo")
    assert outline(audit(node))[-1] == ("node", "/hook/rollback", "h", "ok")
