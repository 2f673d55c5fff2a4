"""Changing hooks without risk: shadows, rollbacks, confirmation and uploads."""

import re
import struct
import time
from pathlib import Path

from mesh import ctl, wait_for, wat
from mesh.follower import Follower
from mesh.packets import PLAIN, Packet, plain_destination
from mesh.terminal import drawn_by

DROP = f"(i32.const {wat.DROP})"


def dropping(letter):
    return wat.when_payload_starts("PreIngress", letter, DROP)


def stamping(letter):
    return wat.when_payload_starts("PreIngress", "p", wat.stamp(letter))


def meddling(amount):
    """For a payload that starts with `p`: adds to the map `seen`, broadcasts, and modifies."""
    packet = bytes(Packet(plain_destination("test.plain"), b"%d" % amount, destination_type=PLAIN))
    broadcast = struct.pack("<BII", 1, 256, len(packet)) + bytes(9)
    body = f"""
        (drop (call $map_add (call $map_open (i32.const 16) (i32.const 4))
            (i32.const 16) (i32.const 4) (i64.const {amount}) (i64.const 0)))
        (drop (call $inject_action (i32.const 128) (i32.const {len(broadcast)})))
        {wat.stamp(str(amount))}"""
    return wat.when_payload_starts(
        "PreIngress",
        "p",
        body,
        wat.imported("map_open", "i32 i32", "i32"),
        wat.imported("map_add", "i32 i32 i32 i64 i64", "i64"),
        wat.imported("inject_action", "i32 i32", "i32"),
        wat.data(16, "seen"),
        wat.data(128, broadcast),
        wat.data(256, packet),
    )


def large(letter="a"):
    """A module of a million bytes."""
    return f"""(module (memory (export "memory") 20) (data (i32.const 200000) "{letter * 10**6}")
        (func (export "on_tick") (param i32) (result i32) (i32.const 0)))"""


def reload(node, name, module, *args, **options):
    return node.ctl("hook", "reload", name, node.file("next.wat", module), *args, **options)


def carried(hub, to, *payloads):
    """What comes out at B when these go in at A."""
    start = len(hub["B"].received)
    hub["A"].send(*(hub.packet(to, payload) for payload in payloads))
    hub.flush("A", "B", to)
    packets = [p for p in hub["B"].received[start:] if p.destination == to.hash and p.type == 0]
    return [p.payload for p in packets if not p.payload.startswith(b"flush")]


def injected(hub):
    return [p.payload for p in hub["B"].matching(destination=plain_destination("test.plain"))]


def stored(node):
    return {path.stem for path in (node.state / "modules").iterdir()}


def loopback_bytes():
    """Nothing but this test is in the namespace."""
    return int(re.search(r"lo:\s*(\d+)", Path("/proc/self/net/dev").read_text())[1])


def test_a_shadow_alone_drops_nothing_and_says_what_it_would_have_dropped(hub):
    node = hub.node
    to = hub.destination("B")
    node.load("filter", dropping("d"), "--shadow")
    assert carried(hub, to, b"d1", b"keep", b"d2") == [b"d1", b"keep", b"d2"]

    shadow = node.hook("filter")
    assert (shadow["shadow"], shadow["dropped"], shadow["comparison"]["differed"]) == (True, 2, 2)
    shown = node.ctl("hook", "show", "filter").out
    assert re.search(r"would have +\d+ continue, 2 drop", shown)
    row = rf"PreIngress +{node.interface_id('A')} +{to.hash.hex()} +continue +drop"
    assert len(re.findall(row, shown)) == 2

    node.ctl("hook", "promote", "filter")
    assert carried(hub, to, b"d3", b"keep2") == [b"keep2"]
    assert [hook["shadow"] for hook in node.json("hook", "list")] == [False]


def test_a_candidate_beside_a_live_hook_shows_where_the_two_disagree(hub):
    node = hub.node
    to = hub.destination("B")
    node.load("filter", dropping("a"))
    reload(node, "filter", dropping("b"), "--shadow")
    assert carried(hub, to, b"a1", b"b1", b"c1") == [b"b1", b"c1"]

    comparison = node.hook("filter")["candidate"]["comparison"]
    verdicts = [(event["live"], event["shadow"]) for event in comparison["recent"]]
    assert verdicts == [("drop", "continue"), ("continue", "drop")]
    assert comparison["differed"] == 2 and comparison["agreed"] >= 2

    node.crash_and_restart()
    assert [hook["shadow"] for hook in node.json("hook", "list")] == [False, True]
    node.ctl("hook", "unload", "filter", "--shadow")
    assert stored(node) == {node.hook("filter")["module"]}
    assert "has no shadow" in node.ctl("hook", "promote", "filter", status=1).err


