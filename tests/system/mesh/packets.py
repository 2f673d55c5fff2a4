"""Reticulum packets, made by hand."""

import hashlib
import os
import time
from dataclasses import dataclass

import RNS

DATA, ANNOUNCE, LINK_REQUEST, PROOF = range(4)
SINGLE, GROUP, PLAIN, LINK = range(4)


def sha256(data):
    return hashlib.sha256(data).digest()


def name_hash(name):
    return sha256(name.encode())[:10]


def plain_destination(name):
    return sha256(name_hash(name))[:16]


PATH_REQUEST = plain_destination("rnstransport.path.request")


@dataclass
class Packet:
    destination: bytes
    payload: bytes
    type: int = DATA
    destination_type: int = SINGLE
    hops: int = 0
    context: int = 0
    via: bytes | None = None

    def __bytes__(self):
        flags = self.type | self.destination_type << 2 | (0x50 if self.via else 0)
        head = bytes([flags, self.hops]) + (self.via or b"")
        return head + self.destination + bytes([self.context]) + self.payload

    @classmethod
    def parse(cls, raw):
        via, rest = (raw[2:18], raw[18:]) if raw[0] & 0x40 else (None, raw[2:])
        return cls(rest[:16], rest[17:], raw[0] & 3, raw[0] >> 2 & 3, raw[1], rest[16], via)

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
        self.identity = identity or RNS.Identity()
        self.name_hash = name_hash(name)
        self.hash = sha256(self.name_hash + self.identity.hash)[:16]

    def announce(self, app_data=b"", hops=0, via=None, forged=False):
        head = self.identity.get_public_key() + self.name_hash
        head += os.urandom(5) + int(time.time()).to_bytes(5, "big")
        signature = self.identity.sign(self.hash + head + app_data + (b"x" if forged else b""))
        return Packet(self.hash, head + signature + app_data, ANNOUNCE, hops=hops, via=via)


def path_request(destination):
    return Packet(PATH_REQUEST, destination + os.urandom(16), destination_type=PLAIN)


def link_request(destination, via):
    return Packet(destination, os.urandom(64), LINK_REQUEST, via=via)
