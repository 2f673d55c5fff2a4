"""Beside rnsd: what each interface mode does with announces and path requests."""

import os
import time

import pytest

from mesh.daemon import BACKBONE, CLIENT, LISTENER
from mesh.packets import Destination, path_request

SETTINGS = {
    "full": {"mode": "full"},
    "ptp": {"mode": "ptp"},
    "ap": {"mode": "access_point"},
    "roaming": {"mode": "roaming"},
    "boundary": {"mode": "boundary"},
    "gateway": {"mode": "gateway"},
    "internal": {"mode": "internal"},
    "no_internal": {"announces_from_internal": "no"},
    "to_internal": {"mode": "boundary", "announces_to_internal": "yes"},
    "recursive": {"recursive_prs": "yes"},
    "recursive_boundary": {"mode": "boundary", "recursive_prs": "yes"},
}

# A row is where a packet comes in. Its marks are where it leaves, in the order of the rows.
ANNOUNCES = """
    full                x x . x x x x x x x x
    ptp                 x x . x x x x x x x x
    ap                  x x . x x x x x x x x
    roaming             x x . . . x x x . x .
    boundary            x x . . x x . x x x x
    gateway             x x . x x x x x x x x
    internal            x x . x x x x . x x x
    no_internal         x x . x x x x x x x x
    to_internal         x x . . x x x x x x x
    recursive           x x . x x x x x x x x
    recursive_boundary  x x . . x x . x x x x
"""
SEARCHES = """
    full                . . . . . . . . . . .
    ptp                 . . . . . . . . . . .
    ap                  x x . x x x x x x x x
    roaming             x x x . x x x x x x x
    boundary            . . . . . x . . x . x
    gateway             x x x x x . x x x x x
    internal            x x x x x x . x x x x
    no_internal         . . . . . . . . . . .
    to_internal         . . . . x x . . . . x
    recursive           x x x x x x x x x . x
    recursive_boundary  x x x x x x x x x x .
"""

each_kind = pytest.mark.parametrize(
    "kind", [CLIENT, LISTENER, BACKBONE], ids=["clients", "TCP listeners", "Backbone listeners"]
)


def routes(matrix):
    """Each source with the names of its sinks."""
    for source, *marks in map(str.split, matrix.strip().splitlines()):
        yield source, [name for name, mark in zip(SETTINGS, marks, strict=True) if mark == "x"]


def start(daemon, kind=CLIENT):
    daemon.start({name: kind | own for name, own in SETTINGS.items()})
    return {name: [] for name in SETTINGS}


@each_kind
def test_the_modes_of_both_interfaces_decide_where_an_announce_goes(daemon, kind):
    expected = start(daemon, kind)
    about = []
    for row, (source, sinks) in enumerate(routes(ANNOUNCES)):
        # In a failure's message, the hops give the row, counted from one.
        announce = Destination().announce(hops=row)
        about.append(announce.destination)
        daemon[source].send(announce)
        for sink in sinks:
            expected[sink].append(daemon.relayed(announce))
    daemon.expect(about, expected)


@each_kind
def test_the_modes_of_both_interfaces_decide_where_an_unknown_path_is_sought(daemon, kind):
    expected = start(daemon, kind)
    about = []
    for row, (source, sinks) in enumerate(routes(SEARCHES), 1):
        # In a failure's message, the payload's first byte gives the row.
        about.append(bytes([row]) + os.urandom(15))
        request = path_request(about[-1])
        daemon[source].send(request)
        for sink in sinks:
            expected[sink].append(daemon.search(request))
            daemon[sink].expect(payload=daemon.search(request).payload)
        # A search uses up an interface's share of airtime for some milliseconds.
        time.sleep(0.05)
    daemon.expect(about, expected)


@pytest.mark.parametrize("behind", ["roaming", "boundary", "internal"])
def test_a_known_path_is_told_in_each_mode_but_not_back_to_a_roaming_interface(daemon, behind):
    expected = start(daemon)
    announces = {name: daemon.learn(behind, Destination().announce()) for name in SETTINGS}
    for name, announce in announces.items():
        daemon[name].send(path_request(announce.destination))
        if not name == behind == "roaming":
            expected[name].append(daemon.answer(announce))
    daemon.expect([announce.destination for announce in announces.values()], expected)
    # The answer on a roaming interface is a second and a half later than the others.
    if behind == "roaming":
        daemon.learn("full", later := Destination().announce())
        daemon["roaming"].send(path_request(later.destination))
        about = [later.destination, announces["roaming"].destination]
        daemon.expect(about, {"roaming": [daemon.answer(later)]})


def test_a_path_lasts_a_day_on_an_access_point_six_hours_roaming_and_else_a_week(daemon):
    start(daemon)
    table = daemon.paths()
    paths = {name: table[daemon[name].resident.hash] for name in SETTINGS}
    hours = {name: round((path["expires"] - time.time()) / 3600) for name, path in paths.items()}
    assert hours == dict.fromkeys(SETTINGS, 7 * 24) | {"ap": 24, "roaming": 6}
