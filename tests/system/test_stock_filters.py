"""The stock hooks that drop packets, on hand-made traffic through a node."""

import os
import time

import pytest

from mesh import wait_for
from mesh.packets import ANNOUNCE, LINK, PROOF, Destination, Packet, link_request, path_request
from mesh.traffic import UNTHROTTLED, Route, counters, load_stock, stray


@pytest.fixture
def hub(mesh):
    return mesh.hub("A", "B", "C", **UNTHROTTLED)


@pytest.fixture
def route(hub):
    return Route(hub, "A", "B")


def test_announce_filter_drops_by_hops_identity_application_interface_and_app_data(hub, route):
    blocked = Destination()
    friend = Destination("spam.app")
    good = Destination()
    load_stock(
        hub.node,
        "announce_filter",
        max_hops=3,
        block=blocked.identity.hash.hex(),
        allow=friend.hash.hex(),
        block_apps="spam.app,other.spam",
        block_app_data="casino",
        max_app_data=20,
        block_interfaces="C",
    )
    via = os.urandom(16)
    dropped = [
        Destination().announce(hops=3, via=via),
        blocked.announce(),
        Destination("another.app", blocked.identity).announce(),
        Destination("other.spam").announce(),
        Destination().announce(b"my casino!"),
        Destination().announce(bytes(21)),
    ]
    kept = [Destination().announce(hops=2, via=via), friend.announce(b"casino", hops=9, via=via)]
    assert route.learns(*dropped, *kept) == [False] * 6 + [True] * 2
    assert Route(hub, "C", "B").learns(Destination().announce()) == [False]
    assert route.learns(good.announce(bytes(20))) == [True]
    hub["B"].expect(destination=good.hash)
    assert not [p for p in dropped if hub["B"].matching(destination=p.destination)]
    reasons = {"hops": 1, "list": 2, "app": 1, "app_data": 2, "interface": 1}
    assert counters(hub.node, "announce_filter") == {f"dropped.{r}": n for r, n in reasons.items()}


def test_announce_filters_lists_change_live(hub, route):
    node = hub.node
    (first, second, third) = (Destination() for _ in range(3))
    load_stock(node, "announce_filter")
    node.ctl("map", "set", "announce_filter", "block", first.identity.hash.hex())
    assert route.learns(first.announce(), Destination().announce()) == [False, True]
    node.ctl("map", "delete", "announce_filter", "block", first.identity.hash.hex())
    assert route.learns(first.announce()) == [True]

    node.ctl("map", "set", "announce_filter", "allow", second.hash.hex())
    node.ctl("hook", "set", "announce_filter", "only_allowed=yes")
    assert route.learns(second.announce(), third.announce()) == [True, False]

    node.ctl("hook", "set", "announce_filter", "only_allowed=no", "allow_apps=lxmf.delivery")
    assert route.learns(Destination("lxmf.delivery").announce(), third.announce()) == [True, False]
    node.ctl("hook", "set", "announce_filter", "interfaces=C")
    assert route.learns(third.announce()) == [True]


def test_rate_limiter_stops_one_peers_rotating_identities_and_spares_others(hub, route):
    other = Route(hub, "C", "B")
    known = hub.destination("A")
    load_stock(hub.node, "rate_limiter", announces_per_peer="3/h")
    flood = [Destination().announce() for _ in range(10)]
    assert route.learns(*flood) == [True] * 3 + [False] * 7
    assert other.learns(Destination().announce()) == [True]
    route.carries(known.announce())
    assert counters(hub.node, "rate_limiter") == {"dropped.announce": 7}

    hub.node.ctl("hook", "set", "rate_limiter", "announces_per_peer=4/h")
    assert route.learns(Destination().announce()) == [False], "a change keeps what was spent"
    hub.node.ctl("hook", "set", "rate_limiter", "exempt=A")
    assert route.learns(Destination().announce()) == [True]


def test_rate_limiter_limits_one_identity_across_its_destinations(hub, route):
    load_stock(hub.node, "rate_limiter", announces_per_identity="2/h")
    identity = Destination().identity
    own = [Destination(f"app.{number}", identity).announce() for number in range(4)]
    assert route.learns(*own, Destination().announce()) == [True, True, False, False, True]


def test_rate_limiter_limits_link_requests_by_destination_and_by_peer(hub, route):
    second = hub.destination("B")
    other = Route(hub, "C", "B")
    limits = {"link_requests_per_destination": "2/h", "link_requests_per_peer": "3/h"}
    load_stock(hub.node, "rate_limiter", **limits)
    requests = [link_request(to.hash, hub.via) for to in [route.to] * 3 + [second] * 2]
    assert route.carries(*requests) == [True, True, False, True, False]
    assert other.carries(link_request(route.to.hash, hub.via)) == [True]
    assert counters(hub.node, "rate_limiter") == {"dropped.link_request": 2}


