"""Inviting nodes to a hub, and working with them by name."""

import signal
import subprocess
import time

import pytest

from mesh import ctl, free_port, wait_for, wat
from mesh.console import Console
from mesh.follower import Follower
from mesh.hubs import Admin, HubServer, node_with, problem_of, program, wait_until_joined
from mesh.network import client, config

pytestmark = pytest.mark.usefixtures("hub_server")


def test_a_node_joins_with_one_string_and_is_listed(admin, hub_server, mesh):
    invitation = admin.invite("roof")
    assert admin.members()["roof"]["invited_until"] > time.time()
    node = wait_until_joined(node_with(mesh, invitation))

    roof = admin.members()["roof"]
    assert (roof["id"], roof["here"], roof["doubt"]) == (node.id, True, None)
    assert roof["version"] == node.json("info")["version"]
    assert roof["routes"] == node.routes and hub_server.address in node.routes
    assert set(roof["operations"]) == {own["path"] for own in node.json("ops")}
    assert "here" in admin.ctl("hub", "list").out
    assert [key["key"] for key in node.json("key", "list")] == [admin.key]
    assert "the node is there as `roof`" in node.ctl("doctor").out
    secret = invitation.removeprefix("rnshook-invite-")[-40:]
    assert secret not in node.log + hub_server.log + node.ctl("audit").out


def test_names_patterns_and_paths_reach_more_members_than_a_ticket_can_name(admin, mesh):
    invitations = {f"relay-{number}": admin.invite(f"relay-{number}") for number in range(17)}
    nodes = {name: node_with(mesh, text) for name, text in invitations.items()}
    other = admin.member("gateway")
    wait_for(lambda: all(own["here"] for own in admin.members().values()), "all to join")

    results = admin.json("--node", "relay-*", "--timeout", "60s", "info")
    assert {own["node"]: own["result"]["id"] for own in results} == {
        name: node.id for name, node in nodes.items()
    }
    admin.ctl("--node", "gateway", "hook", "load", other.file("echo.wat", wat.echo()))
    assert [hook["name"] for hook in admin.json("call", "/gateway/hook/list")] == ["echo"]
    assert admin.json("--node", other.id[:8], "info")["id"] == other.id
    assert len(admin.json("call", "/hub/list")["members"]) == 18
    assert "no node matches" in admin.ctl("--node", "shed", "info", status=2).err
    # No ticket is saved, and all of a day's commands share one record on the node.
    assert not (admin.folder / "fleet.yaml").exists()
    assert len(other.json("ticket", "list")) in (1, 2)


def test_fleet_apply_and_the_console_work_from_the_registry(admin, mesh):
    nodes = [admin.member(name) for name in ("relay-1", "relay-2", "gateway")]
    plan = nodes[0].file("plan.yaml", "hooks: {beacon: {module: 'stock:beacon', nodes: relay-*}}")
    results = admin.json("fleet", "apply", plan, "--watch", "1s")
    assert [own["result"] for own in results] == ["unchanged", "applied", "applied"]
    assert [len(node.json("hook", "list")) for node in nodes] == [1, 1, 0]

    session = Console(mesh, env=admin.env).session()
    assert [hook["name"] for hook in session.call("/relay-2/hook/list")] == ["beacon"]
    late = admin.member("late")

    def shown():
        return {own["name"]: own for own in session.call("/@console/fleet/list")["nodes"]}

    wait_for(lambda: shown().get("late", {}).get("reach") == "up", "the new member", 60)
    assert (shown()["late"]["id"], shown()["late"]["saved"]) == (late.id, False)


def test_a_member_comes_back_after_either_side_restarts(admin, hub_server):
    node = admin.member("roof")
    node.kill()
    wait_for(lambda: not admin.members()["roof"]["here"], "it to be missed")
    assert abs(admin.members()["roof"]["last_seen"] - time.time()) < 60
    assert "--queue" in admin.ctl("--node", "roof", "--timeout", "2s", "info", status=4).err
    node.start()
    wait_for(lambda: admin.members()["roof"]["here"], "it to be back")

    for how in signal.SIGKILL, signal.SIGTERM:
        assert hub_server.stop(how) in (0, -signal.SIGKILL)
        hub_server.start()
        wait_for(lambda: admin.members()["roof"]["here"], "it to find the hub again", 90)


def test_with_the_hub_down_a_member_is_reached_where_it_last_was(admin, hub_server):
    node = admin.member("roof")
    admin.members()
    hub_server.stop()
    done = admin.ctl("--json", "--node", "roof", "info")
    assert done.json["id"] == node.id and "as they were last listed" in done.err
    assert "is not reachable" in admin.ctl("hub", "list", status=4).err


