"""Beside rnsd: data, its proofs and links, on their way through."""

import os

from mesh import wait_for
from mesh.daemon import BACKBONE, LISTENER, UDP
from mesh.packets import (
    KEEPALIVE,
    LINK,
    PATH_REQUEST,
    PROOF,
    Destination,
    Packet,
    link_request,
    path_request,
)

NEXT_HOP = b"n" * 16


def with_mtu(request, mtu):
    """The three top bits name the cipher, AES-256."""
    asked = (1 << 21 | mtu).to_bytes(3, "big") if mtu else b""
    return request.but(payload=request.payload[:64] + asked)


def on_link(request, hops=0, **fields):
    return Packet(request.link_id, os.urandom(48), destination_type=LINK, hops=hops, **fields)


def onward(packet):
    return packet.but(hops=packet.hops + 1)


def pending_link(daemon, source="A"):
    """A request from two hops away, passed on to a destination three hops away behind B."""
    destination = Destination()
    daemon.learn("B", destination.announce(hops=2, via=NEXT_HOP))
    request = with_mtu(link_request(destination.hash, daemon.id), 500).but(hops=1)
    daemon[source].send(request)
    assert daemon["B"].expect(payload=request.payload) == request.but(hops=2, via=NEXT_HOP)
    return destination, request


def open_link(daemon, source="A"):
    destination, request = pending_link(daemon, source)
    daemon["B"].send(proof := destination.link_proof(request, hops=2))
    daemon.expect(request.link_id, {source: [onward(proof)]})
    return request


def test_data_goes_to_the_next_hop_once_and_loses_the_transport_id_on_the_last(daemon):
    daemon.start("ABC")
    near = daemon.learn("B", Destination().announce()).destination
    far = daemon.learn("C", Destination().announce(hops=1, via=NEXT_HOP)).destination
    to_near = daemon.data(near, hops=3)
    to_far = daemon.data(far, context=9, context_flag=True)
    daemon["A"].send(to_near, to_far)
    expected = {"B": [to_near.but(hops=4, via=None)], "C": [to_far.but(hops=1, via=NEXT_HOP)]}
    daemon.expect([near, far], expected)
    daemon["A"].send(to_near)
    daemon["B"].send(to_far.but(hops=2))
    daemon.expect([near, far], {})


def test_data_for_another_node_for_none_or_without_a_path_is_dropped(daemon):
    daemon.start({"A": {"mode": "gateway"}, "B": {}})
    known = daemon.learn("B", Destination().announce()).destination
    unknown = os.urandom(16)
    overheard = daemon.data(known, via=NEXT_HOP)
    daemon["A"].send(overheard, daemon.data(known, via=None), daemon.data(unknown))
    daemon.expect([known, unknown], {})
    # Overhearing a packet on its way here does not make it a duplicate.
    daemon["A"].send(overheard.but(hops=1, via=daemon.id))
    daemon.expect(known, {"B": [overheard.but(hops=2, via=None)]})


def test_a_proof_goes_back_the_way_that_its_data_came_once(daemon):
    daemon.start("ABC")
    destination = Destination()
    daemon.learn("B", destination.announce(hops=1, via=NEXT_HOP))
    from_a, from_c, astray, unsent = (daemon.data(destination.hash) for _ in range(4))
    daemon["A"].send(from_a, astray)
    daemon["C"].send(from_c)
    passed = [data.but(hops=1, via=NEXT_HOP) for data in (from_a, from_c, astray)]
    daemon.expect(destination.hash, {"B": passed})

    implicit = destination.proof(from_a)
    explicit = destination.proof(from_c, explicit=True)
    daemon["B"].send(implicit, explicit.but(hops=1), destination.proof(unsent))
    daemon["C"].send(destination.proof(astray))
    about = [data.hash[:16] for data in (from_a, from_c, astray, unsent)]
    daemon.expect(about, {"A": [onward(implicit)], "C": [explicit.but(hops=2)]})
    daemon["B"].send(implicit, destination.proof(from_a, explicit=True))
    daemon.expect(about, {})


def test_a_link_request_asks_for_no_larger_an_mtu_than_both_interfaces_have(daemon):
    daemon.start(
        {
            "Client": {},
            "Listener": LISTENER,
            "Backbone": BACKBONE,
            "Fast": {"bitrate": 1_000_000_000},
            "Slow": {"bitrate": 1_000_000},
            "Fixed": {"fixed_mtu": 900},
            "UDP": UDP,
        }
    )
    # From where, to where, the MTU that is asked for, and the one that is passed on.
    cases = [
        ("Client", "Listener", 8000, 8000),
        ("Client", "Listener", None, None),
        ("Fast", "Client", 500_000, 16384),
        ("Fast", "Listener", 500_000, 16384),
        ("Fast", "Backbone", 500_000, 32768),
        ("Fast", "Fast", 2_000_000, 524_288),
        ("Client", "Fast", 500_000, 16384),
        ("Client", "Slow", 8000, 2048),
        ("Client", "Fixed", 8000, 900),
        ("Fixed", "Client", 8000, 900),
        ("UDP", "Client", 8000, 1064),
        ("Client", "UDP", 8000, None),
        ("Client", "UDP", 500, None),
    ]
    # Each hop gives a request six seconds, so none times out while the test looks.
    far = {"hops": 9, "via": NEXT_HOP}
    about = [daemon.learn(sink, Destination().announce(**far)).destination for _, sink, *_ in cases]
    expected = daemon.everywhere()
    for destination, (source, sink, asked, passed) in zip(about, cases, strict=True):
        request = link_request(destination, daemon.id)
        daemon[source].send(with_mtu(request, asked))
        expected[sink].append(with_mtu(request, passed).but(hops=1, via=NEXT_HOP))
    daemon.expect(about, expected)


