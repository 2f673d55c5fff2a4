"""One suite for every SDK: each language's tour in examples/guests must behave alike."""

import functools
import re
import struct
import time

import pytest

from mesh import ctl, wait_for
from mesh.guests import LANGUAGES, guest
from mesh.packets import (
    ANNOUNCE,
    LINK_REQUEST,
    PATH_REQUEST,
    PLAIN,
    PROOF,
    Packet,
    name_hash,
    sha256,
)
from mesh.system import ROOT

each_language = pytest.mark.parametrize("language", LANGUAGES)

# The samples of `hook test`.
KNOWN = b"\x11" * 16
KEY = b"\x55" * 64
APP = name_hash("lxmf.delivery")
SAMPLES = [
    Packet(KNOWN, b"sample payload", hops=2),
    Packet(b"\x22" * 16, b"from far away", hops=40),
    Packet(b"\x33" * 16, KEY + APP + b"\x66" * 10 + bytes(64) + b"Sample peer", ANNOUNCE, hops=3),
    Packet(PATH_REQUEST, KNOWN + b"\x77" * 16, destination_type=PLAIN),
    Packet(KNOWN, b"\x88" * 64, LINK_REQUEST, hops=1),
    Packet(b"\x99" * 16, b"\xaa" * 64, PROOF, hops=1),
]
INJECTED = Packet(b"p" * 16, b"p", destination_type=PLAIN, context=ord("p"))
ARENA_ROOM = 8192 - 96


def trial(name, *arguments, status=0):
    return ctl("hook", "test", guest(name), "--json", *arguments, status=status).json


@functools.cache
def tour(language):
    return trial(language, "--payload", "tour", "--map", f"friends:best={KNOWN.hex()}")


def at(result, point):
    return [event for event in result["events"] if event["point"] == point]


def described(packet, interface=1):
    whole = len(bytes(packet))
    seen = min(whole, ARENA_ROOM)
    return (
        f"packet type={packet.type} to={packet.destination_type}/{packet.destination.hex()}"
        f" hops={packet.hops} context={packet.context} interface={interface} len={seen}/{whole}"
        f" payload={len(packet.payload) - whole + seen} hash={packet.hash.hex()}"
    )


@each_language
def test_the_tour_imports_every_host_function(language):
    names = re.findall(r" (host_\w+)\(", (ROOT / "sdk/abi/src/host.rs").read_text())
    module = guest(language).read_bytes()
    assert "host_log" in names
    assert [n for n in names if b"\x03env" + bytes([len(n)]) + n.encode() not in module] == []


@each_language
def test_a_module_describes_itself(language):
    module = ctl("hook", "check", guest(language), "--json").json
    assert (module["about"], module["role"]) == ("A tour of the SDK.", "trusted")
    assert [tuple(param.values()) for param in module["params"]] == [
        ("max_hops", "32", "The most hops that a packet may have made."),
        ("greeting", "hello", "What a reply starts with."),
        ("verbose", "yes", "Whether to log each incoming packet."),
    ]


@each_language
def test_a_hook_reads_packets_and_gives_verdicts(language):
    events = at(tour(language), "PreIngress")
    lines = [[described(packet), "signal rssi=-90 snr=725"] for packet in SAMPLES]
    assert [event["logs"] for event in events] == lines
    assert [e["verdict"] for e in events] == ["continue", "drop", *["continue"] * 3, "halt"]


@each_language
def test_a_hook_changes_a_packet_in_place_or_replaces_it(language):
    assert [event["replacement"] for event in at(tour(language), "PreEgress")] == [
        (bytes(SAMPLES[0]) + b"!").hex(),
        (bytes(SAMPLES[1]) + b"!").hex(),
        None,
        None,
        bytes(Packet(KNOWN, b"\x88" * 64, LINK_REQUEST, hops=7)).hex(),
        None,
    ]


@each_language
def test_a_hook_reads_every_other_context(language):
    expected = {
        "AnnounceReceived": f"announce to={'33' * 16} hops=4 interface=1"
        f" identity={sha256(KEY)[:16].hex()} name={APP.hex()} data={b'Sample peer'.hex()}"
        f"\nshown to={'33' * 16} name={b'Sample peer'.hex()}",
        "LinkEstablished": f"link id={'44' * 16} to={KNOWN.hex()} interface=1 state=2",
        "InterfaceUp": "interface name=Sample LoRa mode=1 bitrate=1200 announces=50",
        "PeerConnecting": "connecting ip=192.0.2.7 listener=Sample listener near=1",
        "BackbonePeerPenalty": "peer ip=c0000207 port=4242 listener=3 interface=4"
        " for=90 sent=1 level=1 barred=600",
    }
    result = tour(language)
    for point, lines in expected.items():
        assert [event["logs"] for event in at(result, point)] == [lines.splitlines()]
    assert at(result, "AnnounceReceived")[0]["events"] == [f"key {KEY.decode()}"]
    assert [event["reply"] for event in at(result, "Tick")] == [None, "hello sample: tour"]


