"""Stock hooks that know a peer's listener and address."""

import os
import re

import pytest

from mesh import wait_for
from mesh.callers import PublicHub, add_loopback_address
from mesh.instance import SharedInstance
from mesh.packets import PATH_REQUEST, PATH_RESPONSE, Destination, Packet, path_request
from mesh.traffic import counters, load_stock


@pytest.fixture
def public(mesh):
    return PublicHub(mesh)


def passing(public, hook, wires, each=1):
    """Sends new announces on the wires, and says for each wire how many the node has learnt."""
    batches = [[Destination().announce() for _ in range(each)] for _ in wires]
    return passing_of(public, hook, wires, batches)


def passing_of(public, hook, wires, batches):
    def settled():
        paths = public.node.paths()
        learnt = [sum(own.destination.hex() in paths for own in batch) for batch in batches]
        dropped = public.node.hook(hook)["dropped"] - before
        return sum(learnt) + dropped >= sum(map(len, batches)) and learnt

    before = public.node.hook(hook)["dropped"]
    for wire, batch in zip(wires, batches, strict=True):
        wire.send(*batch)
    return wait_for(settled, "each announce to be learnt or dropped", 120)


@pytest.mark.parametrize(
    ("hook", "params", "expected"),
    [
        ("firewall", {"rules": "drop in interface=Public"}, [0, 2]),
        ("firewall", {"answers_only": "Pub*"}, [0, 2]),
        ("announce_filter", {"block_interfaces": "Public"}, [0, 2]),
        ("rate_limiter", {"exempt": "Public", "announces_per_peer": "1/h"}, [2, 1]),
    ],
)
def test_a_listeners_name_stands_for_its_peers(public, hook, params, expected):
    load_stock(public.node, hook, **params)
    wires = [public.call("127.0.0.2"), public.call("127.0.0.2", "Other")]
    assert passing(public, hook, wires, each=2) == expected


def test_each_hook_warns_once_of_a_pattern_that_matches_nothing(public):
    node = public.node
    right = "Public,Oth*,LocalInterface*,BackboneInterface/*"
    load_stock(node, "firewall", rules="drop interface=Typo1; allow interface=Six")
    load_stock(node, "announce_filter", interfaces=f"{right},Typo2")
    load_stock(node, "rate_limiter", exempt=f"{right},Typo3")
    load_stock(node, "packet_logger", interfaces="Six,Typo4")
    load_stock(node, "packet_mirror", to="Typo5", **{"from": f"{right},Typo6"})
    load_stock(node, "path_modifier", interfaces=f"{right},Typo7")
    # Now the hooks start before the interfaces.
    node.stop()
    node.start()
    wire = public.call("127.0.0.2")

    def warnings():
        announce = Destination().announce(hops=1, via=os.urandom(16))
        wire.send(announce)
        wait_for(lambda: public.learnt([announce]), "the announce")
        return sorted(re.findall(r"warning: [^`\n]*`(.*?)`", node.ctl("logs").out))

    wait_for(lambda: len(warnings()) >= 7, "the warnings")
    assert warnings() == [f"Typo{number}" for number in range(1, 8)]


def test_firewall_matches_the_address_that_a_packet_comes_from(public):
    rules = "allow address=127.0.1.7; drop in address=127.0.1.0/24; drop in address=::/64"
    load_stock(public.node, "firewall", rules=rules)
    wires = [public.call(source) for source in ("127.0.1.7", "127.0.1.8", "127.0.2.8")]
    assert passing(public, "firewall", [*wires, public.call("::1", "Six")]) == [1, 0, 1, 0]

    refusal = public.node.ctl("hook", "set", "firewall", "rules=drop address=::/129", status=None)
    assert refusal.status and "address=::/129" in refusal.err


def test_firewall_matches_the_address_that_a_packet_goes_to(public):
    node = public.node
    load_stock(node, "firewall", rules="drop out address=127.0.0.3 type=data hops>5")
    source = public.call("127.0.0.2")
    sinks = [public.call(f"127.0.0.{n}") for n in (3, 4)]
    announces = [Destination().announce() for _ in sinks]
    via = node.transport_id
    assert passing_of(public, "firewall", sinks, [[own] for own in announces]) == [1, 1]
    arrived = []
    for sink, announce in zip(sinks, announces, strict=True):
        far, near = (Packet(announce.destination, os.urandom(9), hops=n, via=via) for n in (9, 0))
        source.send(far, near)
        sink.expect(payload=near.payload)
        arrived.append(bool(sink.matching(payload=far.payload)))
    assert arrived == [False, True]


def test_rate_limiter_gives_an_address_one_budget_that_outlasts_its_connections(public):
    node = public.node
    load_stock(node, "rate_limiter", announces_per_peer="5/h")
    flooder = public.call("127.0.0.2")
    neighbour = public.call("127.0.0.2")
    assert passing(public, "rate_limiter", [flooder], each=20) == [5]
    assert passing(public, "rate_limiter", [neighbour]) == [1]
    crowd = [public.call("127.0.0.2") for _ in range(40)]
    assert sum(passing(public, "rate_limiter", crowd, each=3)) == 4

    for wire in flooder, neighbour, *crowd:
        wire.close()
    public.wait_for_peers(0)
    again = public.call("127.0.0.2", "Other")
    other = public.call("127.0.0.3")
    assert passing(public, "rate_limiter", [again, other]) == [0, 1]
    for settings in ["shared_addresses=127.0.0.0/30"], ["shared_addresses=", "address_factor="]:
        node.ctl("hook", "set", "rate_limiter", *settings)
        assert passing(public, "rate_limiter", [again]) == [1]


def test_rate_limiter_takes_an_ipv6_network_of_64_bits_for_one_address(mesh, public):
    addresses = ["2001:db8:5:1::1", "2001:db8:5:1:ffff::2", "2001:db8:5:2::1"]
    for address in addresses:
        add_loopback_address(mesh, address)
    load_stock(public.node, "rate_limiter", announces_per_peer="2/h", address_factor=1)
    wires = [public.call(address, "Six") for address in addresses]
    assert [passing(public, "rate_limiter", [wire], each=3) for wire in wires] == [[2], [0], [2]]


def test_rate_limiter_passes_the_path_responses_that_the_node_asked_for(mesh):
    instance = SharedInstance()
    public = PublicHub(mesh, **instance.settings)
    load_stock(public.node, "rate_limiter", announces_per_peer="1/h", announces_per_identity="1/h")
    uplink = public.call("127.0.0.2")
    identity = Destination().identity
    assert passing(public, "rate_limiter", [uplink], each=2) == [1]

    wanted = [Destination(f"app.{number}", identity) for number in range(200)]
    instance.attach(mesh, public.node).send(*(path_request(own.hash) for own in wanted))
    wait_for(lambda: len(uplink.matching(destination=PATH_REQUEST)) >= 200, "the requests")
    answers = [own.announce().but(context=PATH_RESPONSE) for own in [*wanted, Destination()]]
    assert passing_of(public, "rate_limiter", [uplink] * 2, [answers[:200], answers[200:]]) == [
        200,
        0,
    ]
    assert counters(public.node, "rate_limiter") == {"dropped.announce": 2}
    assert public.node.hook("rate_limiter")["role"] == "filter"
