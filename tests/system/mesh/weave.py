"""A mock Weave switch on a terminal, with one other endpoint in its network."""

import os

import RNS

from .far_ends import Stream

DISCOVER, CONNECT, COMMAND, EVENT, PACKET = 0, 1, 2, 3, 5
_DELIVER, _CONNECTED, _OWN_ENDPOINT, _ENDPOINT_ALIVE = b"\x00\x01", 0x3002, 0x3003, 0x3102


class WeaveSwitch(Stream):
    """`send` and `packets` are those of the other endpoint. `hosts` have proved who they are."""

    def __init__(self, mesh):
        super().__init__(mesh)
        self._identity, self.endpoint = RNS.Identity(), os.urandom(8)
        self._id, self.hosts = self._identity.sig_pub_bytes[-4:], []

    def send(self, packet):
        self.write(self.hosts[-1] + bytes([PACKET]) + packet + self.endpoint)

    def report_endpoint(self):
        self._report(_ENDPOINT_ALIVE, self.endpoint)

    def on_frame(self, frame):
        to, kind, body = frame[:4], frame[4], frame[5:]
        if (to, kind) == (b"\xff" * 4, DISCOVER):
            proof = self._identity.sig_pub_bytes + self._identity.sign(body)
            self.write(body + bytes([DISCOVER]) + proof)
        elif (to, kind) == (self._id, CONNECT):
            key, signature, host = body[:32], body[32:], RNS.Identity(create_keys=False)
            host.load_public_key(bytes(32) + key)
            if host.validate(signature, self._id):
                self.hosts.append(key[-4:])
                self._report(_CONNECTED, b"\x01")
                self._report(_OWN_ENDPOINT, os.urandom(8))
        elif (to, kind, body[:10]) == (self._id, COMMAND, _DELIVER + self.endpoint):
            self.packets.append(body[10:])

    def _report(self, event, data):
        # Two bytes that the host skips, the time and the log level.
        head = bytes(2) + bytes(4) + b"\x05"
        self.write(self.hosts[-1] + bytes([EVENT]) + head + event.to_bytes(2, "big") + data)
