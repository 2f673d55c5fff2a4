"""Control over a Reticulum link, with Python's rnsd as the hop between."""

import re
import time

import pytest

from mesh import ctl, free_port, wait_for, wat
from mesh.follower import Follower
from mesh.network import client, config, server
from mesh.packets import DATA, LINK, Packet
from mesh.radio import Radio, one_in
from mesh.rnsd import OVER_RETICULUM, Rnsd, reticulum_route

CUT = "could cut the Reticulum route"


@pytest.fixture
def hop(mesh):
    return Rnsd(mesh)


def pong(result):
    return [hook["reply_text"] for hook in result.json["hooks"]] == ["ping"]


def timeless(text):
    return re.sub(r"\S+T\S+Z", "TIME", text)


def test_calls_go_through_the_shared_instance_of_rnsd(hop):
    node = hop.node()
    ticket = node.ticket()
    # Larger than a packet and than the channel's window.
    module = wat.echo().replace("(memory", wat.data(20_000, b"x" * 20_000) + "(memory")
    (node.folder.parent / "echo.wat").write_text(module)
    hop.ctl(ticket, "hook", "load", node.folder.parent / "echo.wat")
    assert pong(hop.ctl(ticket, "--json", "trigger", "--payload", "ping"))
    assert hop.ctl(ticket, "--json", "ops").json == node.json("ops")
    [uplink] = hop.ctl(ticket, "--json", "stats").json["interfaces"]
    assert uplink["rx_bytes"] > 20_000


def test_a_client_without_an_instance_opens_its_configs_interfaces_only_when_asked(mesh, hop):
    node = hop.node()
    ticket = node.ticket("read", "--route", reticulum_route(node))
    own = mesh.new_folder(config({"Up": client(hop.port)}, enable_transport="no"))
    unasked = ctl("--config", own, "--ticket", ticket, "info", status=4)
    assert "Reticulum" in unasked.err
    asked = ctl("--config", own, "--via", "reticulum", "--ticket", ticket, "--json", "info")
    assert asked.json["id"] == node.id
    assert [path.name for path in own.iterdir()] == ["config"]


def test_a_rnshook_node_can_be_the_admins_shared_instance(mesh, hop):
    node = hop.node()
    own = mesh.node({"Up": client(hop.port)}, share_instance="yes", instance_name="admin")
    via = "--config", own.folder, "--via", "reticulum"
    assert ctl(*via, "--ticket", node.ticket(), "--json", "info").json["id"] == node.id


def test_reticulum_is_taken_unasked_when_the_other_routes_are_dead(hop):
    node = hop.node()
    ticket = node.ticket("read", "--route", f"127.0.0.1:{free_port()},{reticulum_route(node)}")
    given = "--config", hop.folder, "--ticket", ticket
    assert ctl(*given, "--json", "info").json["id"] == node.id
    ctl(*given, "--via", "quic", "--timeout", "1s", "info", status=4)


def test_refusals_are_the_same_as_over_quic(mesh, hop):
    node = hop.node()
    node.load("echo", wat.echo())
    revoked = node.ticket()
    spent = node.ticket("trigger", "--uses", 1)
    node.ctl("ticket", "revoke", revoked)
    hop.ctl(spent, "trigger")
    expired = node.ticket("read", "--expires", "1s")
    wait_for(lambda: ctl("--ticket", expired, "info", status=None).status == 3, "the expiry")
    for ticket, *command in [
        (node.ticket("read"), "hook", "unload", "echo"),
        (node.ticket("load", "--hook", "mine-*"), "hook", "unload", "echo"),
        (revoked, "stats"),
        (spent, "trigger"),
        (expired, "stats"),
    ]:
        over_quic = ctl("--via", "quic", "--ticket", ticket, *command, status=3)
        assert timeless(hop.ctl(ticket, *command, status=3).err) == timeless(over_quic.err)
    assert node.hook("echo")["enabled"]


def test_a_route_that_leads_to_another_node_is_given_nothing(hop):
    node = hop.node()
    other = hop.node()
    ticket = node.ticket("admin", "--route", reticulum_route(other))
    before = other.json("audit")
    assert "is not its node" in hop.ctl(ticket, "stats", status=4).err
    assert other.json("audit") == before


def test_a_node_has_no_control_destination_unless_it_is_configured(hop):
    node = hop.node()
    ticket = node.ticket()
    hop.ctl(ticket, "info")
    node.stop()
    (node.folder / "config").write_text(config({"Up": client(hop.port)}))
    node.start()
    assert "`reticulum = yes`" in hop.ctl(node.ticket(), "info", status=4).err
    node.kill()
    (node.folder / "config").write_text(config({"Up": client(hop.port)}, OVER_RETICULUM))
    node.start()
    assert hop.ctl(ticket, "--json", "info").json["id"] == node.id


