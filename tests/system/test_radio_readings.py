"""What an RNode reports, as operators and hooks get it."""

import os
import re
import struct
import subprocess

import pytest

from mesh import free_port, wait_for, wat
from mesh.modems import DATA, RSSI, SNR, MultiRnode, Rnode
from mesh.network import server
from mesh.packets import Destination, Packet
from mesh.peering import NOT_FOUND, Agent, reply
from mesh.terminal import Terminal

TUNING = {
    "frequency": 868_000_000,
    "bandwidth": 125_000,
    "txpower": 14,
    "spreadingfactor": 9,
    "codingrate": 5,
}
NO_READING = -(2**63)
CHANNEL = 0x25
BATTERY = 0x27
TEMPERATURE = 0x29


def signal(rssi, snr):
    return bytes([RSSI, rssi + 157]), struct.pack("Bb", SNR, int(snr * 4))


def heard(packet, rssi, snr):
    return *signal(rssi, snr), bytes([DATA]) + bytes(packet)


REPORTS = (
    *signal(-97, -3.25),
    struct.pack(">B4H3B", CHANNEL, 1250, 29, 4007, 815, 60, 157 - 112, 157 - 90),
    bytes([BATTERY, 1, 64]),
    bytes([TEMPERATURE, 120 + 31]),
)
READINGS = {
    "rssi": -97,
    "snr": -3.25,
    "quality": 51.3,
    "airtime_short": 12.5,
    "airtime_long": 0.29,
    "channel_load_short": 40.07,
    "channel_load_long": 8.15,
    "noise_floor": -112,
    "interference": -90,
    "battery": 64,
    "charging": 0,
    "temperature": 31,
}


def interface(node, name="Radio"):
    return next((own for own in node.json("stats")["interfaces"] if name in own["name"]), {})


class Gateway:
    """A node with an RNode, `Radio`, and a TCP listener at `port`."""

    def __init__(self, mesh, **settings):
        self.rnode = Rnode(mesh).plug_in()
        self.port = free_port()
        radio = {"type": "RNodeInterface", "port": self.rnode.port} | TUNING | settings
        self.node = mesh.node({"Radio": radio, "Public": server(self.port)})
        wait_for(lambda: interface(self.node)["online"], "the radio")
        self.id = interface(self.node)["id"]

    def report(self):
        self.rnode.write(*REPORTS)
        wait_for(lambda: "temperature" in interface(self.node)["radio"], "the readings")


@pytest.fixture
def gateway(mesh):
    return Gateway(mesh)


def recorder(point="PreIngress", spins=1):
    """Notes the RSSI and SNR of each packet, and gives them all to a trigger."""
    body = f"""(local $spins i32)
        (if (i32.load (local.get $context)) (then
            (drop (call $reply (i32.const 32) (i32.load (i32.const 16)))) (return (i32.const 0))))
        (i32.store offset=32 (i32.load (i32.const 16)) (i32.load offset=60 (local.get $context)))
        (i32.store (i32.const 16) (i32.add (i32.load (i32.const 16)) (i32.const 4)))
        (loop $again
            (local.set $spins (i32.add (local.get $spins) (i32.const 1)))
            (br_if $again (i32.lt_u (local.get $spins) (i32.const {spins}))))
        (i32.const 0)"""
    return wat.module(f"{point} Tick", body, wat.imported("reply", "i32 i32", "i32"))


def recorded(node, name, count):
    def signals():
        [result] = node.json("trigger", name)["hooks"]
        found = list(struct.iter_unpack("<2h", reply(result)))
        return len(found) >= count and found

    return wait_for(signals, f"{count} packets at {name}")