@each_language
def test_a_hook_looks_things_up_and_reads_clocks_and_randomness(language):
    known, unknown, node, *_ = at(tour(language), "Tick")[-1]["logs"]
    assert known == f"lookup path=1 hops=3 via={'bb' * 16} blackholed=0"
    assert unknown == "lookup path=0 hops=-1 via= blackholed=1"
    found = re.fullmatch(rf"node identity={'cc' * 16} now=(\d+) wall=(\d+) random=(\w{{32}})", node)
    assert 0 < int(found[1]) < 3600e9
    assert abs(int(found[2]) / 1e9 - time.time()) < 3600
    assert len(set(bytes.fromhex(found[3]))) > 4


@each_language
def test_a_hook_keeps_maps_and_counters(language):
    result = tour(language)
    assert at(result, "Tick")[-1]["logs"][3] == (
        f"notes kept={b'for an hour'.hex()} sum=4999999999 deleted=1 again=0 gone=1 pinned=0"
    )
    assert result["counters"] == {"too_far": 1}
    assert result["maps"]["seen"][KNOWN.hex()] == "2"
    notes = {"kept": "for an hour", "sum": "4999999999", "pinned": "by the hook"}
    assert result["maps"]["notes"] == notes


@each_language
def test_a_hook_surveys_the_node_and_has_it_act(language):
    trigger = at(tour(language), "Tick")[-1]
    assert trigger["logs"][4:-1] == [
        "own name=Sample LoRa airtime=666666 listener=-1",
        "radio snr=725",
        "own name=Sample TCP airtime=80 listener=-1",
        "own name=Sample listener airtime=80 listener=-1",
        "trouble battery|Sample LoRa|80",
        "banned=0",
        f"friend key={KEY.hex()} wanted=0 own={'ee' * 16}",
        "asked 4 of 5",
    ]
    assert trigger["deeds"] == [
        f"request a path to {'77' * 16}",
        f"send to {KNOWN.hex()}: a packet",
        "announce tour.status: touring",
        f"message {KNOWN.hex()}: A title: A text",
    ]


def test_hook_test_preloads_maps_as_an_operator_would():
    entries = [f"seen:{KNOWN.hex()}", "notes:pinned=by hand", "notes:text:a=hex:6869", "notes:n=-5"]
    result = trial("c", "--payload", "tour", *(f"--map={entry}" for entry in entries))
    assert at(result, "Tick")[-1]["logs"][3].endswith("pinned=1")
    # The hook has counted two packets for it, but cannot change an operator's entry.
    assert result["maps"]["seen"][KNOWN.hex()] == "1"
    assert result["maps"]["notes"].items() >= {"pinned": "by hand", "a": "hi", "n": "-5"}.items()


@pytest.mark.parametrize(
    ("entry", "status", "complaint"),
    [("notes", 2, "MAP:KEY"), ("notes:hex:zz", 2, "hex"), (f"notes:{'k' * 65}", 1, "64")],
)
def test_hook_test_refuses_a_bad_map_entry(entry, status, complaint):
    assert complaint in ctl("hook", "test", guest("c"), "--map", entry, status=status).err


@each_language
def test_a_hook_injects_each_action_and_is_told_of_a_bad_one(language):
    packet = f'packet: "{bytes(INJECTED).hex()}"'
    to = [1] * 16
    digest = [2] * 32
    trigger = at(tour(language), "Tick")[-1]
    assert trigger["logs"][-1] == "injected 10 of 11"
    assert trigger["actions"] == [
        f"{name} {{ {fields} }}"
        for name, fields in {
            "SendOnInterface": f"interface: 2, {packet}",
            "BroadcastOnAllInterfaces": f"{packet}, exclude: Some(2)",
            "DeliverLocal": f"destination: {to}, {packet}, packet_hash: {digest}, interface: 2",
            "AnnounceReceived": f"destination: {to}, identity: {[3] * 16}, public_key: {[4] * 64},"
            f" name_hash: {[5] * 10}, random_hash: {[6] * 10}, hops: 7, interface: 2,"
            f' app_data: Some("{b"app".hex()}")',
            "PathUpdated": f"destination: {to}, hops: 8, next_hop: {[9] * 16}, interface: 2",
            "ForwardToLocalClients": f"{packet}, exclude: None",
            "ForwardPlainBroadcast": f"{packet}, to_local: true, exclude: None",
            "CacheAnnounce": f'packet_hash: {digest}, packet: "0100{"61" * 18}"',
            "TunnelSynthesize": f'interface: 2, data: "{b"tunnel".hex()}", destination: {to}',
            "TunnelEstablished": f"tunnel_id: {[10] * 32}, interface: 2",
        }.items()
    ]


