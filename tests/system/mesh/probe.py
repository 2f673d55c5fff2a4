"""A hook that reports each of its contexts, and the layouts by which a test reads them."""

import base64
import struct
from types import SimpleNamespace

from . import wat
from .system import wait_for

POINTS = """PreIngress PreDispatch AnnounceReceived PathUpdated AnnounceRetransmit
    LinkRequestReceived LinkEstablished LinkClosed InterfaceUp InterfaceDown InterfaceConfigChanged
    BackbonePeerConnected BackbonePeerDisconnected BackbonePeerIdleTimeout BackbonePeerWriteStall
    BackbonePeerPenalty SendOnInterface BroadcastOnAllInterfaces DeliverLocal TunnelSynthesize Tick
    PostIngress PostDispatch PreEgress""".split()

# By context type. Written out here, so that a change to the ABI's declaration fails the tests.
_LAYOUTS = [
    (
        "BB2x16sB3x32s4xQIIIIIBBB",
        "flags hops destination context hash interface data_offset data_len point frame_len "
        "payload_offset type destination_type action",
    ),
    ("4xQI", "interface point"),
    ("IIIIII", "point triggered payload_offset payload_len label_offset label_len"),
    (
        "B3x16sQII16s10s6x64sII",
        "hops destination interface point verified identity name_hash public_key "
        "app_data_offset app_data_len",
    ),
    ("4x16sQI4x16s", "link interface point destination"),
    (
        "BHBQQQB7xQ16sI",
        "family port sent_data listener interface connected_for penalty barred_for address point",
    ),
]


class Context(SimpleNamespace):
    @classmethod
    def parse(cls, raw):
        layout, names = _LAYOUTS[int.from_bytes(raw[:4], "little")]
        fields = dict(zip(names.split(), struct.unpack_from("<" + layout, raw, 4), strict=True))
        for name in "data", "app_data", "payload", "label":
            if f"{name}_len" in fields:
                fields[name] = raw[fields[f"{name}_offset"] :][: fields[f"{name}_len"]]
        return cls(**fields | {"point": POINTS[fields["point"]]})

    def has(self, **fields):
        return all(getattr(self, name, None) == value for name, value in fields.items())

    def check(self, **fields):
        found = {name: getattr(self, name) for name in fields}
        assert found == fields, f"{self.point} has {found}, not {fields}"


def records(node, hook, kind):
    """A hook's log records of one kind."""
    return [r for r in node.json("logs", hook, "--last", 1000) if r["kind"] == kind]


def lines(node, hook, kind="log"):
    return [record["text"] for record in records(node, hook, kind)]


class Probe:
    """Loads the hook. `verdict` is the expression that it returns."""

    def __init__(self, node, points, verdict="(i32.const 0)", name="probe"):
        self.node = node
        self.name = name
        self.points = points.split()
        emit = wat.imported("emit_event", "i32 i32 i32 i32", "i32")
        body = f"""(drop (call $emit_event (i32.const 16) (i32.const 7)
                                           (local.get $context) (i32.const 1024))) {verdict}"""
        node.load(name, wat.module(points, body, emit, wat.data(16, "context")), "--role=filter")

    def seen(self, **fields):
        """The contexts so far that have these fields, oldest first."""
        events = records(self.node, self.name, "event")
        contexts = [Context.parse(base64.b64decode(event["payload"])) for event in events]
        return [context for context in contexts if context.has(**fields)]

    def expect(self, point, timeout=30, **fields):
        """Waits for a context at this point that has these fields."""
        return wait_for(lambda: self.seen(point=point, **fields), f"{point} {fields}", timeout)[0]


class Objector(Probe):
    """For points that only observe: a probe that says Drop, and then a hook that says Modify."""

    def __init__(self, node, points):
        super().__init__(node, points, f"(i32.const {wat.DROP})", "drop")
        node.load("modify", wat.always(points, wat.MODIFY))

    def check_it_was_ignored(self):
        """Every point must have fired by now."""
        for verdict in "drop", "modify":
            check_ignored(self.node, verdict, verdict, self.points)


def check_ignored(node, name, verdict, points):
    """Each of the hook's verdicts was counted as ignored, with one warning for each point."""
    wait_for(lambda: len(lines(node, name, "warning")) >= len(points), "the warnings")
    hook = node.hook(name)
    assert hook["ignored"] == hook["calls"] >= len(points), hook
    warned = sorted(line.split(":")[0] for line in lines(node, name, "warning"))
    expected = sorted(f"its verdict {verdict} has no effect at {point}" for point in points)
    assert warned == expected, warned
