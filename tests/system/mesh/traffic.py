"""Tells which packets got through a hub, without waiting for those that never will."""

import os

from .packets import Packet, noise
from .system import wait_for

# The stack's own ingress control would hold back a test's third announce or path request.
UNTHROTTLED = {"ic_burst_freq_new": 1_000_000, "ic_pr_burst_freq_new": 1_000_000}


class Route:
    """From one wire of a hub to a destination behind another."""

    def __init__(self, hub, source, sink):
        self.hub = hub
        self.source = source
        self.sink = sink
        self.to = hub.destination(sink)

    def packet(self, payload=None, **fields):
        return self.hub.packet(self.to, payload, **fields)

    def carries(self, *packets):
        """Sends the packets, and says of each whether it came out. Plain data must get through."""
        self.hub[self.source].send(*packets)
        self.hub.flush(self.source, self.sink, self.to)
        return [bool(self.hub[self.sink].matching(payload=p.payload)) for p in packets]

    def learns(self, *announces):
        """Sends the announces, and says of each whether the node now has its path."""
        node = self.hub.node

        def drops():
            return sum(hook["dropped"] for hook in node.json("hook", "list"))

        def settled():
            paths = node.paths()
            learnt = [announce.destination.hex() in paths for announce in announces]
            return sum(learnt) + drops() - before >= len(announces) and learnt

        before = drops()
        self.hub[self.source].send(*announces)
        return wait_for(settled, "each announce to be learnt or dropped")


def load_stock(node, name, *args, **params):
    settings = [word for item in params.items() for word in ("--set", "{}={}".format(*item))]
    node.ctl("hook", "load", f"stock:{name}", *args, *settings)


def counters(node, hook):
    """Those above zero."""
    return {name: total for name, total in node.hook(hook)["counters"].items() if total}


def stray(**fields):
    """A packet for a destination that nobody has."""
    return Packet(os.urandom(16), noise(16), **fields)
