"""LoRa's time on air, a channel that takes that time, and `rncp` across it."""

import math
import os
import queue
import re
import subprocess
import threading
import time
from dataclasses import dataclass

from .daemon import run_in_background
from .modems import DATA, Rnode
from .network import client, config, server
from .programs import command_for
from .system import free_port, wait_for
from .tools import tool


@dataclass(frozen=True)
class Modulation:
    factor: int
    bandwidth: int
    coding_rate: int = 5

    def interface(self, rnode):
        return {
            "type": "RNodeInterface",
            "port": rnode.port,
            "frequency": 868_000_000,
            "txpower": 14,
            "bandwidth": self.bandwidth,
            "spreadingfactor": self.factor,
            "codingrate": self.coding_rate,
        }

    def airtime(self, size):
        """In seconds. An RNode sends up to 254 bytes in a frame, after a byte of its own."""
        return sum(self._frame(1 + min(254, size - start)) for start in range(0, size, 254))

    def _frame(self, size):
        """Semtech's formula for an SX126x, with an explicit header and a CRC."""
        symbol = 2**self.factor / self.bandwidth
        is_fast = self.factor * 4 / self.coding_rate / symbol > 30_000
        preamble = max(18, math.ceil((0.006 if is_fast else 0.024) / symbol))
        sync, extra_bits = (6.25, 0) if self.factor < 7 else (4.25, 8)
        bits = 8 * size + 16 + 20 + extra_bits - 4 * self.factor
        # The firmware counts a symbol's whole milliseconds.
        is_low_rate = 2**self.factor // (self.bandwidth // 1000) > 16
        blocks = math.ceil(max(0, bits) / (4 * (self.factor - 2 * is_low_rate)))
        return (preamble + sync + 8 + blocks * self.coding_rate) * symbol


class Channel:
    """Two RNodes, `near` and `far`, that send one packet at a time and lose none."""

    def __init__(self, mesh, modulation):
        self.modulation = modulation
        self._waiting = queue.Queue()
        # Of both directions.
        self.airtime = self.bytes = 0
        self.near, self.far = (_Station(mesh, self._waiting).plug_in() for _ in range(2))
        thread = threading.Thread(target=self._transmit, daemon=True)
        thread.start()
        mesh.cleanup.callback(thread.join)
        mesh.cleanup.callback(self._waiting.put, None)

    def _transmit(self):
        for sender, packet in iter(self._waiting.get, None):
            airtime = self.modulation.airtime(len(packet))
            time.sleep(airtime)
            self.airtime += airtime
            self.bytes += len(packet)
            (self.far if sender is self.near else self.near).send(packet)


class _Station(Rnode):
    def __init__(self, mesh, waiting):
        super().__init__(mesh)
        self._waiting = waiting

    def on_frame(self, frame):
        super().on_frame(frame)
        if frame[0] == DATA:
            self._waiting.put((self, frame[1:]))


class Gateway:
    """A node between a sender on TCP and an `rncp` listener at the far end of a channel."""

    def __init__(self, mesh, modulation):
        self.channel = Channel(mesh, modulation)
        port = free_port()
        self.node = mesh.node(
            {"Net": server(port), "LoRa": modulation.interface(self.channel.near)}
        )
        self._sender = mesh.new_folder(config({"Up": client(port)}, enable_transport="no"))
        radio = {"LoRa": modulation.interface(self.channel.far)}
        far = mesh.new_folder(config(radio, enable_transport="no"))
        self._inbox = mesh.new_folder()
        listen = ["--listen", "--no-auth", "-i", far / "identity"]
        printed = tool("rncp", mesh.new_folder(config()), *listen, "--print-identity").out
        self._to = re.search(r"Listening on : <(\w+)>", printed)[1]
        wait_for(lambda: all(i["online"] for i in self.node.json("interface", "list")), "the radio")
        run_in_background(
            mesh, far, "rncp", "--config", far, *listen, "-b", "0", "--save", self._inbox
        )
        wait_for(lambda: self._to in self.node.paths(), "the listener's announce", 60)

    def copy(self, size, timeout):
        """Sends a file of random bytes, and returns whether it has arrived."""
        source = self._sender / os.urandom(4).hex()
        content = os.urandom(size)
        source.write_bytes(content)
        own = ["--config", self._sender, "-i", self._sender / "identity", "--silent"]
        command = command_for("rncp", *own, source, self._to)
        if subprocess.run(command, input=b"", capture_output=True, timeout=timeout).returncode:
            return False
        copy = self._inbox / source.name
        return wait_for(lambda: copy.exists() and copy.read_bytes() == content, "the copy")