def test_stats_top_the_metrics_and_hooks_agree_with_the_radio(mesh, gateway):
    node = gateway.node
    agent = Agent(gateway.node)
    assert interface(node)["radio"] == {}
    assert agent("get_reading", gateway.id, text=b"battery") == NO_READING
    gateway.report()
    assert interface(node)["radio"] == READINGS and interface(node, "Public")["radio"] == {}
    words = "Radio: airtime 12.5%, load 40.07%, noise -112 dBm, battery 64%, RSSI -97 dBm"
    assert f"{words}, SNR -3.25 dB" in node.ctl("stats").out
    Terminal(mesh, "--ticket", node.ticket("read,logs"), "top").expect(words)
    metrics = node.ctl("stats", "--prometheus").out
    found = re.findall(r'(?m)^\w+_radio\{.*"Radio".*reading="(\w+)"\} (\S+)$', metrics)
    assert {name: float(figure) for name, figure in found} == READINGS
    assert re.search(r"(?m)^# TYPE \w+_radio gauge$", metrics)
    for name, figure in READINGS.items():
        assert agent("get_reading", gateway.id, text=name.encode()) == round(100 * figure)
    for name in b"", b"RSSI", b"\xff", b"a" * 200:
        assert agent("get_reading", gateway.id, text=name) == NO_READING
    assert agent("get_reading", -1, text=b"rssi") == NO_READING


def test_what_the_radio_has_not_reported_is_not_given_as_zero(gateway):
    gateway.rnode.write(bytes([BATTERY, 2, 80]))
    readings = wait_for(lambda: interface(gateway.node)["radio"], "the battery")
    assert readings == {"battery": 80, "charging": 1}


def test_a_radio_that_is_unplugged_has_no_readings(gateway):
    gateway.report()
    gateway.rnode.unplug()
    wait_for(lambda: not interface(gateway.node)["online"], "the radio to go down")
    assert interface(gateway.node)["radio"] == {}


def test_reports_that_are_cut_short_or_absurd_leave_sane_readings(gateway):
    gateway.report()
    gateway.rnode.write(*(report[:-1] for report in REPORTS if report[0] != CHANNEL))
    gateway.rnode.write(bytes([CHANNEL, 1, 2, 3]), bytes([BATTERY, 1, 255]))
    wait_for(lambda: interface(gateway.node)["radio"]["battery"] != 64, "the battery")
    assert interface(gateway.node)["radio"] == READINGS | {"battery": 100}


def test_a_packet_has_its_own_signal_and_only_on_its_way_in_from_a_radio(mesh, gateway):
    node = gateway.node
    wire = mesh.connect(gateway.port)
    for name, point in ("pre", "PreIngress"), ("post", "PostIngress"), ("out", "PreEgress"):
        node.load(name, recorder(point))
    node.load("stamp", wat.when_payload_starts("PreIngress", "m", wat.stamp("!")), "--priority=9")
    first = Packet(os.urandom(16), b"modified")
    second = Destination().announce()
    gateway.rnode.write(*heard(first, -120, -12.75), *heard(second, -40, 9.5))
    recorded(node, "pre", 2)
    wire.send(Packet(os.urandom(16), b"by wire"))
    for name in "pre", "post":
        assert recorded(node, name, 3) == [(-120, -1275), (-40, 950), (0, 0)]
    assert set(recorded(node, "out", 1)) == {(0, 0)}


def capture(mesh, node):
    """The file of a capture that has begun."""
    file = mesh.folder / "radio.pcapng"
    command = [os.environ["RNS_CTL"], "--config", node.folder, "capture", file]
    process = subprocess.Popen(command, stderr=subprocess.PIPE)
    mesh.cleanup.callback(process.communicate)
    mesh.cleanup.callback(process.kill)
    assert b"Capturing" in process.stderr.readline()
    return file


def test_packets_that_wait_for_a_slow_hook_keep_their_own_signal(mesh, gateway):
    gateway.node.load("slow", recorder(spins=5_000_000), "--role=filter", "--limit=fuel=100M")
    # A capture goes on even if the hook is suspended.
    file = capture(mesh, gateway.node)
    strengths = range(-100, -90)
    frames = [heard(Packet(os.urandom(16), b"burst"), rssi, 1) for rssi in strengths]
    gateway.rnode.write(*(frame for own in frames for frame in own))
    wait_for(lambda: file.read_bytes().count(b"rssi=") == 10, "the packets")
    assert list(map(int, re.findall(rb"rssi=(-\d+)", file.read_bytes()))) == list(strengths)


