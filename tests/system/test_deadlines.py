"""Each call has a deadline: how long it is, what it covers, and what it does not cost."""

import base64
import contextlib
import re
import signal
import struct
import time
from pathlib import Path

import pytest

from mesh import hostile, wait_for, wat
from mesh.holder import holder
from mesh.hostile import FIELD, KIB, MIB
from mesh.traffic import Route

PASS = wat.always("PreIngress", wat.CONTINUE)
POLICY = """\
roles:
  - { name: hasty, inherits: observer, constraints: ["deadline_ms <= 20"] }
  - { name: hasty_heir, inherits: hasty, constraints: ["fuel <= 50M"] }
  - { name: thirsty, inherits: observer, constraints: ["fuel <= 50M"] }
"""
# The runtime fills and copies this much at a time.
PIECE = 256 * KIB


@pytest.fixture
def route(mesh):
    return Route(mesh.hub("A", "B"), "A", "B")


def deadline(node, name="hook"):
    return node.hook(name)["limits"]["deadline_ms"]


def deadline_with(node, *args):
    node.load("hook", PASS, *args)
    given = deadline(node)
    node.ctl("hook", "unload", "hook")
    return given


def test_the_deadline_follows_the_fuel_unless_it_is_set(node):
    assert deadline_with(node) == 100
    for fuel, expected in {"1M": 100, "10M": 100, "35M": 350, "100M": 1000, "1G": 1000}.items():
        assert deadline_with(node, "--role=trusted", f"--limit=fuel={fuel}") == expected, fuel
    assert deadline_with(node, "--role=filter", "--limit=fuel=50M", "--limit=deadline_ms=7") == 7
    assert deadline_with(node, "--role=filter", "--limit=deadline_ms=1000") == 1000
    for value in 0, 1001:
        refusal = node.load("hook", PASS, f"--limit=deadline_ms={value}", status=None)
        assert refusal.status != 0 and "from 1 to 1000" in refusal.err


def test_a_role_caps_the_deadline_and_one_that_only_raises_fuel_raises_the_cap(mesh):
    (mesh.folder / "policy.yaml").write_text(POLICY)
    node = mesh.node(extra="[rnshook]\npolicy = ../policy.yaml")
    assert deadline_with(node, "--role=hasty") == 20
    assert deadline_with(node, "--role=hasty_heir", "--limit=fuel=50M") == 20
    assert deadline_with(node, "--role=thirsty", "--limit=fuel=50M") == 500
    for role, cap in {"observer": 100, "hasty": 20, "hasty_heir": 20, "thirsty": 500}.items():
        args = f"--role={role}", f"--limit=deadline_ms={cap + 1}"
        assert f"deadline_ms={cap + 1}" in node.load("hook", PASS, *args, status=3).err


def test_a_ticket_to_reload_cannot_raise_the_deadline(node):
    node.load("hook", PASS, "--role=filter", "--limit=fuel=50M", "--limit=deadline_ms=50")
    caller = holder(node, "reload")
    reload = "hook", "reload", "hook", node.file("new.wat", PASS)
    assert "deadline_ms" in caller.refused(*reload, "--limit=deadline_ms=51")
    caller.ctl(*reload)
    assert deadline(node) == 50
    caller.ctl(*reload, "--limit=fuel=40M")
    assert deadline(node) == 50
    caller.ctl(*reload, "--limit=deadline_ms=40")
    assert deadline(node) == 40


def fault_of(route, work, *args, **options):
    """Runs `work` in a hook that would then drop the packet, which must get through."""
    node = route.hub.node
    drop = hostile.payload_starts("x")
    text = hostile.module(hostile.only_for("x", work), verdict=drop, **options)
    node.load("late", text, "--role=trusted", "--limit=fuel=1G", "--limit=memory=200MiB", *args)
    packet = route.packet(b"x")
    route.hub["A"].send(packet)
    wait_for(lambda: node.hook("late")["calls"], "the call")
    hook = node.hook("late")
    assert (hook["faults"], hook["dropped"]) == (1, 0)
    route.hub["B"].expect(payload=packet.payload)
    return hook["last_fault"]["message"]


