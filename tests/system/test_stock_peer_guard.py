"""Whom the stock hook peer_guard bans, and whom it leaves alone."""

import contextlib
import os

import pytest

from mesh import wait_for
from mesh.callers import PublicHub
from mesh.instance import SharedInstance
from mesh.packets import LINK, LINK_PROOF, Destination, Packet, link_request, path_request
from mesh.traffic import counters, load_stock, stray


@pytest.fixture
def public(mesh):
    return PublicHub(mesh)


def bans(public):
    return {ban["range"]: ban for ban in public.node.json("peer", "bans")}


def ban_of(public, address):
    return wait_for(lambda: bans(public).get(address), f"a ban of {address}")


def is_served(public, wire):
    announce = Destination().announce()
    wire.send(announce)
    return wait_for(lambda: public.learnt([announce]), "the announce")


def flood(wire, packets):
    with contextlib.suppress(ConnectionError):
        wire.send(*packets)


def test_with_its_defaults_200_connections_get_a_ban_and_others_stay(public):
    load_stock(public.node, "peer_guard")
    bystander = public.call("127.0.0.3")
    public.reconnect("127.0.0.2", 200)
    ban = ban_of(public, "127.0.0.2")
    assert (ban["hook"], ban["until"] - ban["since"]) == ("peer_guard", 600)
    assert public.dial("127.0.0.2", "Other").recv(1) == b""
    assert is_served(public, bystander) and list(bans(public)) == ["127.0.0.2"]
    assert sum(counters(public.node, "peer_guard").values()) == 1


def test_with_its_defaults_a_phone_and_a_dozen_users_behind_one_nat_get_none(public):
    load_stock(public.node, "peer_guard")
    # A phone leaves dead connections behind. Here five minutes of that take a moment.
    for _ in range(5):
        public.dial("127.0.0.2")
        public.reconnect("127.0.0.2", 11)
    # After each of three outages all come back at once, before the node has missed them.
    for outages in range(4):
        public.wait_for_peers(5 + 12 * outages)
        users = [public.call("127.0.0.3") for _ in range(12)]
        for user in users:
            user.send(Destination().announce(), *(path_request(os.urandom(16)) for _ in range(20)))
    assert is_served(public, users[-1]) and is_served(public, public.call("127.0.0.2"))
    assert not bans(public) and not public.node.hook("peer_guard")["dropped"]


def test_with_its_defaults_the_65th_connection_at_a_time_gets_a_ban(public):
    load_stock(public.node, "peer_guard")
    for number in range(64):
        public.dial("127.0.0.2", ("Public", "Other")[number % 2])
    public.wait_for_peers(64)
    public.dial("127.0.0.2")
    assert ban_of(public, "127.0.0.2")["reason"] == "holds too many connections"
    public.wait_for_peers(0)


def test_with_its_defaults_a_flood_gets_a_ban_though_rate_limiter_drops_it(public):
    load_stock(public.node, "rate_limiter")
    load_stock(public.node, "peer_guard")
    flooder = public.call("127.0.0.2")
    via = public.node.transport_id

    def keep_flooding():
        flood(flooder, (link_request(os.urandom(16), via) for _ in range(2000)))
        return bans(public).get("127.0.0.2")

    assert wait_for(keep_flooding, "the ban")["reason"] == "keeps flooding"
    assert counters(public.node, "peer_guard") == {"banned.flooding": 1}


def test_a_transfer_never_counts_as_a_flood_and_stray_packets_do(public):
    load_stock(public.node, "peer_guard", packets="20/h", requests="20/h")
    sender = public.call("127.0.0.2")
    receiver = public.call("127.0.0.3")
    to = Destination()
    receiver.send(announce := to.announce())
    wait_for(lambda: public.learnt([announce]), "the path")
    sender.send(request := link_request(to.hash, public.node.transport_id))
    receiver.send(to.link_proof(receiver.expect(payload=request.payload)))
    sender.expect(context=LINK_PROOF)
    for _ in range(30):
        parts = [Packet(request.link_id, os.urandom(464), 0, LINK, context=1) for _ in range(75)]
        sender.send(*parts)
        receiver.expect(payload=parts[-1].payload)
    assert len(receiver.matching(context=1)) == 30 * 75 and not bans(public)

    flood(sender, (stray(destination_type=LINK) for _ in range(21)))
    assert ban_of(public, "127.0.0.2")["reason"] == "keeps flooding"


def test_bans_grow_as_far_as_the_hooks_longest_ban(public):
    load_stock(public.node, "peer_guard", "--limit", "longest_ban=5000", connections="3/h")

    def offend():
        public.reconnect("127.0.0.2", 4)
        return bans(public).get("127.0.0.2")

    lengths = []
    for _ in range(3):
        ban = wait_for(offend, "a ban")
        lengths.append((ban["until"] - ban["since"], ban["reason"]))
        public.node.ctl("peer", "unban", "127.0.0.2")
    assert lengths == [(seconds, "reconnects in a loop") for seconds in (600, 2400, 5000)]


def test_loopback_and_other_exempt_addresses_are_not_judged(public):
    node = public.node
    load_stock(node, "peer_guard", connections="1/h", max_connections=1)
    for source, listener in [("127.0.0.1", "Public"), ("::1", "Six")] * 3:
        public.dial(source, listener)
    public.wait_for_peers(6)

    node.ctl("hook", "set", "peer_guard", "exempt=127.0.0.0/24")
    for _ in range(3):
        public.dial("127.0.0.9")
    public.dial("::1", "Six")
    assert ban_of(public, "::1") and list(bans(public)) == ["::1"]
    public.wait_for_peers(6)


def test_programs_on_the_shared_instance_are_never_judged(mesh):
    instance = SharedInstance()
    public = PublicHub(mesh, **instance.settings)
    strict = {"connections": "1/h", "max_connections": 1, "requests": "1/h", "exempt": ""}
    load_stock(public.node, "peer_guard", **strict)
    for program in [instance.attach(mesh, public.node) for _ in range(3)]:
        assert is_served(public, program) and is_served(public, program)
    assert not bans(public)


def test_parameters_that_make_no_sense_are_refused(public):
    load_stock(public.node, "peer_guard")
    for setting in "first_ban=0s", "growth=0", "max_connections=0", "exempt=10.0.0.0/33":
        refusal = public.node.ctl("hook", "set", "peer_guard", setting, status=None)
        assert refusal.status and f"`{setting.partition('=')[0]}` must be" in refusal.err
