"""The points that see a whole packet: their contexts, and what verdicts do on the wire."""

import os
from dataclasses import replace

import pytest
import RNS

from mesh import wait_for, wat
from mesh.instance import SharedInstance, ping
from mesh.packets import (
    ANNOUNCE,
    DATA,
    PATH_REQUEST,
    PLAIN,
    PROOF,
    SINGLE,
    Destination,
    Packet,
    path_request,
    plain_destination,
)
from mesh.probe import Objector, Probe, check_ignored, lines
from mesh.traffic import Route, stray

INCOMING = ["PreIngress", "PostIngress"]
OUTGOING = ["PreDispatch", "SendOnInterface", "PreEgress"]
SEND = 0
BROADCAST = 1
DELIVER = 2
TO_PROGRAMS = 5
TUNNEL = 8
NO_ACTION = 255
DROP = f"(i32.const {wat.DROP})"
PATH_RESPONSE = 0x0B


def when(condition, then):
    return f"(if (result i32) {condition} (then {then}) (else (i32.const 0)))"


def on_interface(number):
    return f"(i64.eq (i64.load offset=64 (local.get $context)) (i64.const {number}))"


def byte_is(offset, value):
    return f"(i32.eq (i32.load8_u offset={offset} (local.get $context)) (i32.const {value}))"


def for_proofs(point, then):
    return wat.module(point, when(byte_is(92, PROOF), then))


def answer_to_a_ping(hub):
    packet = ping(hub.node)
    hub["A"].send(packet)
    return hub["A"].expect(type=PROOF, destination=packet.hash[:16])


def broadcast(hub):
    """Has the node send a proof to all, and returns that."""
    proof = stray(type=PROOF)
    hub.node.ctl("inject", "broadcast", bytes(proof).hex())
    return proof


@pytest.fixture
def responder(mesh):
    return mesh.hub("A", "B", "C", respond_to_probes="yes")


def test_a_forwarded_packet_meets_six_points_in_order_each_with_its_context(hub):
    node = hub.node
    route = Route(hub, "A", "B")
    probe = Probe(node, " ".join([*INCOMING, *OUTGOING, "PostDispatch"]))
    sent = route.packet(b"in transit", hops=4, context=9)
    hub["A"].send(sent)
    arrived = hub["B"].expect(payload=sent.payload)
    probe.expect("PostDispatch", hash=sent.hash)

    contexts = probe.seen(hash=sent.hash)
    assert [context.point for context in contexts] == [*INCOMING, *OUTGOING, "PostDispatch"]
    incoming = sent, node.interface_id("A"), NO_ACTION, 4, 35
    outgoing = arrived, node.interface_id("B"), SEND, 5, 19
    for context in contexts:
        packet, interface, action, hops, header = (
            incoming if context.point in INCOMING else outgoing
        )
        raw = bytes(packet)
        context.check(data=raw, frame_len=len(raw), flags=raw[0], payload_offset=header)
        context.check(interface=interface, action=action, hops=hops, context=9)
        context.check(destination=route.to.hash, type=DATA, destination_type=SINGLE)


@pytest.mark.parametrize("point", INCOMING + OUTGOING)
def test_drop_and_modify_decide_what_is_forwarded_and_what_later_points_see(hub, point):
    node = hub.node
    route = Route(hub, "A", "B")
    node.load("drop", wat.when_payload_starts(point, "x", DROP))
    node.load("modify", wat.when_payload_starts(point, "m", wat.stamp("!")))
    after = Probe(node, "PostDispatch")
    dropped, modified, other = map(route.packet, [b"x.", b"m.", b"o."])
    assert route.carries(dropped, modified, other) == [False, False, True]
    changed = hub["B"].expect(payload=b"m!")
    after.expect("PostDispatch", hash=other.hash)
    went_out = [context.data for context in after.seen(type=DATA, frame_len=21)]
    assert went_out == [bytes(changed), bytes(hub["B"].expect(payload=b"o."))]
    assert node.hook("drop")["ignored"] == node.hook("modify")["ignored"] == 0


def test_a_packet_whose_destination_is_changed_at_ingress_takes_the_other_path(hub):
    asked = hub.destination("B")
    other = hub.destination("C")
    redirect = f"""(memory.copy {wat.payload_byte(-17)} (i32.const 16) (i32.const 16))
        (i32.const {wat.MODIFY})"""
    hub.node.load(
        "m", wat.when_payload_starts("PreIngress", "r", redirect, wat.data(16, other.hash))
    )
    hub["A"].send(hub.packet(asked, b"redirect"))
    assert hub["C"].expect(payload=b"redirect").destination == other.hash
    hub.flush("A", "B", asked)
    assert not hub["B"].matching(payload=b"redirect")


def test_a_duplicate_does_not_reach_pre_ingress(hub):
    route = Route(hub, "A", "B")
    probe = Probe(hub.node, "PreIngress")
    packet = route.packet()
    last = route.packet()
    assert route.carries(packet) == route.carries(packet) == route.carries(last) == [True]
    probe.expect("PreIngress", hash=last.hash)
    assert len(probe.seen(hash=packet.hash)) == 1


