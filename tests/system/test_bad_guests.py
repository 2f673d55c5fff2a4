"""Hooks that misbehave: packets keep flowing, the node says what happened, and it never panics."""

import os
import re
import struct
import unicodedata

import pytest

from mesh import wait_for, wat
from mesh.probe import lines
from mesh.puppet import FUNCTIONS, Action, Puppet
from mesh.traffic import Route

LOG = wat.imported("log", "i32 i32")
END = 0x10000


@pytest.fixture
def route(mesh):
    return Route(mesh.hub("A", "B"), "A", "B")


def returns(*words):
    """A body that returns a HookResult of these fields, and the data for it."""
    return "(i32.const 2048)", wat.data(2048, struct.pack("<7I", *words, *[0] * (7 - len(words))))


def forever(step):
    return f"(loop $again {step} (br $again)) (i32.const 0)"


def computed(value):
    """A value that cannot be told before the hook runs."""
    return "(i32.load (i32.const 16))", wat.data(16, struct.pack("<i", value))


#: What ends an endless loop. Under an emulator, its time may be up before its fuel is.
ENDLESS = "ran out of fuel" + "|past its deadline" * ("QEMU_LD_PREFIX" in os.environ)
FAULTS = {
    "endless-loop": (ENDLESS, forever("")),
    "endless-host-calls": (
        ENDLESS,
        forever("(call $random (i32.const 0x9000) (i32.const 4096))"),
        wat.imported("random", "i32 i32"),
    ),
    "endless-recursion": ("stack", "(call $f)", "(func $f (result i32) (i32.eqz (call $f)))"),
    "memory-bomb": (
        "unreachable",
        """(loop $more (br_if $more (i32.ne (memory.grow (i32.const 16)) (i32.const -1))))
        (if (i32.le_u (memory.size) (i32.const 256)) (then unreachable)) (i32.const 1)""",
    ),
    "table-bomb": (
        "unreachable",
        """(loop $more (br_if $more
            (i32.ne (table.grow (ref.null func) (i32.const 1000)) (i32.const -1))))
        (if (i32.le_u (table.size) (i32.const 1000000)) (then unreachable)) (i32.const 1)""",
        "(table 1 funcref)",
    ),
    "wild-load": ("out of bounds", "(i32.load (i32.const -4))"),
    "scribble-then-trap": ("unreachable", f"(drop {wat.stamp('!')}) unreachable"),
    "unknown-verdict": ("neither a verdict nor", *computed(7)),
    "negative-verdict": ("returned -1", *computed(-1)),
    "result-past-the-end": ("outside its memory", *computed(END - 4)),
    "unknown-verdict-in-result": ("no verdict", *returns(9)),
    "wild-replacement": ("outside its memory", *returns(wat.MODIFY, END - 4, 40)),
    "replacement-no-packet": ("unusable", *returns(wat.MODIFY, 0, 3)),
    "replacement-too-long": ("unusable", *returns(wat.MODIFY, 0, 60_000)),
    "wild-actions": ("result|outside its memory", *returns(wat.DROP, 0, 0, END + 8, 1)),
    "countless-actions": ("action", *returns(wat.DROP, 0, 0, 0, 2**32 - 1)),
    "wild-log-line": ("outside its memory", *returns(wat.DROP, 0, 0, 0, 0, END - 1, 2)),
}


def test_each_fault_passes_the_packet_on_unchanged_and_is_reported(route, subtests):
    node = route.hub.node
    for name, (message, body, *parts) in FAULTS.items():
        with subtests.test(name):
            hook = wat.when_payload_starts("PreIngress", "x", body, *parts)
            node.load(name, hook, "--role=trusted", "--limit=fuel=2M")
            assert route.carries(route.packet(f"x.{name}".encode())) == [True]
            shown = node.hook(name)
            node.ctl("hook", "unload", name)
            assert shown["faults"] == 1 and re.search(message, shown["last_fault"]["message"])


