"""Hooks' LXMF messages, as Python's LXMF receives them."""

import itertools

import RNS.vendor.umsgpack as msgpack

from mesh import free_port, wait_for
from mesh.actor import Actor, counts
from mesh.clock import Clock
from mesh.network import client, server
from mesh.packets import DATA, PATH_REQUEST, Destination
from mesh.puppet import LIMIT_REACHED, NOT_FOUND, Sized

DELIVERY = "lxmf.delivery"
PROGRAM = """
import LXMF
router = LXMF.LXMRouter(
    storagepath={folder!r}, enforce_ratchets={ratchets}, enforce_stamps={cost} is not None
)
identity = RNS.Identity.from_bytes({key!r})
own = router.register_delivery_identity(identity, "Operator", stamp_cost={cost})
inbox = []
router.register_delivery_callback(inbox.append)

def fields(message):
    return dict(
        title=message.title.decode(),
        text=message.content.decode(),
        source=message.source_hash,
        is_signed=message.signature_validated,
        is_stamped=message.stamp_valid,
        ratchet=message.ratchet_id,
    )
"""


class Phone:
    """A Python LXMF program. Its address is known before it starts, and it announces if asked."""

    def __init__(self, mesh):
        self.mesh = mesh
        self.destination = Destination(DELIVERY)
        self.hash = self.destination.hash

    def start(self, port, cost=None, ratchets=False):
        self.peer = self.mesh.peer({"Up": client(port)})
        key = self.destination.identity.get_private_key()
        folder = str(self.peer.folder)
        self.peer.run(PROGRAM.format(folder=folder, key=key, cost=cost, ratchets=ratchets))
        return self

    def inbox(self):
        return self.peer("[fields(message) for message in inbox]")

    def expect(self, count=1):
        wait_for(lambda: len(self.inbox()) >= count, "the messages", timeout=45)
        return self.inbox()


def listening(mesh):
    port = free_port()
    return Actor(mesh.node({"Public": server(port)})), port


def wait_for_counts(node, **expected):
    wait_for(lambda: counts(node) == expected, f"the counts {expected}", timeout=60)


def test_the_first_message_is_validly_signed_and_every_size_arrives_whole_and_once(mesh):
    actor, port = listening(mesh)
    phone = Phone(mesh).start(port)
    sent = [("Störung", "Radio 📻 is down\nsince noon"), ("", ""), ("t" * 50, "x" * 200)]
    assert actor("send_message", phone.hash, "t" * 50, "x" * 201) == NOT_FOUND
    assert actor.run(*[("send_message", phone.hash, *parts) for parts in sent]) == [0, 0, 0]
    wait_for_counts(actor.node, messages_delivered=3)
    inbox = phone.expect(3)
    assert sorted((message["title"], message["text"]) for message in inbox) == sorted(sent)
    source = actor.address(DELIVERY)
    assert {(message["source"], message["is_signed"]) for message in inbox} == {
        (source.hex(), True)
    }
    name = f"LXMF.display_name_from_app_data(RNS.Identity.recall_app_data({source!r}))"
    assert phone.peer(name) == "rnshook actor"
    assert "3 delivered" in actor.node.ctl("stats").out


def test_the_largest_message_crosses_a_hop_to_one_who_demands_a_stamp_and_ratchets(mesh):
    port = free_port()
    mesh.peer({"Public": server(port, mode="gateway")}, enable_transport="yes")
    phone = Phone(mesh).start(port, cost=6, ratchets=True)
    actor = Actor(mesh.node({"Up": client(port)}))
    assert actor("send_message", phone.hash, "t", "x" * 249) == 0
    [message] = phone.expect()
    assert message["text"] == "x" * 249
    assert message["is_signed"] and message["is_stamped"] and message["ratchet"]
    assert actor.node.paths()[phone.hash.hex()]["hops"] == 2


def test_a_message_waits_for_a_recipient_that_comes_late(mesh):
    actor, port = listening(mesh)
    phone = Phone(mesh)
    assert actor("send_message", phone.hash, "late", "hello") == 0
    wait_for_counts(actor.node, messages_waiting=1)
    actor.node.ctl("hook", "reload", "actor")
    phone.start(port).peer("own.announce() and None")
    assert [(message["text"], message["is_signed"]) for message in phone.expect()] == [
        ("hello", True)
    ]


