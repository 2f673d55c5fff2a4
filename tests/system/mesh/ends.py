"""The far ends of a daemon's interfaces: wires that know access codes, and when a packet came."""

import contextlib
import socket
import threading
import time

import RNS

from .packets import Destination, Packet, sha256
from .wire import Wire


class AccessCode:
    """Seals and opens the packets of an interface that has a network name or a passphrase."""

    def __init__(self, network_name=None, passphrase=None, ifac_size=128, **_other_settings):
        secrets = b"".join(sha256(text.encode()) for text in (network_name, passphrase) if text)
        self.key = RNS.Cryptography.hkdf(64, sha256(secrets), RNS.Reticulum.IFAC_SALT)
        self.size = ifac_size // 8

    def seal(self, packet):
        raw = bytes(packet)
        code = RNS.Identity.from_bytes(self.key).sign(raw)[-self.size :]
        masked = self._mask(raw, code)
        return bytes([masked[0] | 0x80, masked[1]]) + code + masked[2:]

    def open(self, sealed):
        """Does not check the code. Sealing the result again does."""
        code = sealed[2 : 2 + self.size]
        body = sealed[2 + self.size :]
        raw = self._mask(sealed[:2] + body, code)
        return bytes([raw[0] & 0x7F]) + raw[1:]

    def _mask(self, raw, code):
        stream = RNS.Cryptography.hkdf(len(raw) + self.size, code, self.key)
        stream = stream[:2] + stream[2 + self.size :]
        return bytes(a ^ b for a, b in zip(raw, stream, strict=True))


class End(Wire):
    """`resident` is a destination right behind it. A packet given as bytes is sent as it is."""

    def __init__(self, connection, code=None):
        self.code = code
        self.resident = Destination()
        self.first_seen = {}
        self.malformed = []
        self._open(connection)

    def send(self, *packets):
        super().send(*map(self._encode, packets))

    def _open(self, connection):
        super().__init__(connection)

    def _encode(self, packet):
        return self.code.seal(packet) if self.code and isinstance(packet, Packet) else bytes(packet)

    def _record(self, raw):
        packet = Packet.parse(self.code.open(raw) if self.code else raw)
        # A `Packet` has no field for a wrong code, or for header bits that contradict each other.
        if self._encode(packet) != raw:
            self.malformed.append(raw)
        self.first_seen.setdefault(packet.destination, time.monotonic())
        self.received.append(packet)


class UdpEnd(End):
    """Takes a bound socket, and the port that the daemon listens on."""

    def __init__(self, connection, port, code=None):
        self.address = "127.0.0.1", port
        super().__init__(connection, code)

    def send(self, *packets):
        for packet in packets:
            self.socket.sendto(self._encode(packet), self.address)

    def _open(self, connection):
        self.socket = connection
        self.received = []
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        with contextlib.suppress(OSError):
            while raw := self.socket.recv(1 << 16):
                self._record(raw)


def udp_socket(port):
    bound = socket.socket(type=socket.SOCK_DGRAM)
    bound.bind(("127.0.0.1", port))
    return bound
