"""Peering by ticket."""

import json
import os
import threading

import pytest

from mesh import ctl, free_port, wait_for, wat
from mesh.ferries import Site, cause_of, interface, iroh, iroh_peers
from mesh.holder import Holder, holder
from mesh.instance import SharedInstance
from mesh.packets import Packet
from mesh.tools import tool
from mesh.wire import frame

YEAR = "--expires", "365d"


@pytest.fixture
def roof(mesh):
    return Site(mesh)


def calling(mesh, roof, ticket=None, **settings):
    """A site that is connected to `roof`."""
    home = Site(mesh, {"Roof": iroh(ticket=ticket or roof.node.ticket("peer", *YEAR), **settings)})
    wait_for(lambda: iroh_peers(home.node) and iroh_peers(roof.node), "the peering")
    return home


def test_a_ticket_in_the_config_carries_packets_both_ways_and_outlasts_restarts(mesh, roof):
    assert "Iroh" not in roof.node.ctl("interface", "list").out, "nothing runs before it is needed"
    home = calling(mesh, roof)
    home.check_reaches(roof)
    roof.check_reaches(home)
    [caller] = iroh_peers(roof.node)
    [called] = iroh_peers(home.node)
    assert (caller["listener"], called["listener"]) == ("Iroh peers", "Roof")
    assert called["address"] == f"{roof.node.id[:16]}.iroh" and "direct" in called["route"]
    assert abs(caller["expires"] - called["expires"]) < 60
    assert "direct" in roof.node.ctl("peer", "list").out
    assert "ticket ends" not in roof.node.log + home.node.log

    roof.node.stop()
    wait_for(lambda: not interface(home.node, "Roof")["online"])
    roof.restart()
    wait_for(lambda: iroh_peers(roof.node), "it to come back", 60)
    home.check_reaches(roof)


def test_peer_add_needs_no_restart_and_holds_until_peer_remove(mesh, roof, tmp_path):
    home = Site(mesh)
    ticket = roof.node.ticket("peer", *YEAR)
    file = tmp_path / "roof.ticket"
    file.write_text(ticket)
    added = home.node.ctl("peer", "add", f"@{file}", "--name", "Roof", "--mode", "gateway").out
    assert "it is connected" in added
    home.check_reaches(roof)
    home.restart()
    wait_for(lambda: iroh_peers(home.node), "the peering")
    assert interface(home.node, "Roof")["mode"] == "gateway"
    assert (home.node.state / "reticulum/storage/peers.json").stat().st_mode & 0o077 == 0

    home.node.ctl("interface", "disable", "Roof")
    assert not iroh_peers(home.node)
    home.node.ctl("interface", "enable", "Roof")
    assert home.node.json("peer", "add", roof.node.ticket("peer"), "--name", "Roof")["connected"]
    assert len(iroh_peers(home.node)) == 1

    assert "`Roof`" in home.node.ctl("peer", "remove", "Rof", status=1).err
    home.node.ctl("peer", "remove", "Roof")
    home.restart()
    assert "Roof" not in home.node.ctl("interface", "list").out
    shown = home.node.log + home.node.ctl("audit").out
    assert "/peer/add" in shown and not Holder(ticket).betrayed_by(shown.encode())


def test_peer_add_refuses_what_cannot_work_and_keeps_nothing(mesh, roof, node):
    good = roof.node.ticket("peer")
    for args, words in [
        ([roof.node.ticket("read")], "--allow peer"),
        ([roof.node.ticket("admin", "--hook", "a*")], "--allow peer"),
        ([node.ticket("peer")], "this node itself"),
        ([good, "--mode", "fast"], "gateway"),
        ([good, "--name", "a\nb"], "letters"),
    ]:
        assert words in node.ctl("peer", "add", *args, status=1).err
    assert (
        "config has"
        in roof.node.ctl("peer", "add", node.ticket("peer"), "--name", "Local", status=1).err
    )
    for who in holder(node, "configure,peer,bans"), holder(node, "admin", "--hook", "a*"):
        who.refused("peer", "add", good)
    assert node.json("interface", "list") == []


