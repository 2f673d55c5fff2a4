"""Valid hooks that take far more time than their fuel suggests, and a seeded generator of them.

A piece of work is a list of instructions that leaves nothing on the stack. The modules keep
contexts at 0x1000, as those of `wat` do, and work in a field of memory after their first page.
"""

import random
from dataclasses import dataclass

from . import wat

KIB = 1 << 10
MIB = 1 << 20
FIELD = 0x10000
CACHE_LINE = 64
# Where host calls find a key and an I/O vector, and leave their answers.
KEY = 16
VECTOR = 128
SCRATCH = 256

IMPORTS = [
    wat.imported("log", "i32 i32"),
    wat.imported("random", "i32 i32"),
    wat.imported("wall_ns", "", "i64"),
    wat.imported("emit_event", "i32 i32 i32 i32", "i32"),
    wat.imported("get_packet_hash", "i32", "i32"),
    wat.imported("map_open", "i32 i32", "i32"),
    wat.imported("map_set", "i32 i32 i32 i32 i32 i64", "i32"),
    """(import "wasi_snapshot_preview1" "fd_write"
        (func $fd_write (param i32 i32 i32 i32) (result i32)))""",
]


def module(work, *parts, field=0, start="", verdict="(i32.const 0)", points="PreIngress"):
    """Does `work` at each event, and `start` at its start-up. `field` is a size in bytes."""
    scratch = "(local $left i32) (local $at i32) (local $until i64)"
    exports = " ".join(f'(export "{wat.export(point)}")' for point in points.split())
    code = f"""{" ".join(parts)} {wat.data(KEY, "hostile")}
        (global $cursor (mut i32) (i32.const {FIELD}))
        (func (export "on_init") (result i32) {scratch} {start} (i32.const 0))
        (func {exports} (param $context i32) (result i32) {scratch} {work} {verdict})"""
    imports = [text for text in IMPORTS if f"call ${text.split('$')[1].split()[0]}" in code]
    pages = 1 + -(-field // FIELD)
    return f'(module {" ".join(imports)} (memory (export "memory") {pages}) {code})'


def payload_starts(character):
    """An expression that is 1, which is also Drop, or else 0, which is Continue."""
    return f"(i32.eq (i32.load8_u {wat.payload_byte()}) (i32.const {ord(character)}))"


def only_for(character, work):
    return f"(if {payload_starts(character)} (then {work}))"


def repeat(times, work=""):
    """It counts in $left, so it does not nest."""
    return f"""(local.set $left (i32.const {times})) (loop $repeat {work}
        (br_if $repeat (local.tee $left (i32.sub (local.get $left) (i32.const 1)))))"""


def linger(microseconds):
    """Takes about as long on any machine."""
    return f"""(local.set $until (i64.add (call $wall_ns) (i64.const {microseconds * 1000})))
        (loop $linger (br_if $linger (i64.lt_u (call $wall_ns) (local.get $until))))"""


def lay_trail(field):
    """Has each cache line of the field hold the address of another, in one cycle.

    The n-th stride is n lines long. That visits all of a power of two, and defeats prefetching.
    """
    stride = f"(i32.sub (i32.const {field}) (i32.mul (local.get $left) (i32.const {CACHE_LINE})))"
    step = f"""(local.get $at)
        (local.tee $at (i32.and (i32.add (local.get $at) {stride}) (i32.const {field - 1})))
        (i32.add (i32.const {FIELD})) (i32.store offset={FIELD})"""
    close = f"(i32.store offset={FIELD} (local.get $at) (i32.const {FIELD}))"
    return f"(local.set $at (i32.const 0)) {repeat(field // CACHE_LINE - 1, step)} {close}"


def follow_trail(steps):
    """Straight-line code in which each unit of fuel waits for memory."""
    return f"(global.get $cursor) {'(i32.load) ' * steps} (global.set $cursor)"


def cache_misses(count):
    return repeat(count // 250, follow_trail(250))


def slow_observer(field=8 * MIB):
    """A call burns less than 10,000 fuel."""
    return module(cache_misses(9000), field=field, start=lay_trail(field))


def fill(length, at=FIELD, byte=0x55):
    return f"(memory.fill (i32.const {at}) (i32.const {byte}) (i32.const {length}))"


def copy(length, to=FIELD + 1, source=FIELD):
    return f"(memory.copy (i32.const {to}) (i32.const {source}) (i32.const {length}))"


def random_bytes(length, at=FIELD):
    return f"(call $random (i32.const {at}) (i32.const {length}))"


def write_out(length, at=FIELD):
    return f"""(i64.store (i32.const {VECTOR}) (i64.const {length << 32 | at}))
        (drop (call $fd_write (i32.const 1) (i32.const {VECTOR}) (i32.const 1)
                              (i32.const {SCRATCH})))"""


@dataclass
class Hostile:
    """It never changes or drops a packet. `args` are for `hook load`."""

    kinds: list[str]
    text: str
    args: list[str]
    deadline_ms: int


def generate(seed, kinds=None):
    """The same seed gives the same module. It mixes one to three of KINDS, unless it is told."""
    dice = random.Random(seed)
    kinds = kinds or dice.sample(list(KINDS), dice.choice([1, 1, 2, 3]))
    role, fuel, most = dice.choice([("observer", "10M", 8), *[("filter", "100M", 32)] * 2])
    field = most * MIB >> dice.randrange(3)
    deadline_ms = dice.choice([10, 30, 100])
    # The trail has the field to itself, and the other work has half as much after it.
    spare = range(FIELD + field, FIELD + field + field // 2)
    works, parts = zip(*(KINDS[kind](dice, spare) for kind in kinds), strict=True)
    text = module(
        " ".join(works),
        *parts,
        field=field + len(spare),
        start=lay_trail(field) if {"cache misses", "deep recursion"} & set(kinds) else "",
        # Zero, but nothing can tell before it runs that a filter will never drop.
        verdict="(i32.load (i32.const 0))",
    )
    limits = {"fuel": fuel, "memory": f"{2 * most}MiB", "deadline_ms": deadline_ms}
    args = [f"--role={role}", *(f"--limit={name}={value}" for name, value in limits.items())]
    return Hostile(kinds, text, args + ["--shadow"] * (dice.random() < 0.2), deadline_ms)


def _scale(dice, least, most):
    """Each order of magnitude is as likely, so some calls are brief and some would never end."""
    return int(least * (most / least) ** dice.random())


def _cache_misses(dice, _spare):
    return repeat(_scale(dice, 10, 1_000_000), follow_trail(_scale(dice, 100, 5000))), ""


def _huge_frames(dice, spare):
    """Each local is in use across the call, so the compiler must keep them all."""
    places = [(n + 1, spare.start + 8 * n) for n in range(_scale(dice, 100, 1000))]
    loads = (f"(local.set {n} (i64.load (i32.const {at})))" for n, at in places)
    stores = (f"(i64.store (i32.const {at}) (local.get {n}))" for n, at in places)
    function = f"""(func $frame (param i32) (local {"i64 " * len(places)}) {" ".join(loads)}
        (if (local.get 0) (then (call $frame (i32.sub (local.get 0) (i32.const 1)))))
        {" ".join(stores)})"""
    call = f"(call $frame (i32.const {_scale(dice, 5, 200)}))"
    return repeat(_scale(dice, 1, 100_000), call), function


def _bulk_memory(dice, spare):
    length = _scale(dice, 64 * KIB, len(spare))
    to, source = (spare.start + dice.randint(0, len(spare) - length) for _ in range(2))
    work = dice.choice([fill(length, to), copy(length, to, source)])
    return repeat(_scale(dice, 1, 10_000), work), ""


def _deep_recursion(dice, _spare):
    """It has no loop, and does its work on the way back."""
    deeper = "(call $descend (i32.sub (local.get 0) (i32.const 1)))" * dice.choice([1, 1, 2])
    function = f"""(func $descend (param i32)
        (if (local.get 0) (then {deeper})) {follow_trail(_scale(dice, 1, 3000))})"""
    return f"(call $descend (i32.const {_scale(dice, 500, 30_000)}))", function


def _host_calls(dice, spare):
    length = _scale(dice, 256, len(spare))
    key = f"(i32.const {KEY}) (i32.const 7)"
    text = f"(i32.const {spare.start}) (i32.const 1000)"
    calls = [
        random_bytes(length, spare.start),
        write_out(length, spare.start),
        f"(call $log {text})",
        f"(drop (call $emit_event {key} {text}))",
        f"(drop (call $get_packet_hash (i32.const {SCRATCH})))",
        f"""(i32.store (i32.const {SCRATCH}) (local.get $left))
            (drop (call $map_set (call $map_open {key}) (i32.const {SCRATCH}) (i32.const 64)
                                 (i32.const {spare.start}) (i32.const 128) (i64.const 0)))""",
    ]
    return repeat(_scale(dice, 1, 100_000), " ".join(dice.sample(calls, dice.randint(1, 3)))), ""


# Each returns work, and a function that the work calls. It may write to the addresses in `spare`.
KINDS = {
    "cache misses": _cache_misses,
    "huge frames": _huge_frames,
    "bulk memory": _bulk_memory,
    "deep recursion": _deep_recursion,
    "host calls": _host_calls,
}
