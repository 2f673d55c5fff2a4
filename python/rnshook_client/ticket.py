"""Reading a bearer ticket, and proving to a node that one holds it.

Only as much is decoded as a client needs. The node checks the signatures and judges the terms.
"""

import ipaddress
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import iroh
from blake3 import blake3

from ._ticket_text import CUT_SHORT, DAMAGED, looks_like_ticket, read, unwrap
from .errors import TicketError as TicketError


@dataclass(frozen=True)
class Node:
    """A node that accepts the ticket, and those of its routes that this client can take."""

    id: bytes
    addresses: list[str]
    #: The URLs of its relays, and of its hubs.
    relays: list[str]
    #: The kinds of its other routes, such as `tls`, which this client passes over.
    other_routes: list[str] = field(default_factory=list, compare=False)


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
    def load(cls, source: str | os.PathLike[str] | None = None) -> Self:
        """Reads a ticket's text, `@FILE`, `@-` for standard input, or a `Path`.

        Without a source, it takes one from the environment variable `RNSHOOK_TICKET`.
        """
        if source is None:
            return cls._from_environment()
        if not isinstance(source, str):
            return cls._from_file(Path(source))
        if source.startswith("@"):
            return cls._from_file(None if source == "@-" else Path(source[1:]))
        if not looks_like_ticket(source) and os.path.isfile(source):
            raise TicketError("to read a ticket from a file, write @ before its name")
        return cls.parse(source)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Reads a ticket as `rns-ctl ticket create` prints it. It never opens a file."""
        reader = _Reader(unwrap(text))
        if (version := reader.take(1)) not in (_PLAIN, _RESTRICTED):
            raise TicketError(
                f"the ticket has format version {version[0]}; this client reads 1 and 2"
            )
        nodes = [_node(reader) for _ in range(reader.count(1, 16))]

        start = reader.place
        issuer = reader.take(32) if reader.count(0, 1) else nodes[0].id
        issued = reader.number().to_bytes(8, "big")
        parent = _hash(b"rnshook root v1\0", issuer, issued, *(node.id for node in nodes))
        secret = None
        grants = []
        for _ in range(reader.count(1, 8)):
            if secret:
                raise TicketError(DAMAGED)
            terms = _terms(reader)
            reader.take(64)  # signature
            end = reader.place
            is_secret = reader.count(0, 1)
            holder = reader.take(32)
            if is_secret:
                secret = iroh.SecretKey.from_bytes(holder)
                holder = secret.public().to_bytes()
            grants.append(holder + terms)
        tail = reader.data[reader.place :]
        restrictions = reader.sized() if version == _RESTRICTED else bytes(len(grants))
        if reader.place != len(reader.data) or len(restrictions) != len(grants):
            raise TicketError(DAMAGED)
        hashes = []
        for grant, bits in zip(grants, restrictions, strict=True):
            parent = _hash(b"rnshook grant v1\0", parent, grant, bytes([bits] if bits else []))
            hashes.append(parent)
        if not secret:
            raise TicketError("the ticket is bound to a key; this client takes bearer tickets")

        head = version + bytes([len(nodes)]) + b"".join(node.id + b"\0" for node in nodes)
        public = head + reader.data[start:end] + b"\0" + holder + tail
        return cls(nodes, public, issuer, hashes[0], hashes[-1], secret)

    @property
    def id(self) -> str:
        """What the node's lists and audit log call this ticket. It is no secret."""
        return self._last_grant[:16].hex()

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
        return f"Ticket({self.id})"

    @classmethod
    def _from_environment(cls) -> Self:
        if not (source := os.environ.get("RNSHOOK_TICKET")):
            raise TicketError("there is no ticket: give one, or set RNSHOOK_TICKET")
        try:
            return cls.load(source)
        except TicketError as error:
            raise TicketError(f"RNSHOOK_TICKET: {error}") from None

    @classmethod
    def _from_file(cls, path: Path | None) -> Self:
        if looks_like_ticket(str(path)):
            raise TicketError("this is a ticket, not the name of a file; give it without @")
        try:
            return cls.parse(read(path))
        except TicketError as error:
            raise TicketError(f"{path or 'standard input'}: {error}") from None


class _Reader:
    """Postcard, as far as tickets use it."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.place = 0

    def take(self, length: int) -> bytes:
        if self.place + length > len(self.data):
            raise TicketError(CUT_SHORT)
        self.place += length
        return self.data[self.place - length : self.place]

    def number(self) -> int:
        value = 0
        for shift in range(0, 64, 7):
            [byte] = self.take(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80 and value < 1 << 64:
                return value
        raise TicketError(DAMAGED)

    def count(self, least: int, most: int) -> int:
        if not least <= (value := self.number()) <= most:
            raise TicketError(DAMAGED)
        return value

    def sized(self) -> bytes:
        return self.take(self.number())


def _node(reader: _Reader) -> Node:
    node = Node(reader.take(32), [], [])
    for _ in range(reader.count(0, 16)):
        [kind] = reader.take(1)
        data = reader.sized()
        url = data[32:] if kind == _HUB else data
        if kind == _ADDRESS and len(data) in (6, 18):
            ip = ipaddress.ip_address(data[:-2])
            port = int.from_bytes(data[-2:], "big")
            node.addresses.append(f"{ip}:{port}" if ip.version == 4 else f"[{ip}]:{port}")
        elif kind in (_RELAY, _HUB) and url.lower().startswith((b"http://", b"https://")):
            node.relays.append(url.decode(errors="replace"))
        else:
            node.other_routes.append(_OTHER_ROUTES.get(kind, "unknown"))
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


_PLAIN = b"\x01"
_RESTRICTED = b"\x02"

_ADDRESS = 0
_RELAY = 1
_HUB = 6
_OTHER_ROUTES = {2: "dht", 3: "dns", 4: "mdns", 5: "reticulum", 7: "tls", 8: "ssh"}
