"""A puppet that may also send, announce and write messages."""

from unittest import mock

from . import puppet
from .puppet import Out, Puppet

FUNCTIONS = {
    "is_path_wanted": ("p", "i"),
    "recall_identity": ("pp", "i"),
    "get_own_destination": ("pip", "i"),
    "request_path": ("p", "i"),
    "send": ("ppi", "i"),
    "announce": ("pipi", "i"),
    "send_message": ("ppipi", "i"),
}

# Only while an actor is at work, so that a plain puppet keeps its imports.
_acting = mock.patch.dict(puppet.FUNCTIONS, FUNCTIONS)


class Actor(Puppet):
    @_acting
    def __init__(self, node, *args, name="actor"):
        super().__init__(node, *args, name=name)

    @_acting
    def run(self, *calls):
        return super().run(*calls)

    @_acting
    def fault(self, *calls):
        return super().fault(*calls)

    def address(self, name):
        """The hash of its own destination of this name."""
        out = Out(16)
        assert self("get_own_destination", name, out) == 1
        return bytes(out)


def counts(node):
    """What `stats` has counted of hooks' packets and messages, without the zeros."""
    return {name: count for name, count in node.json("stats")["sending"].items() if count}
