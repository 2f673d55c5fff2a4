"""A program, a daemon or a reader of the log that stops for a while costs the others nothing."""

import fcntl
import os
import signal
import socket
import subprocess
import time

import pytest

from mesh import ctl, wait_for
from mesh.either import BROADCASTS, broadcast
from mesh.far_ends import HDLC
from mesh.modems import SerialLine
from mesh.network import config
from mesh.packets import PLAIN, Packet, plain_destination


def test_paused_programs_cost_the_others_no_packets(mesh, rnshook):
    rnshook.start({})
    address = "127.0.0.1", rnshook.instance.port
    _paused = [mesh.cleanup.enter_context(socket.create_connection(address)) for _ in range(9)]
    senders = [mesh.connect(rnshook.instance.port) for _ in range(3)]
    for sender in senders:
        rnshook.check_hears(sender, lambda raw: Packet.parse(raw))
    for _ in range(400):
        long = Packet(plain_destination(BROADCASTS), os.urandom(30_000), destination_type=PLAIN)
        rnshook.program.send(long)
    for sender in senders:
        sender.expect(payload=long.payload)
    bursts = [[broadcast() for _ in range(50)] for _ in senders]
    # So that the three bursts are read in one turn.
    rnshook.node.process.send_signal(signal.SIGSTOP)
    for sender, burst in zip(senders, bursts, strict=True):
        sender.send(*burst)
    rnshook.node.process.send_signal(signal.SIGCONT)
    rnshook.node.json("interface", "list")
    rnshook.check_hears(senders[0], lambda raw: Packet.parse(raw))
    heard = [p for burst in bursts for p in burst if rnshook.program.matching(payload=p.payload)]
    assert len(heard) == 150


def test_a_frame_outlasts_a_pause_of_the_daemon(mesh, either):
    line = SerialLine(mesh).plug_in()
    either.start({"Line": {"type": "SerialInterface", "port": line.port}})
    either.wait_until_up("Line")
    either.check_carries(line)
    process = getattr(either, "node", either).process
    first = broadcast()
    second = broadcast()
    whole = HDLC.frame(bytes(second))
    os.write(line._line, HDLC.frame(bytes(first)) + whole[:100])
    time.sleep(0.07)
    process.send_signal(signal.SIGSTOP)
    os.write(line._line, whole[100:])
    time.sleep(0.5)
    process.send_signal(signal.SIGCONT)
    either.program.expect(payload=second.payload, timeout=5)


@pytest.mark.parametrize("flags", [[], ["--service"]], ids=["stderr", "unwritable logfile"])
def test_a_log_that_nobody_reads_does_not_stop_the_node(mesh, flags):
    absent = {"type": "SerialInterface", "port": "/no/such/port"}
    folder = mesh.new_folder(config({f"Line {number}": absent for number in range(100)}))
    (folder / "logfile").mkdir()
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    command = [os.environ["RNS_CTL"], "--config", folder, "node", "--bind", "127.0.0.1", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=writer) as node:
        try:
            wait_for((folder / "storage/rnshook/control.sock").exists, "the node")
            assert "Line 99" in ctl("--config", folder, "interface", "list").out
            os.read(reader, 4096)
        finally:
            node.terminate()
    assert b"lines were left out" in os.read(reader, 4096)
