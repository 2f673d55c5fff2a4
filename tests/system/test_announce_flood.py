"""The check of announces' signatures, under repeats and under a flood of forgeries."""

import os
import threading
from dataclasses import replace

from mesh import wait_for, wat
from mesh.packets import Destination
from mesh.probe import Probe
from mesh.traffic import Route

DROPS_MARKED_ONES = "(i32.ne (i32.load offset=140 (local.get $context)) (i32.const 0))"


def counts(node):
    return node.json("stats")["announces"]


def checked(node):
    total = counts(node)
    return total["verified"] + total["forged"] + total["shed"]


def forgeries(count):
    """Each is new, and well-formed enough to cost a whole check."""
    genuine = Destination().announce()
    return [replace(genuine, payload=genuine.payload + os.urandom(8)) for _ in range(count)]


def test_an_announce_is_verified_once_however_many_peers_repeat_it(hub):
    node = hub.node
    probe = Probe(hub.node, "AnnounceReceived")
    genuine = Destination().announce()
    [forged] = forgeries(1)
    for hops, name in enumerate("ABC"):
        relayed = (replace(own, hops=hops + 1, via=os.urandom(16)) for own in (forged, genuine))
        hub[name].send(*relayed)
        probe.expect("AnnounceReceived", interface=node.interface_id(name), hops=hops + 2)
    assert [context.destination for context in probe.seen()] == [genuine.destination] * 3
    expected = {"verified": 1, "forged": 3, "repeated": 4, "shed": 0}
    assert {key: counts(node)[key] for key in expected} == expected


def test_a_flood_is_shed_and_counted_and_nothing_in_it_slips_past_the_hook(hub):
    node = hub.node
    route = Route(hub, "C", "B")
    node.load("gate", wat.module("AnnounceReceived", DROPS_MARKED_ONES), "--role=filter")
    # The route's announce has been checked already.
    done = threading.Event()
    barred = []
    sent = [1]

    def flood():
        while not done.is_set():
            barred.extend(hidden := [Destination().announce(b"marked") for _ in range(5)])
            batch = [packet for own in hidden for packet in (*forgeries(1000), own)]
            hub["A"].send(*batch)
            sent.append(len(batch))
            wait_for(lambda: checked(node) >= sum(sent), "the batch to be dealt with")

    flooder = threading.Thread(target=flood)
    flooder.start()
    try:
        wait_for(lambda: counts(node)["shed"], "the first to be shed", timeout=90)
        welcome = [Destination().announce() for _ in range(5)]
        hub["C"].send(*welcome)
        wait_for(lambda: len(node.paths()) >= 1 + len(welcome), "the other interface's paths")
        assert all(route.carries(*(route.packet() for _ in range(100))))
    finally:
        done.set()
        flooder.join()

    wait_for(lambda: checked(node) == sum(sent) + len(welcome), "each announce to be counted")
    total = counts(node)
    hook = node.hook("gate")
    assert total["shed_by_interface"] == {"A": total["shed"]}
    assert hook["calls"] == total["verified"] - 1 == hook["dropped"] + len(welcome)
    assert set(node.paths()) == {route.to.hash.hex(), *(own.destination.hex() for own in welcome)}
    assert not [own for own in barred if hub["B"].matching(destination=own.destination)]

    def learns_again():
        hub["A"].send(Destination().announce())
        return len(node.paths()) > 1 + len(welcome)

    wait_for(learns_again, "the flooded interface to recover")


def test_without_a_hook_a_signature_is_checked_once_too(hub):
    hub["A"].send(*forgeries(1), genuine := Destination().announce())
    assert list(wait_for(hub.node.paths, "the path")) == [genuine.destination.hex()]
    assert [counts(hub.node)[key] for key in ("verified", "forged", "repeated")] == [1, 1, 0]