def test_a_call_of_cache_misses_ends_at_the_deadline_that_its_fuel_gave_it(route):
    work = hostile.cache_misses(900_000_000)
    start = hostile.lay_trail(32 * MIB)
    fault = fault_of(route, work, field=32 * MIB, start=start)
    assert "ran past its deadline of 1000 ms" in fault


# None has a loop or calls a function of its own, where the engine would look at the time anyway.
UNBROKEN = {
    "memory.fill": hostile.fill(160 * MIB),
    "memory.copy-up": hostile.copy(159 * MIB, FIELD + MIB, FIELD),
    "memory.copy-down": hostile.copy(159 * MIB, FIELD, FIELD + MIB),
    "host_random": hostile.random_bytes(80 * MIB),
    "fd_write": hostile.write_out(45 * MIB),
    # Each store is to a page that the system has yet to provide.
    "straight-line": " ".join(
        f"(i32.store (i32.const {FIELD + at}) (i32.const 1))"
        for at in range(0, 160 * MIB, 16 * KIB)
    ),
}


@pytest.mark.parametrize("name", UNBROKEN)
def test_the_deadline_covers(route, name):
    fault = fault_of(route, UNBROKEN[name], "--limit=deadline_ms=1", field=160 * MIB)
    assert "ran past its deadline of 1 ms" in fault


class Bulk:
    """A hook that numbers the words of its field, fills or copies, and replies with a digest."""

    SIZE = 4 * PIECE
    FILL = 0
    COPY = 1
    WORDS = SIZE // 8
    PRIME = 0x100000001B3

    def __init__(self, node):
        payload = "(i32.add (local.get $context) (i32.load offset=12 (local.get $context)))"
        choice, *operands = (f"(i32.load offset={4 * n} {payload})" for n in range(4))
        word = f"(i32.add (i32.const {FIELD - 8}) (i32.mul (local.get $left) (i32.const 8)))"
        number = f"(i64.mul (i64.extend_i32_u (local.get $left)) (i64.const {self.PRIME}))"
        digest = f"""(i64.store (i32.const 256) (i64.mul (i64.const {self.PRIME})
            (i64.rotl (i64.xor (i64.load (i32.const 256)) (i64.load {word})) (i64.const 29))))"""
        work = f"""(if (i32.load offset=8 (local.get $context)) (then
            {hostile.repeat(self.WORDS, f"(i64.store {word} {number})")}
            (if {choice} (then (memory.copy {" ".join(operands)}))
                         (else (memory.fill {" ".join(operands)})))
            (i64.store (i32.const 256) (i64.const 0)) {hostile.repeat(self.WORDS, digest)}
            (drop (call $reply (i32.const 256) (i32.const 8)))))"""
        # PreIngress makes it a filter, and a protected filter is never skipped for its time.
        text = hostile.module(work, field=self.SIZE, points="Tick PreIngress")
        text = text.replace("(module", f"(module {wat.imported('reply', 'i32 i32', 'i32')}")
        limits = "--limit=fuel=1G", "--limit=max_faults=100"
        node.load("bulk", text, "--role=trusted", "--protect", *limits)
        self.node = node

    def run(self, *words):
        file = self.node.folder.parent / "payload"
        file.write_bytes(struct.pack("<4I", *words))
        return self.node.ctl("--json", "trigger", "--payload-file", file, status=None)

    def check(self, operation, to, source, length):
        """`to`, and `source` if it is no byte to fill with, count from the start of the field."""
        layout = f"<{self.WORDS}Q"
        field = bytearray(struct.pack(layout, *(self.PRIME * (n + 1) for n in range(self.WORDS))))
        is_copy = operation == self.COPY
        digest = 0
        field[to : to + length] = field[source:][:length] if is_copy else bytes([source]) * length
        for word in reversed(struct.unpack(layout, field)):
            digest ^= word
            digest = (digest << 29 | digest >> 35) * self.PRIME % 2**64
        result = self.run(operation, FIELD + to, FIELD * is_copy + source, length)
        expected = base64.b64encode(digest.to_bytes(8, "little")).decode()
        assert expected in result.out, (operation, to, source, length, result)