def test_an_invitation_works_once_and_expires_and_can_be_replaced(admin, mesh):
    used = admin.invite("roof")
    first = wait_until_joined(node_with(mesh, used))
    assert "already joined" in problem_of(node_with(mesh, used))
    assert admin.members()["roof"]["id"] == first.id
    assert "already a member" in admin.ctl("hub", "invite", "roof", status=1).err

    brief = admin.json("hub", "invite", "shed", "--expires", "1s")
    wait_for(lambda: time.time() > brief["expires"], "it to expire")
    assert "expired at" in problem_of(node_with(mesh, brief["invitation"]))
    replaced = admin.invite("barn")
    _ = admin.invite("barn")
    assert "replaced" in problem_of(node_with(mesh, replaced))


def test_a_member_stays_one_after_its_invitation_has_expired(admin, mesh):
    brief = admin.json("hub", "invite", "roof", "--expires", "8s")
    node = wait_until_joined(node_with(mesh, brief["invitation"]))
    node.stop()
    wait_for(lambda: time.time() > brief["expires"], "it to expire")
    wait_until_joined(node.start())


def test_a_removed_member_is_shown_out_and_its_name_can_go_to_another(admin, hub_server):
    old = admin.member("roof")
    through_hub = old.ticket("read", "--route", hub_server.address)
    ctl("--ticket", through_hub, "info")
    admin.ctl("hub", "remove", "roof")
    wait_for(lambda: "removed" in (old.json("info")["hubs"][0]["problem"] or ""), "the refusal", 60)
    assert admin.members() == {}
    admin.ctl("--node", "roof", "info", status=2)
    refusal = ctl("--ticket", through_hub, "--timeout", "2s", "info", status=4)
    assert "the hub refuses" in refusal.err

    new = admin.member("roof")
    assert admin.json("--node", "roof", "info")["id"] == new.id
    assert "no member" in admin.ctl("hub", "remove", "shed", status=1).err


def test_a_node_with_two_hubs_is_one_node_and_outlives_either(admin, hub_server, mesh):
    second = admin.add(HubServer(mesh, admin).start())
    assert "--hub" in admin.ctl("hub", "invite", "roof", status=2).err
    node = admin.member("roof", hubs=[hub_server, second])
    assert [own["here"] for own in admin.json("hub", "list")] == [True, True]
    assert [own["node"] for own in admin.json("--node", "*", "info")] == ["roof"]

    for down, up in (hub_server, second), (second, hub_server):
        # Ask the hubs: for a while, the node may not know that one of them has restarted.
        wait_for(lambda: all(own["here"] for own in admin.json("hub", "list")), "both", 90)
        down.kill()
        ticket = node.ticket("read", "--route", up.address)
        assert ctl("--json", "--ticket", ticket, "--timeout", "30s", "info").json["id"] == node.id
        down.start()


def test_one_subscription_tells_of_every_members_troubles(admin, mesh):
    watch = Follower(mesh, "hub", "watch", env=admin.env)
    roof = admin.member("roof")
    watch.expect("roof at")
    roof.load("broken", wat.module("Tick", "unreachable"))
    watch.expect("hook broken is faulted")
    admin.member("shed", interfaces={"Uplink": client(free_port())})
    assert "shed at" in watch.expect("interface Uplink is down")
    roof.stop()
    assert "roof at" in watch.expect("last seen")
    admin.ctl("hub", "remove", "roof")
    watch.expect(": removed")


def test_a_node_can_keep_its_health_and_its_trust_to_itself(admin, hub_server):
    quiet = "hub_health = no\nhub_trust = no"
    node = admin.member("roof", settings=quiet, interfaces={"Uplink": client(free_port())})
    wait_for(lambda: node.json("interface", "list")[0]["cause"], "the interface to fail")
    wait_until_joined(node.crash_and_restart())
    assert admin.members()["roof"]["troubles"] == [] and b"Uplink" not in hub_server.stored()
    assert "does not trust" in admin.ctl("--node", "roof", "info", status=3).err
    ticket = node.ticket("read", "--route", hub_server.address)
    assert ctl("--json", "--ticket", ticket, "info").json["id"] == node.id


def test_the_trust_that_an_invitation_brings_ends_with_it_or_by_the_owners_word(admin):
    node = admin.member("roof")
    node.ctl("key", "untrust", admin.key)
    assert node.crash_and_restart().json("key", "list") == []

    other = admin.member("shed")
    own = admin.member("barn")
    own.ctl("key", "trust", admin.key, "--label", "mine")
    for each in other, own:
        (each.folder / "config").write_text(config())
        each.crash_and_restart()
    assert other.json("key", "list") == [] and len(own.json("key", "list")) == 1
    assert [entry["operation"] for entry in other.json("audit")] == ["/key/trust", "/key/untrust"]


