"""The points for interfaces, backbone peers and time. They all only observe."""

import os
import socket

import pytest

from mesh import ctl, free_port, wait_for
from mesh.holder import holder
from mesh.instance import SharedInstance, interface_ids
from mesh.network import client, config, server
from mesh.packets import Destination
from mesh.probe import Objector, Probe
from mesh.traffic import stray
from mesh.wire import Wire

LOOPBACK = bytes([127, 0, 0, 1]) + bytes(12)


def backbone(port, **settings):
    return server(port, type="BackboneInterface", **settings)


def port_of(wire):
    return wire.socket.getsockname()[1]


def test_a_python_peer_that_comes_and_goes_fires_the_interface_and_backbone_points(mesh):
    port = free_port()
    node = mesh.node({"Spine": backbone(port)})
    points = "InterfaceUp BackbonePeerConnected BackbonePeerDisconnected InterfaceDown"
    objector = Objector(node, points)
    peer = mesh.peer({"Up": client(port)})
    destination = peer("listen('test.app')")
    peer(f"announce({destination!r})")
    wait_for(lambda: destination in node.paths(), "the path")
    listener = node.interface_id("Spine")
    [interface] = set(interface_ids(node, "")) - {listener}
    source = peer("RNS.Transport.interfaces[0].socket.getsockname()[1]")
    peer.close()

    left = objector.expect("BackbonePeerDisconnected")
    objector.expect("InterfaceDown")
    seen = [(context.point, context.interface) for context in objector.seen()]
    assert sorted(seen) == sorted((point, interface) for point in points.split())
    came = objector.expect("BackbonePeerConnected")
    came.check(family=4, address=LOOPBACK, port=source, sent_data=0, listener=listener)
    left.check(family=4, address=LOOPBACK, port=source, sent_data=1, listener=listener)
    objector.check_it_was_ignored()


def test_a_client_goes_down_with_its_connection_and_comes_up_again(mesh):
    hub = mesh.hub("A", "B")
    objector = Objector(hub.node, "InterfaceDown InterfaceUp")
    interface = hub.node.interface_id("A")
    hub["A"].close()
    hub.accept("A")
    objector.expect("InterfaceUp")
    seen = [(context.point, context.interface) for context in objector.seen()]
    assert seen == [("InterfaceDown", interface), ("InterfaceUp", interface)]
    hub.flush("B", "A", hub.destination("A"))
    objector.check_it_was_ignored()


def test_an_operators_change_to_an_interface_fires_interface_config_changed(mesh):
    hub = mesh.hub("A", "B")
    node = hub.node
    objector = Objector(hub.node, "InterfaceConfigChanged")
    expected = [node.interface_id("A")]
    node.ctl("interface", "disable", "A")
    for change in "enable", "reload":
        node.ctl("interface", change, "A")
        hub.accept("A")
        expected.append(node.interface_id("A"))
    node.ctl("interface", "reload", "Z", status=1)
    # Every command enters the driver by this point too, and none of those may show.
    wait_for(lambda: len(objector.seen()) >= 3, "the events")
    assert [context.interface for context in objector.seen()] == expected
    objector.check_it_was_ignored()


def test_a_reload_that_leaves_an_interface_down_fires_it_too_and_spends_its_use(mesh):
    ports = [free_port(), free_port()]
    settings = {"type": "UDPInterface", "listen_ip": "127.0.0.1"}
    node = mesh.node({"U": settings | {"listen_port": ports[0]}})
    probe = Probe(node, "InterfaceConfigChanged")
    caller = holder(node, "configure", "--uses=1")
    (node.folder / "config").write_text(config({"U": settings | {"listen_port": ports[1]}}))
    with socket.socket(type=socket.SOCK_DGRAM) as squatter:
        squatter.bind(("127.0.0.1", ports[1]))
        assert "is down" in caller.ctl("interface", "reload", "U", status=1).err
    probe.expect("InterfaceConfigChanged")
    assert "uses" in caller.ctl("interface", "reload", "U", status=3).err


@pytest.mark.parametrize("host, family", [("127.0.0.1", 4), ("::1", 6)])
def test_a_silent_backbone_peer_is_cut_off(mesh, host, family):
    port = free_port()
    node = mesh.node({"Spine": backbone(port, idle_timeout=1, listen_ip=host)})
    objector = Objector(node, "BackbonePeerIdleTimeout")
    with socket.create_connection((host, port), timeout=30) as silent:
        context = objector.expect("BackbonePeerIdleTimeout")
        address = socket.inet_pton(silent.family, host).ljust(16, b"\0")
        context.check(family=family, address=address, port=silent.getsockname()[1], sent_data=0)
        assert context.connected_for >= 1 and silent.recv(1) == b""
    objector.check_it_was_ignored()


def test_a_backbone_peer_that_does_not_read_is_cut_off(mesh):
    port = free_port()
    hub = mesh.hub("A", interfaces={"Spine": backbone(port, write_stall_timeout=0.5)})
    node = hub.node
    objector = Objector(hub.node, "BackbonePeerWriteStall")
    with socket.socket() as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        connection.connect(("127.0.0.1", port))
        deaf = Wire(connection, reading=False)
        to = Destination()
        deaf.send(to.announce())
        wait_for(node.paths, "the path")

        def stalls():
            hub["A"].send(*(hub.packet(to, os.urandom(8) + bytes(8000)) for _ in range(100)))
            return objector.seen()

        [context] = wait_for(stalls, "the stall", timeout=90)
        context.check(point="BackbonePeerWriteStall", address=LOOPBACK, port=port_of(deaf))
        wait_for(lambda: context.interface not in interface_ids(node, ""), "the peer to go")
    objector.check_it_was_ignored()


def test_barring_an_address_through_the_shared_instance_fires_the_penalty_point(mesh):
    port = free_port()
    instance = SharedInstance()
    node = mesh.node({"Spine": backbone(port)}, **instance.settings)
    objector = Objector(node, "BackbonePeerConnected BackbonePeerPenalty")
    mesh.connect(port).send(stray())
    objector.expect("BackbonePeerConnected")
    request = {"interface": "Spine", "ip": "127.0.0.1", "duration_secs": 600, "penalty_level": 2}
    assert instance.ask(node, set="backbone_peer_blacklist", **request) is True
    context = objector.expect("BackbonePeerPenalty")
    context.check(family=4, address=LOOPBACK, penalty=2, barred_for=600, interface=0)
    with socket.create_connection(("127.0.0.1", port), timeout=30) as barred:
        assert barred.recv(1) == b""
    assert len(objector.seen(point="BackbonePeerConnected")) == 1
    objector.check_it_was_ignored()


def test_tick_fires_by_itself_and_with_a_triggers_payload_and_label(node):
    objector = Objector(node, "Tick")
    ticket = node.ticket("trigger", "--label", "door bell")
    wait_for(lambda: len(objector.seen(triggered=0, payload=b"", label=b"")) >= 2, "two ticks")
    ctl("--ticket", ticket, "trigger", "drop", "--payload", "ring")
    objector.expect("Tick", triggered=1).check(payload=b"ring", label=b"door bell")
    objector.check_it_was_ignored()