def test_post_dispatch_only_observes(hub):
    route = Route(hub, "A", "B")
    objector = Objector(hub.node, "PostDispatch")
    assert route.carries(route.packet(), route.packet()) == [True, True]
    objector.check_it_was_ignored()


def test_a_broadcast_meets_pre_egress_once_for_each_interface(hub):
    node = hub.node
    probe = Probe(
        node, "PreDispatch BroadcastOnAllInterfaces SendOnInterface PreEgress PostDispatch"
    )
    proof = broadcast(hub)
    probe.expect("PostDispatch", hash=proof.hash)
    contexts = probe.seen(hash=proof.hash)
    assert [(context.point, context.interface) for context in contexts] == [
        ("PreDispatch", 0),
        ("BroadcastOnAllInterfaces", 0),
        *(("PreEgress", number) for number in sorted(map(node.interface_id, "ABC"))),
        ("PostDispatch", 0),
    ]
    for context in contexts:
        context.check(action=BROADCAST, type=PROOF, data=bytes(proof))


@pytest.mark.parametrize("point", ["PreDispatch", "BroadcastOnAllInterfaces"])
def test_a_broadcast_is_modified_or_cancelled_for_all_interfaces(hub, point):
    node = hub.node
    node.load("modify", for_proofs(point, f"(drop {wat.stamp('!', 0)}) {wat.stamp('?', 1)}"))
    first = broadcast(hub)
    node.load("drop", for_proofs(point, DROP))
    broadcast(hub)
    node.ctl("hook", "unload", "drop")
    last = broadcast(hub)
    for name in "ABC":
        hub[name].expect(destination=last.destination)
        changed = [replace(own, payload=b"!?" + own.payload[2:]) for own in (first, last)]
        assert hub[name].matching(type=PROOF) == changed


def test_a_verdict_at_pre_egress_spares_the_other_interfaces_of_a_broadcast(hub):
    node = hub.node
    to_b, to_c = (on_interface(node.interface_id(name)) for name in "BC")
    node.load("drop", for_proofs("PreEgress", when(to_b, DROP)))
    hops = f"(i32.store8 {wat.payload_byte(-18)} (i32.const 7)) (i32.const {wat.MODIFY})"
    node.load("modify", for_proofs("PreEgress", when(to_c, hops)))
    proof = broadcast(hub)
    assert hub["A"].expect(type=PROOF) == proof
    assert hub["C"].expect(type=PROOF) == replace(proof, hops=7)
    for name in "ABC":
        hub.flush("C" if name == "A" else "A", name, hub.destination(name))
    assert [len(hub[name].matching(type=PROOF)) for name in "ABC"] == [1, 0, 1]


def test_pre_egress_keeps_a_passed_on_announce_off_one_interface(hub):
    node = hub.node
    route = Route(hub, "A", "B")
    is_barred = f"(i32.and {on_interface(node.interface_id('B'))} {byte_is(92, ANNOUNCE)})"
    node.load("drop", wat.module("PreEgress", when(is_barred, DROP)))
    destination = Destination()
    hub["A"].send(destination.announce())
    hub["C"].expect(destination=destination.hash)
    assert route.carries(route.packet()) == [True]
    assert not hub["B"].matching(destination=destination.hash)


def test_pre_egress_sees_a_local_programs_plain_broadcast(mesh):
    instance = SharedInstance()
    hub = mesh.hub("A", "B", **instance.settings)
    local = instance.attach(mesh, hub.node)
    to = hub.destination("B")
    drop = when(on_interface(hub.node.interface_id("B")), DROP)
    hub.node.load("drop", wat.when_payload_starts("PreEgress", "x", drop))
    local.send(*(Packet(to.hash[::-1], text, destination_type=PLAIN) for text in (b"x", b"o")))
    for name, expected in ("A", [b"x", b"o"]), ("B", [b"o"]):
        hub[name].expect(payload=b"o")
        assert [p.payload for p in hub[name].matching(destination=to.hash[::-1])] == expected


def test_pre_egress_sees_and_can_stop_an_announce_for_a_local_program(mesh):
    instance = SharedInstance()
    hub = mesh.hub("A", **instance.settings)
    node = hub.node
    local = instance.attach(mesh, hub.node)
    probe = Probe(node, "PreEgress")
    shown = Destination()
    hub["A"].send(shown.announce())
    context = probe.expect("PreEgress", destination=shown.hash, action=TO_PROGRAMS)
    context.check(data=bytes(local.expect(destination=shown.hash)))
    context.check(interface=node.interface_id("LocalInterface"))

    node.load("drop", wat.when_payload_starts("PreEgress", "x", DROP))
    identities = iter(RNS.Identity, None)
    starts_with_x = next(own for own in identities if own.get_public_key().startswith(b"x"))
    barred = Destination(identity=starts_with_x)
    hub["A"].send(barred.announce())
    wait_for(lambda: barred.hash.hex() in node.paths(), "the path")
    hub["A"].send(last := Packet(barred.hash[::-1], b"last", destination_type=PLAIN))
    local.expect(payload=last.payload)
    assert not local.matching(destination=barred.hash)