@pytest.mark.native
def test_filling_and_copying_in_pieces_gives_the_same_bytes(node):
    bulk = Bulk(node)
    for length in 0, PIECE, PIECE + 1, 2 * PIECE, 3 * PIECE - 7:
        bulk.check(Bulk.FILL, 3, 0xA7, length)
        for near, far in (5, 6), (1, PIECE + 3):
            bulk.check(Bulk.COPY, near, far, length)
            bulk.check(Bulk.COPY, far, near, length)
    bulk.check(Bulk.FILL, 0, 0xA7, Bulk.SIZE)
    bulk.check(Bulk.COPY, 0, 0, Bulk.SIZE)
    bulk.check(Bulk.COPY, 1, 0, Bulk.SIZE - 1)


@pytest.mark.native
def test_filling_and_copying_out_of_bounds_is_still_a_fault(node):
    bulk = Bulk(node)
    end = FIELD + Bulk.SIZE
    for words in [
        (Bulk.FILL, FIELD, 0, Bulk.SIZE + 1),
        (Bulk.FILL, end + 1, 0, 0),
        (Bulk.FILL, 2**32 - PIECE, 0, 2 * PIECE),
        (Bulk.COPY, FIELD + 1, FIELD, Bulk.SIZE),
        (Bulk.COPY, FIELD, FIELD + 1, Bulk.SIZE),
        # The address of a later piece wraps round to one that is within the memory.
        (Bulk.COPY, 2**32 - PIECE, FIELD, 3 * PIECE),
        (Bulk.COPY, FIELD, 2**32 - PIECE, 3 * PIECE),
        (Bulk.COPY, 2**32 - 1, FIELD, PIECE + 1),
    ]:
        assert "out of bounds" in bulk.run(*words).out, words


@pytest.mark.native
def test_time_for_which_the_node_was_stopped_makes_no_fault(route):
    node = route.hub.node
    count = 30
    work = hostile.only_for("x", hostile.repeat(5_000_000))
    limits = "--limit=fuel=100M", "--limit=deadline_ms=250"
    text = hostile.module(work, verdict=hostile.payload_starts("d"))
    node.load("busy", text, "--role=filter", "--protect", *limits)
    for turn in range(3):
        packets = [route.packet(b"x%d.%d" % (turn, n)) for n in range(count)]
        route.hub["A"].send(*packets)
        # While it works through the rest, it is nearly always within a call.
        route.hub["B"].expect(payload=packets[0].payload)
        node.process.send_signal(signal.SIGSTOP)
        time.sleep(0.5)
        node.process.send_signal(signal.SIGCONT)
        route.hub["B"].expect(payload=packets[-1].payload)
    hook = node.hook("busy")
    assert (hook["calls"], hook["faults"]) == (3 * count, 0)


@pytest.mark.native
def test_the_clocks_thread_sleeps_on_an_idle_node_with_tick_hooks(node):
    tasks = Path(f"/proc/{node.process.pid}/task")

    def switches():
        [status] = [text for text in statuses() if text.startswith("Name:\trnshook-clock")]
        return sum(map(int, re.findall(r"ctxt_switches:\s+(\d+)", status)))

    def statuses():
        for task in tasks.iterdir():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                yield (task / "status").read_text()

    def await_ticks(count):
        target = node.hook("ticking")["calls"] + count
        wait_for(lambda: node.hook("ticking")["calls"] >= target, "the ticks")

    node.load("ticking", hostile.module(hostile.repeat(100), points="Tick"))
    node.ctl("hook", "load", "stock:traffic_stats")
    asleep = switches()
    busy = f"(if (i32.load offset=8 (local.get $context)) (then {hostile.repeat(1_000_000)}))"
    node.load("busy", hostile.module(busy, points="Tick"))
    wait_for(lambda: node.ctl("trigger", "busy") and switches() > asleep, "work to wake it")
    await_ticks(2)
    before = switches()
    await_ticks(3)
    assert switches() == before
