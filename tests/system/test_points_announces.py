"""AnnounceReceived, PathUpdated and AnnounceRetransmit."""

import os
import time
from dataclasses import replace

from mesh import free_port, wait_for, wat
from mesh.network import client, server
from mesh.packets import ANNOUNCE, Destination, name_hash
from mesh.probe import Objector, Probe, check_ignored
from mesh.traffic import Route

DROPS_FAR_ONES = "(i32.gt_u (i32.load8_u offset=4 (local.get $context)) (i32.const 5))"


def test_a_python_peers_announce_arrives_with_its_verified_identity(mesh):
    port = free_port()
    node = mesh.node({"In": server(port)})
    probe = Probe(node, "AnnounceReceived PathUpdated")
    peer = mesh.peer({"Up": client(port)})
    plain = peer("listen('test.plain')")
    ratcheted = peer("listen('test.ratcheted')")
    peer(f"destinations[{ratcheted!r}].enable_ratchets({str(mesh.folder / 'ratchets')!r})")
    [interface] = wait_for(lambda: [i["id"] for i in node.json("interface", "list") if i["id"]])
    for name, destination in ("test.plain", plain), ("test.ratcheted", ratcheted):
        peer(f"announce({destination!r}, 'app data')")
        own = f"destinations[{destination!r}].identity"
        destination = bytes.fromhex(destination)
        probe.expect("PathUpdated", destination=destination)
        received, updated = probe.seen(destination=destination)
        received.check(point="AnnounceReceived", verified=1, hops=1, interface=interface)
        received.check(name_hash=name_hash(name), app_data=b"app data")
        assert received.identity.hex() == peer(f"{own}.hash")
        assert received.public_key.hex() == peer(f"{own}.get_public_key()")
        updated.check(hops=1, interface=interface, verified=0, app_data=b"")


def test_a_dropped_announce_leaves_no_path_and_is_not_passed_on(hub):
    node = hub.node
    far = Destination()
    near = Destination()
    node.load("drop", wat.module("AnnounceReceived", DROPS_FAR_ONES), "--role=filter")
    later = Probe(node, "PathUpdated AnnounceRetransmit")
    hub["A"].send(far.announce(hops=5, via=os.urandom(16)))
    wait_for(lambda: node.hook("drop")["dropped"] == 1, "the drop")
    hub["A"].send(near.announce(hops=4, via=os.urandom(16)))
    # An announce is passed on twice, seconds apart: the far one would have been by the second time.
    wait_for(lambda: len(hub["B"].matching(destination=near.hash)) == 2, "both retransmissions")
    assert list(node.paths()) == [near.hash.hex()]
    assert not hub["B"].matching(destination=far.hash) + later.seen(destination=far.hash)


def test_a_dropped_announce_does_not_move_a_path_that_exists(hub):
    node = hub.node
    route = Route(hub, "A", "B")
    node.load("drop", wat.always("AnnounceReceived", wat.DROP))
    hub["C"].send(route.to.announce(b"moved", emitted=time.time() + 1))
    wait_for(lambda: node.hook("drop")["dropped"] == 1, "the drop")
    assert route.carries(route.packet()) == [True]


def test_a_forged_announce_never_reaches_the_hook(hub):
    node = hub.node
    probe = Probe(node, "AnnounceReceived")
    victim = Destination()
    genuine = victim.announce(b"mine")
    forgeries = [
        victim.announce(forged=True),
        replace(Destination().announce(), destination=victim.hash),
        replace(genuine, payload=genuine.payload[:-4] + b"ours"),
        replace(genuine, payload=genuine.payload[:100]),
    ]
    hub["A"].send(*forgeries, genuine)
    probe.expect("AnnounceReceived")
    # What is remembered of the genuine one must not vouch for its signature elsewhere.
    stolen = replace(genuine, destination=Destination().hash)
    hub["A"].send(stolen, replace(genuine, payload=genuine.payload + b"!"))
    wait_for(lambda: node.json("stats")["announces"]["forged"] == 6, "all to be checked")
    wait_for(lambda: list(node.paths()) == [victim.hash.hex()], "the genuine path alone")
    assert [context.app_data for context in probe.seen()] == [b"mine"]


def test_what_pre_ingress_makes_of_an_announce_is_what_is_checked(hub):
    node = hub.node
    is_announce = f"(i32.eq (i32.load8_u offset=92 (local.get $context)) (i32.const {ANNOUNCE}))"
    body = f"(if (result i32) {is_announce} (then {wat.stamp('!', 148)}) (else (i32.const 0)))"
    node.load("tamper", wat.module("PreIngress", body))
    probe = Probe(node, "AnnounceReceived")
    spoilt = Destination().announce(b".")
    unchanged = Destination().announce(b"!")
    hub["A"].send(spoilt, unchanged)
    assert list(wait_for(node.paths, "the path")) == [unchanged.destination.hex()]
    probe.expect("AnnounceReceived")
    assert [context.destination for context in probe.seen()] == [unchanged.destination]


def test_an_announce_cannot_be_modified_nor_its_path_stopped(hub):
    node = hub.node
    objector = Objector(hub.node, "PathUpdated")
    probe = Probe(node, "AnnounceRetransmit")
    scribble = (
        f"(i32.store8 offset=144 (local.get $context) (i32.const 33)) (i32.const {wat.MODIFY})"
    )
    node.load("scribble", wat.module("AnnounceReceived", scribble))
    announces = [Destination().announce(b"data", hops=2, via=os.urandom(16)) for _ in range(2)]
    hub["A"].send(*announces)
    for announce in announces:
        destination = announce.destination
        passed_on = hub["B"].expect(destination=destination)
        assert passed_on == replace(announce, hops=3, via=hub.via)
        assert node.paths()[destination.hex()]["hops"] == 3
        updated = objector.expect("PathUpdated", destination=destination)
        updated.check(hops=3, interface=node.interface_id("A"))
        probe.expect("AnnounceRetransmit", destination=destination).check(hops=3, interface=0)
    objector.check_it_was_ignored()
    check_ignored(node, "scribble", "modify", ["AnnounceReceived"])


def test_a_drop_at_announce_retransmit_keeps_the_path_and_stops_the_announce(hub):
    node = hub.node
    far = Destination()
    near = Destination()
    node.load("drop", wat.module("AnnounceRetransmit", DROPS_FAR_ONES), "--role=filter")
    hub["A"].send(far.announce(hops=5, via=os.urandom(16)))
    wait_for(lambda: node.hook("drop")["dropped"] == 1, "the drop")
    hub["A"].send(near.announce())
    wait_for(lambda: len(hub["B"].matching(destination=near.hash)) == 2, "both retransmissions")
    assert far.hash.hex() in node.paths() and not hub["B"].matching(destination=far.hash)