def test_a_subscription_runs_until_its_ticket_is_revoked(mesh, hop):
    node = hop.node()
    node.load("echo", wat.echo())
    ticket = node.ticket("logs")
    follower = Follower(mesh, *hop.via(ticket), "logs", "--follow")
    follower.expect("echo")
    node.ctl("trigger")
    follower.expect("pong")
    node.ctl("ticket", "revoke", ticket)
    status, error = follower.finish()
    assert status == 3 and "revoked" in error, error


def test_a_hook_that_could_cut_the_route_is_warned_of_and_must_be_confirmed(hop):
    node = hop.node()
    ticket = node.ticket()
    # Its verdict is computed, so it may be Drop, though it never is.
    module = node.file("pass.wat", wat.module("PreIngress", "(i32.eqz (local.get $context))"))

    def load(name, *args):
        warned = CUT in hop.ctl(ticket, "hook", "load", module, "--name", name, *args).err
        return warned, node.hook(name)["confirm_within"] is not None

    assert load("filter") == (True, True)
    hop.ctl(ticket, "hook", "confirm", "filter")
    assert node.hook("filter")["confirm_within"] is None
    assert CUT in hop.ctl(ticket, "hook", "enable", "filter").err
    assert load("sure", "--no-confirm") == (True, False)
    assert load("observer", "--role", "observer") == (False, False)
    assert load("shadow", "--shadow") == (False, False)
    assert CUT not in ctl("--via", "quic", "--ticket", ticket, "hook", "load", module).err
    assert node.hook("pass")["confirm_within"] is None


def test_a_hook_that_cuts_the_route_is_undone_and_the_route_works_again(hop):
    node = hop.node()
    ticket = node.ticket()
    module = node.file("wall.wat", wat.always("PreIngress", wat.DROP))
    assert CUT in hop.ctl(ticket, "hook", "load", module, "--confirm-within", "10s").err
    wait_for(lambda: node.hook("wall")["dropped"], "the hook to drop the link's packets")
    wait_for(lambda: node.json("hook", "list") == [], "the undo")
    assert hop.ctl(ticket, "--json", "hook", "list").json == []


NOTES = ["signature", "ticket", "welcome", "request", "answer"]
LINK_CLOSE = 0xFC


@pytest.mark.parametrize("lost", [None, *NOTES])
def test_a_trigger_goes_outside_the_channel_and_runs_once_whichever_packet_is_lost(mesh, lost):
    port = free_port()
    on_link = []
    notes = iter(NOTES)

    def loses(raw):
        packet = Packet.parse(raw)
        if packet.destination_type != LINK:
            return False
        on_link.append((packet.type, packet.context))
        return on_link[-1] == (DATA, 0) and next(notes, "") == lost

    node = mesh.node({"Radio": server(port)}, OVER_RETICULUM)
    node.load("echo", wat.echo())
    radio = Radio(mesh, port, bitrate=20_000, loses=loses)
    hop = Rnsd(mesh, {"Radio": client(radio.port, fixed_mtu=500)})
    ticket = node.ticket("trigger,read", "--uses", 2)
    assert pong(hop.ctl(ticket, "--json", "trigger", "--payload", "ping"))
    assert radio.lost == (lost is not None)
    # On a busy machine a request may be repeated for nothing, but only after it has gone as a note.
    assert lost or on_link.count((DATA, 0)) >= 3
    wait_for(lambda: (DATA, LINK_CLOSE) in on_link, "the client to close the link")
    assert node.ctl("logs").out.count("pong") == 1
    assert ctl("--via", "quic", "--ticket", ticket, "--json", "info").json["uses_left"] == 1


@pytest.mark.timeout(480)
def test_calls_finish_at_1200_bits_a_second_with_loss(mesh):
    port = free_port()
    node = mesh.node({"Radio": server(port, bitrate=1200)}, OVER_RETICULUM)
    node.load("echo", wat.echo())
    radio = Radio(mesh, port, bitrate=1200, loses=one_in(20, seed=1))
    hop = Rnsd(mesh, {"Radio": client(radio.port, bitrate=1200, fixed_mtu=500)})
    ticket = node.ticket()

    def measured(*command):
        before = radio.bytes
        lost = radio.lost
        started = time.monotonic()
        result = hop.ctl(ticket, "--json", *command)
        seconds = time.monotonic() - started
        wait_for(lambda: radio.is_quiet, "the last packets", 120)
        print(f"{command}: {radio.bytes - before} bytes, {seconds:.0f} s, {radio.lost - lost} lost")
        return result

    assert pong(measured("trigger", "--payload", "ping"))
    assert [hook["name"] for hook in measured("stats").json["hooks"]] == ["echo"]
    measured("hook", "load", "stock:rate_limiter")
    assert node.hook("rate_limiter")["enabled"]
    assert radio.lost > 0
    # The node has the stock hooks, so the module's 20 kB did not cross.
    assert radio.bytes < 16_000
