"""Beside rnsd: the limits on announces, by airtime, by destination and by interface."""

import os
import time

import pytest

from mesh import wait_for
from mesh.daemon import BACKBONE, LISTENER, UDP
from mesh.packets import ANNOUNCE, Destination, path_request

SLOW = UDP | {"bitrate": 1200}


def series(count):
    """Announces of one destination, each newer than the last. The last byte is its number."""
    destination = Destination()
    now = time.time()
    return [destination.announce(bytes([n]), emitted=now + n) for n in range(count)]


def pass_in_turn(daemon, announces):
    """Waits for each, since a newer announce takes the place of one that has not left yet."""
    for announce in announces:
        daemon["A"].send(announce)
        daemon["B"].expect(payload=announce.payload)


def test_of_twenty_announces_in_two_seconds_a_slow_interface_sends_one(daemon):
    daemon.start({"A": {}, "Slow": SLOW})
    announces = [Destination().announce() for _ in range(20)]
    for announce in announces:
        daemon["A"].send(announce)
        time.sleep(0.1)
    relayed = list(map(daemon.relayed, announces))
    first = daemon["Slow"].expect(type=ANNOUNCE)
    assert first in relayed
    about = [announce.destination for announce in announces]
    daemon.expect(about, {"A": relayed * 2, "Slow": [first]}, retries=True)


def test_announce_cap_sets_the_pause_and_the_fewest_hops_go_first(daemon):
    daemon.start({"A": {}, "Slow": SLOW | {"announce_cap": 25}})
    first, far, near, between = (Destination().announce(hops=hops) for hops in (9, 5, 1, 3))
    sent = time.monotonic()
    daemon["A"].send(first)
    daemon["Slow"].expect(type=ANNOUNCE)
    daemon["A"].send(far, near, between)
    wait_for(lambda: daemon["Slow"].matching(type=ANNOUNCE)[1:], "the second announce", 20)
    assert daemon["Slow"].matching(type=ANNOUNCE)[:2] == list(map(daemon.relayed, [first, near]))
    pause = 4 * 8 * len(bytes(daemon.relayed(first))) / 1200
    assert daemon["Slow"].first_seen[near.destination] - sent > pause - 0.1


def test_path_answers_and_programs_announces_do_not_wait_for_the_cap(daemon):
    daemon.start({"A": {}, "Slow": SLOW})
    known = daemon.learn("A", Destination().announce())
    daemon["A"].send(Destination().announce())
    daemon["Slow"].expect(type=ANNOUNCE)
    daemon["Slow"].send(path_request(known.destination))
    daemon.expect(known.destination, {"Slow": [daemon.answer(known)]})
    daemon.attach("program").send(own := Destination().announce())
    daemon.expect(own.destination, daemon.everywhere(own.but(via=daemon.id)))


@pytest.mark.parametrize(
    ("settings", "reticulum", "passing"),
    [
        (LISTENER | {"announce_rate_target": 600}, {}, 1),
        (LISTENER | {"announce_rate_target": 600, "announce_rate_grace": 2}, {}, 3),
        (BACKBONE | {"announce_rate_target": 600, "announce_rate_grace": 1}, {}, 2),
        ({}, {}, 6),
        ({}, {"default_ar_grace": 2}, 3),
        ({"announce_rate_grace": 1}, {"default_ar_grace": 2}, 2),
    ],
    ids=["target", "grace", "Backbone", "no settings", "default grace", "own grace"],
)
def test_a_destination_that_announces_too_often_is_noted_but_not_passed_on(
    daemon, settings, reticulum, passing
):
    daemon.start({"A": settings, "B": {}}, **reticulum)
    *passed, blocked = series(passing + 1)
    pass_in_turn(daemon, passed)
    daemon["A"].send(blocked, other := Destination().announce())
    expected = daemon.everywhere(*map(daemon.relayed, [*passed, other]))
    daemon.expect([blocked.destination, other.destination], expected)
    daemon["B"].send(path_request(blocked.destination))
    daemon.expect(blocked.destination, {"B": [daemon.answer(blocked)]})