def test_a_link_whose_mtu_was_stripped_is_proved_without_one(daemon):
    daemon.start({"A": {}, "B": UDP})
    destination = daemon["B"].resident
    daemon["A"].send(with_mtu(link_request(destination.hash, daemon.id), 8000))
    request = daemon["B"].expect(destination=destination.hash)
    assert len(request.payload) == 64
    daemon["B"].send(proof := destination.link_proof(request))
    daemon.expect(request.link_id, {"A": [onward(proof)]})


def test_only_the_destinations_proof_from_the_next_hops_interface_opens_a_link(daemon):
    daemon.start("ABC")
    destination, request = pending_link(daemon)
    proof = destination.link_proof(request, hops=2)
    daemon["B"].send(Destination().link_proof(request, hops=2), proof.but(payload=bytes(80)))
    daemon["C"].send(proof)
    daemon["A"].send(on_link(request, hops=1))
    daemon.expect(request.link_id, {})
    daemon["B"].send(proof)
    daemon.expect(request.link_id, {"A": [onward(proof)]})


def test_data_before_the_proof_is_dropped_and_passes_when_it_is_sent_again(daemon):
    daemon.start("AB")
    destination, request = pending_link(daemon)
    daemon["A"].send(out := on_link(request, hops=1))
    daemon["B"].send(back := on_link(request, hops=2))
    daemon.expect(request.link_id, {})
    daemon["B"].send(proof := destination.link_proof(request, hops=2), back)
    daemon["A"].expect(payload=proof.payload)
    daemon["A"].send(out)
    daemon.expect(request.link_id, {"A": [onward(proof), onward(back)], "B": [onward(out)]})


def test_a_valid_proof_with_other_hops_corrects_the_link_and_the_path(daemon):
    daemon.start("AB")
    destination, request = pending_link(daemon)
    daemon["B"].send(Destination().link_proof(request, hops=6))
    daemon.expect(request.link_id, {})
    assert daemon.paths()[destination.hash]["hops"] == 3
    daemon["B"].send(proof := destination.link_proof(request, hops=4))
    daemon["A"].expect(payload=proof.payload)
    daemon["B"].send(on_link(request, hops=2), back := on_link(request, hops=4))
    daemon.expect(request.link_id, {"A": [onward(proof), onward(back)]})
    assert daemon.paths()[destination.hash]["hops"] == 5


def test_a_link_carries_packets_both_ways_if_their_hops_and_interface_fit(daemon):
    daemon.start("ABC")
    request = open_link(daemon)
    out = [on_link(request, hops=1), on_link(request, hops=1, type=PROOF)]
    back = [on_link(request, hops=2), on_link(request, hops=2, type=PROOF)]
    daemon["A"].send(on_link(request, hops=2), *out)
    daemon["B"].send(on_link(request, hops=1), *back)
    daemon["C"].send(on_link(request, hops=1), on_link(request, hops=2))
    daemon.expect(request.link_id, {"A": list(map(onward, back)), "B": list(map(onward, out))})
    # Keepalives are all alike, so they are not taken for duplicates.
    keepalive = on_link(request, hops=1, context=KEEPALIVE).but(payload=b"\xff")
    daemon["A"].send(*out, keepalive, keepalive)
    daemon.expect(request.link_id, {"B": [onward(keepalive)] * 2})


def test_a_link_can_come_and_go_on_one_interface(daemon):
    daemon.start("AB")
    request = open_link(daemon, source="B")
    out = on_link(request, hops=1)
    back = on_link(request, hops=2)
    daemon["B"].send(out, back, on_link(request, hops=3))
    daemon.expect(request.link_id, {"B": [onward(out), onward(back)]})


def test_after_a_link_request_in_vain_the_path_is_sought_and_a_longer_one_taken(daemon):
    daemon.start("ABC")
    destination = Destination()
    announce = daemon.learn("B", destination.announce())
    daemon["A"].send(request := link_request(destination.hash, daemon.id))

    def search(name):
        found = wait_for(lambda: daemon[name].matching(destination=PATH_REQUEST), "a search", 40)
        return path_request(destination.hash, found[0].payload[-16:], daemon.id)

    expected = {"B": [request.but(hops=1, via=None), search("B")], "C": [search("C")]}
    daemon.expect(destination.hash, expected)
    daemon["B"].send(destination.link_proof(request))
    daemon["C"].send(detour := announce.but(hops=3, via=NEXT_HOP))
    daemon.expect([request.link_id, destination.hash], daemon.everywhere(daemon.relayed(detour)))
    daemon["A"].send(data := daemon.data(destination.hash))
    daemon.expect(destination.hash, {"C": [data.but(hops=1, via=NEXT_HOP)]})
