"""Beside rnsd: which path requests are answered, which are passed on, and how many."""

import os
import time

import pytest

from mesh.daemon import LISTENER, UDP
from mesh.packets import PATH_REQUEST, PATH_RESPONSE, Destination, path_request

GATEWAY = {"mode": "gateway"}
NEXT_HOP = b"n" * 16


def ask_in_turn(daemon, count):
    """Sends requests for unknown paths into A, and waits for the first two to reach B."""
    requests = [path_request(os.urandom(16)) for _ in range(count)]
    for number, request in enumerate(requests):
        daemon["A"].send(request)
        if number < 2:
            daemon["B"].expect(payload=daemon.search(request).payload)
        # A search uses up an interface's share of airtime for some milliseconds.
        time.sleep(0.1)
    return [request.payload[:16] for request in requests], list(map(daemon.search, requests))


def test_a_known_path_is_told_once_after_a_pause_and_only_to_the_one_who_asks(daemon):
    daemon.start({"A": LISTENER | GATEWAY, "B": {}})
    daemon.join("A", "other peer")
    announce = Destination().announce(b"name", hops=3, via=NEXT_HOP, ratchet=os.urandom(32))
    daemon.learn("B", announce)
    asked = time.monotonic()
    daemon["A"].send(path_request(announce.destination))
    daemon.expect(announce.destination, {"A": [daemon.answer(announce)]})
    assert daemon["A"].first_seen[announce.destination] - asked > 0.35
    daemon.outlast_retries()
    daemon.expect(announce.destination, {})


def test_a_tag_is_answered_once_on_whichever_interface_it_comes(daemon):
    daemon.start("ABC")
    announce, other = (daemon.learn("C", Destination().announce()) for _ in range(2))
    about = [announce.destination, other.destination]
    tag = os.urandom(16)
    request = path_request(announce.destination, tag)
    daemon["A"].send(request, request)
    daemon.expect(about, {"A": [daemon.answer(announce)]})
    daemon["A"].send(request)
    daemon["B"].send(request, path_request(announce.destination, tag, requester=os.urandom(16)))
    daemon.expect(about, {})
    daemon["A"].send(path_request(other.destination, tag))
    daemon["B"].send(path_request(announce.destination))
    daemon.expect(about, {"A": [daemon.answer(other)], "B": [daemon.answer(announce)]})


def test_a_request_needs_a_tag_though_a_short_one_will_do(daemon):
    daemon.start({"A": GATEWAY, "B": {}})
    tagless, short = (daemon.learn("B", Destination().announce()) for _ in range(2))
    about = [tagless.destination, unknown := os.urandom(16), short.destination]
    daemon["A"].send(path_request(tagless.destination, b""), path_request(unknown, b""))
    daemon["A"].send(path_request(b"short", b""), path_request(short.destination, b"t"))
    daemon.expect(about, {"A": [daemon.answer(short)]})


def test_the_next_hop_of_a_path_is_not_told_that_path(daemon):
    daemon.start({"A": GATEWAY, "B": {}})
    announce = daemon.learn("A", Destination().announce(hops=1, via=NEXT_HOP))
    daemon["A"].send(path_request(announce.destination, requester=NEXT_HOP))
    daemon.expect(announce.destination, {})
    daemon["A"].send(path_request(announce.destination, requester=os.urandom(16)))
    daemon.expect(announce.destination, {"A": [daemon.answer(announce)]})


def test_answering_a_request_does_not_cost_an_announce_its_retry(daemon):
    daemon.start("AB")
    daemon["A"].send(announce := Destination().announce())
    daemon["B"].expect(destination=announce.destination)
    daemon["B"].send(path_request(announce.destination))
    twice = [daemon.relayed(announce)] * 2
    expected = {"A": twice, "B": [*twice, daemon.answer(announce)]}
    daemon.expect(announce.destination, expected, retries=True)


def test_a_search_keeps_the_tag_and_bears_the_daemons_id(daemon):
    daemon.start({"A": LISTENER | GATEWAY, "B": GATEWAY})
    daemon.join("A", "other peer")
    request = path_request(unknown := os.urandom(16), requester=os.urandom(16))
    daemon["A"].send(request)
    daemon.expect(unknown, daemon.everywhere(daemon.search(request), but=["A"]))
    # A neighbour that searches too sends it back.
    daemon["B"].send(path_request(unknown, request.payload[-16:], os.urandom(16)))
    daemon.expect(unknown, {})


@pytest.mark.parametrize("context", [PATH_RESPONSE, 0], ids=["path response", "announce"])
def test_all_who_wait_for_a_path_share_one_search_and_each_gets_the_answer(daemon, context):
    daemon.start({"A": GATEWAY, "B": GATEWAY, "C": {}, "Silent": GATEWAY, "Far": {}})
    announce = Destination().announce(hops=2, via=NEXT_HOP, ratchet=os.urandom(32))
    daemon["A"].send(request := path_request(announce.destination))
    daemon["Far"].expect(payload=daemon.search(request).payload)
    for name in "ABC":
        daemon[name].send(path_request(announce.destination))
    daemon.expect(announce.destination, daemon.everywhere(daemon.search(request), but=["A"]))

    daemon["Far"].send(announce.but(context=context))
    expected = daemon.everywhere() if context else daemon.everywhere(daemon.relayed(announce))
    for name in "ABC":
        expected[name].append(daemon.answer(announce))
    daemon.expect(announce.destination, expected)


def test_searches_take_a_fiftieth_of_a_slow_access_points_airtime(daemon):
    bitrate = 6000
    daemon.start({"A": GATEWAY, "B": {}, "Slow": UDP | {"mode": "ap", "bitrate": bitrate}})
    began = time.monotonic()
    for _ in range(11):
        daemon["A"].send(request := path_request(os.urandom(16)))
        daemon["B"].expect(payload=daemon.search(request).payload)
        elapsed = time.monotonic() - began
        time.sleep(1)
    daemon.settle()
    pause = 50 * 8 * len(bytes(daemon.search(request))) / bitrate
    searches = daemon["Slow"].matching(destination=PATH_REQUEST)
    assert 2 <= len(searches) <= 1 + elapsed / pause
    assert searches[0] == daemon["B"].matching(destination=PATH_REQUEST)[0]


@pytest.mark.parametrize("kind", [{}, LISTENER], ids=["client", "listener"])
def test_egress_control_stops_searches_on_its_interface_from_the_third(daemon, kind):
    daemon.start({"A": GATEWAY, "B": kind | {"egress_control": "yes", "ec_pr_freq": 0.1}, "C": {}})
    about, searches = ask_in_turn(daemon, 3)
    daemon.expect(about, {"B": searches[:2], "C": searches})


def test_egress_control_can_be_set_for_all_interfaces_and_taken_back_for_one(daemon):
    interfaces = {"A": GATEWAY, "B": {}, "C": {"egress_control": "no"}}
    daemon.start(interfaces, egress_control="yes", ec_pr_freq=0.1)
    about, searches = ask_in_turn(daemon, 3)
    daemon.expect(about, {"B": searches[:2], "C": searches})


def test_in_a_burst_of_requests_known_paths_are_told_but_unknown_ones_not_sought(daemon):
    daemon.start({"A": GATEWAY | {"ingress_control": "yes", "ic_pr_burst_freq_new": 0.1}, "B": {}})
    announce = daemon.learn("B", Destination().announce())
    about, searches = ask_in_turn(daemon, 5)
    daemon["A"].send(path_request(announce.destination))
    expected = {"A": [daemon.answer(announce)], "B": searches[:2]}
    daemon.expect([*about, announce.destination], expected)