def test_a_shadow_neither_modifies_nor_injects_nor_touches_the_live_maps(hub):
    node = hub.node
    to = hub.destination("B")

    def seen():
        [value] = re.findall(r"-?\d+", node.ctl("map", "get", "meddler", "seen", "seen").out)
        return int(value)

    node.load("meddler", meddling(1))
    reload(node, "meddler", meddling(7), "--shadow")
    assert carried(hub, to, b"p.a", b"p.b") == [b"p1a", b"p1b"]
    assert (injected(hub), seen()) == ([b"1", b"1"], 2)
    candidate = node.hook("meddler")["candidate"]
    assert (candidate["modified"], candidate["comparison"]["differed"]) == (2, 2)

    node.ctl("hook", "promote", "meddler")
    assert carried(hub, to, b"p.c") == [b"p7c"]
    assert (injected(hub), seen()) == ([b"1", b"1", b"7"], 9)


def test_a_shadow_that_faults_leaves_the_live_hook_alone(hub):
    node = hub.node
    to = hub.destination("B")
    node.load("filter", dropping("d"))
    reload(node, "filter", wat.module("PreIngress", "unreachable"), "--shadow")
    assert carried(hub, to, *(b"d%d" % n for n in range(12)), b"keep") == [b"keep"]
    hook = node.hook("filter")
    assert (hook["status"], hook["faults"], hook["candidate"]["status"]) == ("active", 0, "faulted")


def test_during_a_promotion_each_packet_meets_the_old_version_or_the_new(mesh, hub):
    node = hub.node
    to = hub.destination("B")
    sent = []
    node.load("mark", stamping("1"))
    reload(node, "mark", stamping("2"), "--shadow")

    def send():
        sent.append(b"p.%08d" % len(sent))
        hub["A"].send(hub.packet(to, sent[-1]))

    send()
    hub["B"].expect(payload=b"p100000000")
    promotion = Follower(mesh, "--config", node.folder, "hook", "promote", "mark")
    while promotion.process.poll() is None:
        send()
        time.sleep(0.001)
    send()
    hub.flush("A", "B", to)

    assert promotion.finish() == (0, "")
    arrived = [p.payload for p in hub["B"].matching(destination=to.hash) if p.payload[:1] == b"p"]
    assert [payload[2:] for payload in arrived] == [payload[2:] for payload in sent]
    assert re.fullmatch(b"1+2+", bytes(payload[1] for payload in arrived))


def test_a_rollback_returns_to_the_previous_module_and_parameters(hub):
    node = hub.node
    to = hub.destination("B")
    node.load("mark", stamping("1"), "--set", "level=low", "--priority", 3)
    first = node.hook("mark")
    reload(node, "mark", stamping("2"), "--set", "level=high", "--priority", 9)
    node.ctl("hook", "set", "mark", "extra=yes")

    node.ctl("hook", "rollback", "mark")
    assert node.hook("mark")["params"] == {"level": "high"}
    assert carried(hub, to, b"p.a") == [b"p2a"]
    node.ctl("hook", "rollback", "mark")
    assert carried(hub, to, b"p.b") == [b"p1b"]
    assert "no previous version" in node.ctl("hook", "rollback", "mark", status=1).err
    now = node.hook("mark")
    assert (now["module"], now["params"], now["priority"]) == (first["module"], {"level": "low"}, 3)


def test_four_earlier_versions_are_kept_and_other_modules_are_removed(node):
    node.load("mark", stamping("0"))
    node.load("twin", stamping("0"))
    modules = [node.hook("mark")["module"]]
    for version in "123456":
        modules.append(reload(node, "mark", stamping(version), "--json").json["module"])
    node.crash_and_restart()
    assert node.hook("mark")["previous"] == modules[5:1:-1]
    assert stored(node) == {modules[0], *modules[2:]}

    assert node.json("hook", "rollback", "mark")["module"] == modules[5]
    assert stored(node) == {modules[0], *modules[2:6]}
    node.ctl("hook", "unload", "mark")
    assert stored(node) == {modules[0]}


