"""Beside rnsd: the paths that outlast a lost connection or a restart."""

import os
import time

import pytest
import RNS

from mesh import wait_for
from mesh.daemon import BACKBONE, LISTENER
from mesh.packets import TUNNEL, Destination, link_request, path_request, sha256, tunnel_request

NEXT_HOP = b"n" * 16

each_listener = pytest.mark.parametrize("kind", [LISTENER, BACKBONE], ids=["TCP", "Backbone"])


def learn_two(daemon, name):
    near = Destination().announce(b"near", ratchet=os.urandom(32))
    far = Destination().announce(b"far", hops=2, via=NEXT_HOP)
    return [daemon.learn(name, announce) for announce in (near, far)]


def open_tunnel(daemon, name, identity, **options):
    daemon[name].send(tunnel_request(identity, **options))
    daemon.flush()


def expect_paths(daemon, name, announces):
    """Data from B for these destinations leaves by that end, and B is told the paths."""
    expected = {name: [], "B": []}
    for announce in announces:
        data = daemon.data(announce.destination)
        daemon["B"].send(data, path_request(announce.destination))
        expected[name].append(data.but(hops=1, via=announce.via))
        expected["B"].append(daemon.answer(announce))
    daemon.expect([announce.destination for announce in announces], expected)


@each_listener
def test_a_peers_paths_return_each_time_that_it_reconnects_with_its_tunnel(daemon, kind):
    daemon.start({"A": kind, "B": {}})
    open_tunnel(daemon, "A", peer := RNS.Identity())
    announces = []
    for _ in range(2):
        announces += learn_two(daemon, "A")
        daemon.leave("A")
        daemon.join("A", "A")
        open_tunnel(daemon, "A", peer)
        expect_paths(daemon, "A", announces)


def test_paths_return_long_after_they_left_the_table(daemon):
    daemon.start({"A": LISTENER, "B": {}})
    open_tunnel(daemon, "A", peer := RNS.Identity())
    announces = learn_two(daemon, "A")
    daemon.leave("A")
    about = {announce.destination for announce in announces}
    wait_for(lambda: not about & set(daemon.paths()), "the paths to go")
    daemon.join("A", "A")
    open_tunnel(daemon, "A", peer)
    expect_paths(daemon, "A", announces)


def test_paths_move_to_the_new_connection_while_the_old_one_lingers(daemon):
    daemon.start({"A": LISTENER, "B": {}})
    open_tunnel(daemon, "A", peer := RNS.Identity())
    announces = learn_two(daemon, "A")
    daemon.join("A", "again")
    open_tunnel(daemon, "again", peer)
    daemon.leave("A")
    expect_paths(daemon, "again", announces)


def test_another_identity_or_a_forged_request_gets_none_of_a_tunnels_paths(daemon):
    daemon.start({"A": LISTENER, "B": {}})
    open_tunnel(daemon, "A", peer := RNS.Identity())
    about = [announce.destination for announce in learn_two(daemon, "A")]
    daemon.leave("A")
    daemon.join("A", "stranger").send(tunnel_request(RNS.Identity()))
    daemon.join("A", "forger")
    open_tunnel(daemon, "forger", peer, forged=True)
    daemon["B"].send(*map(daemon.data, about))
    daemon.expect(about, {})


def test_a_returning_tunnel_does_not_displace_a_newer_path(daemon):
    daemon.start({"A": LISTENER, "B": {}, "C": {}})
    open_tunnel(daemon, "A", peer := RNS.Identity())
    destination = Destination()
    daemon.learn("A", destination.announce())
    daemon.leave("A")
    # While the old path is in its table, rnsd credits the tunnel with the newer announce too.
    wait_for(lambda: destination.hash not in daemon.paths(), "the path to go")
    daemon.join("A", "A")
    daemon["C"].send(newer := destination.announce(hops=3, via=NEXT_HOP, emitted=time.time() + 5))
    daemon.expect(destination.hash, daemon.everywhere(daemon.relayed(newer)))
    open_tunnel(daemon, "A", peer)
    daemon["B"].send(data := daemon.data(destination.hash))
    daemon.expect(destination.hash, {"C": [data.but(hops=1, via=NEXT_HOP)]})


@each_listener
def test_a_tunnels_paths_return_after_a_restart(daemon, kind):
    daemon.start({"A": kind, "B": {}})
    open_tunnel(daemon, "A", peer := RNS.Identity())
    announces = learn_two(daemon, "A")
    daemon.restart()
    open_tunnel(daemon, "A", peer)
    expect_paths(daemon, "A", announces)


def test_paths_through_a_client_outlast_a_restart(daemon):
    daemon.start("AB")
    announces = learn_two(daemon, "A")
    daemon.restart()
    expect_paths(daemon, "A", announces)


def test_after_a_restart_a_replay_is_known_and_a_links_proof_can_be_checked(daemon):
    daemon.start("AB")
    destination = Destination()
    announce = daemon.learn("A", destination.announce(hops=2, via=NEXT_HOP))
    daemon.restart()
    daemon["B"].send(announce.but(hops=0, via=None))
    daemon.expect(destination.hash, {})
    daemon["B"].send(request := link_request(destination.hash, daemon.id))
    daemon["A"].expect(payload=request.payload)
    daemon["A"].send(proof := destination.link_proof(request, hops=2))
    daemon.expect(request.link_id, {"B": [proof.but(hops=3)]})


def test_a_client_asks_for_a_tunnel_of_its_own_and_for_the_same_after_a_restart(daemon):
    def tunnel(name):
        payload = daemon[name].expect(destination=TUNNEL).payload
        assert (len(payload), payload[:64]) == (176, daemon.identity.get_public_key())
        assert daemon.identity.validate(payload[112:], payload[:112])
        return sha256(payload[:96])

    daemon.start("AB")
    before = tunnel("A"), tunnel("B")
    assert before[0] != before[1]
    daemon.restart()
    assert (tunnel("A"), tunnel("B")) == before
