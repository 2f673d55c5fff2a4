"""`hook test`: a module on sample events, without a node."""

import struct

import pytest

from mesh import ctl, wat
from mesh.packets import Packet


@pytest.fixture
def trial(mesh):
    def run(module, *args, **options):
        file = mesh.folder / "hook.wat"
        file.write_text(module)
        return ctl("hook", "test", file, *args, **options)

    return run


def given(*payloads):
    packets = (bytes(Packet(bytes(16), payload)).hex() for payload in payloads)
    return [word for packet in packets for word in ("--packet", packet)]


def test_it_prints_verdicts_changes_logs_and_fuel(trial):
    body = f"(call $log (i32.const 16) (i32.const 8)) {wat.stamp('!')}"
    parts = wat.imported("log", "i32 i32"), wat.data(16, "seen\x1b[2J")
    module = wat.when_payload_starts("PreIngress", "m", body, *parts)
    changed = bytes(Packet(bytes(16), b"m!ne")).hex()
    result = trial(module, *given(b"mine", b"other"), "--json").json
    first, second = result["events"]
    assert (first["verdict"], first["replacement"]) == ("modify", changed)
    assert (second["verdict"], second["replacement"], second["logs"]) == ("continue", None, [])
    assert first["fuel"] > second["fuel"] > 0 and result["fuel"] == first["fuel"] + second["fuel"]
    assert trial(module, *given(b"mine")).out.splitlines()[:3] == [
        f"PreIngress, given packet: modify ({first['fuel']} fuel)",
        f"    becomes: {changed}",
        "    log: seen\\u{1b}[2J",
    ]


def test_a_dropped_packet_reaches_no_later_point(trial):
    module = wat.when_payload_starts("PreIngress PostIngress", "x", f"(i32.const {wat.DROP})")
    events = trial(module, *given(b"x", b"y"), "--json").json["events"]
    assert [(event["point"], event["verdict"]) for event in events] == [
        ("PreIngress", "drop"),
        ("PreIngress", "continue"),
        ("PostIngress", "continue"),
    ]


def test_the_samples_reach_all_24_points(trial):
    points = """PreIngress PostIngress AnnounceReceived PreDispatch SendOnInterface DeliverLocal
        BroadcastOnAllInterfaces TunnelSynthesize PreEgress PostDispatch PathUpdated Tick
        AnnounceRetransmit LinkRequestReceived LinkEstablished LinkClosed InterfaceUp InterfaceDown
        InterfaceConfigChanged BackbonePeerConnected BackbonePeerDisconnected BackbonePeerPenalty
        BackbonePeerIdleTimeout BackbonePeerWriteStall"""
    events = trial(wat.always(points, wat.CONTINUE), "--json").json["events"]
    assert {event["point"] for event in events} == set(points.split())


def test_it_shows_replies_injections_counters_and_verdicts_without_effect(trial):
    assert "    reply: ping\n" in trial(wat.echo(), "--payload", "ping").out
    assert "has no effect at Tick" in trial(wat.always("Tick", wat.DROP)).out
    beacon = ctl("--json", "hook", "test", "stock:beacon", "--payload", "hi").json
    tick, trigger = beacon["events"]
    assert tick["actions"] == [] and b"hi".hex() in trigger["actions"][0]
    assert beacon["counters"] == {"sent": 1}


def test_each_fault_is_shown_with_its_function_and_fails_the_run(trial):
    module = wat.module(
        "PreIngress", "(call $spin)", "(func $spin (result i32) (loop (br 0)) unreachable)"
    )
    result = trial(module, "--limit", "fuel=1000", *given(*[b"x"] * 12), status=1).out
    assert result.count("FAULT") == result.count("in spin") == 12
    assert "ran out of fuel" in result and "12 faults" in result


def test_a_heavy_observer_is_run_on_every_event_however_long_that_takes(trial):
    count = """(local.set $context (i32.const 100000000))
        (loop (br_if 0 (local.tee $context (i32.sub (local.get $context) (i32.const 1)))))"""
    module = wat.module("PostDispatch", f"{count} (i32.const 0)")
    terms = "--role=trusted", "--limit=fuel=1G"
    done = trial(module, *terms, "--json", *given(*[b"x"] * 30)).json
    assert done["calls"] == 30


def test_it_holds_a_module_to_its_role_and_parameters_as_a_node_does(trial):
    assert (
        "`filter`" in trial(wat.always("PreIngress", wat.DROP), "--role", "observer", status=3).err
    )
    refused = ctl("hook", "test", "stock:airtime_guard", "--set", "share=0", status=1)
    assert "from 1 to 100" in refused.err


def test_input_that_is_no_packet_or_no_capture_of_reticulum_is_refused(trial, tmp_path):
    module = wat.always("PreIngress", wat.CONTINUE)
    file = tmp_path / "input"
    assert "not a Reticulum packet" in trial(module, "--packet", "0001", status=1).err
    assert "not WebAssembly" in trial("hello", status=1).err
    section = struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28)
    ethernet = struct.pack("<IIHHII", 1, 20, 1, 0, 0, 20)
    for content, words in [
        (b"", "as a capture"),
        (b"not a capture at all", "as a capture"),
        (section + ethernet, "ETHERNET"),
    ]:
        file.write_bytes(content)
        assert words in trial(module, "--capture", file, status=1).err
