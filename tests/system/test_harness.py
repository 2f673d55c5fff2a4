"""The tests' own helpers work whatever chance does: late threads, and random bytes."""

import pytest

from mesh import free_port, wait_for
from mesh.network import client, server
from mesh.packets import Destination, link_request
from mesh.traffic import stray

NAME = "test.app"

ECHO = """
def echo(path, data, request_id, identity, sent_at):
    return data

destinations[{to!r}].register_request_handler("/echo", echo, RNS.Destination.ALLOW_ALL)
"""

# Python's `request` makes the receipt after it has sent the packet.
SLOW_RECEIPTS = """
import time
make_receipt = RNS.RequestReceipt.__init__

def make_receipt_late(*args, **options):
    time.sleep(1)
    make_receipt(*args, **options)

RNS.RequestReceipt.__init__ = make_receipt_late
"""


@pytest.fixture
def caller(mesh):
    """A program whose `own` is an active link to another, which echoes requests."""
    port = free_port()
    listener = mesh.peer({"In": server(port)})
    to = listener(f"listen({NAME!r})")
    listener.run(ECHO.format(to=to))
    caller = mesh.peer({"Up": client(port)})
    assert caller(f"RNS.Transport.await_path(bytes.fromhex({to!r}))")
    link = caller(f"link({to!r}, {NAME!r})")
    wait_for(lambda: caller(f"is_active({link!r})"), "the link")
    caller.run(f"own = links[{link!r}]")
    return caller


def test_a_callback_that_is_set_after_the_link_came_up_is_called(caller):
    caller.run("called = []; own.set_link_established_callback(called.append)")
    wait_for(lambda: caller("called == [own]"), "the callback")


def test_an_answer_that_comes_before_its_request_is_noted_is_kept(caller):
    caller.run(SLOW_RECEIPTS + "receipt = own.request('/echo', 'hello', timeout=60)")
    assert wait_for(lambda: caller("receipt.response"), "the answer") == "hello"


def test_no_random_payload_starts_with_a_character_that_a_hook_may_look_for(hub):
    for _ in range(50):
        to = Destination()
        for packet in to.announce(), hub.packet(to), link_request(to.hash, hub.via), stray():
            assert not packet.payload[:1].isascii(), packet
