"""Hooks that end with their ticket, and tickets that are restricted in what they load or revoke."""

import base64
import subprocess
import sys
import time

import pytest

from mesh import wait_for, wat
from mesh.clock import Clock
from mesh.guarding import dropping, entries, new_route, passed, restart
from mesh.holder import Admin, Holder, holder, names, version
from mesh.system import ROOT


def loaded(node):
    return names(node.json("hook", "list"))


def test_a_lease_ends_when_its_ticket_expires_and_a_plain_load_stays(mesh):
    route = new_route(mesh)
    node = route.hub.node
    parent = holder(route.hub.node, "load")
    # A module that the node holds is not compiled again within the ticket's short life.
    node.load("held", dropping("a"), "--shadow")
    brief = parent.narrow("--expires=10s")
    lease = brief.json("hook", "load", node.file("leased.wat", dropping("a")), "--lease")
    assert passed(route, "ak") == "k" or time.time() >= lease["lease_until"]
    parent.ctl("hook", "load", node.file("plain.wat", dropping("b")))
    assert lease["lease_until"] == brief.terms["expires"]

    wait_for(lambda: loaded(node) == ["held", "plain"], "the lease to end")
    assert time.time() >= lease["lease_until"]
    assert passed(route, "ab") == "a"
    [entry] = [e for e in node.json("audit") if e["operation"] == "/hook/unload"]
    assert (entry["by"], entry["hook"]) == ("node", "leased")


def test_a_lease_outlasts_a_restart_but_not_an_expiry_while_the_node_is_stopped(mesh):
    clock = Clock(mesh)
    node = clock.node
    node.ctl("hook", "load", version(node, 1), "--name=owners")
    own = node.hook("owners")["module"]
    guest = holder(node, "load,reload", "--lease", "--expires=1h")
    guest.ctl("hook", "load", version(node, 2), "--name=leased")
    guest.ctl("hook", "reload", "owners", version(node, 2))
    clock.power_cut(0)
    assert loaded(node) == ["leased", "owners"] and node.hook("owners")["module"] != own
    clock.power_cut(7200)
    assert [(h["module"], h["status"]) for h in node.json("hook", "list")] == [(own, "active")]


def test_a_lease_ends_with_its_ticket_or_a_parent_and_with_no_other(node):
    parent = holder(node, "load")
    first = parent.narrow()
    second = parent.narrow()
    for name, caller in ("parent", parent), ("first", first), ("second", second.narrow()):
        caller.ctl("hook", "load", version(node, 1), "--name", name, "--lease")
    first.ctl("hook", "load", version(node, 1), "--name=plain")
    parent.ctl("hook", "load", version(node, 1), "--name=shadow", "--shadow", "--lease")

    assert node.json("ticket", "revoke", first.id)["unloaded"] == ["first"]
    assert holder(node, "tickets").json("ticket", "revoke", second.id)["unloaded"] == ["second"]
    assert loaded(node.crash_and_restart()) == ["parent", "plain", "shadow"]
    node.ctl("ticket", "revoke", "--all")
    assert loaded(node) == ["plain"]


@pytest.mark.parametrize("ending", ["key untrust", "revoke all"])
def test_an_admin_keys_leases_end_with_the_key_or_with_all_tickets(mesh, node, ending):
    admin = Admin(mesh)
    node.ctl("key", "trust", admin.public)
    signed = admin.sign([node], "load", "--lease")
    lease = signed.json("hook", "load", version(node, 1), "--name=leased")
    assert lease["lease_until"] == signed.terms["expires"]
    if ending == "key untrust":
        node.ctl("key", "untrust", admin.public)
    else:
        assert f"key untrust {admin.public}" in node.ctl("ticket", "revoke", "--all").err
    assert loaded(node) == []


def test_revoke_all_names_no_command_where_no_key_is_trusted(node):
    assert "untrust" not in node.ctl("ticket", "revoke", "--all").err


def test_a_lease_needs_a_ticket(node):
    load = "hook", "load", version(node, 1), "--lease"
    assert "needs a ticket" in node.ctl(*load, status=1).err


def test_a_leased_reload_returns_to_the_owners_version_however_many_follow_it(mesh):
    route = new_route(mesh)
    node = route.hub.node
    node.load("wall", dropping("a"), "--set=level=low")
    node.ctl("map", "set", "wall", "m", "key", "value")
    guest = holder(node, "reload,configure")
    guest.ctl("hook", "reload", "wall", node.file("next.wat", dropping("b")), "--lease")
    for level in range(6):
        guest.ctl("hook", "set", "wall", f"level={level}")
    assert passed(route, "ab") == "a"

    assert node.json("ticket", "revoke", guest.id)["restored"] == ["wall"]
    assert passed(route, "ab") == "b"
    hook = node.hook("wall")
    assert (hook["params"], hook["lease_until"], hook["previous"]) == ({"level": "low"}, None, [])
    assert entries(node, "wall") == {"key": "value"}


def test_a_lease_that_ends_during_an_unconfirmed_change_returns_to_the_owners_version(node):
    node.ctl("hook", "load", version(node, 1), "--name=wall")
    own = node.hook("wall")["module"]
    guest = holder(node, "reload", "--lease")
    guest.ctl("hook", "reload", "wall", version(node, 2))
    guest.ctl("hook", "reload", "wall", version(node, 3), "--confirm-within=1h")
    node.ctl("ticket", "revoke", guest.id)
    assert [hook["module"] for hook in node.json("hook", "list")] == [own]