@pytest.mark.parametrize(
    ("settings", "reticulum", "forgiven"),
    [
        ({"announce_rate_target": 5}, {}, True),
        ({"announce_rate_target": 5, "announce_rate_penalty": 600}, {}, False),
        ({}, {"default_ar_target": 5}, True),
        ({}, {"default_ar_target": 5, "default_ar_penalty": 600}, False),
    ],
    ids=["target", "penalty", "default target", "default penalty"],
)
def test_a_destination_is_passed_on_again_after_the_target_and_the_penalty(
    daemon, settings, reticulum, forgiven
):
    daemon.start({"A": LISTENER | settings | {"announce_rate_grace": 0}, "B": {}}, **reticulum)
    first, blocked, late = series(3)
    pass_in_turn(daemon, [first])
    target_ends = time.monotonic() + 5
    daemon["A"].send(blocked)
    daemon.expect(first.destination, daemon.everywhere(daemon.relayed(first)))
    time.sleep(max(0, target_ends + 0.5 - time.monotonic()))
    daemon["A"].send(late)
    daemon.expect(first.destination, daemon.everywhere(daemon.relayed(late)) if forgiven else {})


@pytest.mark.parametrize("where", ["interface", "reticulum"])
def test_a_burst_of_new_destinations_is_held_and_released_by_fewest_hops(daemon, where):
    limits = {
        "ic_burst_freq_new": 3,
        "ic_burst_hold": 1,
        "ic_burst_penalty": 4,
        "ic_held_release_interval": 2,
        "ic_max_held_announces": 2,
    }
    own, shared = (limits, {}) if where == "interface" else ({}, limits)
    daemon.start({"A": LISTENER | {"ingress_control": "yes"} | own, "B": {}}, **shared)
    # It takes three announces to tell a rate. The last one finds no room.
    announces = [Destination().announce(hops=hops) for hops in (0, 0, 5, 3, 1)]
    *_, far, near, _ = announces
    sent = time.monotonic()
    daemon.connect("A").send(*announces)
    daemon["B"].expect(destination=far.destination, timeout=60)
    about = [announce.destination for announce in announces]
    daemon.expect(about, daemon.everywhere(*map(daemon.relayed, announces[:4])))
    seen = daemon["B"].first_seen
    assert max(seen[about[0]], seen[about[1]]) < seen[near.destination] < seen[far.destination]
    assert seen[near.destination] > sent + 4


def test_a_burst_holds_back_neither_known_nor_sought_destinations_nor_another_peer(daemon):
    limits = {"ingress_control": "yes", "ic_burst_freq_new": 0.1, "ic_burst_penalty": 600}
    daemon.start({"A": LISTENER | limits, "B": {"mode": "gateway"}})
    old, known = series(2)
    daemon.learn("B", old)
    sought, *burst, elsewhere = (Destination().announce() for _ in range(7))
    daemon["B"].send(request := path_request(sought.destination))
    daemon.expect(sought.destination, {"A": [daemon.search(request)]})
    daemon.connect("A").send(*burst, known, sought)
    daemon["A"].send(elsewhere)
    expected = daemon.everywhere(*map(daemon.relayed, [*burst[:2], known, sought, elsewhere]))
    expected["B"].append(daemon.answer(sought))
    daemon.expect([a.destination for a in (*burst, known, sought, elsewhere)], expected)


@pytest.mark.parametrize("kind", [{}, LISTENER, UDP], ids=["client", "listener", "UDP"])
def test_an_interface_that_is_not_outgoing_hears_but_sends_no_announce_or_request(daemon, kind):
    daemon.start({"A": {"mode": "gateway"}, "Mute": kind | {"outgoing": "no"}, "B": {}})
    daemon["A"].send(request := path_request(unknown := os.urandom(16)))
    daemon.expect(unknown, {"B": [daemon.search(request)]})
    daemon["A"].send(ours := Destination().announce())
    daemon["Mute"].send(theirs := Destination().announce(), path_request(daemon["B"].resident.hash))
    expected = daemon.everywhere(daemon.relayed(ours), daemon.relayed(theirs), but=["Mute"])
    daemon.expect([ours.destination, theirs.destination], expected)
    assert daemon["Mute"].received == []
