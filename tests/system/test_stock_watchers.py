"""The stock hooks that count, log, copy and send, and the list of them all."""

import os
import re
import time

import pytest

from mesh import ctl, wait_for
from mesh.packets import PLAIN, Destination, link_request, path_request, plain_destination
from mesh.traffic import UNTHROTTLED, Route, counters, load_stock

ROLES = {
    "airtime_guard": "filter",
    "alert": "trusted",
    "announce_filter": "filter",
    "beacon": "trusted",
    "firewall": "filter",
    "packet_logger": "observer",
    "packet_mirror": "trusted",
    "path_modifier": "filter",
    "peer_guard": "trusted",
    "rate_limiter": "filter",
    "traffic_stats": "observer",
}


@pytest.fixture
def hub(mesh):
    return mesh.hub("A", "B", "C", **UNTHROTTLED)


@pytest.fixture
def route(hub):
    return Route(hub, "A", "B")


def test_hook_stock_lists_every_hook_with_its_role_and_parameters_without_a_node(mesh):
    listed = ctl("--json", "hook", "stock").json
    text = ctl("hook", "stock").out
    assert {hook["name"]: hook["role"] for hook in listed} == ROLES
    for hook in listed:
        assert hook["about"] and hook["points"] and hook["params"]
        assert f"{hook['name']} ({hook['role']};" in text
        assert all(p["help"] and f"{p['name']}={p['default']}\n" in text for p in hook["params"])
    one = ctl("hook", "stock", "beacon").out
    assert "every=" in one and "firewall" not in one
    assert "`firewall`" in ctl("hook", "stock", "firewal", status=None).err


def test_a_bad_parameter_is_refused_by_name_and_the_running_hook_stays(node):
    for hook, setting, words in [
        ("airtime_guard", "share=0", "from 1 to 100"),
        ("announce_filter", "block=12ab", "`block`"),
        ("announce_filter", "max_hop=3", "did you mean `max_hops`"),
        ("beacon", "message=" + "x" * 465, "464 bytes"),
        ("firewall", "rules=allow in; deny out", "`deny out`"),
        ("firewall", "rules=" + "allow;" * 33, "32 rules"),
        ("packet_logger", "types=ping", "link_request"),
        ("packet_mirror", "from=A", "`to`"),
        ("path_modifier", "add_hops=-1", "`add_hops`"),
        ("rate_limiter", "announces_per_peer=0/m", "a rate such as"),
    ]:
        assert words in node.ctl("hook", "load", f"stock:{hook}", "--set", setting, status=1).err
    assert node.json("hook", "list") == []
    load_stock(node, "traffic_stats", top=3)
    assert "`top`" in node.ctl("hook", "set", "traffic_stats", "top=many", status=1).err
    assert node.hook("traffic_stats")["params"] == {"top": "3"}


def test_traffic_stats_counts_by_interface_and_type_and_ranks_talkers(hub, route):
    node = hub.node
    quiet = Route(hub, "C", "B")
    load_stock(node, "traffic_stats", top=2)
    loud = [route.packet(os.urandom(300)) for _ in range(5)]
    others = [link_request(quiet.to.hash, hub.via), path_request(os.urandom(16)), quiet.packet()]
    hub["A"].send(*loud)
    hub["C"].send(*others)
    for last in loud[-1], others[-1]:
        hub["B"].expect(payload=last.payload)

    def size(*packets):
        return sum(len(bytes(packet)) for packet in packets)

    counted = counters(node, "traffic_stats")
    assert {name: n for name, n in counted.items() if name.startswith("in.")} == {
        "in.A.data": 5,
        "in.A.bytes": size(*loud),
        "in.C.data": 1,
        "in.C.link_request": 1,
        "in.C.path_request": 1,
        "in.C.bytes": size(*others),
    }
    assert (counted["out.B.data"], counted["out.B.link_request"]) == (6, 1)
    assert "in.A.data" in node.ctl("stats", "--prometheus").out
    assert node.json("trigger", "traffic_stats")["hooks"][0]["reply_text"].splitlines() == [
        f"destination {route.to.hash.hex()} {size(*loud)}",
        f"destination {quiet.to.hash.hex()} {size(others[0], others[2])}",
        f"interface {node.interface_id('A')} {size(*loud)} A",
        f"interface {node.interface_id('C')} {size(*others)} C",
    ]