def test_an_unconfirmed_load_reload_or_promotion_is_undone(hub):
    node = hub.node
    to = hub.destination("B")
    node.load("reloaded", dropping("a"), "--set", "level=low")
    node.load("promoted", dropping("b"))
    reload(node, "promoted", dropping("y"), "--shadow")

    soon = ("--confirm-within", "1s")
    assert "rns-ctl hook confirm loaded" in node.load("loaded", dropping("z"), *soon).err
    reload(node, "reloaded", dropping("x"), "--set", "level=high", *soon)
    node.ctl("hook", "promote", "promoted", *soon)

    def undone():
        records = node.json("logs")
        return {r["hook"] for r in records if "not confirmed in time" in r["text"]}

    wait_for(lambda: undone() == {"loaded", "reloaded", "promoted"}, "the undoing")
    assert carried(hub, to, b"a", b"b", b"x", b"y", b"z") == [b"x", b"y", b"z"]
    assert node.hook("reloaded")["params"] == {"level": "low"}
    assert "no change waiting" in node.ctl("hook", "confirm", "reloaded", status=1).err
    audited = [e["by"] for e in node.json("audit") if e["operation"] == "/hook/rollback"]
    assert audited == ["node"] * 3


def test_an_unconfirmed_change_is_in_force_and_bars_the_next_until_it_is_settled(hub):
    node = hub.node
    to = hub.destination("B")
    node.load("mark", stamping("1"))
    reload(node, "mark", stamping("2"), "--confirm-within", "1h")
    assert carried(hub, to, b"p.a") == [b"p2a"]
    assert "mark is undone in" in node.ctl("hook", "list").out
    assert "unconfirmed change" in reload(node, "mark", stamping("3"), status=1).err
    ctl("--ticket", node.ticket("read,configure"), "hook", "confirm", "mark", status=3)

    assert node.json("hook", "rollback", "mark")["confirm_within"] is None
    assert carried(hub, to, b"p.b") == [b"p1b"]


def test_the_time_to_confirm_runs_on_across_a_restart(node):
    node.load("late", dropping("a"))
    before = node.hook("late")["module"]
    node.load("confirmed", dropping("b"), "--confirm-within", "1h")
    node.ctl("hook", "confirm", "confirmed")
    node.load("waiting", dropping("c"), "--confirm-within", "1h")
    reload(node, "late", dropping("d"), "--confirm-within", "6s")
    node.crash_and_restart()

    wait_for(lambda: node.hook("late")["module"] == before, "the undoing")
    assert node.hook("confirmed")["confirm_within"] is None
    assert 0 < node.hook("waiting")["confirm_within"] <= 3600 - 5
    ctl("--ticket", node.ticket("load"), "hook", "confirm", "waiting")
    assert node.hook("waiting")["confirm_within"] is None


def test_a_change_whose_time_ran_out_while_the_node_was_down_meets_no_packet(mesh):
    hub = mesh.hub("A", "B")
    node = hub.node
    node.load("cutter", wat.always("PreIngress", wat.DROP), "--confirm-within", "2s")
    deadline = time.time() + 2
    node.kill()
    wait_for(lambda: time.time() > deadline, "the deadline")

    node.start()
    assert node.json("hook", "list") == []
    hub.accept("B")
    hub.destination("B")
    assert stored(node) == set()


def test_a_module_that_the_node_holds_is_not_uploaded_again(node):
    ticket = node.ticket()
    module = node.file("large.wat", large())

    def cost(*args):
        before = loopback_bytes()
        ctl("--ticket", ticket, "hook", *args)
        return loopback_bytes() - before

    assert cost("load", module) > 10**6
    assert cost("load", module, "--name", "again") < 10**5
    assert cost("reload", "large", module) < 10**5
    assert cost("reload", "large", node.file("other.wat", large("b"))) > 10**6

    # What is damaged on disk does not count as held.
    held = node.state / "modules" / f"{node.hook('again')['module']}.wasm"
    held.write_bytes(held.read_bytes()[:-1] + b"b")
    assert cost("reload", "again", module) > 10**6
    assert cost("reload", "again", module) < 10**5


def test_an_upload_shows_progress_on_a_terminal_and_nowhere_else(node):
    load = ("--ticket", node.ticket(), "hook", "load")
    out, drawn = drawn_by(*load, node.file("first.wat", large("a")))
    assert re.search(r"uploading .*[\d.]+ KiB/976\.\d+ KiB", drawn), drawn
    assert re.fullmatch("loaded first: .*\n", out)
    assert ctl(*load, node.file("second.wat", large("b"))).err == ""