def test_ten_faults_in_a_row_disable_a_hook_which_says_why_until_it_is_enabled(route):
    node = route.hub.node
    node.load("trap", wat.when_payload_starts("PreIngress", "x", "unreachable"))

    def fault(times):
        # The flush that follows them is a call without a fault.
        packets = [route.packet(b"x" + route.packet().payload) for _ in range(times)]
        assert all(route.carries(*packets))
        [hook] = node.json("hook", "list")
        return hook["faults"], hook["enabled"]

    assert [fault(9), fault(9), fault(15)] == [(9, True), (18, True), (28, False)]
    listed = node.ctl("hook", "list").out
    assert "faults in a row" in listed and "unreachable" in listed
    wait_for(lambda: "disabled after 10 faults in a row" in node.log, "the warning")
    node.ctl("hook", "enable", "trap")
    assert fault(1) == (29, True)


def test_the_call_after_a_fault_gets_a_fresh_instance(route):
    spoil = "(global.set $verdict (i32.const 1)) unreachable"
    starts_x = f"(i32.eq (i32.load8_u {wat.payload_byte()}) (i32.const {ord('x')}))"
    body = f"(if {starts_x} (then {spoil})) (global.get $verdict)"
    hook = wat.module("PreIngress", body, "(global $verdict (mut i32) (i32.const 0))")
    route.hub.node.load("spoilt", hook, "--role=filter")
    assert route.carries(route.packet(b"x"), route.packet(b"after")) == [True, True]
    assert route.hub.node.hook("spoilt")["faults"] == 1


def test_a_wild_pointer_or_handle_to_any_host_function_is_a_fault(route):
    node = route.hub.node
    puppet = Puppet(node, "--limit=max_faults=1000")
    opened = [("map_open", "m"), ("counter_open", "c")]
    name = b"m".ljust(32, b"\0")
    for function, (params, _) in FUNCTIONS.items():
        is_length = [params[n - 1 : n + 1] == "pi" for n in range(len(params))]
        sound = [name if p == "p" else int(is_length[n]) for n, p in enumerate(params)]
        for place in (n for n, letter in enumerate(params) if letter == "p"):
            has_length = is_length[place + 1 : place + 2] == [True]
            for wild in ([-1, 2], [END - 1, 2], [16, 2**31 - 1]) if has_length else ([END - 15],):
                call = function, *sound[:place], *wild, *sound[place + len(wild) :]
                assert re.search("outside its memory|of fuel", puppet.fault(*opened, call)), call
    assert "outside" in puppet.fault(("log", 16, -1))
    assert "no map that it opened" in puppet.fault(*opened, ("map_delete", 1, "k"))
    assert "no counter that it opened" in puppet.fault(*opened, ("counter_add", 1, 1))
    wild_span = Action([0, node.interface_id("B"), struct.pack("<II", END - 10, 30)])
    assert "outside its memory" in puppet.fault(("inject_action", wild_span))
    assert route.carries(route.packet()) == [True]


def test_a_module_that_fails_in_start_up_or_is_too_large_to_start_is_not_loaded(route):
    node = route.hub.node

    def starting(body, export="on_init"):
        return wat.module("PreIngress", "(i32.const 1)", f'(func (export "{export}") {body})')

    dropper = wat.always("PreIngress", wat.DROP)
    for text, cause in [
        (wat.module("PreIngress", "(i32.const 1)", "(func $f unreachable) (start $f)"), "unreach"),
        (starting("unreachable", "_initialize"), "unreachable"),
        (starting("(result i32) unreachable"), "unreachable"),
        (starting(f"(result i32) {forever('')}"), ENDLESS),
        (starting("(result i32) (i32.const 5)"), "`on_init` returned 5"),
        (starting("(result i32) (i32.const 2)", "__rns_abi_version"), "version 2"),
        (dropper.replace('"memory") 1', '"memory") 65536'), "memory"),
        (wat.module("PreIngress", "(i32.const 1)", "(table 9000000 funcref)"), "table"),
        (wat.module("PreIngress", "(i32.const 1)", wat.data(0x1000, "in the way")), "arena"),
    ]:
        refusal = node.load("bad", text, status=None)
        assert refusal.status in (1, 3) and re.search(cause, refusal.err)
    assert node.json("hook", "list") == [] and route.carries(route.packet()) == [True]


