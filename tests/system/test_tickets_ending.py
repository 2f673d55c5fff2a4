"""Revocation, admin keys, and what becomes of open connections."""

import time

from mesh import ctl, wait_for, wat
from mesh.holder import Admin, holder, names, version


def test_revoking_ends_a_ticket_and_its_descendants_but_not_its_parent_or_sibling(node):
    parent = holder(node, "read")
    child = parent.narrow()
    sibling = parent.narrow()
    seen = child.narrow()
    unseen = child.narrow()
    seen.ctl("hook", "list")
    node.ctl("ticket", "revoke", child.id[:8])
    node.crash_and_restart()
    for ended in child, seen, unseen, child.narrow():
        assert "revoked" in ended.refused("hook", "list")
    parent.ctl("hook", "list")
    sibling.ctl("hook", "list")
    listed = {ticket["id"]: ticket["status"] for ticket in node.json("ticket", "list")}
    assert listed == {
        parent.id: "valid",
        sibling.id: "valid",
        child.id: "revoked",
        seen.id: "revoked",
    }


def test_a_ticket_that_the_node_has_never_seen_can_be_revoked(node):
    parent = holder(node, "read")
    lost = parent.narrow()
    assert "never seen" in holder(node, "tickets").ctl("ticket", "revoke", lost.ticket).err
    assert "revoked" in lost.refused("hook", "list")
    parent.ctl("hook", "list")


def test_an_id_that_is_too_short_or_unknown_revokes_nothing(node):
    caller = holder(node, "read")
    assert "6 hexadecimal" in node.ctl("ticket", "revoke", caller.id[:5], status=1).err
    other = f"{int(caller.id[:8], 16) ^ 1:08x}"
    assert "no known ticket" in node.ctl("ticket", "revoke", other, status=1).err
    caller.ctl("hook", "list")


def test_revoking_ends_open_subscriptions_and_leaves_other_tickets_theirs(mesh, node):
    node.load("echo", wat.echo())
    parent = holder(node, "logs,read")
    logs = parent.narrow().follow(mesh, "logs", "--follow")
    stats = parent.follow(mesh, "call", "/stats/watch")
    bystander = holder(node, "logs").follow(mesh, "logs", "--follow")
    node.ctl("ticket", "revoke", parent.id)
    node.ctl("trigger")
    assert "revoked" in logs.ending() and "revoked" in stats.ending()
    wait_for(lambda: "pong" in bystander.out, "the bystander's line")
    assert "pong" not in logs.out


def test_expiry_ends_an_open_subscription(mesh, node):
    node.load("echo", wat.echo())
    brief = holder(node, "logs").narrow("--expires", "8s")
    assert "expired" in brief.follow(mesh, "logs", "--follow").ending()
    assert time.time() >= brief.terms["expires"]
    assert "expired" in brief.refused("logs")


def test_unload_removes_what_a_ticket_and_its_descendants_loaded_and_nothing_else(node):
    parent = holder(node)
    other = holder(node)
    for name, loader in ("own", parent), ("childs", parent.narrow()), ("others", other):
        loader.ctl("hook", "load", version(node, 1), "--name", name)
    node.ctl("hook", "load", version(node, 1), "--name", "owners")
    parent.ctl("hook", "reload", "owners", version(node, 2), "--shadow")
    revoked = node.json("ticket", "revoke", parent.id, "--unload")
    assert sorted(revoked["unloaded"]) == ["childs", "own", "owners"]
    assert names(node.json("hook", "list")) == ["others", "owners"]
    assert names(node.crash_and_restart().json("hook", "list")) == ["others", "owners"]


def test_without_unload_the_hooks_stay_until_it_is_asked_for(node):
    caller = holder(node)
    caller.ctl("hook", "load", version(node, 1), "--name", "h")
    node.ctl("ticket", "revoke", caller.id)
    assert node.hook("h")["enabled"]
    assert node.json("ticket", "revoke", caller.id, "--unload")["unloaded"] == ["h"]


def test_code_stays_on_its_tickets_account_and_no_rollback_brings_it_back(node):
    caller = holder(node)
    for name in "restarted", "replaced":
        caller.ctl("hook", "load", version(node, 1), "--name", name)
    node.ctl("hook", "reload", "restarted", "--set", "a=b")
    node.ctl("hook", "reload", "replaced", version(node, 2))
    assert node.json("ticket", "revoke", caller.id, "--unload")["unloaded"] == ["restarted"]
    assert "no previous version" in node.ctl("hook", "rollback", "replaced", status=1).err


