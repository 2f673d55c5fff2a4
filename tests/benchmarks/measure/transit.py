"""A transport node of any make, with a TCP connection on either side."""

import itertools
import selectors
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from mesh.network import client, config
from mesh.packets import LINK, Destination, Packet, link_request
from mesh.system import free_port
from mesh.wire import frame

from . import modules
from .turns import PEER, start

# Fewer than any contender's queues hold, so that none drops a packet.
WINDOW = 200


class Transit:
    def __init__(self, mesh, make, hook=None, point="PreIngress", interfaces=None, **reticulum):
        self._listeners = [socket.create_server(("127.0.0.1", free_port())) for _ in "AB"]
        ports = (mesh.cleanup.enter_context(own).getsockname()[1] for own in self._listeners)
        clients = dict(zip("AB", map(client, ports), strict=True))
        extra = "[logging]\nloglevel = 1\n"
        if hook:
            path = modules.saved(mesh, hook)
            extra += f"[hooks]\n[[hook]]\ntype = wasm\npath = {path}\nattach_point = {point}\n"
        # Ingress control would hold a burst of announces back.
        reticulum |= {"ic_burst_freq_new": 1e6, "ic_burst_freq": 1e6}
        self.folder = mesh.new_folder(config(clients | (interfaces or {}), extra, **reticulum))
        self.make = make
        self._mesh = mesh
        self._numbers = itertools.count()
        self.start()
        self._learn_a_path()

    def start(self, prefix=()):
        mesh = self._mesh
        if self.make == "rnshook":
            self.node = mesh.node_in(self.folder, prefix=prefix).start()
            self.process = self.node.process
        else:
            command = ["rnsd", "--config"] if self.make == "rnsd" else [PEER / f"{self.make}-node"]
            self.process = start(mesh, *prefix, *command, self.folder, stdout=subprocess.DEVNULL)
        self.pid = self.process.pid
        self.source, self.sink = (accept(mesh, own) for own in self._listeners)

    def restart_under(self, prefix):
        self.process.terminate()
        self.process.wait()
        self.start(prefix)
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
        self._known = destination
        # It repeats the announce once, within seven seconds.
        self.drain(7)

    def drain(self, quiet=0):
        while ready := readable([self.source, self.sink], quiet):
            assert ready[0].recv(1 << 16), f"{self.make} has ended"

    def reach(self, destination, patience=20):
        """Returns when a packet gets through to a destination behind the sink."""
        mark = b"mark %d." % next(self._numbers)
        seen = b""
        deadline = time.monotonic() + patience
        while mark not in seen:
            if time.monotonic() > deadline:
                raise TimeoutError(f"{self.make} has no path to a destination that was announced")
            payload = mark + b"%d" % next(self._numbers)
            self.source.sendall(frame(Packet(destination.hash, payload, via=self._via)))
            if readable([self.sink], 0.001):
                seen = seen[-50:] + self.sink.recv(1 << 18)

    def packets(self, count, destinations=None):
        """Frames of 200-byte packets that no node has seen, for the destinations in turn."""
        packets = (Packet(own.hash, b"", via=self._via) for own in destinations or [self._known])
        return self._numbered(packets, count)

    def open_link(self):
        """Returns a function like `packets`, whose packets leave nothing in the node's tables."""
        request = link_request(self._known.hash, self._via)
        self.drain()
        self.forward([frame(request)])
        self.sink.sendall(frame(self._known.link_proof(request)))
        self.drain(1)
        return partial(self._numbered, [Packet(request.link_id, b"", destination_type=LINK)])

    def _numbered(self, packets, count):
        heads = itertools.cycle([frame(packet)[:-1] for packet in packets])
        numbers = itertools.islice(self._numbers, count)
        return [next(heads) + b"%0165d\x7e" % number for number in numbers]

    def forward(self, frames, batch=WINDOW // 4):
        """Returns the seconds until as many frames have come out."""
        batches = [b"".join(frames[at : at + batch]) for at in range(0, len(frames), batch)]
        sent = 0
        flags = 0
        started = time.perf_counter()
        while flags < 2 * len(frames):
            while sent < len(batches) and (sent + 1) * batch - flags // 2 <= WINDOW:
                self.source.sendall(batches[sent])
                sent += 1
            if not (received := self.sink.recv(1 << 18)):
                raise ConnectionError(f"{self.make} has ended")
            flags += received.count(b"\x7e")
        return time.perf_counter() - started


def readable(sockets, timeout):
    with selectors.PollSelector() as selector:
        for own in sockets:
            selector.register(own, selectors.EVENT_READ)
        return [key.fileobj for key, _ in selector.select(timeout)]


def accept(mesh, listener):
    listener.settimeout(120)
    connection = mesh.cleanup.enter_context(listener.accept()[0])
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # A lost packet ends the benchmark.
    connection.settimeout(60)
    return connection


def side_by_side(mesh, makes):
    """Starts several at once, since each must wait for its announce to die down."""
    with ThreadPoolExecutor(len(makes)) as pool:
        started = pool.map(lambda arguments: Transit(mesh, *arguments), makes.values())
        return dict(zip(makes, started, strict=True))
