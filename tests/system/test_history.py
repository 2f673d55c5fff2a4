"""A node's totals, and the history that it keeps of them."""

import json
import time

from mesh import ctl, wait_for, wat
from mesh.packets import Destination
from mesh.peering import Public
from mesh.traffic import stray


def history(node, **input):
    return node.json("call", "/stats/history", json.dumps(input))


def total(periods, name):
    return sum(period["traffic"][name] for period in periods)


def test_totals_outlast_the_peers_and_interfaces_that_carried_them(mesh):
    public = Public(mesh)
    node = public.node
    peer = public.join("127.0.0.2")
    node.load("gate", wat.when_payload_starts("PreIngress", "d", f"(i32.const {wat.DROP})"))
    announces = [Destination().announce() for _ in range(3)]
    dropped = [stray().but(payload=b"drop %d" % number) for number in range(5)]
    peer.send(*announces, *dropped, b"\x00" * 3)
    expected = {"rx_packets": 9, "announces": 3, "dropped_by_hooks": 5, "dropped_by_node": 1}
    expected["rx_bytes"] = sum(len(bytes(packet)) for packet in announces + dropped) + 3

    def totals():
        return {name: node.json("stats")["traffic"][name] for name in expected}

    wait_for(lambda: totals() == expected, "the totals")
    node.ctl("peer", "kick", peer.id)
    node.ctl("interface", "reload", "Public")
    node.ctl("hook", "unload", "gate")
    assert totals() == expected
    for hourly in False, True:
        assert {name: total(history(node, hourly=hourly), name) for name in expected} == expected


def test_a_flood_stays_in_its_own_minute_and_reading_needs_the_scope(mesh):
    public = Public(mesh)
    node = public.node
    public.join("127.0.0.2").send(*(stray() for _ in range(100)))
    periods = wait_for(lambda: len(own := history(node)) > 1 and own, "a minute to pass", 100)
    assert [period["traffic"]["rx_packets"] for period in periods] == [100, 0]
    assert abs(periods[1]["start"] - periods[0]["start"] - periods[0]["seconds"]) <= 1
    assert abs(periods[1]["start"] - time.time()) < 30
    assert [period["traffic"]["rx_packets"] for period in history(node, last=1)] == [0]
    assert len(history(node, hourly=True)) == 1

    ctl("--ticket", node.ticket("read"), "call", "/stats/history")
    ctl("--ticket", node.ticket("trigger"), "call", "/stats/history", status=3)


def test_a_hook_at_two_points_is_counted_at_each(hub):
    node = hub.node
    to = hub.destination("B")
    drop = f"(i32.const {wat.DROP})"
    node.load("gate", wat.when_payload_starts("PreIngress SendOnInterface", "d", drop))
    hub["A"].send(*(hub.packet(to, b"drop %d" % number) for number in range(4)))
    hub.flush("A", "B", to)
    assert node.hook("gate")["by_point"] == {
        "PreIngress": {"passed": 1, "dropped": 4},
        "SendOnInterface": {"passed": 1, "dropped": 0},
    }


def test_a_node_lists_its_own_stock_hooks_as_the_command_does(node):
    fields = "name", "about", "role", "points", "params"
    offline = [{key: own[key] for key in fields} for own in ctl("hook", "stock", "--json").json]
    assert ctl("--ticket", node.ticket("load"), "call", "/hook/stock").json == offline
    ctl("--ticket", node.ticket("trigger"), "call", "/hook/stock", status=3)