def test_a_second_recipient_that_missed_the_announce_can_check_the_signature_too(mesh):
    actor, port = listening(mesh)
    for _ in range(2):
        phone = Phone(mesh).start(port)
        assert actor("send_message", phone.hash, "", "hello") == 0
        assert phone.expect()[0]["is_signed"]


def test_a_message_that_is_not_proven_is_sent_again_as_the_same_message(hub):
    actor = Actor(hub.node)
    to = hub.destination("A", DELIVERY)

    def tries():
        return hub["A"].matching(destination=to.hash, type=DATA)

    assert actor("send_message", to.hash, "title", "text") == 0
    first = hub["A"].expect(destination=to.hash, type=DATA)
    hub["A"].send(Destination().proof(first))
    second = wait_for(lambda: tries()[1:], "the second try", timeout=60)[0]
    hub["A"].send(to.proof(second))
    wait_for_counts(hub.node, messages_delivered=1, messages_retried=1)
    # LXMF knows a repeat by the hash of its content, and transport nodes by that of its packet.
    plain = to.identity.decrypt(first.payload)
    assert plain == to.identity.decrypt(second.payload) and first.hash != second.hash
    assert msgpack.unpackb(plain[80:])[1:] == [b"title", b"text", {}]
    assert any(p.payload[:16] == to.hash for p in hub["A"].matching(destination=PATH_REQUEST))


def test_ten_messages_go_at_once_and_a_reload_gives_no_more(node):
    actor = Actor(node)
    call = ("send_message", bytes(16), "", "hello")
    assert actor.run(*[call] * 11) == [0] * 10 + [LIMIT_REACHED]
    node.ctl("hook", "reload", "actor")
    assert actor(*call) == LIMIT_REACHED
    wait_for_counts(node, messages_waiting=10)


def test_a_message_to_one_who_asks_too_costly_a_stamp_is_given_up_at_once(hub):
    actor = Actor(hub.node)
    to = Destination(DELIVERY)
    hub["A"].send(to.announce(app_data=msgpack.packb([b"Miser", 21])))
    wait_for(hub.node.paths, "the path")
    assert actor("send_message", to.hash, "", "hello") == 0
    wait_for_counts(hub.node, messages_failed=1)
    wait_for(lambda: "too costly a stamp" in hub.node.log, "the warning")


def test_a_message_does_not_replace_the_name_that_the_hook_has_announced(hub):
    actor = Actor(hub.node)
    to = hub.destination("A", DELIVERY)
    name = msgpack.packb([b"Roof node", None])
    assert actor.run(("announce", DELIVERY, Sized(name)), ("send_message", to.hash, "", "hi")) == [
        0,
        0,
    ]
    hub["A"].expect(destination=to.hash, type=DATA)
    announces = hub["A"].matching(destination=actor.address(DELIVERY))
    assert len(announces) >= 2 and all(own.payload.endswith(name) for own in announces)


def test_one_hook_has_no_more_than_32_messages_waiting(node):
    # Loaded anew, it starts with a full allowance.
    for _ in range(4):
        Actor(node).run(*[("send_message", bytes(16), "", "hello")] * 10)
        node.ctl("hook", "unload", "actor")
    wait_for_counts(node, messages_waiting=32, messages_failed=8)


def test_no_more_than_256_messages_wait(node):
    for number in range(26):
        Actor(node, name=f"h{number}").run(*[("send_message", bytes(16), "", "hello")] * 10)
    wait_for_counts(node, messages_waiting=256, messages_failed=4)
    assert "too many are waiting" in node.log


def test_a_message_to_nobody_is_given_up_after_seven_retries(mesh):
    clock = Clock(mesh)
    # The pauses add up to hours, so here the monotonic clock jumps too.
    clock.node.env["FAKETIME_DONT_FAKE_MONOTONIC"] = "0"
    clock.power_cut(0)
    assert Actor(clock.node)("send_message", bytes(16), "", "hello") == 0
    hours = itertools.count()

    def is_given_up():
        clock.set(3600 * next(hours))
        return "messages_failed" in counts(clock.node)

    wait_for(is_given_up, "the end of the retries")
    assert counts(clock.node) == {"messages_failed": 1, "messages_retried": 7}
    wait_for(lambda: "is given up: there is no path to it" in clock.node.log, "the warning")