def test_a_capture_has_the_signal_of_what_the_radio_heard(mesh, gateway):
    file = capture(mesh, gateway.node)
    wire = mesh.connect(gateway.port)
    gateway.rnode.write(*heard(Packet(os.urandom(16), b"by air"), -101, -7.5))
    wait_for(lambda: b"by air" in file.read_bytes(), "the first packet")
    wire.send(Destination().announce(b"by wire"))
    wait_for(lambda: file.read_bytes().count(b"by wire") >= 2, "the announce, in and out")
    copy = mesh.folder / "copy.pcapng"
    copy.write_bytes(file.read_bytes())
    command = ["tshark", "-n", "-r", copy, "-T", "fields", "-e", "frame.comment"]
    first, *others = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    assert (first, set(others)) == ("rssi=-101 snr=-7.5", {""})


# Symbols by Semtech's formula, with a CRC and a header: 22.25 of preamble, 8, and 5 a block.
@pytest.mark.parametrize(
    "factor, symbol_us, blocks",
    [(9, 4096, {50: [12], 254: [57], 500: [57, 56]}), (12, 32768, {50: [11]})],
)
def test_airtime_is_that_of_lora(mesh, factor, symbol_us, blocks):
    gateway = Gateway(mesh, spreadingfactor=factor)
    agent = Agent(gateway.node)
    for length, frames in blocks.items():
        expected = sum((30.25 + 5 * count) * symbol_us for count in frames)
        assert agent("get_airtime", gateway.id, length) == pytest.approx(expected, abs=1)
    assert agent("get_airtime", gateway.id, 2**31 - 1) > 0
    assert agent("get_airtime", -1, 50) == NOT_FOUND


def test_airtime_elsewhere_follows_the_bitrate_and_counts_the_access_code(mesh):
    settings = {"A": {"bitrate": 8000}, "B": {"bitrate": 8000, "passphrase": "open sesame"}}
    node = mesh.hub("A", "B", settings=settings).node
    agent = Agent(node)
    times = [agent("get_airtime", node.interface_id(name), 100) for name in "AB"]
    assert times == pytest.approx([100_000, 116_000], abs=1)


def test_each_radio_of_a_device_has_its_own_readings_and_is_no_peer_to_kick(mesh):
    rnode = MultiRnode(mesh).plug_in()
    radios = ""
    for number, (name, frequency) in enumerate([("Low", 868_000_000), ("High", 2_400_000_000)]):
        own = TUNING | {"vport": number, "frequency": frequency, "spreadingfactor": 9 - number}
        radios += f"[[[{name}]]]\n" + "".join(f"{key} = {value}\n" for key, value in own.items())
    node = mesh.node({"Device": {"type": "RNodeMultiInterface", "port": rnode.port}}, radios)
    wait_for(lambda: interface(node, "High").get("online"), "the radios")
    for radio, rssi in zip(rnode.radios, (-80, -60), strict=True):
        radio.write(signal(rssi, 0)[0])
    wait_for(lambda: interface(node, "High")["radio"], "the readings")
    agent = Agent.trusted(node)
    ids = [interface(node, name)["id"] for name in ("Low", "High")]
    assert [agent("get_reading", own, text=b"rssi") for own in ids] == [-8000, -6000]
    assert agent("get_airtime", ids[0], 50) > agent("get_airtime", ids[1], 50)
    assert node.json("peer", "list") == []
    assert agent("kick", ids[0]) == NOT_FOUND
    node.ctl("hook", "load", "stock:firewall", "--set", "rules=drop in interface=Device")
    rnode.radios[1].send(bytes(Destination().announce()))
    wait_for(lambda: node.hook("firewall")["dropped"] == 1, "the device's name to match its radio")