def test_pre_egress_sees_a_request_for_a_tunnel(hub):
    probe = Probe(hub.node, "PreEgress")
    hub.node.ctl("interface", "reload", "A")
    request = hub.accept("A").expect(destination_type=PLAIN)
    probe.expect("PreEgress", action=TUNNEL).check(data=bytes(request))


def test_an_interface_named_like_a_program_is_an_ordinary_one(mesh):
    hub = mesh.hub("LocalInterface2")
    probe = Probe(hub.node, "AnnounceReceived")
    far = hub.destination("LocalInterface2")
    probe.expect("AnnounceReceived", destination=far.hash).check(hops=1)


def test_a_local_delivery_has_its_context_at_three_points(responder):
    probe = Probe(responder.node, "PreDispatch DeliverLocal PostDispatch")
    packet = ping(responder.node)
    responder["B"].send(packet)
    probe.expect("PostDispatch", hash=packet.hash)
    contexts = probe.seen(hash=packet.hash)
    assert [context.point for context in contexts] == probe.points
    for context in contexts:
        context.check(action=DELIVER, interface=responder.node.interface_id("B"))
        context.check(destination=packet.destination, data=bytes(packet))


@pytest.mark.parametrize("point", ["PreDispatch", "DeliverLocal"])
def test_a_local_delivery_is_cancelled_or_the_node_acts_on_the_modified_packet(responder, point):
    hub = responder
    node = responder.node
    node.load("drop", wat.module(point, when(byte_is(94, DELIVER), DROP)))
    hub["A"].send(ping(node))
    wait_for(lambda: node.hook("drop")["dropped"] == 1, "the drop")
    node.ctl("hook", "unload", "drop")
    proof = answer_to_a_ping(hub)
    assert hub["A"].matching(type=PROOF) == [proof]

    known = hub.destination("B")
    ask_for_known = f"""(memory.copy {wat.payload_byte()} (i32.const 16) (i32.const 16))
        (i32.const {wat.MODIFY})"""
    body = when(byte_is(94, DELIVER), ask_for_known)
    node.load("modify", wat.module(point, body, wat.data(16, known.hash)))
    hub["A"].send(path_request(Destination().hash))
    hub["A"].expect(destination=known.hash, context=PATH_RESPONSE)
    assert not hub["B"].matching(destination=PATH_REQUEST)


def test_a_reconnecting_client_asks_for_a_tunnel_unless_a_hook_drops_that(mesh):
    hub = mesh.hub("A", "B")
    tunnels = plain_destination("rnstransport.tunnel.synthesize")
    node = hub.node
    for name in "AB":
        hub[name].expect(destination=tunnels)
    probe = Probe(node, "PreDispatch TunnelSynthesize PostDispatch")
    node.load("modify", wat.module("TunnelSynthesize", wat.stamp("!")))
    node.ctl("interface", "reload", "A")
    request = hub.accept("A").expect(destination=tunnels)
    probe.expect("PostDispatch", action=TUNNEL)
    assert [context.point for context in probe.seen(action=TUNNEL)] == probe.points
    for context in probe.seen(action=TUNNEL):
        context.check(destination=tunnels, data=request.payload, payload_offset=0)
        context.check(interface=node.interface_id("A"), destination_type=PLAIN)
    check_ignored(node, "modify", "modify", ["TunnelSynthesize"])

    node.load("drop", wat.always("TunnelSynthesize", wat.DROP))
    node.ctl("interface", "reload", "A")
    hub.accept("A")
    wait_for(lambda: node.hook("drop")["dropped"] == 1, "the drop")
    hub.flush("B", "A", hub.destination("A"))
    assert not hub["A"].matching(destination=tunnels)


def test_a_frame_larger_than_the_arena_arrives_cut_and_can_be_dropped_but_not_modified(mesh):
    hub = mesh.hub("A", "B", settings={name: {"fixed_mtu": 65_536} for name in "AB"})
    node = hub.node
    route = Route(hub, "A", "B")
    probe = Probe(node, "PreIngress PreEgress")
    node.load("drop", wat.when_payload_starts("PreIngress", "x", DROP))
    node.load("modify", wat.when_payload_starts("PreIngress", "m", wat.stamp("!")))
    dropped, *kept = (
        route.packet(bytes([c]) + b"." + os.urandom(40_000)) for c in b"x" + b"m" * 12
    )
    for packet in kept:
        assert route.carries(packet) == [True]
    assert route.carries(dropped) == [False]

    for point, header in ("PreIngress", 35), ("PreEgress", 19):
        context = probe.expect(point, hash=kept[0].hash)
        context.check(frame_len=header + 40_002, data_len=0x8000 - context.data_offset)
        assert kept[0].payload.startswith(context.data[header:])
    hook = node.hook("modify")
    assert (hook["ignored"], hook["faults"], hook["status"]) == (12, 0, "active")
    [warning] = lines(node, "modify", "warning")
    assert "larger than the arena" in warning
    hub["A"].send(route.packet(b"m.small"))
    hub["B"].expect(payload=b"m!small")
