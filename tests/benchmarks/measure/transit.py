"""A transport node of any make, with a TCP connection on either side."""

import itertools
import select
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

from mesh.network import client, config
from mesh.packets import Destination, Packet
from mesh.system import free_port
from mesh.wire import frame

from . import modules
from .turns import PEER, start

# Fewer than any contender's queues hold, so that none drops a packet.
WINDOW = 200


class Transit:
    def __init__(self, mesh, make, hook=None, point="PreIngress", prefix=(), interfaces=None):
        listeners = {name: socket.create_server(("127.0.0.1", free_port())) for name in "AB"}
        for own in listeners.values():
            mesh.cleanup.enter_context(own)
        clients = {name: client(own.getsockname()[1]) for name, own in listeners.items()}
        extra = "[logging]\nloglevel = 1\n"
        if hook:
            path = modules.saved(mesh, hook)
            extra += f"[hooks]\n[[hook]]\ntype = wasm\npath = {path}\nattach_point = {point}\n"
        # Ingress control would hold a burst of announces back.
        lifted = {"ic_burst_freq_new": 1e6, "ic_burst_freq": 1e6}
        folder = mesh.new_folder(config(clients | (interfaces or {}), extra, **lifted))
        if make == "rnshook":
            self.node = mesh.node_in(folder, prefix=prefix).start()
            self.pid = self.node.process.pid
        else:
            command = ["rnsd", "--config"] if make == "rnsd" else [PEER / f"{make}-node"]
            self.pid = start(mesh, *prefix, *command, folder, stdout=subprocess.DEVNULL).pid
        self.source, self.sink = (accept(mesh, own) for own in listeners.values())
        self.make, self._numbers = make, itertools.count()
        self._learn_a_path()

    def _learn_a_path(self):
        """The node passes the announce on, and so tells its own address."""
        destination = Destination()
        # A node may ask for a tunnel first, and takes a moment to listen.
        self.drain(2)
        self.sink.sendall(frame(destination.announce()))
        escaped = self.source.recv(1 << 16).split(b"\x7e")[1]
        raw = escaped.replace(b"\x7d\x5e", b"\x7e").replace(b"\x7d\x5d", b"\x7d")
        self._via = Packet.parse(raw).via
        self._head = frame(Packet(destination.hash, b"", via=self._via))[:-1]
        # It repeats the announce once, within seven seconds.
        self.drain(7)

    def drain(self, quiet=0):
        while ready := select.select([self.source, self.sink], [], [], quiet)[0]:
            assert ready[0].recv(1 << 16), f"{self.make} has ended"

    def reach(self, destination):
        """Returns when a packet gets through to a destination behind the sink."""
        mark, seen = b"mark %d." % next(self._numbers), b""
        deadline = time.monotonic() + 20
        while mark not in seen:
            assert time.monotonic() < deadline, f"{self.make} lost an announce"
            payload = mark + b"%d" % next(self._numbers)
            self.source.sendall(frame(Packet(destination.hash, payload, via=self._via)))
            if select.select([self.sink], [], [], 0.001)[0]:
                seen = seen[-50:] + self.sink.recv(1 << 18)

    def packets(self, count):
        """Frames of 200-byte packets that no node has seen."""
        shape = self._head.replace(b"%", b"%%") + b"%0165d\x7e"
        return [shape % number for number in itertools.islice(self._numbers, count)]

    def forward(self, frames, batch=WINDOW // 4):
        """Returns the seconds until as many frames have come out."""
        batches = [b"".join(frames[at : at + batch]) for at in range(0, len(frames), batch)]
        sent, flags, started = 0, 0, time.perf_counter()
        while flags < 2 * len(frames):
            while sent < len(batches) and (sent + 1) * batch - flags // 2 <= WINDOW:
                self.source.sendall(batches[sent])
                sent += 1
            flags += self.sink.recv(1 << 18).count(b"\x7e")
        return time.perf_counter() - started


def accept(mesh, listener):
    listener.settimeout(120)
    connection = mesh.cleanup.enter_context(listener.accept()[0])
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # A lost packet ends the benchmark.
    connection.settimeout(60)
    return connection


def side_by_side(mesh, makes, **options):
    """Starts several at once, since each must wait for its announce to die down."""
    with ThreadPoolExecutor(len(makes)) as pool:
        started = pool.map(lambda arguments: Transit(mesh, *arguments, **options), makes.values())
        return dict(zip(makes, started, strict=True))