def test_a_damaged_file_of_peers_is_named_and_not_written_over(mesh, roof, node):
    node.ctl("peer", "add", roof.node.ticket("peer"))
    file = node.state / "reticulum/storage/peers.json"
    damaged = file.read_text()[:-9]
    file.write_text(damaged)
    node.crash_and_restart()
    assert "peers.json" in node.log
    assert "peers.json" in node.ctl("peer", "add", roof.node.ticket("peer"), status=1).err
    assert file.read_text() == damaged


def test_the_scope_gives_nothing_else_and_no_other_gives_it(roof):
    link = "call", "/peer/link", json.dumps({"framing": "hdlc"})
    for command in ["stats"], ["peer", "list"], ["trigger"], ["inject", "broadcast", "00" * 20]:
        holder(roof.node, "peer").refused(*command)
    assert holder(roof.node, "peer").json("info")["routes"] == []
    holder(roof.node, "inject,capture,bans").refused(*link)
    assert "confined" in holder(roof.node, "admin", "--hook", "a*").refused(*link)


def test_revoking_the_ticket_ends_the_peering(mesh, roof):
    ticket = roof.node.ticket("peer", *YEAR)
    home = calling(mesh, roof, ticket)
    roof.node.ctl("ticket", "revoke", ticket)
    wait_for(lambda: not iroh_peers(roof.node), "it to end")
    cause_of(home.node, "Roof", "revoked")
    assert "revoked" in home.node.log and "revoked" in home.node.ctl("doctor").out


def test_expiry_ends_the_peering_after_a_warning_on_both_sides(mesh, roof):
    made = roof.node.ctl("ticket", "create", "--allow", "peer", "--expires", "15s")
    assert "--expires 365d" in made.err
    home = calling(mesh, roof, made.out.strip())
    for site in roof, home:
        wait_for(lambda site=site: "its ticket ends at" in site.node.log, "the warning")
    cause_of(home.node, "Roof", "expired")
    assert not iroh_peers(roof.node)


def test_the_warning_comes_weeks_ahead_and_doctor_repeats_it(mesh, roof):
    home = calling(mesh, roof, roof.node.ticket("peer", "--expires", "29d"))
    for site in roof, home:
        wait_for(lambda site=site: "its ticket ends at" in site.node.ctl("doctor").out)


def test_a_ticket_can_be_bound_to_the_calling_node_and_go_by_tls(mesh, node):
    roof = Site(mesh, settings=f"tls = 127.0.0.1:{free_port()}")
    thief = mesh.node()
    [route] = [own for own in roof.node.routes if own.startswith("tls:")]
    ticket = roof.node.ticket("peer", "--holder", node.id, "--route", route)
    assert "bound to" in thief.json("peer", "add", ticket)["problem"]
    assert node.json("peer", "add", ticket)["connected"]
    assert "TLS" in wait_for(lambda: iroh_peers(roof.node))[0]["route"]


def test_a_section_without_a_ticket_gives_callers_their_settings(mesh):
    code = {"network_name": "club", "passphrase": "sesame"}
    roof = Site(mesh, {"Guests": iroh(mode="gateway", max_connections=1, **code)})
    home = calling(mesh, roof, **code)
    home.check_reaches(roof)
    [peer] = iroh_peers(roof.node)
    assert peer["listener"] == "Guests" and interface(roof.node, peer["name"])["mode"] == "gateway"
    late = mesh.node()
    assert "no room" in late.json("peer", "add", roof.node.ticket("peer"))["problem"]

    roof.node.ctl("interface", "disable", "Guests")
    cause_of(home.node, "Roof", "is off")


