"""What the host functions answer in a running node. Link states are in test_points_links.py."""

import base64
import os
import time

import pytest

from mesh import wait_for, wat
from mesh.instance import SharedInstance, identity
from mesh.packets import ANNOUNCE, Destination
from mesh.probe import lines, records
from mesh.puppet import LIMIT_REACHED, NOT_FOUND, REFUSED, Out, Puppet, Sized
from mesh.traffic import Route

NO_INTERFACE = 987_654


@pytest.fixture
def puppet(node):
    return Puppet(node)


def test_path_look_ups_follow_the_path_table(hub):
    puppet = Puppet(hub.node)
    near = Destination()
    far = Destination()
    relay = os.urandom(16)

    def look_up(destination):
        hop = Out(b"." * 16)
        calls = ("has_path", destination), ("get_hops", destination)
        return *puppet.run(*calls, ("get_next_hop", destination, hop)), hop

    assert look_up(far.hash) == (0, NOT_FOUND, 0, b"." * 16)
    hub["A"].send(near.announce(), far.announce(hops=6, via=relay))
    wait_for(lambda: len(hub.node.paths()) == 2, "the paths")
    assert look_up(near.hash) == (1, 1, 1, near.hash)
    assert look_up(far.hash) == (1, 7, 1, relay)


def test_is_blackholed_follows_the_blackhole_list(mesh):
    instance = SharedInstance()
    banned = os.urandom(16)
    node = mesh.node(**instance.settings)
    puppet = Puppet(node)
    instance.ask(node, blackhole=banned)
    assert puppet.run(("is_blackholed", banned), ("is_blackholed", os.urandom(16))) == [1, 0]
    instance.ask(node, unblackhole=banned)
    assert puppet("is_blackholed", banned) == 0


def test_an_interface_is_found_and_described_as_the_config_has_it(mesh):
    settings = {"Roof": {"mode": "access_point", "bitrate": 1200}, "Edge": {"mode": "boundary"}}
    node = mesh.hub("Roof", "Edge", "Plain", settings=settings).node
    puppet = Puppet(node)
    ids = list(map(node.interface_id, ["Roof", "Edge", "Plain"]))
    names = "Roof", "Edge", "Plain", "roof", ""
    assert puppet.run(*(("find_interface", name) for name in names)) == [*ids, -1, -1]
    modes = puppet.run(*(("get_interface_mode", own) for own in [*ids, NO_INTERFACE]))
    assert modes == [3, 5, 1, NOT_FOUND]
    rates = puppet.run(*(("get_interface_bitrate", own) for own in [ids[0], NO_INTERFACE]))
    assert rates == [1200, NOT_FOUND]

    whole, cut, none = (Out(b"......") for _ in range(3))
    asked = (ids[0], whole, 6), (ids[0], cut, 2), (NO_INTERFACE, none, 6)
    assert puppet.run(*(("get_interface_name", *own) for own in asked)) == [4, 2, NOT_FOUND]
    assert [whole, cut, none] == [b"Roof..", b"Ro....", b"......"]

    node.ctl("interface", "disable", "Roof")
    wait_for(lambda: puppet("find_interface", "Roof") == NOT_FOUND, "it to be gone")


def test_the_announce_rate_rises_where_announces_go_out(mesh):
    # An access point is sent no announces.
    hub = mesh.hub("A", "B", "Quiet", settings={"Quiet": {"mode": "access_point"}})
    puppet = Puppet(hub.node)
    ids = [*map(hub.node.interface_id, ["B", "Quiet"]), NO_INTERFACE]
    calls = [("get_announce_rate", own) for own in ids]
    assert puppet.run(*calls) == [0, 0, NOT_FOUND]
    hub["A"].send(*(Destination().announce() for _ in range(6)))
    wait_for(lambda: len(hub["B"].matching(type=ANNOUNCE)) >= 6, "the announces")
    busy, quiet, _ = puppet.run(*calls)
    assert busy > 0 == quiet


def test_the_transport_identity_is_the_folders(puppet):
    out = Out(16)
    assert puppet("get_transport_identity", out) == 1
    assert out == identity(puppet.node).hash


