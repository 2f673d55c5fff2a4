"""TCP and Backbone clients, under Python and under the node."""

import os
import time

import pytest

from mesh import wait_for
from mesh.far_ends import AccessCode, Stream
from mesh.instance import identity
from mesh.modems import Tnc
from mesh.network import client
from mesh.packets import LINK_REQUEST, PLAIN, Packet, plain_destination, sha256

TCP = "TCPClientInterface"
BACKBONE = "BackboneInterface"
TUNNEL = plain_destination("rnstransport.tunnel.synthesize")
each_kind = pytest.mark.parametrize("kind", [TCP, BACKBONE])


def client_of(hub, kind=TCP, **settings):
    return client(hub.address[1], type=kind, **settings)


def connect(either, hub, kind=TCP, **settings):
    either.start({"Hub": client_of(hub.listen(), kind, **settings)})
    either.wait_until_up("Hub")
    return hub


def received(hub, **fields):
    packets = map(Packet.parse, list(hub.packets))
    return [p for p in packets if all(getattr(p, key) == value for key, value in fields.items())]


def tunnels(either, hub, count):
    """Waits for so many tunnel requests, checks them, and returns each one's interface hash."""
    wait_for(lambda: len(received(hub, destination=TUNNEL)) >= count, "the tunnel request")
    requests = received(hub, destination=TUNNEL)
    own = identity(either)
    assert len(requests) == count
    for request in requests:
        signed = request.payload[:-64]
        signature = request.payload[-64:]
        assert request == Packet(TUNNEL, request.payload, destination_type=PLAIN)
        assert (len(signed), signed[:64]) == (112, own.get_public_key())
        assert own.validate(signature, signed)
    return [request.payload[64:96] for request in requests]


@each_kind
def test_a_client_connects_to_a_hub_that_starts_later(mesh, either, kind):
    hub = Stream(mesh)
    either.start({"Hub": client_of(hub, kind)})
    time.sleep(3)
    assert not either.is_up("Hub")
    hub.listen()
    tunnels(either, hub, 1)
    either.check_carries(hub)


@each_kind
def test_a_client_keeps_its_paths_and_its_tunnel_while_the_hub_restarts(mesh, either, kind):
    hub = connect(either, Stream(mesh), kind)
    [tunnel] = tunnels(either, hub, 1)
    destination = either.destination_behind(hub)
    hub.unplug()
    either.wait_until_down("Hub")
    assert either.has_path(destination)
    hub.listen()
    assert tunnels(either, hub, 2) == [tunnel, tunnel]
    either.check_routes(destination, hub)
    either.check_carries(hub)


@pytest.mark.parametrize(("kind", "label"), [(TCP, "TCPInterface"), (BACKBONE, BACKBONE)])
def test_a_hub_sees_the_same_tunnel_from_both_daemons(mesh, either, kind, label):
    hub = connect(either, Stream(mesh), kind)
    name = f"{label}[Hub/127.0.0.1:{hub.address[1]}]"
    assert tunnels(either, hub, 1) == [sha256(name.encode())]


@each_kind
def test_a_client_tries_again_only_max_reconnect_tries_times(mesh, either, kind):
    tries = {"Prompt": 1, "Hasty": 1, "Patient": 4}
    hubs = {name: Stream(mesh).listen() for name in tries}
    either.start({n: client_of(hubs[n], kind, max_reconnect_tries=tries[n]) for n in tries})
    for hub in hubs.values():
        tunnels(either, hub, 1)
    for hub in hubs.values():
        hub.unplug()
    hubs["Prompt"].listen()
    # Between the first try and the second.
    time.sleep(8)
    hubs["Hasty"].listen()
    hubs["Patient"].listen()
    tunnels(either, hubs["Patient"], 2)
    # Not for longer: Python's TCP client starts counting anew 5 s after it has given up.
    time.sleep(1)
    connections = {name: len(hub.connections) for name, hub in hubs.items()}
    assert connections == {"Prompt": 2, "Hasty": 1, "Patient": 2}


def test_a_backbone_client_takes_remote_and_port_for_its_target(mesh, either):
    hub = Stream(mesh).listen()
    either.start({"Hub": {"type": BACKBONE, "remote": "127.0.0.1", "port": hub.address[1]}})
    either.wait_until_up("Hub")
    either.check_carries(hub)


@each_kind
def test_a_clients_access_code_has_16_bytes(mesh, either, kind):
    hub = connect(either, Stream(mesh), kind, **AccessCode.settings)
    either.check_carries(hub, AccessCode(16).wrap)


def test_with_kiss_framing_a_modem_gets_packets_and_nothing_else(mesh, either):
    modem = connect(either, Tnc(mesh), kiss_framing="yes")
    either.check_carries(modem)
    assert modem.frames == [b"\x00" + modem.packets[-1]]


@each_kind
def test_a_client_through_an_i2p_tunnel_carries_packets(mesh, either, kind):
    either.check_carries(connect(either, Stream(mesh), kind, i2p_tunneled="yes"))
    assert "i2p_tunneled" not in either.log


@pytest.mark.parametrize(
    ("kind", "settings", "mtu"),
    [(TCP, {"fixed_mtu": 1000}, 1000), (TCP, {}, 16384), (BACKBONE, {}, 32768)],
    ids=["fixed", "tcp", "backbone"],
)
def test_a_link_request_is_held_to_the_clients_mtu(mesh, either, kind, settings, mtu):
    def asking_for(size):
        aes_256 = 1 << 21
        return (aes_256 | size).to_bytes(3, "big")

    hub = connect(either, Stream(mesh), kind, **settings)
    destination = either.destination_behind(hub)
    keys = os.urandom(64)
    payload = keys + asking_for(100_000)
    either.program.send(Packet(destination.hash, payload, LINK_REQUEST, via=either.transport_id))
    [request] = wait_for(lambda: received(hub, type=LINK_REQUEST), "the link request")
    assert request.payload == keys + asking_for(mtu)


def test_a_client_with_a_fixed_mtu_below_a_packet_never_connects(mesh, either):
    hub = Stream(mesh).listen()
    either.check_refuses({"Hub": client_of(hub, fixed_mtu=499)}, "is enabled but is NOT RUNNING: ")
    assert hub.connections == []


def test_enabling_a_client_that_has_given_up_starts_it_again(mesh, rnshook):
    hub = Stream(mesh)
    rnshook.start({"Hub": client_of(hub, "TCPClientInterface", max_reconnect_tries=0)})
    wait_for(lambda: "it stays down" in rnshook.node.log, "the client to give up")
    hub.listen()
    rnshook.node.json("interface", "enable", "Hub")
    tunnels(rnshook, hub, 1)


def test_a_client_with_a_device_connects_only_through_that(mesh, rnshook):
    hubs = {"lo": Stream(mesh).listen(), "absent0": Stream(mesh).listen()}
    rnshook.start({n: client_of(hub, "TCPClientInterface", device=n) for n, hub in hubs.items()})
    tunnels(rnshook, hubs["lo"], 1)
    wait_for(lambda: "cannot use its `device`" in rnshook.node.log, "the error")
    assert not hubs["absent0"].connections
