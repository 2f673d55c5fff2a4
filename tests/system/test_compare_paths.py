"""Beside rnsd: how announces are passed on, and which of two paths is kept."""

import os
import time

import pytest

from mesh.daemon import LISTENER
from mesh.packets import PATH_RESPONSE, Destination

FIRST_HOP = b"1" * 16
SECOND_HOP = b"2" * 16
REPLAY = None


def contest(daemon, rivals, first="A", second="B"):
    """Learns a path of three hops for each rival, and then hears the rival on another interface.

    A rival is its hops, how many seconds later it was emitted, and whether it wins. The winner
    must get the data, and a rival must be passed on only if it wins.
    """
    now = time.time()
    about = []
    expected = daemon.everywhere()
    for hops, later, wins in rivals:
        destination = Destination()
        known = daemon.learn(first, destination.announce(hops=2, via=FIRST_HOP, emitted=now))
        rival = known if later is REPLAY else destination.announce(emitted=now + later)
        rival = rival.but(hops=hops - 1, via=SECOND_HOP)
        daemon[second].send(rival)
        about.append(destination.hash)
        for packets in expected.values() if wins else ():
            packets.append(daemon.relayed(rival))
    daemon.expect(about, expected)

    expected = daemon.everywhere()
    paths = daemon.paths()
    for destination, (hops, _, wins) in zip(about, rivals, strict=True):
        assert paths[destination]["hops"] == (hops if wins else 3)
        daemon["C"].send(data := daemon.data(destination))
        sink, via = (second, SECOND_HOP) if wins else (first, FIRST_HOP)
        expected[sink].append(data.but(hops=1, via=via))
    daemon.expect(about, expected)


def test_an_announce_is_passed_on_twice_on_each_interface_and_its_own(daemon):
    daemon.start("AB")
    near = Destination().announce(b"near")
    far = Destination().announce(hops=4, via=FIRST_HOP)
    ratcheted = Destination().announce(b"with a ratchet", ratchet=os.urandom(32))
    announces = [near, far, ratcheted]
    sent = time.monotonic()
    daemon["A"].send(*announces)
    about = [announce.destination for announce in announces]
    daemon.expect(about, daemon.everywhere(*map(daemon.relayed, announces * 2)), retries=True)
    assert time.monotonic() - sent > 5
    daemon.outlast_retries()
    daemon.expect(about, {}, retries=True)


def test_a_path_response_gives_a_path_and_a_forged_announce_none_and_neither_goes_on(daemon):
    daemon.start("AB")
    response = Destination().announce().but(context=PATH_RESPONSE)
    forged = Destination().announce(forged=True)
    misplaced = Destination().announce().but(destination=os.urandom(16))
    unflagged = Destination().announce(ratchet=os.urandom(32)).but(context_flag=False)
    daemon["A"].send(forged, misplaced, unflagged, response)
    about = {announce.destination for announce in (response, forged, misplaced, unflagged)}
    daemon.expect(about, {})
    assert about & set(daemon.paths()) == {response.destination}


def test_an_announce_goes_no_further_than_128_hops(daemon):
    daemon.start("AB")
    announces = [Destination().announce(hops=hops, via=FIRST_HOP) for hops in (126, 127, 128)]
    daemon["A"].send(*announces)
    about = [announce.destination for announce in announces]
    daemon.expect(about, daemon.everywhere(daemon.relayed(announces[0])))
    paths = daemon.paths()
    assert [paths.get(destination, {}).get("hops") for destination in about] == [127, 128, None]


def test_a_newer_announce_wins_whatever_its_hops(daemon):
    daemon.start("ABC")
    contest(daemon, [(2, 1, True), (3, 1, True), (6, 1, True)])


def test_an_older_announce_loses_whatever_its_hops(daemon):
    daemon.start("ABC")
    contest(daemon, [(2, -1, False), (3, -1, False), (6, -1, False)])


def test_a_replay_or_an_announce_of_the_same_second_loses_whatever_its_hops(daemon):
    daemon.start("ABC")
    contest(daemon, [(hops, later, False) for hops in (2, 3, 6) for later in (REPLAY, 0)])


@pytest.mark.parametrize("kind", [{}, LISTENER], ids=["client", "listener"])
def test_higher_gravity_wins_the_same_emission_unless_it_has_more_hops(daemon, kind):
    daemon.start({"A": {}, "B": kind | {"gravity": 5}, "C": {}})
    rivals = [
        (2, REPLAY, True),
        (3, REPLAY, True),
        (3, 0, True),
        (4, REPLAY, False),
        (2, -1, False),
    ]
    contest(daemon, rivals)


def test_lower_gravity_wins_only_with_a_newer_announce(daemon):
    daemon.start({"A": {}, "B": {"gravity": -5}, "C": {}})
    contest(daemon, [(2, REPLAY, False), (6, 1, True)])


def test_default_gravity_counts_for_interfaces_without_their_own(daemon):
    daemon.start({"A": {"gravity": 5}, "B": {}, "C": {}, "D": {"gravity": 10}}, default_gravity=10)
    contest(daemon, [(3, REPLAY, True)])
    contest(daemon, [(3, REPLAY, False)], first="B", second="D")


def test_the_retry_is_left_out_when_the_next_node_or_two_neighbours_were_heard(daemon):
    daemon.start("AB")
    # The hops of each rebroadcast that is heard, and how often the daemon then sends its own.
    cases = [([2], 1), ([1, 1], 1), ([1], 2), ([3], 2), ([], 2)]
    announces = [Destination().announce() for _ in cases]
    daemon["A"].send(*announces)
    expected = []
    for announce, (heard, times) in zip(announces, cases, strict=True):
        daemon["B"].expect(destination=announce.destination)
        daemon["B"].send(*[announce.but(hops=hops, via=os.urandom(16)) for hops in heard])
        expected += [daemon.relayed(announce)] * times
    daemon.outlast_retries()
    about = [announce.destination for announce in announces]
    daemon.expect(about, daemon.everywhere(*expected), retries=True)
