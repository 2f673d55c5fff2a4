"""Reticulum packets, made by hand."""

import hashlib
import os
import time
from dataclasses import dataclass, replace

import RNS

DATA, ANNOUNCE, LINK_REQUEST, PROOF = range(4)
SINGLE, GROUP, PLAIN, LINK = range(4)
PATH_RESPONSE = 0x0B
KEEPALIVE = 0xFA
LINK_PROOF = 0xFF


def sha256(data):
    return hashlib.sha256(data).digest()


def name_hash(name):
    return sha256(name.encode())[:10]


def noise(size):
    """A random payload whose first byte is not ASCII, as the tests' hooks pick packets by that."""
    return bytes([os.urandom(1)[0] | 0x80]) + os.urandom(size - 1)


def new_identity():
    """An identity whose key, which its announces start with, starts like `noise`."""
    return next(own for own in iter(RNS.Identity, None) if not own.get_public_key()[:1].isascii())


def plain_destination(name):
    return sha256(name_hash(name))[:16]


PATH_REQUEST = plain_destination("rnstransport.path.request")
TUNNEL = plain_destination("rnstransport.tunnel.synthesize")


@dataclass
class Packet:
    destination: bytes
    payload: bytes
    type: int = DATA
    destination_type: int = SINGLE
    hops: int = 0
    context: int = 0
    via: bytes | None = None
    context_flag: bool = False

    def __bytes__(self):
        flags = self.type | self.destination_type << 2 | (0x50 if self.via else 0)
        flags |= self.context_flag << 5
        head = bytes([flags, self.hops]) + (self.via or b"")
        return head + self.destination + bytes([self.context]) + self.payload

    @classmethod
    def parse(cls, raw):
        via, rest = (raw[2:18], raw[18:]) if raw[0] & 0x40 else (None, raw[2:])
        kinds = (raw[0] & 3, raw[0] >> 2 & 3)
        flag = bool(raw[0] & 0x20)
        return cls(rest[:16], rest[17:], *kinds, raw[1], rest[16], via, flag)

    def but(self, **fields):
        """A copy with other values in these fields."""
        return replace(self, **fields)

    @property
    def hash(self):
        flags = self.type | self.destination_type << 2
        return sha256(bytes([flags]) + self.destination + bytes([self.context]) + self.payload)

    @property
    def link_id(self):
        return Packet(self.destination, self.payload[:64], LINK_REQUEST).hash[:16]


class Destination:
    """An identity with one application name, that can sign announces."""

    def __init__(self, name="test.app", identity=None):
        self.identity = identity or new_identity()
        self.name_hash = name_hash(name)
        self.hash = sha256(self.name_hash + self.identity.hash)[:16]

    def announce(self, app_data=b"", hops=0, via=None, forged=False, emitted=None, ratchet=b""):
        head = self.identity.get_public_key() + self.name_hash
        head += os.urandom(5) + int(emitted or time.time()).to_bytes(5, "big") + ratchet
        signature = self.identity.sign(self.hash + head + app_data + (b"x" if forged else b""))
        payload = head + signature + app_data
        return Packet(self.hash, payload, ANNOUNCE, hops=hops, via=via, context_flag=bool(ratchet))

    def proof(self, packet, explicit=False):
        """Says that a data packet has arrived."""
        payload = (packet.hash if explicit else b"") + self.identity.sign(packet.hash)
        return Packet(packet.hash[:16], payload, PROOF)

    def link_proof(self, request, hops=0):
        """Accepts a link request, with the MTU that it asks for."""
        key = os.urandom(32)
        mtu = request.payload[64:]
        signed = request.link_id + key + self.identity.get_public_key()[32:] + mtu
        payload = self.identity.sign(signed) + key + mtu
        return Packet(request.link_id, payload, PROOF, LINK, hops, LINK_PROOF)


def path_request(destination, tag=None, requester=b""):
    """`requester` is the id of the transport node that asks."""
    tag = os.urandom(16) if tag is None else tag
    return Packet(PATH_REQUEST, destination + requester + tag, destination_type=PLAIN)


def tunnel_request(identity, forged=False):
    """What a TCP client opens each connection with. One identity always names the same tunnel."""
    signed = identity.get_public_key() + sha256(b"an interface") + os.urandom(16)
    signature = identity.sign(signed + (b"x" if forged else b""))
    return Packet(TUNNEL, signed + signature, destination_type=PLAIN)


def link_request(destination, via):
    return Packet(destination, noise(64), LINK_REQUEST, via=via)
