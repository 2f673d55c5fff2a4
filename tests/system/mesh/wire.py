"""The far end of a TCP interface: it sends exactly what it is told, and records what arrives."""

import contextlib
import socket
import threading

from .packets import Packet
from .system import wait_for


def frame(packet):
    escaped = bytes(packet).replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e")
    return b"\x7e" + escaped + b"\x7e"


class Wire:
    def __init__(self, connection, reading=True):
        self.socket = connection
        self.socket.settimeout(None)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.received = []
        if reading:
            self.start_reading()

    def start_reading(self):
        threading.Thread(target=self._read, daemon=True).start()

    def send(self, *packets):
        self.socket.sendall(b"".join(map(frame, packets)))

    def matching(self, **fields):
        """The packets so far that have these fields."""
        wanted = fields.items()
        return [p for p in list(self.received) if all(getattr(p, k) == v for k, v in wanted)]

    def expect(self, timeout=30, **fields):
        """Waits for a packet that has these fields."""
        return wait_for(lambda: self.matching(**fields), f"a packet with {fields}", timeout)[0]

    def close(self):
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)
        self.socket.close()

    def _read(self):
        rest = b""
        with contextlib.suppress(OSError):
            while chunk := self.socket.recv(1 << 16):
                *frames, rest = (rest + chunk).split(b"\x7e")
                for escaped in filter(None, frames):
                    raw = escaped.replace(b"\x7d\x5e", b"\x7e").replace(b"\x7d\x5d", b"\x7d")
                    self._record(raw)

    def _record(self, raw):
        self.received.append(Packet.parse(raw))