def test_packet_logger_logs_what_its_parameters_select_where_it_is_attached(hub, route):
    node = hub.node
    other = Route(hub, "C", "B")
    to = route.to.hash.hex()

    def lines(count):
        def logged():
            return re.findall(r"Pre\w+ \w+ \w{32} hops.*", node.ctl("logs").out)

        wait_for(lambda: len(logged()) >= count, "the lines")
        return logged()

    load_stock(node, "packet_logger", types="link_request", interfaces="A", destinations=to)
    other.carries(link_request(route.to.hash, hub.via))
    route.carries(link_request(other.to.hash, hub.via), link_request(route.to.hash, hub.via))
    assert lines(1) == [f"PreIngress link_request {to} hops=0 bytes=99 interface=A"]

    node.ctl("hook", "unload", "packet_logger")
    load_stock(node, "packet_logger", "--attach", "PreEgress", types="data", every=3)
    route.carries(*(route.packet(os.urandom(size)) for size in range(11, 16)))
    assert lines(3)[1:] == [f"PreEgress data {to} hops=1 bytes={n} interface=B" for n in (30, 33)]


def test_packet_mirror_copies_the_selected_packets_unchanged_and_counts_what_it_cannot(hub, route):
    node = hub.node
    back = Route(hub, "B", "A")
    load_stock(node, "packet_mirror", to="C", types="link_request", **{"from": "A"})
    unselected = link_request(back.to.hash, hub.via)
    selected = link_request(route.to.hash, hub.via)
    assert back.carries(unselected) == [True]
    assert route.carries(route.packet(), selected) == [True, True]
    assert hub["C"].expect(payload=selected.payload) == selected
    assert hub["C"].matching(via=hub.via, hops=0) == [selected]

    node.ctl("interface", "disable", "C")
    assert route.carries(link_request(route.to.hash, hub.via)) == [True]
    assert counters(node, "packet_mirror") == {"mirrored": 1, "missed": 1}


def test_packet_mirror_never_sends_a_packet_back_where_it_came_from(hub, route):
    load_stock(hub.node, "packet_mirror", to="A")
    packet = route.packet()
    assert route.carries(packet) == [True]
    Route(hub, "B", "A").carries()
    assert not hub["A"].matching(payload=packet.payload)


def test_beacon_sends_when_triggered_and_on_its_schedule(hub):
    node = hub.node
    beacon = plain_destination("my.beacon")

    def trigger(*args):
        return node.json("trigger", "beacon", *args)["hooks"][0]["reply_text"]

    load_stock(node, "beacon", destination="my.beacon", message="here")
    wait_for(lambda: node.hook("beacon")["calls"] >= 2, "two ticks")
    assert (trigger(), trigger("--payload", "now")) == ("sent 4 bytes", "sent 3 bytes")
    assert "at most 464 bytes" in trigger("--payload", "x" * 465)
    for wire in "ABC":
        hub[wire].expect(payload=b"now", destination_type=PLAIN)
        assert [p.payload for p in hub[wire].matching(destination=beacon)] == [b"here", b"now"]

    node.ctl("hook", "set", "beacon", "interface=B", "message=hourly", "every=1h")
    hub["B"].expect(payload=b"hourly")
    node.ctl("hook", "reload", "beacon")
    calls = node.hook("beacon")["calls"]
    wait_for(lambda: node.hook("beacon")["calls"] >= calls + 2, "two ticks")
    node.ctl("hook", "set", "beacon", "message=often", "every=1s")
    wait_for(lambda: len(hub["B"].matching(payload=b"often")) >= 2, "two beacons")
    assert len(hub["B"].matching(payload=b"hourly")) == 1
    assert len(hub["A"].matching(destination=beacon)) == 2
    node.ctl("hook", "set", "beacon", "interface=Gone")
    assert trigger() == "not sent: the interface is not up"


def test_path_modifier_makes_the_node_prefer_another_way_and_spares_neighbours(hub, route):
    node = hub.node
    (far, unlisted, near) = (Destination() for _ in range(3))
    listed = f"{far.hash.hex()},{near.hash.hex()}"
    via = os.urandom(16)
    # Only an announce of a later second replaces a path.
    announce = far.announce(hops=1, via=via, emitted=time.time() - 5)
    load_stock(node, "path_modifier", add_hops=4, interfaces="A", destinations=listed)

    def path(destination):
        found = node.paths()[destination.hash.hex()]
        return found["hops"], found["interface"]

    route.learns(announce, unlisted.announce(hops=1, via=via), near.announce())
    assert [path(far), path(unlisted), path(near)] == [(6, "A"), (2, "A"), (1, "A")]
    assert hub["B"].expect(destination=far.hash).hops == 6

    # Four hops would lose to the true two.
    hub["C"].send(far.announce(hops=3, via=os.urandom(16)))
    wait_for(lambda: path(far) == (4, "C"), "the way that now looks shorter")
