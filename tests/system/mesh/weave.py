"""A mock Weave switch on a terminal, with one other endpoint in its network."""

import os

import RNS

from .far_ends import Stream

DISCOVER = 0
CONNECT = 1
COMMAND = 2
EVENT = 3
PACKET = 5
_DELIVER = b"\x00\x01"
_CONNECTED = 0x3002
_OWN_ENDPOINT = 0x3003
_ENDPOINT_ALIVE = 0x3102


class WeaveSwitch(Stream):
    """`send` and `packets` are those of the other endpoint. `hosts` have proved who they are."""

    def __init__(self, mesh):
        super().__init__(mesh)
        self._identity = RNS.Identity()
        self.endpoint = os.urandom(8)
        self._id = self._identity.sig_pub_bytes[-4:]
        self.hosts = []

    def send(self, packet):
        self.write(self.hosts[-1] + bytes([PACKET]) + packet + self.endpoint)

    def report_endpoint(self):
        self._report(_ENDPOINT_ALIVE, self.endpoint)

    def on_frame(self, frame):
        to = frame[:4]
        kind = frame[4]
        body = frame[5:]
        if (to, kind) == (b"\xff" * 4, DISCOVER):
            proof = self._identity.sig_pub_bytes + self._identity.sign(body)
            self.write(body + bytes([DISCOVER]) + proof)
        elif (to, kind) == (self._id, CONNECT):
            key = body[:32]
            signature = body[32:]
            host = RNS.Identity(create_keys=False)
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
