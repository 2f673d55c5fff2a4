"""A second implementation of the format in docs/tickets.md, held against the binary."""

import base64
import io
import ipaddress

from blake3 import blake3
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from mesh import wat
from mesh.holder import Admin, Holder, holder
from mesh.owner import sized, varint


class Reader(io.BytesIO):
    def number(self):
        [byte] = self.read(1)
        return byte if byte < 0x80 else byte & 0x7F | self.number() << 7

    def sized(self):
        return self.read(self.number())

    def list(self, item):
        return [item() for _ in range(self.number())]

    def option(self, item):
        return item() if self.number() else None


class Parsed:
    """Reads a ticket, and raises if a signature does not hold."""

    def __init__(self, ticket):
        self.raw = Holder(ticket).raw
        data = Reader(self.raw)
        assert data.read(1) == b"\1"

        def route():
            return data.read(1)[0], data.sized()

        self.nodes = dict(data.list(lambda: (data.read(32), data.list(route))))
        self.signer = data.option(lambda: data.read(32)) or next(iter(self.nodes))
        issued = data.number().to_bytes(8, "big")
        self.hash = blake3(b"rnshook root v1\0" + self.signer + issued + b"".join(self.nodes))
        self.count_at = data.tell()
        self.grants = data.list(lambda: self._grant(data))
        assert data.read() == b""

    def _grant(self, data):
        start = data.tell()
        terms = {
            "scopes": data.number(),
            "hooks": data.option(data.sized),
            "role": data.sized(),
            "not_before": data.number(),
            "expires": data.number(),
            "uses": data.number(),
            "label": data.sized(),
            "payload": (kind := data.number(), data.sized() if kind else None),
            "nonce": data.number(),
        }
        encoded = self.raw[start : data.tell()]
        signature = data.read(64)
        is_secret = data.number()
        key = data.read(32)
        self.secret = Ed25519PrivateKey.from_private_bytes(key) if is_secret else None
        key = self.secret.public_key().public_bytes_raw() if is_secret else key
        message = self._message(key, encoded)
        Ed25519PublicKey.from_public_bytes(self.signer).verify(signature, message)
        self.signer = key
        self.hash = blake3(message)
        return terms | {"id": self.hash.hexdigest()[:32]}

    def _message(self, key, terms):
        return b"rnshook grant v1\0" + self.hash.digest() + key + terms

    def with_grant(self, terms):
        """A bearer ticket with one more grant, whatever that claims."""
        fresh = Ed25519PrivateKey.generate()
        signature = self.secret.sign(self._message(fresh.public_key().public_bytes_raw(), terms))
        raw = bytearray(self.raw[:-33] + b"\0" + self.signer)
        raw[self.count_at] += 1
        raw += terms + signature + b"\1" + fresh.private_bytes_raw()
        return "rnshook" + base64.b32encode(raw).decode().rstrip("=").lower()


def test_a_ticket_reads_as_documented(node):
    terms = "--hook=b*", "--uses=300", "--label=cron", "--payload=go"
    parent = holder(node, "read,trigger", *terms)
    child = parent.narrow("--allow=trigger")
    parsed = Parsed(child.ticket)
    [(node_id, [(kind, address)])] = parsed.nodes.items()
    route = f"{ipaddress.ip_address(address[:-2])}:{int.from_bytes(address[-2:], 'big')}"
    assert (node_id.hex(), kind, [route]) == (node.id, 0, node.routes)
    assert parsed.grants[0] == {
        "id": parent.id,
        "scopes": 0b110,
        "hooks": b"b*",
        "role": b"filter",
        "not_before": parent.terms["not_before"],
        "expires": parent.terms["expires"],
        "uses": 300,
        "label": b"cron",
        "payload": (2, b"go"),
        "nonce": 0,
    }
    assert (parsed.grants[1]["id"], parsed.grants[1]["scopes"]) == (child.id, 0b100)


def test_a_bound_ticket_from_an_admin_key_reads_as_documented(mesh, node):
    admin = Admin(mesh)
    bob = Admin(mesh)
    signed = admin.sign([node], "read", f"--for={admin.public}", "--holder", bob.public)
    parsed = Parsed(signed.ticket)
    assert {key.hex() for key in parsed.nodes} == {node.id, admin.public}
    assert (parsed.secret, parsed.signer.hex()) == (None, bob.public)
    assert parsed.grants[0]["id"] == signed.id and parsed.grants[0]["nonce"] != 0


def test_a_grant_that_claims_more_than_its_parent_gains_nothing(node):
    for name in "b", "other":
        node.load(name, wat.echo())
    limits = "--hook=b*", "--role=observer", "--uses=1", "--payload=go"
    parent = holder(node, "trigger,load", *limits)
    admin_for_ever = b"\1\0" + sized(b"trusted") + b"\0" + varint(1 << 36) + b"\0\0\0\0"
    greedy = Holder(Parsed(parent.ticket).with_grant(admin_for_ever))
    drops = node.file("b2.wat", wat.always("PreIngress", wat.DROP))
    assert "`read`" in greedy.refused("hook", "list")
    assert "pattern" in greedy.refused("trigger", "other")
    assert "fixed payload" in greedy.refused("trigger", "--payload=stop")
    assert "verdict drop" in greedy.refused("hook", "load", drops)
    assert [hook["hook"] for hook in greedy.json("trigger")["hooks"]] == ["b"]
    assert "no uses left" in greedy.refused("trigger")
    shown = "scopes", "hooks", "role", "expires", "uses", "payload"
    assert [greedy.terms[term] for term in shown] == [parent.terms[term] for term in shown]