def test_rate_limiter_limits_path_requests_by_destination_and_by_peer(mesh):
    # Only for a gateway does a node pass on requests for paths that it lacks.
    hub = mesh.hub("A", "B", settings={"A": {"mode": "gateway"}}, **UNTHROTTLED)
    route = Route(hub, "A", "B")
    wanted = [os.urandom(16) for _ in range(4)]
    limits = {"path_requests_per_destination": "1/h", "path_requests_per_peer": "3/h"}
    load_stock(hub.node, "rate_limiter", **limits)
    # One at a time, as the announce cap leaves no room for two in the same instant.
    for destination in [wanted[0], *wanted]:
        route.carries(path_request(destination))
        time.sleep(0.05)
    assert counters(hub.node, "rate_limiter") == {"dropped.path_request": 2}

    def asked_for():
        return {packet.payload[:16] for packet in hub["B"].received} & set(wanted)

    wait_for(lambda: len(asked_for()) >= 3, "the requests")
    assert asked_for() == set(wanted[:3])


def test_airtime_guard_sheds_announces_first_then_link_requests_then_data(mesh):
    hub = mesh.hub("Net", "LoRa", "Fast", settings={"LoRa": {"bitrate": 800}})
    node = hub.node
    slow = Route(hub, "Net", "LoRa")
    fast = Route(hub, "Net", "Fast")
    # At 1% of 800 bits a second each byte costs a second, so the test's own time is as nothing.
    load_stock(node, "airtime_guard", share=1, burst="4000s")

    def data(count):
        return [slow.packet(os.urandom(381)) for _ in range(count)]

    def sent(*packets):
        fast.carries(*packets)
        # The guard would shed a marker too, so it is off for that. Its budgets stay.
        node.ctl("hook", "disable", "airtime_guard")
        slow.carries()
        node.ctl("hook", "enable", "airtime_guard")
        return [bool(hub["LoRa"].matching(payload=packet.payload)) for packet in packets]

    def is_sent(packet):
        node.ctl("inject", "broadcast", bytes(packet).hex())
        hub["Fast"].expect(payload=packet.payload)
        sent()
        return bool(hub["LoRa"].matching(payload=packet.payload))

    assert is_sent(Destination().announce()) and is_sent(path_request(os.urandom(16)))
    assert sent(*data(3)) == [True] * 3
    assert not is_sent(Destination().announce()) and not is_sent(path_request(os.urandom(16)))
    requests = [link_request(slow.to.hash, hub.via) for _ in range(2)]
    assert sent(requests[0], *data(2), requests[1]) == [True, True, True, False]
    burst = sent(*data(10))
    assert burst[:4] == [True] * 4 and burst[6:] == [False] * 4
    assert all(fast.carries(*(fast.packet(os.urandom(381)) for _ in range(50))))
    shed = counters(node, "airtime_guard")
    assert shed.pop("shed.announce") >= 1 and shed.pop("airtime_us")
    assert shed == {"shed.path_request": 1, "shed.link_request": 1, "shed.data": burst.count(False)}


def test_firewall_rules_match_interface_direction_type_destination_and_hops_in_order(hub, route):
    barred = hub.destination("B")
    spared = hub.destination("B")
    from_c = Route(hub, "C", "B")
    to_c = hub.destination("C")
    rules = f"""allow destination={spared.hash.hex()}; drop destination={barred.hash.hex()};
        drop in hops>5; drop in interface=A type=link_request; drop out interface=C type=data"""
    load_stock(hub.node, "firewall", rules=" ".join(rules.split()))
    cases = [
        (hub.packet(barred), False),
        (route.packet(hops=5), True),
        (route.packet(hops=6), False),
        (hub.packet(spared, hops=6), True),
        (link_request(route.to.hash, hub.via), False),
        (link_request(spared.hash, hub.via), True),
    ]
    assert route.carries(*(packet for packet, _ in cases)) == [passes for _, passes in cases]
    assert from_c.carries(link_request(route.to.hash, hub.via)) == [True]
    data = hub.packet(to_c)
    request = link_request(to_c.hash, hub.via)
    hub["B"].send(data, request)
    hub["C"].expect(payload=request.payload)
    assert not hub["C"].matching(payload=data.payload)
    assert counters(hub.node, "firewall") == {"dropped.rule": 4}

    only = f"rules=allow destination={route.to.hash.hex()}"
    hub.node.ctl("hook", "set", "firewall", only, "default_drop=yes")
    assert route.carries(hub.packet(spared), route.packet()) == [False, True]


def test_firewall_takes_an_answer_only_for_what_was_asked(hub, route):
    load_stock(hub.node, "firewall", answers_only="B")
    asked = Destination()
    unasked = Destination()
    data = route.packet()
    hub.node.ctl("inject", "broadcast", bytes(path_request(asked.hash)).hex())
    assert route.carries(data) == [True]
    proof = Packet(data.hash[:16], os.urandom(64), PROOF)
    strays = stray(type=PROOF), stray(destination_type=LINK), unasked.announce()
    hub["B"].send(*strays, asked.announce(), proof)
    hub["A"].expect(payload=proof.payload)
    hub["A"].expect(destination=asked.hash, type=ANNOUNCE)
    assert unasked.hash.hex() not in hub.node.paths()
    assert counters(hub.node, "firewall") == {"dropped.unasked": 3}


def test_a_full_table_of_rules_is_too_cheap_for_a_flood_to_get_the_firewall_suspended(hub, route):
    load_stock(hub.node, "firewall", rules=";".join(f"drop interface=*-{n}*" for n in range(32)))
    assert all(route.carries(*(route.packet() for _ in range(200))))
    hook = hub.node.hook("firewall")
    # Calls below this are not charged to a hook's budget of driver time.
    assert hook["fuel"] / hook["calls"] < 10_000
