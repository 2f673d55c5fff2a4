"""A Backbone listener shuts out an address that keeps coming and going."""

import contextlib
import select
import socket
import time

from mesh import free_port, wait_for
from mesh.either import broadcast
from mesh.network import server
from mesh.wire import frame


class Listener:
    def __init__(self, either, **settings):
        self.either = either
        self.port = free_port()
        either.start({"Spine": server(self.port, type="BackboneInterface", **settings)})
        either.wait_until_up("Spine")

    def visit(self, source="127.0.0.1", stay=0):
        """Connects, sends a packet and leaves. Returns whether the packet was taken."""
        packet = broadcast()

        def was_taken():
            return bool(self.either.program.matching(payload=packet.payload))

        with (
            contextlib.suppress(ConnectionError),
            socket.create_connection(("127.0.0.1", self.port), 30, (source, 0)) as peer,
        ):
            peer.sendall(frame(packet))
            wait_for(lambda: was_taken() or is_closed(peer), "the listener's decision")
            if was_taken():
                time.sleep(stay)
                peer.shutdown(socket.SHUT_WR)
                wait_for(lambda: is_closed(peer), "the listener to see the peer go")
        return was_taken()


def is_closed(peer):
    return bool(select.select([peer], [], [], 0)[0]) and not peer.recv(4096)


def test_six_short_connections_shut_out_their_address_and_no_other(either):
    listener = Listener(either)
    assert [listener.visit() for _ in range(8)] == [True] * 6 + [False] * 2
    assert listener.visit(source="127.0.0.2")


def test_the_block_comes_after_the_grace_and_ends_after_the_block_time(either):
    listener = Listener(either, fast_flapping_grace=1, fast_flapping_block_time=0.1)
    assert listener.visit()
    before_the_block = time.monotonic()
    assert [listener.visit(), listener.visit()] == [True, False]
    wait_for(listener.visit, "the block to end")
    assert time.monotonic() - before_the_block >= 6


def test_a_connection_that_outlasts_the_threshold_is_not_counted(either):
    listener = Listener(either, fast_flapping_grace=0, fast_flapping_threshold=0.5)
    assert [listener.visit(stay=0.7) for _ in range(3)] == [True] * 3


def test_the_block_can_be_switched_off(either):
    listener = Listener(either, block_fast_flapping="no")
    assert [listener.visit() for _ in range(8)] == [True] * 8
