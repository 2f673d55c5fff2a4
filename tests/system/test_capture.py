"""`capture`: a node's packets as pcapng, for tshark and for `hook test`."""

import json
import os
import signal
import subprocess
import time

import pytest

from mesh import ctl, wait_for, wat
from mesh.packets import Destination, link_request
from mesh.traffic import UNTHROTTLED, Route

IN = "0x00000001"
OUT = "0x00000002"


@pytest.fixture
def hub(mesh):
    return mesh.hub("A", "B", "C", **UNTHROTTLED)


@pytest.fixture
def route(hub):
    return Route(hub, "A", "B")


class Capture:
    """A capture by ticket that has begun."""

    def __init__(self, hub, *args, file=None):
        self.file = hub.mesh.new_folder() / "packets.pcapng"
        ticket = hub.node.ticket("capture")
        command = [os.environ["RNS_CTL"], "--ticket", ticket, "--json", "capture"]
        self.process = subprocess.Popen(
            [*command, file or self.file, *args], stdout=subprocess.PIPE, stderr=subprocess.PIPE
        )
        hub.mesh.cleanup.callback(self.process.kill)
        self.ticket = ticket
        assert b"Capturing" in self.process.stderr.readline()

    def holds(self, packet):
        return packet.payload in self.file.read_bytes()

    def stop(self, after):
        """Ends it as Ctrl-C does, once it has this packet, and returns its summary."""
        wait_for(lambda: self.holds(after), "the packet in the capture")
        self.process.send_signal(signal.SIGINT)
        return self.summary()

    def summary(self):
        out, err = self.process.communicate(timeout=30)
        assert self.process.returncode == 0, err
        return json.loads(out)


def tshark(file, *fields):
    """A row for each packet, as tshark reads the file."""
    options = [word for field in fields for word in ("-e", field)]
    command = ["tshark", "-n", "-r", file, "-T", "fields", *options]
    table = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [tuple(line.split("\t")) for line in table.splitlines()]


def test_tshark_reads_each_packets_bytes_interface_direction_and_time(hub, route):
    hub.node.load("gate", wat.when_payload_starts("PreIngress", "x", f"(i32.const {wat.DROP})"))
    capture = Capture(hub)
    began = time.time()
    dropped, passed, jumbo = (route.packet(p) for p in (b"x-drop", b"pass", b"j" * 5000))
    last = route.packet(b"the last")
    route.carries(dropped, passed, jumbo, last)
    summary = capture.stop(after=last)

    fields = "data.data", "frame.interface_name", "frame.packet_flags_direction", "frame.len"
    rows = tshark(capture.file, *fields, "frame.time_epoch")
    assert summary == {"packets": len(rows), "missed": 0}
    assert all(began - 1 < float(row[4]) < time.time() for row in rows)
    forwarded = hub["B"].expect(payload=passed.payload)
    assert [row[:4] for row in rows if not int(row[0][:2], 16) & 1][:4] == [
        (bytes(packet)[:2048].hex(), interface, direction, str(len(bytes(packet))))
        for packet, interface, direction in [
            (dropped, "A", IN),
            (passed, "A", IN),
            (forwarded, "B", OUT),
            (jumbo, "A", IN),
        ]
    ]
    assert capture.file.stat().st_mode & 0o077 == 0


def test_a_capture_keeps_to_its_interface_count_and_duration(hub, route):
    other = Route(hub, "C", "B")
    capture = Capture(hub, "--interface", "C", "--count", "4")
    route.carries(route.packet())
    other.carries(*(other.packet() for _ in range(10)))
    assert capture.summary()["packets"] == 4
    assert tshark(capture.file, "frame.interface_name") == [("C",)] * 4
    timed = Capture(hub, "--duration", "1s")
    assert timed.summary()["packets"] == len(tshark(timed.file, "frame.len"))


