"""Beside rnsd: programs on the shared instance, with transport on and off."""

import os

import pytest

from mesh.packets import (
    LINK,
    PATH_REQUEST,
    PATH_RESPONSE,
    PLAIN,
    Destination,
    Packet,
    link_request,
    path_request,
)

NEXT_HOP = b"n" * 16

on_and_off = pytest.mark.parametrize("transport", [True, False], ids=["transport", "no transport"])


def start(daemon, transport=True, **reticulum):
    """A and B lead to the network, and P and Q are programs."""
    daemon.start("AB", transport, **reticulum)
    daemon.attach("P")
    daemon.attach("Q")


def learn(daemon, name, **fields):
    """A destination behind an end, once the other programs have been told of it."""
    destination = Destination()
    announce = daemon.learn(name, destination.announce(**fields))
    told = announce.but(via=daemon.id) if name in "PQ" else daemon.relayed(announce)
    daemon.expect(destination.hash, {program: [told] for program in "PQ" if program != name})
    return destination, announce


def broadcast():
    return Packet(os.urandom(16), b"to all", destination_type=PLAIN)


def own_request(daemon, name, destination, transport):
    """The path request that the daemon should make, with the tag that it chose."""
    tag = daemon[name].expect(destination=PATH_REQUEST).payload[-16:]
    return path_request(destination, tag, daemon.id if transport else b"")


def cross_link(daemon, destination, source, sink, hops_out, hops_back):
    """Opens a link between neighbours, and sends a packet each way. The hops are as they leave."""
    daemon[source].send(request := link_request(destination.hash, daemon.id))
    assert daemon[sink].expect(payload=request.payload).hops == hops_out
    daemon[sink].send(proof := destination.link_proof(request))
    daemon[source].expect(payload=proof.payload)
    out, back = (Packet(request.link_id, os.urandom(48), destination_type=LINK) for _ in range(2))
    daemon[source].send(out)
    daemon[sink].send(back)
    returned = [proof.but(hops=hops_back), back.but(hops=hops_back)]
    daemon.expect(request.link_id, {source: returned, sink: [out.but(hops=hops_out)]})


@on_and_off
def test_an_announce_with_a_ratchet_reaches_programs_whole(daemon, transport):
    start(daemon, transport)
    announce = Destination().announce(b"name", hops=2, via=NEXT_HOP, ratchet=os.urandom(32))
    daemon["A"].send(announce)
    # Programs get it at once, and again with each retransmission.
    copies = {"A": 2, "B": 2, "P": 3, "Q": 3} if transport else {"P": 1, "Q": 1}
    expected = {name: [daemon.relayed(announce)] * count for name, count in copies.items()}
    daemon.expect(announce.destination, expected, retries=True)


@on_and_off
def test_a_programs_announce_leaves_once_with_no_hop_counted(daemon, transport):
    start(daemon, transport)
    daemon["P"].send(announce := Destination().announce(b"name", ratchet=os.urandom(32)))
    sent = announce.but(via=daemon.id)
    if transport:
        daemon.outlast_retries()
    expected = daemon.everywhere(sent) | {"Q": [sent, sent]}
    daemon.expect(announce.destination, expected, retries=True)
    assert daemon.paths()[announce.destination]["hops"] == 0


@on_and_off
def test_a_program_is_told_a_known_path(daemon, transport):
    start(daemon, transport)
    destination, announce = learn(daemon, "A", hops=1, via=NEXT_HOP, ratchet=os.urandom(32))
    daemon["P"].send(path_request(destination.hash))
    daemon.expect(destination.hash, {"P": [daemon.answer(announce)]})


@on_and_off
def test_a_programs_request_for_an_unknown_path_goes_everywhere_under_a_new_tag(daemon, transport):
    start(daemon, transport)
    announce = Destination().announce(ratchet=os.urandom(32))
    daemon["P"].send(request := path_request(announce.destination))
    search = own_request(daemon, "A", announce.destination, transport)
    assert search.payload[-16:] != request.payload[-16:]
    daemon.expect(announce.destination, daemon.everywhere(search, but=["P"]))
    daemon["A"].send(announce.but(context=PATH_RESPONSE))
    daemon.expect(announce.destination, dict.fromkeys("PQ", [daemon.relayed(announce)]))


@on_and_off
def test_the_networks_request_for_an_unknown_path_goes_to_programs_only(daemon, transport):
    start(daemon, transport)
    daemon["A"].send(path_request(unknown := os.urandom(16)))
    daemon.expect(unknown, {name: [own_request(daemon, name, unknown, transport)] for name in "PQ"})


def test_a_transport_node_tells_the_path_to_a_program_itself(daemon):
    start(daemon)
    destination, announce = learn(daemon, "P")
    daemon["A"].send(path_request(destination.hash))
    daemon.expect(destination.hash, {"A": [announce.but(via=daemon.id, context=PATH_RESPONSE)]})


def test_without_transport_the_program_is_asked_and_its_answer_leaves_as_an_announce(daemon):
    start(daemon, transport=False)
    destination, _ = learn(daemon, "P", emitted=1)
    daemon["A"].send(path_request(destination.hash))
    asked = {name: [own_request(daemon, name, destination.hash, False)] for name in "PQ"}
    daemon.expect(destination.hash, asked)
    answer = destination.announce()
    daemon["P"].send(answer.but(context=PATH_RESPONSE))
    daemon.expect(destination.hash, daemon.everywhere(answer.but(via=daemon.id)))