def test_a_ticket_for_leases_leaves_nothing_behind_by_any_way(node):
    node.ctl("hook", "load", version(node, 1), "--name=owners-shadow", "--shadow")
    guest = holder(node).narrow("--lease").narrow("--label=child")
    for name in "reloaded", "set", "promoted", "rolled-back":
        guest.ctl("hook", "load", version(node, 2), "--name", name)
    for command in [
        ("reload", "reloaded", version(node, 3), "--confirm-within=1h"),
        ("confirm", "reloaded"),
        ("set", "set", "a=b"),
        ("load", version(node, 3), "--name=promoted", "--shadow"),
        ("promote", "promoted"),
        ("promote", "owners-shadow"),
        ("reload", "rolled-back", version(node, 3)),
        ("rollback", "rolled-back"),
    ]:
        assert guest.json("hook", *command)["lease_until"] == guest.terms["expires"], command
    node.ctl("ticket", "revoke", guest.id)
    assert loaded(node) == [] and list((node.state / "modules").iterdir()) == []


def test_restrictions_are_shown_and_only_a_ticket_with_one_has_the_second_format(node):
    plain = holder(node)
    leases = plain.narrow("--lease")
    both = holder(node, "admin", "--lease", "--revoke-own")

    def facts(caller):
        return caller.raw[0], caller.terms["leases_only"], caller.terms["revokes_own_only"]

    assert [facts(own) for own in (plain, leases, both, both.narrow())] == [
        (1, False, False),
        (2, True, False),
        (2, True, True),
        (2, True, True),
    ]
    words = both.ctl("ticket", "inspect").out
    assert "only leases" in words and "only itself" in words
    assert "leases" not in plain.ctl("ticket", "inspect").out
    assert [ticket["leases_only"] for ticket in node.json("ticket", "list")].count(True) == 1


def test_a_ticket_whose_restrictions_were_stripped_or_altered_does_not_work(node):
    child = holder(node, "read", "--lease").narrow("--revoke-own")
    body = child.raw[1:-3]
    restrictions = child.raw[-3:]
    assert restrictions == bytes([2, 1, 3])
    altered = [[2, 0, 0], [2, 0, 3], [2, 1, 1], [2, 1, 0], [2, 3, 1], [2, 1, 7], [1, 1], []]
    forms = [b"\1" + body, b"\1" + body + restrictions]
    for raw in forms + [b"\2" + body + bytes(tail) for tail in altered]:
        forged = Holder("rnshook" + base64.b32encode(raw).decode().rstrip("=").lower())
        assert forged.ctl("hook", "list", status=None).status in (2, 3), raw[-3:]
    child.ctl("hook", "list")


def test_the_python_client_presents_a_restricted_ticket(node):
    node.load("echo", wat.echo())
    child = holder(node, "trigger").narrow("--lease").narrow("--revoke-own")
    env = {"RNSHOOK_TICKET": child.ticket, "PYTHONPATH": str(ROOT / "python")}
    command = [sys.executable, "-B", "-m", "rnshook_client", "trigger"]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and "echo: continue" in done.stdout, done.stderr


def test_revoke_own_ends_only_the_ticket_itself_and_those_narrowed_from_it(mesh, node):
    admin = Admin(mesh)
    parent = holder(node)
    stranger = holder(node, "read")
    node.ctl("key", "trust", admin.public)
    limited = parent.narrow("--revoke-own")
    sibling = parent.narrow()
    child = limited.narrow()
    unseen = parent.narrow()
    for seen in sibling, child:
        seen.ctl("info")
    for target in parent.id, sibling.id, stranger.id, unseen.ticket, "--all":
        assert "only itself" in limited.refused("ticket", "revoke", target)
    assert "only itself" in child.refused("ticket", "revoke", limited.id)
    limited.refused("key", "untrust", admin.public)
    limited.refused("call", "/clock/reset")

    limited.ctl("ticket", "revoke", child.id)
    assert "revoked" in child.refused("info")
    limited.ctl("ticket", "revoke", limited.id)
    assert "revoked" in limited.refused("info")
    for untouched in parent, sibling, stranger, unseen:
        untouched.ctl("info")


def test_unload_brings_back_the_configs_version_with_the_owners_entries(mesh):
    module = mesh.folder / "wall.wat"
    module.write_text(dropping("a"))
    route = new_route(mesh, f"[hook_wall]\npath = {module}\nparam_level = low")
    node = route.hub.node
    guest = holder(route.hub.node, "reload")
    node.ctl("map", "set", "wall", "m", "early", "one")
    guest.ctl("hook", "reload", "wall", node.file("next.wat", dropping("b")), "--set=level=high")
    node.ctl("map", "set", "wall", "m", "late", "two")

    revoked = node.json("ticket", "revoke", guest.id, "--unload")
    assert (revoked["restored"], revoked["unloaded"]) == (["wall"], [])
    for step in lambda: route, lambda: restart(route):
        assert passed(step(), "ab") == "b"
        hook = node.hook("wall")
        assert (hook["loaded_by"], hook["params"]) == ("config", {"level": "low"})
        assert entries(node, "wall") == {"early": "one", "late": "two"}
    assert set(hook["previous"]) <= {hook["module"]}


def test_unload_brings_back_the_configs_version_after_a_reload_of_only_its_terms(mesh):
    node = mesh.node(extra="[hook_stats]\npath = stock:traffic_stats\npriority = 5")
    guest = holder(node, "reload")
    guest.ctl("hook", "reload", "stats", "--priority=-5")
    node.ctl("ticket", "revoke", guest.id, "--unload")
    assert node.hook("stats")["priority"] == 5
