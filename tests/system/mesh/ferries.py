"""Nodes that peer over iroh."""

from .network import server
from .packets import Destination, Packet
from .system import free_port, wait_for


def iroh(**settings):
    return {"type": "IrohInterface"} | settings


def interface(node, name):
    return next(own for own in node.json("interface", "list") if own["name"] == name)


def iroh_peers(node):
    return [peer for peer in node.json("peer", "list") if peer["address"].endswith(".iroh")]


def cause_of(node, name, words, timeout=60):
    """Waits until an interface is down for a reason with these words."""
    wait_for(lambda: words in (interface(node, name)["cause"] or ""), f"`{words}`", timeout)


class Site:
    """A node, on `host` if one is given, with a wire at a TCP listener."""

    def __init__(self, mesh, interfaces=None, host=None, settings="", **reticulum):
        self.mesh = mesh
        self.host = host
        self.port = free_port()
        interfaces = {"Local": server(self.port)} | (interfaces or {})
        if host:
            self.node = host.node(settings=settings, interfaces=interfaces)
        else:
            self.node = mesh.node(interfaces, f"[rnshook]\n{settings}", **reticulum)
        self.attach()

    def attach(self):
        if self.host:
            with self.host.entered():
                self.wire = self.mesh.connect(self.port)
        else:
            self.wire = self.mesh.connect(self.port)
        self.via = self.node.transport_id

    def restart(self):
        self.node.crash_and_restart()
        self.attach()

    def learn_of(self, other):
        """A destination behind the other site, once its announce has come out here."""
        destination = Destination()
        other.wire.send(destination.announce())
        self.wire.expect(destination=destination.hash, timeout=60)
        return destination

    def check_reaches(self, other, destination=None):
        destination = destination or self.learn_of(other)
        packet = Packet(destination.hash, Destination().hash + b"\x7e\x7d" * 100, via=self.via)
        self.wire.send(packet)
        other.wire.expect(payload=packet.payload)