def test_the_admin_key_still_works_after_all_tickets_were_revoked(admin):
    node = admin.member("roof")
    admin.ctl("--node", "roof", "ticket", "revoke", "--all")
    wait_for(lambda: admin.ctl("--node", "roof", "info", status=None).status == 0, "a new second")
    cut = admin.ctl("ticket", "create", "--allow", "read", "--for", "roof").out
    assert ctl("--json", "--ticket", cut, "info").json["id"] == node.id


def test_a_saved_node_keeps_its_name_even_if_that_is_hub(admin, node):
    admin.member("roof")
    for name in "hub", "roof":
        admin.ctl("fleet", "add", name, node.ticket())
        assert admin.json("call", f"/{name}/node/info")["id"] == node.id
    assert [own["name"] for own in admin.json("call", "/hub/list")["members"]] == ["roof"]


def test_only_its_admins_run_a_hub_and_each_uses_only_nodes_it_trusts(admin, mesh):
    fellow = Admin(mesh)
    stranger = Admin(mesh)
    club = HubServer(mesh, admin, fellow).start()
    refusal = stranger.ctl("hub", "add", club.address, status=3).err
    assert f"--admin {stranger.key}" in refusal
    assert not (stranger.folder / "hubs.yaml").exists()

    fellow.add(club)
    node = fellow.member("roof")
    admin.add(club)
    assert fellow.key in admin.members()["roof"]["doubt"]
    assert "--trust" in admin.ctl("--node", "roof", "info", status=2).err
    admin.add(club, "--trust", fellow.key)
    admin.ctl("--node", "roof", "info", status=3)
    node.ctl("key", "trust", admin.key)
    admin.ctl("--node", "roof", "info")

    node.stop()
    letter = fellow.queue("roof", "trigger")
    _ = fellow.invite("shed")
    for command in ["withdraw", letter], ["remove", "roof"], ["invite", "shed"]:
        assert fellow.key in admin.ctl("--hub", club.name, "hub", *command, status=3).err


def test_the_relay_serves_no_stranger(admin, hub_server, mesh):
    member = admin.member("roof")
    stranger = mesh.node(extra=f"[rnshook]\nrelay = {hub_server.url}")
    ticket = stranger.ticket("read", "--route", hub_server.address)
    refusal = ctl("--ticket", ticket, "--timeout", "3s", "info", status=4).err
    assert "none of its members has told it of this ticket" in refusal
    assert stranger.json("info")["relay_connected"] is False

    # Knowing a member's id is not enough.
    place = f"{member.id}@{hub_server.address}"
    made_up = Admin(mesh).ctl("ticket", "create", "--allow", "read", "--for", place).out
    assert "the hub refuses" in ctl("--ticket", made_up, "--timeout", "3s", "info", status=4).err
    assert all(entry["by"] != "stranger" for entry in member.json("audit"))

    # A ticket that has ended is told so by the node.
    ended = member.ticket("read", "--route", hub_server.address)
    member.ctl("ticket", "revoke", ended)
    assert "revoked" in ctl("--ticket", ended, "info", status=3).err


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (lambda text: text[:-9], "cut short"),
        (lambda text: text[16:], "starts with `rnshook-invite-`"),
        (lambda text: f"{text}, {text}", "two invitations"),
    ],
)
def test_a_bad_invitation_stops_the_start_and_is_not_repeated(admin, mesh, value, words):
    invitation = admin.invite("roof")
    folder = mesh.new_folder(config(extra=f"[rnshook]\nhub = {value(invitation)}"))
    error = ctl("--config", folder, "node", status=1).err
    assert words in error and "line" in error and invitation[-60:-20] not in error


def test_the_hub_names_what_keeps_it_from_starting(admin, hub_server, mesh):
    def error_of(*args):
        done = subprocess.run([program(), *map(str, args)], capture_output=True, text=True)
        assert done.returncode in (1, 2) and not done.stdout
        return done.stderr

    fresh = mesh.new_folder()
    elsewhere = ("--listen", f"127.0.0.1:{free_port()}")
    assert "--state" in error_of()
    assert "already running" in error_of("--state", hub_server.folder, *elsewhere)
    assert "--listen" in error_of("--state", fresh, "--listen", hub_server.listen)
    secret = (admin.folder / "admin.key").read_text().strip()
    assert secret[-20:] not in error_of("--state", fresh, "--admin", secret)
    missing = "--domain", "hub.test", "--cert", "none.pem", "--cert-key", "none.key"
    assert "none.pem" in error_of("--state", fresh, *elsewhere, *missing)
    (fresh / "hub.redb").write_bytes(b"junk" * 4096)
    assert "hub.redb" in error_of("--state", fresh, *elsewhere)
    (fresh / "format").write_text("2\n")
    assert "newer" in error_of("--state", fresh, *elsewhere)
