"""A node starts whatever hooks it has stored: slow ones, and ones that may have crashed it."""

import signal
import socket
import time

import pytest

from mesh import ctl, free_port, hostile, wait_for, wat
from mesh.clock import Clock
from mesh.holder import holder
from mesh.network import config, server
from mesh.packets import Destination, Packet

PASS = wat.always("PreIngress", wat.CONTINUE)


class SlowStart:
    """A node with hooks whose start-up lasts until the test moves its clock on to their stage."""

    STAGE = 600

    def __init__(self, mesh):
        self.mesh = mesh
        self.clock = Clock(mesh)
        self.port = free_port()
        self.node = self.clock.node
        self._zero = int(time.time())

    def load(self, name, *args, until):
        """It drops what starts with `d`. At stage 0, where the clock is now, it starts at once."""
        first, last = ((self._zero + self.STAGE * n - self.STAGE // 2) * 10**9 for n in (1, until))
        is_held = f"""(i64.lt_u (i64.sub (call $wall_ns) (i64.const {first}))
            (i64.const {last - first}))"""
        start = f"(loop $held (br_if $held {is_held}))"
        text = hostile.module("", start=start, verdict=hostile.payload_starts("d"))
        self.node.load(name, text, "--role=trusted", "--limit=fuel=1G", *args)

    def restart(self, extra=""):
        """At stage 1, and with the interface `In`."""
        assert self.node.stop() == 0
        (self.node.folder / "config").write_text(config({"In": server(self.port)}, extra))
        self.move_to(1)
        self.node.start(patient=False)

    def move_to(self, stage):
        self.clock.set(stage * self.STAGE)

    def connect(self):
        """Returns a function that makes packets, the wire to send them on, and where they go."""
        source = self.mesh.connect(self.port)
        sink = self.mesh.connect(self.port)
        to = Destination()
        sink.send(to.announce())
        wait_for(lambda: to.hash.hex() in self.node.paths(), "the path")
        via = self.node.transport_id
        return lambda payload: Packet(to.hash, payload, via=via), source, sink


@pytest.fixture
def slow(mesh):
    return SlowStart(mesh)


def statuses(node):
    return {hook["name"]: hook["status"] for hook in node.json("hook", "list")}


def await_statuses(node, **expected):
    wait_for(lambda: statuses(node) == expected, f"the hooks to be {expected}")


def test_packets_flow_while_stored_hooks_start_and_a_protected_one_starts_first(slow):
    node = slow.node
    slow.load("a", "--priority=9", until=3)
    slow.load("guard", "--protect", until=2)
    slow.load("z", until=3)
    slow.restart()
    packet, source, sink = slow.connect()
    source.send(packet(b"d1"))
    sink.expect(payload=b"d1")
    assert statuses(node) == dict.fromkeys(["a", "guard", "z"], "starting")
    assert "slow to start" in node.log

    slow.move_to(2)
    await_statuses(node, a="starting", guard="active", z="starting")
    source.send(packet(b"d2"), packet(b"after"))
    sink.expect(payload=b"after")
    assert not sink.matching(payload=b"d2")
    slow.move_to(3)
    await_statuses(node, a="active", guard="active", z="active")


def test_a_new_hook_of_the_configs_is_shown_while_it_waits_for_its_first_start(slow):
    node = slow.node
    slow.load("guard", "--protect", until=2)
    other = holder(node, "read,reload", "--hook", "guard")
    slow.restart("[hook_new]\npath = stock:traffic_stats")
    assert statuses(node) == {"guard": "starting", "new": "starting"}
    assert node.hook("new")["in_config"]
    assert "has not started yet" in node.ctl("hook", "reload", "new", status=None).err
    assert "new" not in other.ctl("hook", "list").out
    slow.move_to(2)
    await_statuses(node, guard="active", new="active")
    node.ctl("hook", "unload", "new")
    assert statuses(node) == {"guard": "active"}


@pytest.mark.parametrize(("running", "waiting"), [("disable", "unload"), ("unload", "disable")])
def test_a_hook_can_be_disabled_or_unloaded_during_its_start_up_or_before(slow, running, waiting):
    node = slow.node
    slow.load(running, "--protect", until=2)
    for name in waiting, "witness":
        slow.load(name, until=2)
    slow.restart()
    node.ctl("hook", running, running)
    holder(node).ctl("hook", waiting, waiting)
    assert statuses(node)["witness"] == "starting"
    slow.move_to(2)
    await_statuses(node, disable="disabled", witness="active")
    packet, source, sink = slow.connect()
    node.ctl("hook", "unload", "witness")
    source.send(packet(b"d1"))
    sink.expect(payload=b"d1")
    node.ctl("hook", "enable", "disable")
    source.send(packet(b"d2"), packet(b"after"))
    sink.expect(payload=b"after")
    assert not sink.matching(payload=b"d2") and statuses(node) == {"disable": "active"}


def test_a_filter_that_drops_on_failure_drops_everything_until_it_has_started(slow):
    node = slow.node
    slow.load("gate", "--on-failure=drop", until=2)
    slow.restart()
    early = Destination()
    slow.mesh.connect(slow.port).send(early.announce())
    wait_for(lambda: node.hook("gate")["dropped_on_failure"] == 1, "the drop")
    assert statuses(node) == {"gate": "starting"}
    slow.move_to(2)
    await_statuses(node, gate="active")
    packet, source, sink = slow.connect()
    source.send(packet(b"through"))
    sink.expect(payload=b"through")
    assert early.hash.hex() not in node.paths()


def test_a_node_stops_in_order_while_a_hook_starts_and_keeps_the_hook(slow):
    node = slow.node
    slow.load("held", until=2)
    slow.restart()
    assert statuses(node) == {"held": "starting"}
    assert node.stop() == 0
    assert "did not start" not in node.log and "deadline" not in node.log
    slow.move_to(2)
    assert statuses(node.start()) == {"held": "active"}


@pytest.fixture
def stocked(mesh):
    """A node with a hook of the config's, a protected one, and a caller's."""
    (mesh.folder / "configured.wat").write_text(PASS)
    node = mesh.node(extra="[hook_configured]\npath = ../configured.wat")
    node.load("protected", PASS, "--protect")
    holder(node, "load").ctl("hook", "load", node.file("callers.wat", PASS))
    return node


def is_in_safe_mode(node):
    found = statuses(node)
    reason = node.json("info").get("safe_mode")
    callers = "disabled" if reason else "active"
    assert found == {"configured": "active", "protected": "active", "callers": callers}
    return bool(reason)


def doctors_verdict(*args):
    result = ctl(*args, "--json", "doctor", status=None)
    found = [finding["detail"] for finding in result.json if finding["check"] == "safe mode"]
    assert not found or result.status != 0
    return "".join(found)


def crash(node, times):
    for _ in range(times):
        node.stop(signal.SIGKILL)
        node.start()


def test_safe_mode_leaves_callers_hooks_off_and_tickets_working(stocked):
    node = stocked
    caller = holder(stocked)
    usual = stocked.args
    assert doctors_verdict("--config", node.folder) == ""
    node.stop()
    node.args = (*usual, "--safe-mode")
    assert is_in_safe_mode(node.start())
    assert "safe mode" in caller.json("hook", "show", "callers")["reason"]
    for who in ("--config", node.folder), ("--ticket", caller.ticket):
        assert "--safe-mode" in doctors_verdict(*who)
    assert "safe mode" in node.log

    node.stop()
    node.args = usual
    assert not is_in_safe_mode(node.start())


def test_three_crashes_in_a_row_bring_safe_mode_and_an_orderly_restart_ends_it(stocked):
    node = stocked
    crash(node, 2)
    assert not is_in_safe_mode(node)
    crash(node, 1)
    assert is_in_safe_mode(node)
    assert "crashed 3 times in a row" in doctors_verdict("--config", node.folder)
    crash(node, 1)
    assert is_in_safe_mode(node)
    assert node.stop() == 0
    assert not is_in_safe_mode(node.start())
    assert doctors_verdict("--config", node.folder) == ""


def test_a_ticket_can_unload_the_hook_at_fault_in_safe_mode(stocked):
    node = stocked
    caller = holder(stocked)
    crash(node, 3)
    assert is_in_safe_mode(node)
    caller.ctl("hook", "unload", "callers")
    node.stop()
    assert statuses(node.start()) == {"configured": "active", "protected": "active"}


def test_orderly_stops_are_no_crashes_and_break_the_row(stocked):
    node = stocked
    crash(node, 2)
    for how in signal.SIGTERM, signal.SIGINT, signal.SIGTERM:
        assert node.stop(how) == 0
        assert not is_in_safe_mode(node.start())
    crash(node, 2)
    assert not is_in_safe_mode(node)


def test_starts_that_fail_are_no_crashes(stocked):
    node = stocked
    command = "--config", node.folder, "node", "--bind"
    for _ in range(3):
        assert ctl(*command, "127.0.0.1", status=None).status != 0, "the folder is in use"
    crash(node, 1)
    assert not is_in_safe_mode(node)
    node.stop()
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", port := free_port()))
        for _ in range(3):
            assert str(port) in ctl(*command, f"127.0.0.1:{port}", status=1).err
    assert not is_in_safe_mode(node.start())