@each_language
def test_a_hook_runs_in_a_node(mesh, language):
    hub = mesh.hub("In", "Sample TCP")
    node = hub.node
    near = hub["In"]
    far = hub["Sample TCP"]
    to = hub.destination("Sample TCP")
    node.ctl("hook", "load", guest(language), "--name", "tour", "--set", "max_hops=3")

    def logs():
        return node.ctl("logs", "tour").out

    def trigger(payload, status=0):
        return node.json("trigger", "--payload", payload, status=status)["hooks"][0]

    huge = hub.packet(to, b"h" * 9000, hops=4, context=9)
    near.send(huge, hub.packet(to, b"near", hops=3))
    far.expect(payload=b"near!")
    assert far.matching(context=9) == []
    wait_for(lambda: described(huge, node.interface_id("In")) in logs(), "the cut frame's line")

    node.ctl("map", "set", "tour", "notes", "pinned", "by the operator")
    toured = trigger("tour")
    assert toured["logs"][2].startswith(f"node identity={node.transport_id.hex()} ")
    assert toured["logs"][3].endswith("pinned=1")
    far.expect(destination=INJECTED.destination)

    assert "asked to fail" in str(trigger("fail", status=1))
    assert "sum=9999999998" in trigger("tour")["logs"][3]
    assert node.hook("tour")["faults"] == 1

    for setting, complaint in {
        "max_hops=256": "`max_hops` must be a whole number from 0 to 255",
        "max_hops=-1": "`max_hops` must be a whole number",
        "max_hops=3x": "`max_hops` must be a whole number",
        "max_hops=": "`max_hops` must be a whole number",
        f"max_hops={2**64 + 3}": "`max_hops` must be a whole number",
        "verbose=perhaps": "`verbose` must be yes or no",
        "greeting=": "the greeting is empty",
        "max_hop=3": "no parameter `max_hop`",
    }.items():
        assert complaint in node.ctl("hook", "set", "tour", setting, status=1).err

    node.ctl("hook", "set", "tour", "max_hops= 9", "greeting=grüß dich", "verbose=OFF")
    assert re.fullmatch("grüß dich .*: ping", trigger("ping")["reply_text"])
    near.send(hub.packet(to, b"further", hops=9))
    far.expect(payload=b"further!")
    assert "started with max_hops=9" in logs() and "hops=9 context" not in logs()


def capture_of(packet, count):
    """A pcapng file with one interface, on which the packet comes in `count` times."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        length = struct.pack("<I", len(body) + 12)
        return struct.pack("<I", kind) + length + body + length

    section = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    interface = block(1, struct.pack("<HHI", 147, 0, 0))
    head = struct.pack("<5I", 0, 0, 0, len(packet), len(packet))
    return section + interface + block(6, head + packet) * count


@pytest.mark.parametrize(
    ("language", "memory", "count"), [("assemblyscript", "512KiB", 2000), ("go", "8MiB", 25_000)]
)
def test_a_hook_that_allocates_more_than_its_memory_collects_it(tmp_path, language, memory, count):
    capture = tmp_path / "long.pcapng"
    capture.write_bytes(capture_of(bytes(Packet(KNOWN, b"x" * 450)), count))
    result = trial(language, "--capture", capture, "--limit", f"memory={memory}")
    assert (result["faults"], result["maps"]["seen"]) == (0, {KNOWN.hex(): str(count)})


@pytest.mark.parametrize(("name", "logs"), [("minimal", []), ("raw", ["too far"])])
def test_the_shortest_and_the_raw_rust_hook_drop_what_came_too_far(name, logs):
    events = trial(name)["events"]
    assert [(e["event"], e["logs"]) for e in events if e["verdict"] != "continue"] == [
        ("data after 40 hops", logs)
    ]


def test_rust_has_an_allocator_only_with_the_alloc_feature():
    assert trial("allocating", "--payload", "c a b a")["events"][-1]["reply"] == "a b c"
    assert b"dlmalloc" in guest("allocating").read_bytes()
    assert b"dlmalloc" not in guest("rust").read_bytes()