def test_a_log_flood_is_limited_and_every_lost_line_is_counted(route):
    node = route.hub.node
    shout = "(call $log (i32.const 16) (i32.const 5))"
    body = f"{shout * 100} (i32.const 0)"
    hook = wat.when_payload_starts("PreIngress", "x", body, LOG, wat.data(16, "flood"))
    node.load("loud", hook)
    assert all(route.carries(*(route.packet(b"x%d" % n) for n in range(30))))
    lost = node.hook("loud")["lost_logs"]
    wait_for(lambda: len(lines(node, "loud")) + lost == 3000, "the lines that were kept")
    assert 2000 < lost <= 2800
    wait_for(lambda: node.log.count("flood") >= 200, "the node's own log")
    assert node.log.count("flood") <= 3000 - lost


def test_lines_past_the_limit_of_one_call_are_lost_with_a_warning(node):
    puppet = Puppet(node)
    puppet.run(*[("log", 0, 1)] * 70)
    [warning] = wait_for(lambda: lines(node, "puppet", "warning"), "the warning")
    assert warning.startswith("6 of its log lines were lost")


def test_control_characters_from_a_hook_reach_no_log_or_terminal(node):
    puppet = Puppet(node)
    text = "one\x1b[2J\r\ntwo\x00\x07\x7f\x9b\u202e\u2028three"
    nasty = text.encode() + b"\xff\xfe"
    calls = [("log", nasty, len(nasty)), ("emit_event", nasty, len(nasty), nasty, len(nasty))]
    puppet.run(*calls, ("reply", nasty, len(nasty)))
    script = node.folder.parent / "payload"
    outputs = [node.ctl("trigger", "--payload-file", script).out]
    outputs.append(puppet.fault(("fail", nasty, len(nasty))))
    wait_for(lambda: "fault at Tick" in node.log, "the fault")
    outputs += [node.log, node.ctl("logs").out, node.ctl("hook", "show", "puppet").out]
    outputs += [lines(node, "puppet", kind)[0] for kind in ("log", "event", "fault")]
    for output in outputs:
        assert re.search("one.*two.*three", output), output
        unsafe = {c for c in output if unicodedata.category(c) in ("Cc", "Cf", "Zl")}
        assert unsafe <= {"\n"}, output


@pytest.mark.native
def test_a_hook_that_stays_just_under_its_fuel_is_suspended_visibly_and_then_runs_again(route):
    node = route.hub.node
    spin = """(global.set $left (i32.const 1100000)) (loop $spin
        (global.set $left (i32.sub (global.get $left) (i32.const 1)))
        (br_if $spin (global.get $left))) (i32.const 0)"""
    left = "(global $left (mut i32) (i32.const 0))"
    node.load("slow", wat.when_payload_starts("PreIngress", "x", spin, left), "--role=filter")
    node.load("cheap", wat.when_payload_starts("PreIngress", "d", "(i32.const 1)"))

    def overdraws():
        assert all(
            route.carries(*(route.packet(b"x" + route.packet().payload) for _ in range(500)))
        )
        return node.hook("slow")["suspensions"]

    wait_for(overdraws, "the suspension")
    assert route.carries(route.packet(b"d")) == [False]
    hook = node.hook("slow")
    assert hook["faults"] == 0 and hook["skipped"] > 0 and hook["fuel"] > 5_000_000
    assert hook["status"] == "suspended" and "budget" in hook["reason"]
    assert "suspended" in node.ctl("hook", "list").out
    wait_for(lambda: "overdrew its budget of driver time" in node.log, "the warning")

    wait_for(lambda: node.hook("slow")["status"] == "active", "the suspension to end")
    assert route.carries(route.packet(b"x")) == [True]
    assert node.hook("slow")["calls"] > hook["calls"] and node.hook("cheap")["suspensions"] == 0