def test_unload_takes_the_scope_and_the_role_that_unloading_would(node):
    loader = holder(node)
    loader.ctl("hook", "load", version(node, 1), "--name", "h", "--role", "trusted")
    revoke = "ticket", "revoke", loader.id, "--unload"
    assert "`load`" in holder(node, "tickets").refused(*revoke)
    assert "`trusted`" in holder(node, "tickets,load").refused(*revoke)
    assert names(node.json("hook", "list")) == ["h"]


def test_an_admin_key_is_trusted_and_dropped_while_the_node_runs(mesh, node):
    admin = Admin(mesh)
    signed = admin.sign([node])
    unseen = admin.sign([node])
    assert "does not trust" in signed.refused("hook", "list")
    node.ctl("key", "trust", admin.public, "--label", "alice")
    node.crash_and_restart()
    assert [(key["key"], key["label"]) for key in signed.json("key", "list")] == [
        (admin.public, "alice")
    ]
    watching = signed.follow(mesh, "call", "/stats/watch")
    node.ctl("key", "untrust", admin.public)
    assert "not allowed" in watching.ending()
    for caller in signed, unseen, admin.sign([node]):
        assert "does not trust" in caller.refused("hook", "list")
    node.ctl("key", "trust", admin.public)
    assert "revoked" in signed.refused("hook", "list")


def test_not_even_an_admin_ticket_issues_tickets_or_trusts_keys(mesh, node):
    caller = holder(node)
    key = Admin(mesh).public
    assert "ticket narrow" in caller.refused("ticket", "create", "--allow", "read")
    assert "owner" in caller.refused("key", "trust", key)
    assert node.json("key", "list") == []


def test_one_ticket_serves_each_named_node_that_trusts_its_key(mesh):
    admin = Admin(mesh)
    nodes = [mesh.node() for _ in range(3)]
    for node in nodes[:2]:
        node.ctl("key", "trust", admin.public)
    signed = admin.sign(nodes, "load")
    outcomes = signed.json("hook", "load", version(nodes[0], 1), "--name", "h", status=3)
    assert [outcome["status"] for outcome in outcomes] == [0, 0, 3]
    assert [names(node.json("hook", "list")) for node in nodes] == [["h"], ["h"], []]

    nodes[0].ctl("ticket", "revoke", signed.id)
    assert "revoked" in signed.refused("--node", nodes[0].id, "info")
    assert signed.json("--node", nodes[1].id, "info")["id"] == nodes[1].id


def test_a_ticket_names_sixteen_nodes_and_no_more(mesh, node):
    admin = Admin(mesh)
    others = [f"--for={Admin(mesh).public}" for _ in range(16)]
    node.ctl("key", "trust", admin.public)
    signed = admin.sign([node], "read", *others[:15])
    assert len(signed.terms["nodes"]) == 16
    assert signed.json("--node", node.id, "hook", "list") == []
    create = "ticket", "create", "--allow=read", f"--for={node.id}", *others
    assert "16 nodes" in ctl("--key", admin.file, *create, status=2).err


def test_revoke_all_voids_every_ticket_so_far_and_none_that_comes_later(mesh, node):
    admin = Admin(mesh)
    node.ctl("key", "trust", admin.public)
    issued = holder(node)
    seen = admin.sign([node])
    unseen = admin.sign([node])
    issued.ctl("hook", "load", version(node, 1), "--name", "issued")
    seen.ctl("hook", "load", version(node, 1), "--name", "signed")
    node.ctl("hook", "load", version(node, 1), "--name", "owners")
    following = issued.follow(mesh, "logs", "--follow")

    node.ctl("ticket", "revoke", "--all", "--unload")
    voided = time.time()
    holder(node).ctl("hook", "list")
    assert "revoked" in following.ending()
    node.crash_and_restart()
    for ended in issued, issued.narrow(), seen, unseen, unseen.narrow():
        assert "revoked" in ended.refused("hook", "list")
    wait_for(lambda: int(time.time()) > voided, "the next second")
    assert names(admin.sign([node]).json("hook", "list")) == ["owners"]