def test_only_the_capture_scope_captures_and_a_refusal_leaves_the_file_alone(hub, tmp_path):
    node = hub.node
    file = tmp_path / "earlier.pcapng"
    file.write_text("earlier")
    others = node.ticket("read,logs,trigger,inject,configure,reload,load,tickets")
    assert "capture" in ctl("--ticket", others, "capture", file, status=3).err
    assert "Nowhere" in node.ctl("capture", file, "--interface", "Nowhere", status=1).err
    assert file.read_text() == "earlier"
    assert "cannot write" in node.ctl("capture", tmp_path / "no" / "folder", status=1).err
    ticket = node.ticket("capture")
    for command in ["stats"], ["logs"], ["hook", "load", "stock:packet_logger"]:
        ctl("--ticket", ticket, *command, status=3)


def test_revoking_the_ticket_ends_the_capture_and_leaves_a_readable_file(hub, route):
    capture = Capture(hub)
    before = route.packet()
    after = route.packet()
    route.carries(before)
    wait_for(lambda: capture.holds(before), "the packet in the capture")
    hub.node.ctl("ticket", "revoke", capture.ticket)
    assert capture.process.wait(30) == 3
    assert route.carries(after) == [True] and not capture.holds(after)
    assert (bytes(before).hex(),) in tshark(capture.file, "data.data")


def test_a_reader_that_stalls_misses_packets_that_are_counted_and_forwarding_goes_on(hub, route):
    capture = Capture(hub, "--interface", "A", file="-")
    sent = 0
    # More than the pipe, the connection's window and the node's queue hold together.
    for _ in range(25):
        hub["A"].send(*(route.packet(os.urandom(2000)) for _ in range(199)))
        hub.flush("A", "B", route.to)
        sent += 200
    assert len(hub["B"].matching(destination=route.to.hash, type=0)) == sent

    with open(capture.file, "wb") as file:
        reader = subprocess.Popen(["cat"], stdin=capture.process.stdout, stdout=file)
    markers = []

    def has_caught_up():
        if markers and capture.holds(markers[-1]):
            return True
        markers.append(route.packet())
        hub["A"].send(markers[-1])

    wait_for(has_caught_up, "the reader to catch up")
    capture.process.send_signal(signal.SIGINT)
    assert capture.process.wait(30) == 0 and reader.wait(30) == 0
    rows = tshark(capture.file, "frame.packet_flags_direction", "frame.drop_count")
    missed = sum(int(count or 0) for _, count in rows)
    assert f"{len(rows)} packets, and missed {missed}" in capture.process.stderr.read().decode()
    incoming = sum(direction == IN for direction, _ in rows)
    assert missed > 0 and incoming <= sent + len(markers) <= incoming + missed
    # Beyond the test's own packets there are only the node's repeats of one announce.
    assert len(rows) + missed <= sent + len(markers) + 2


def test_hook_test_replays_a_capture_with_its_directions_and_interface_names(hub, route):
    other = Route(hub, "C", "B")
    capture = Capture(hub)
    # Whatever the node makes of frames that are not packets, they must not spoil the replay.
    hub["A"].send(b"short", bytes(19), bytes([0, 200]) + bytes(30))
    route.carries(link_request(route.to.hash, hub.via), Destination("a.spam").announce())
    last = other.packet()
    other.carries(link_request(route.to.hash, hub.via), Destination().announce(), last)
    capture.stop(after=last)

    def dropped(hook, setting):
        replay = "hook", "test", f"stock:{hook}", "--set", setting, "--capture", capture.file
        events = ctl("--json", *replay).json["events"]
        return [event["point"] for event in events if event["verdict"] == "drop"]

    assert dropped("firewall", "rules=drop interface=A type=link_request") == ["PostIngress"]
    assert dropped("firewall", "rules=drop out interface=B type=link_request") == ["PreEgress"] * 2
    assert dropped("announce_filter", "block_apps=a.spam") == ["AnnounceReceived"]