@on_and_off
def test_a_programs_data_leaves_with_no_hop_counted_and_its_proof_returns(daemon, transport):
    start(daemon, transport)
    near = daemon["A"].resident
    (far, _) = learn(daemon, "B", hops=1, via=NEXT_HOP)
    daemon["P"].send(to_near := daemon.data(near.hash), to_far := daemon.data(far.hash))
    assert daemon["A"].expect(payload=to_near.payload) == to_near.but(via=None)
    daemon.expect(far.hash, {"B": [to_far.but(via=NEXT_HOP)]})
    daemon["A"].send(near.proof(to_near))
    daemon["B"].send(far.proof(to_far).but(hops=1))
    proofs = [near.proof(to_near).but(hops=1), far.proof(to_far).but(hops=2)]
    daemon.expect([proof.destination for proof in proofs], {"P": proofs})


@on_and_off
def test_data_reaches_a_program_with_its_header_as_it_came_and_is_proved(daemon, transport):
    start(daemon, transport)
    destination, _ = learn(daemon, "P")
    direct = daemon.data(destination.hash, via=None)
    routed = daemon.data(destination.hash, hops=2)
    daemon["A"].send(direct)
    daemon["B"].send(routed)
    daemon["Q"].send(local := daemon.data(destination.hash, via=None))
    daemon.expect(destination.hash, {"P": [direct.but(hops=1), routed.but(hops=3), local]})
    proofs = [destination.proof(data) for data in (direct, routed, local)]
    daemon["P"].send(*proofs)
    expected = {name: [proof] for name, proof in zip("ABQ", proofs, strict=True)}
    daemon.expect([proof.destination for proof in proofs], expected)


@on_and_off
def test_links_lead_from_to_and_between_programs(daemon, transport):
    start(daemon, transport)
    cross_link(daemon, daemon["A"].resident, "P", "A", 0, 1)
    cross_link(daemon, daemon["P"].resident, "A", "P", 1, 0)
    cross_link(daemon, daemon["Q"].resident, "P", "Q", 0, 0)


@on_and_off
def test_a_plain_broadcast_passes_between_programs_and_the_network_unchanged(daemon, transport):
    start(daemon, transport)
    daemon["P"].send(own := broadcast())
    daemon["A"].send(heard := broadcast(), travelled := broadcast().but(hops=2))
    about = [packet.destination for packet in (own, heard, travelled)]
    daemon.expect(about, {"A": [own], "B": [own], "P": [heard], "Q": [own, heard]})


def test_without_transport_nothing_passes_from_the_network_to_the_network(daemon):
    daemon.start({"A": {"mode": "gateway"}, "B": {}}, transport=False)
    known = daemon.learn("B", Destination().announce()).destination
    unknown = os.urandom(16)
    daemon["A"].send(daemon.data(known), link_request(known, daemon.id))
    daemon["A"].send(path_request(known), path_request(unknown))
    daemon.expect([known, unknown], {})


@pytest.mark.parametrize("static", ["yes", "no"])
def test_without_transport_the_stored_identity_shows_only_if_that_is_asked_for(daemon, static):
    daemon.start("A", transport=False, static_transport_identity=static)
    daemon.attach("P").send(announce := Destination().announce())
    via = daemon["A"].expect(destination=announce.destination).via
    assert (via == daemon.identity.hash) == (static == "yes")


@on_and_off
def test_local_hops_delta_gives_all_that_programs_send_out_the_same_false_hops(daemon, transport):
    start(daemon, transport, local_hops_delta="yes")
    destination = Destination()
    daemon["P"].send(announce := destination.announce(), plain := broadcast())
    delta = daemon["A"].expect(destination=destination.hash).hops
    assert 2 <= delta <= 7
    inside = announce.but(via=daemon.id)
    outside = announce.but(via=daemon.id, hops=delta)
    expected = {"A": [outside, plain], "B": [outside, plain], "P": [inside], "Q": [inside, plain]}
    daemon.expect([destination.hash, plain.destination], expected)

    daemon["P"].send(out := daemon.data(daemon["A"].resident.hash))
    assert daemon["A"].expect(payload=out.payload) == out.but(hops=delta, via=None)
    daemon["A"].send(back := daemon.data(destination.hash))
    assert daemon["P"].expect(payload=back.payload) == back.but(hops=1, via=None)
    daemon["P"].send(proof := destination.proof(back))
    daemon.expect(proof.destination, {"A": [proof.but(hops=delta)]})

    cross_link(daemon, daemon["A"].resident, "P", "A", delta, 1)
    cross_link(daemon, destination, "A", "P", 1, delta)
    cross_link(daemon, daemon["Q"].resident, "P", "Q", 0, 0)


@on_and_off
def test_an_interface_named_like_a_programs_is_an_ordinary_one(daemon, transport):
    named = "LocalInterface2"
    daemon.start(["A", named], transport)
    announce = Destination().announce()
    unknown = os.urandom(16)
    daemon[named].send(announce, from_it := broadcast(), path_request(unknown))
    daemon["A"].send(to_it := broadcast())
    about = [announce.destination, unknown, from_it.destination, to_it.destination]
    daemon.expect(about, daemon.everywhere(daemon.relayed(announce)) if transport else {})
    assert daemon.paths()[announce.destination]["hops"] == 1
