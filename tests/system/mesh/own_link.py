"""A link to a daemon's own destination, packet by packet."""

import time

import RNS
from RNS.Cryptography import Token, X25519PrivateKey, X25519PublicKey, hkdf
from RNS.vendor import umsgpack

from .packets import LINK, LINK_PROOF, LINK_REQUEST, Destination, Packet, sha256

REQUEST = 0x09
RESPONSE = 0x0A
ROUND_TRIP = 0xFE


def publish(daemon):
    """Returns the destination of its blackhole list, which anybody may link to."""
    daemon.start("AB", publish_blackhole="yes")
    return Destination("rnstransport.info.blackhole", daemon.identity).hash


class Link:
    def __init__(self, end, destination):
        key = X25519PrivateKey.generate()
        keys = key.public_key().public_bytes() + RNS.Identity().get_public_key()[32:]
        end.send(request := Packet(destination, keys, LINK_REQUEST))
        self.id = request.link_id
        proof = end.expect(destination=self.id, context=LINK_PROOF, timeout=10)
        shared = key.exchange(X25519PublicKey.from_public_bytes(proof.payload[64:96]))
        self.token = Token(hkdf(64, shared, self.id))
        end.send(self.packet(ROUND_TRIP, 0.01))

    def packet(self, context, value):
        payload = self.token.encrypt(umsgpack.packb(value))
        return Packet(self.id, payload, destination_type=LINK, context=context)

    def request(self):
        return self.packet(REQUEST, [time.time(), sha256(b"/list")[:16], None])
