"""Reading a bearer ticket, and proving to a node that one holds it.

Only as much is decoded as a client needs. The node checks the signatures and judges the terms.
"""

import base64
import ipaddress
from dataclasses import dataclass, field
from typing import Self

import iroh
from blake3 import blake3


class TicketError(ValueError):
    """The text is not a ticket that this client can use. No message repeats the text."""


@dataclass(frozen=True)
class Node:
    """A node that accepts the ticket, and those of its routes that this client can take."""

    id: bytes
    addresses: list[str]
    #: The URLs of its relays, and of its hubs.
    relays: list[str]


@dataclass(frozen=True, repr=False)
class Ticket:
    """A ticket that carries its holder's secret."""

    nodes: list[Node]
    #: The ticket's bytes with no routes, and with the holder's key in place of the secret.
    _public: bytes
    _issuer: bytes
    _first_grant: bytes
    _last_grant: bytes
    _secret: iroh.SecretKey = field(compare=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Reads a ticket as `rns-ctl ticket create` prints it."""
        reader = _Reader(_decode(text))
        if (version := reader.take(1)) not in (_PLAIN, _RESTRICTED):
            raise TicketError(
                f"the ticket has format version {version[0]}; this client reads 1 and 2"
            )
        nodes = [_node(reader) for _ in range(reader.count(1, 16))]

        start = reader.place
        issuer = reader.take(32) if reader.count(0, 1) else nodes[0].id
        issued = reader.number().to_bytes(8, "big")
        parent = _hash(b"rnshook root v1\0", issuer, issued, *(node.id for node in nodes))
        secret, grants = None, []
        for _ in range(reader.count(1, 8)):
            if secret:
                raise TicketError(_DAMAGED)
            terms, _signature, end = _terms(reader), reader.take(64), reader.place
            is_secret, holder = reader.count(0, 1), reader.take(32)
            if is_secret:
                secret = iroh.SecretKey.from_bytes(holder)
                holder = secret.public().to_bytes()
            grants.append(holder + terms)
        tail = reader.data[reader.place :]
        restrictions = reader.sized() if version == _RESTRICTED else bytes(len(grants))
        if reader.place != len(reader.data) or len(restrictions) != len(grants):
            raise TicketError(_DAMAGED)
        hashes = []
        for grant, bits in zip(grants, restrictions, strict=True):
            parent = _hash(b"rnshook grant v1\0", parent, grant, bytes([bits] if bits else []))
            hashes.append(parent)
        if not secret:
            raise TicketError("the ticket is bound to a key; this client takes bearer tickets")

        head = version + bytes([len(nodes)]) + b"".join(node.id + b"\0" for node in nodes)
        public = head + reader.data[start:end] + b"\0" + holder + tail
        return cls(nodes, public, issuer, hashes[0], hashes[-1], secret)

    def relay_pass(self, node: Node) -> str:
        """What a hub's relay asks of those who call `node`. It allows nothing on the node."""
        origin = self._first_grant[:16] if self._issuer == node.id else self._issuer
        material = node.id + origin.hex().encode()
        return blake3(material, derive_key_context="rnshook hub pass v1").hexdigest(16)

    def present(self, node: Node, binding: bytes) -> bytes:
        """What to show `node`: no secret, and of no use on a connection with another binding."""
        challenge = b"rnshook proof v1\0" + node.id + binding + self._last_grant
        return self._public + self._secret.sign(challenge).to_bytes()

    def __repr__(self) -> str:
        return f"Ticket({self._last_grant[:16].hex()})"


class _Reader:
    """Postcard, as far as tickets use it."""

    def __init__(self, data: bytes) -> None:
        self.data, self.place = data, 0

    def take(self, length: int) -> bytes:
        if self.place + length > len(self.data):
            raise TicketError("the ticket is cut short; copy all of it again")
        self.place += length
        return self.data[self.place - length : self.place]

    def number(self) -> int:
        value = 0
        for shift in range(0, 64, 7):
            [byte] = self.take(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80 and value < 1 << 64:
                return value
        raise TicketError(_DAMAGED)

    def count(self, least: int, most: int) -> int:
        if not least <= (value := self.number()) <= most:
            raise TicketError(_DAMAGED)
        return value

    def sized(self) -> bytes:
        return self.take(self.number())


def _decode(text: str) -> bytes:
    text = "".join(text.split()).upper()
    if not text.startswith("RNSHOOK"):
        raise TicketError("this is not a ticket: a ticket starts with `rnshook`")
    body = text.removeprefix("RNSHOOK")
    try:
        return base64.b32decode(body + "=" * (-len(body) % 8))
    except ValueError:
        raise TicketError(_DAMAGED) from None


def _node(reader: _Reader) -> Node:
    node = Node(reader.take(32), [], [])
    for _ in range(reader.count(0, 16)):
        [kind], data = reader.take(1), reader.sized()
        if kind == _ADDRESS and len(data) in (6, 18):
            ip, port = ipaddress.ip_address(data[:-2]), int.from_bytes(data[-2:], "big")
            node.addresses.append(f"{ip}:{port}" if ip.version == 4 else f"[{ip}]:{port}")
        elif kind == _RELAY:
            node.relays.append(data.decode(errors="replace"))
        elif kind == _HUB:
            node.relays.append(data[32:].decode(errors="replace"))
    return node


def _terms(reader: _Reader) -> bytes:
    """Passes over a grant's terms, and returns their bytes, which its hash covers."""
    start = reader.place
    reader.number()  # scopes
    if reader.count(0, 1):
        reader.sized()  # hook pattern
    reader.sized()  # role
    reader.number()  # not before
    reader.number()  # expires
    reader.number()  # uses
    reader.sized()  # label
    if reader.count(0, 2):
        reader.sized()  # default or fixed payload
    reader.number()  # nonce
    return reader.data[start : reader.place]


def _hash(*parts: bytes) -> bytes:
    return blake3(b"".join(parts)).digest()


_PLAIN, _RESTRICTED = b"\x01", b"\x02"
_ADDRESS, _RELAY, _HUB = 0, 1, 6
_DAMAGED = "the ticket is damaged; copy it again"