def test_hooks_see_its_packets(mesh, roof):
    home = calling(mesh, roof)
    to = home.learn_of(roof)
    roof.node.load("gate", wat.when_payload_starts("PreIngress", "X", f"(i32.const {wat.DROP})"))
    home.wire.send(Packet(to.hash, b"X" * 20, via=home.via))
    home.check_reaches(roof, to)
    assert not roof.wire.matching(payload=b"X" * 20)
    assert iroh_peers(roof.node)[0]["dropped"]["hook"] >= 1


@pytest.mark.parametrize("by", ["name", "address"])
def test_a_peer_can_be_kicked_and_banned(mesh, roof, by):
    home = calling(mesh, roof, Holder(roof.node.ticket("peer")).narrow().ticket)
    [first] = iroh_peers(roof.node)
    roof.node.ctl("peer", "kick", first["id"])
    wait_for(
        lambda: [own for own in iroh_peers(roof.node) if own["id"] != first["id"]], "its return"
    )
    assert roof.node.json("peer", "ban", first["address"] if by == "name" else "127.0.0.1")[
        "closed"
    ]
    cause_of(home.node, "Roof", "banned")
    assert not iroh_peers(roof.node)


def test_rnstatus_shows_it_on_both_sides(mesh):
    roof = Site(mesh, **SharedInstance().settings)
    home = Site(mesh, {"Roof": iroh(ticket=roof.node.ticket("peer"))}, **SharedInstance().settings)
    wait_for(lambda: iroh_peers(home.node) and iroh_peers(roof.node), "the peering")
    assert "IrohInterface[Roof]\n    Status    : Up" in tool("rnstatus", home.node.folder).out
    assert "IrohInterfacePeer[Iroh peers/" in tool("rnstatus", roof.node.folder).out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_ticket_may_be_in_a_file_as_people_save_it(mesh, roof, tmp_path, encoding):
    ticket = roof.node.ticket("peer")
    file = tmp_path / "roof ticket.txt"
    file.write_bytes(f"# The roof\r\n{ticket[:70]}\r\n{ticket[70:]}\r\n".encode(encoding))
    calling(mesh, roof, f"@{file}")


def test_a_section_that_cannot_run_says_why_and_shows_no_secret(mesh, roof):
    ticket = roof.node.ticket("peer")
    group = ctl("peer", "new-group").out.strip()
    sections = {
        "copy all of it": iroh(ticket=ticket[:-9]),
        "allow peer": iroh(ticket=roof.node.ticket("read")),
        "cannot be read": iroh(ticket="@absent"),
        "not both": iroh(ticket=ticket, group=group),
        "new-group": iroh(group="sesame"),
        "damaged": iroh(group=group[:-1]),
        "too long": iroh(group=group, work_bits=40),
        "Guests": iroh(),
        "only one": iroh(),
    }
    node = mesh.node(sections)
    for words in sections.keys() - {"Guests"}:
        assert words in interface(node, words)["cause"]
    assert not any(secret in node.log for secret in (ticket[60:100], group[20:50], "sesame"))


def test_a_flood_of_mesh_traffic_does_not_starve_control_calls(mesh, roof):
    home = calling(mesh, roof)
    done = threading.Event()
    to = home.learn_of(roof)
    admins = [holder(site.node) for site in (roof, home)]
    roof.wire._record = lambda _raw: None
    packets = [Packet(to.hash, b"MARK" + os.urandom(400), via=home.via) for _ in range(500)]
    burst = b"".join(map(frame, packets))

    def flood():
        while not done.is_set():
            home.wire.socket.sendall(burst.replace(b"MARK", os.urandom(2).hex().encode()))

    flooding = threading.Thread(target=flood)
    flooding.start()
    try:
        wait_for(
            lambda: interface(home.node, "Roof")["dropped"].get("unsent"), "the link to be full", 90
        )
        before = iroh_peers(roof.node)[0]["rx_packets"]
        for admin in admins * 10:
            admin.ctl("stats")
        assert iroh_peers(roof.node)[0]["rx_packets"] > before + 1000
    finally:
        done.set()
        flooding.join()
