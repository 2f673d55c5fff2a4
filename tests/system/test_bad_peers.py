"""A peer that misbehaves costs bounded memory, and holds nobody else up."""

import os
import socket

import pytest

from mesh import free_port, wait_for
from mesh.network import client, server
from mesh.packets import Destination, Packet
from mesh.process import resident_kib
from mesh.traffic import Route


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def route(mesh, port):
    return Route(mesh.hub("A", "B", interfaces={"In": server(port)}), "A", "B")


def dropped(node, reason):
    return sum(i["dropped"].get(reason, 0) for i in node.json("interface", "list"))


def test_a_frame_that_never_ends_is_counted_and_not_kept(mesh, route, port):
    node = route.hub.node
    peer = mesh.connect(port)
    before = resident_kib(node.process.pid)
    peer.socket.sendall(b"\x7e" + bytes(64 << 20))
    assert route.carries(route.packet()) == [True]
    peer.send(packet := route.packet())
    route.hub["B"].expect(payload=packet.payload)
    assert dropped(node, "malformed") == 1
    assert resident_kib(node.process.pid) - before < 8 << 10


def test_what_a_peer_does_not_read_is_dropped_and_counted(mesh, route, port):
    hub = route.hub
    deaf = Destination()
    mesh.connect(port, reading=False).send(deaf.announce())
    wait_for(lambda: deaf.hash.hex() in hub.node.paths(), "the path")
    before = resident_kib(hub.node.process.pid)
    for _ in range(8):
        hub["A"].send(*(Packet(deaf.hash, os.urandom(8000), via=hub.via) for _ in range(1000)))
        assert route.carries(route.packet()) == [True]
    assert dropped(hub.node, "unsent") > 4000
    assert resident_kib(hub.node.process.pid) - before < 16 << 10


def test_a_hub_that_never_answers_is_given_up_after_connect_timeout(mesh, port):
    """Linux does not answer callers once a listener's queue is full."""
    mesh.cleanup.enter_context(socket.create_server(("127.0.0.1", port), backlog=0))
    mesh.connect(port, reading=False)
    timeouts = {"Hasty": 1, "Patient": 600}
    node = mesh.node({name: client(port, connect_timeout=own) for name, own in timeouts.items()})
    wait_for(lambda: "`Hasty`" in node.log, "the attempt to end")
    causes = {i["name"]: i["cause"] for i in node.json("interface", "list")}
    assert "timed out" in causes["Hasty"] and causes["Patient"] is None
