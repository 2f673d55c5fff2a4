"""What is at the other end of an interface, and the forms that a packet takes on its way there."""

import contextlib
import fcntl
import os
import select
import socket
import struct
import threading
import time
import tty
from dataclasses import dataclass

import RNS

from .packets import sha256
from .system import free_port

_TCGETS2 = 0x802C542A


@dataclass
class Framing:
    """`escaped_flag` and `escaped_escape` follow `escape`, in the place of the bytes they name."""

    flag: bytes
    escape: bytes
    escaped_flag: bytes
    escaped_escape: bytes

    def frame(self, data):
        data = data.replace(self.escape, self.escape + self.escaped_escape)
        return self.flag + data.replace(self.flag, self.escape + self.escaped_flag) + self.flag

    def unescape(self, data):
        data = data.replace(self.escape + self.escaped_flag, self.flag)
        return data.replace(self.escape + self.escaped_escape, self.escape)


HDLC = Framing(b"\x7e", b"\x7d", b"\x5e", b"\x5d")
KISS = Framing(b"\xc0", b"\xdb", b"\xdc", b"\xdd")


class AccessCode:
    """Give `settings` to the interface. `size` is the code's length in bytes."""

    settings = {"network_name": "club", "passphrase": "open sesame"}

    def __init__(self, size):
        secret = sha256(b"".join(sha256(text.encode()) for text in self.settings.values()))
        self.size = size
        self._key = RNS.Cryptography.hkdf(64, secret, RNS.Reticulum.IFAC_SALT)

    def wrap(self, packet):
        code = RNS.Identity.from_bytes(self._key).sign(packet)[-self.size :]
        clear = packet[:2] + code + packet[2:]
        mask = RNS.Cryptography.hkdf(len(clear), code, self._key)
        masked = bytes(a ^ b for a, b in zip(clear, mask, strict=True))
        return bytes([masked[0] | 0x80, masked[1]]) + code + masked[2 + self.size :]


class Stream:
    """Frames over a terminal at the path `port`, or over TCP at `address`.

    It is absent until `plug_in`, `listen` or `take_over`, and again after `unplug`.
    """

    framing = HDLC

    def __init__(self, mesh, host="127.0.0.1", tcp_port=None):
        self.address = host, tcp_port or free_port()
        self.port = mesh.folder / f"tty{free_port()}"
        # All that has arrived: as it came, cut into frames, and the frames that are packets.
        self.bytes = b""
        self.frames = []
        self.packets = []
        # When each frame and each TCP connection came.
        self.times = []
        self.connections = []
        self._thread = self._line = None
        self._stopping = threading.Event()
        self._writing = threading.Lock()
        self._held = contextlib.ExitStack()
        mesh.cleanup.callback(self.unplug)

    def plug_in(self):
        self._line, self._terminal = os.openpty()
        tty.setraw(self._terminal)
        for end in self._line, self._terminal:
            self._held.callback(os.close, end)
        self.port.symlink_to(os.ttyname(self._terminal))
        self._held.callback(self.port.unlink)
        return self._in_background(self._read)

    def listen(self):
        listener = self._held.enter_context(socket.create_server(self.address))
        return self._in_background(self._accept, listener)

    def take_over(self, connection):
        """Of a socket that is connected already."""
        self._line = self._held.enter_context(connection).fileno()
        return self._in_background(self._read)

    def unplug(self):
        if self._thread:
            self._stopping.set()
            self._thread.join()
            self._stopping.clear()
        self._held.close()

    def send(self, packet):
        self.write(packet)

    def write(self, *frames):
        """In one piece, because Python drops a frame that pauses."""
        with self._writing:
            os.write(self._line, b"".join(map(self.framing.frame, frames)))

    def time_of(self, packet):
        """When a packet first arrived."""
        return next(self.times[n] for n, frame in enumerate(self.frames) if frame.endswith(packet))

    def terminal_settings(self):
        """The speed and the control flags. This call also shows a speed that was set by number."""
        raw = fcntl.ioctl(self._terminal, _TCGETS2, bytes(44))
        flags, speed = struct.unpack("8xI28xI", raw)
        return speed, flags

    def on_frame(self, frame):
        self.packets.append(frame)

    def _in_background(self, work, *args):
        self._thread = threading.Thread(target=work, args=args, daemon=True)
        self._thread.start()
        return self

    def _is_readable(self, source):
        """Waits for that, or for `unplug`."""
        while not self._stopping.is_set():
            if select.select([source], [], [], 0.1)[0]:
                return True
        return False

    def _accept(self, listener):
        while self._is_readable(listener):
            with listener.accept()[0] as connection:
                self._line = connection.fileno()
                self.connections.append(time.monotonic())
                self._read()

    def _read(self):
        rest = b""
        with contextlib.suppress(ConnectionError):
            while self._is_readable(self._line) and (chunk := os.read(self._line, 1 << 16)):
                self.bytes += chunk
                *frames, rest = (rest + chunk).split(self.framing.flag)
                for frame in map(self.framing.unescape, filter(None, frames)):
                    self.times.append(time.monotonic())
                    self.frames.append(frame)
                    self.on_frame(frame)


class Datagrams:
    """A UDP socket at `address` that sends to `target`."""

    def __init__(self, mesh, address, target):
        self.target = target
        self._packets = []
        self._socket = mesh.cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._socket.bind(address)

    def send(self, packet):
        self._socket.sendto(packet, self.target)

    @property
    def packets(self):
        with contextlib.suppress(BlockingIOError):
            while True:
                self._packets.append(self._socket.recv(1 << 16, socket.MSG_DONTWAIT))
        return self._packets