def test_the_clocks_tell_the_time_that_passed(puppet):
    start = time.time_ns()
    first, wall = puppet.run(("monotonic_ns",), ("wall_ns",))
    between = time.time_ns()
    puppet.node.hook("puppet")
    at_least = time.time_ns() - between
    second = puppet("monotonic_ns")
    assert start <= wall <= between
    assert first > 0 and at_least <= second - first <= time.time_ns() - start


def test_random_bytes_fill_just_what_was_asked_and_differ_after_a_restart(puppet):
    outs = [Out(40) for _ in range(3)]
    puppet.run(("random", outs[0], 32), ("random", outs[1], 32))
    puppet.node.crash_and_restart()
    puppet("random", outs[2], 32)
    assert len({bytes(out) for out in outs}) == 3
    assert all(out[32:] == bytes(8) and len(set(out)) > 12 for out in outs)


def test_lines_and_events_reach_the_log_within_their_bounds(puppet):
    node = puppet.node
    payload = bytes(range(256)) * 4
    results = puppet.run(
        ("log", "grüße"),
        ("log", "x" * 1500),
        ("emit_event", "sample", Sized(payload)),
        ("emit_event", "too long", Sized(payload + b"!")),
    )
    assert results[2:] == [0, LIMIT_REACHED]
    [event] = wait_for(lambda: records(node, "puppet", "event"), "the event")
    assert (event["text"], base64.b64decode(event["payload"])) == ("sample", payload)
    short, long = lines(node, "puppet")
    assert short == "grüße" and 1000 < long.count("x") <= 1024
    assert node.hook("puppet")["lost_logs"] == 1


def test_a_reply_is_appended_to_up_to_its_limit_and_refused_outside_a_trigger(node):
    def reply(length):
        return f"(call $reply (i32.const 0x8000) (i32.const {length}))"

    def stored(address, value):
        return f"(i32.store8 (i32.const {address}) (i32.sub (i32.const 48) {value}))"

    # It logs its three results as digits, without their sign.
    calls = (stored(16 + n, reply(length)) for n, length in enumerate([16_000, 385, 384]))
    body = f"{' '.join(calls)} (call $log (i32.const 16) (i32.const 3)) (i32.const 0)"
    imports = wat.imported("reply", "i32 i32", "i32"), wat.imported("log", "i32 i32")
    node.load("reply", wat.module("Tick", body, *imports, wat.data(0x8000, "ab")))
    [result] = node.json("trigger", "reply")["hooks"]
    assert result["logs"] == [f"0{-LIMIT_REACHED}0"]
    assert base64.b64decode(result["reply"]) == b"ab".ljust(16_000, b"\0") + b"ab".ljust(384, b"\0")
    wait_for(lambda: str(-REFUSED) * 3 in lines(node, "reply"), "an ordinary tick")


def test_the_packet_hash_is_that_of_the_packet_at_hand(hub):
    node = hub.node
    route = Route(hub, "A", "B")
    body = """(drop (call $emit_event (i32.const 16) (i32.const 4) (i32.const 32)
        (i32.mul (i32.const 32) (call $get_packet_hash (i32.const 32))))) (i32.const 0)"""
    imports = (
        wat.imported("emit_event", "i32 i32 i32 i32", "i32"),
        wat.imported("get_packet_hash", "i32", "i32"),
    )
    node.load("hash", wat.module("PreIngress", body, *imports, wat.data(16, "hash")))
    hub["A"].send(packet := route.packet())
    [event] = wait_for(lambda: records(node, "hash", "event"), "the event")
    assert base64.b64decode(event["payload"]) == packet.hash
    assert Puppet(node)("get_packet_hash", Out(32)) == 0


def test_fail_ends_the_call_with_its_message(puppet):
    assert puppet.fault(("log", "before"), ("fail", "no good"), ("log", "after")) == "no good"
    wait_for(lambda: lines(puppet.node, "puppet", "fault") == ["fault at Tick: no good"], "the log")
    assert lines(puppet.node, "puppet") == ["before"]
