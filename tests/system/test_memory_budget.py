"""The one budget for all hooks' memories, maps, code and earlier versions."""

import functools
import itertools
import re
import signal

import pytest

from mesh import ctl, owner, wait_for, wat
from mesh.network import config
from mesh.process import resident_kib

MIB = 1 << 20
PAGE = 64 << 10
NUMBERS = itertools.count()
NO_ROOM = "there is no room"
IS_TRIGGER = "(i32.load offset=8 (local.get $context))"


def budget(mib):
    return f"[rnshook]\nhook_memory = {mib}MiB\n"


def taking(mib, *parts, body=""):
    """A hook whose memory has this size, or one page for none. A trigger runs `body`."""
    hook = wat.module(
        "Tick", f"(local $n i32) (if {IS_TRIGGER} (then {body})) (i32.const 0)", *parts
    )
    return hook.replace('"memory") 1', f'"memory") {max(1, int(mib * MIB) // PAGE)}')


GROW = "(loop $more (br_if $more (i32.ge_s (memory.grow (i32.const 1)) (i32.const 0))))"
GROWS = taking(0, body=GROW)
GROWS_AT_START = taking(0, f"(func $start {GROW}) (start $start)")
SMALL = taking(0)


def filling(value_len=8):
    """Each trigger stores 2,000 keys that start with its payload, which outlasts a fault."""
    payload = "(i32.add (local.get $context) (i32.load offset=12 (local.get $context)))"
    body = f"""(loop $next
        (i32.store (i32.const 16) (i32.load {payload}))
        (i32.store (i32.const 20) (local.get $n))
        (drop (call $map_set (call $map_open (i32.const 8) (i32.const 1))
            (i32.const 16) (i32.const {min(value_len, 64)}) (i32.const 128) (i32.const {value_len})
            (i64.const 0)))
        (br_if $next (i32.lt_u (local.tee $n (i32.add (local.get $n) (i32.const 1)))
                               (i32.const 2000))))"""
    imports = [
        wat.imported("map_open", "i32 i32", "i32"),
        wat.imported("map_set", "i32 i32 i32 i32 i32 i64", "i32"),
    ]
    return taking(0, *imports, wat.data(8, "m"), body=body)


# So that a busy machine does not get a hook stopped.
ROOMY = [
    *("--role", "trusted", "--limit", "map_entries=1M"),
    *("--limit", "deadline_ms=1000", "--limit", "budget_ms=500", "--limit", "max_faults=1000"),
]


def trigger(node, name, times=1):
    def has_run(payload):
        try:
            [result] = owner.call(node, "/hook/trigger", hook=name, payload=payload)["hooks"]
        except owner.Refused:
            return False
        return result.get("verdict") == "continue"

    for _ in range(times):
        wait_for(functools.partial(has_run, next(NUMBERS).to_bytes(4, "big")), f"`{name}` to run")


def used(node):
    return node.json("stats")["hook_memory"]


def hooks(node, field="status"):
    return {hook["name"]: hook[field] for hook in node.json("hook", "list")}


def files(node):
    return {path.name: path.stat().st_size for path in node.state.glob("modules/*")}


def reload(node, name, text, *args, **options):
    return node.ctl("hook", "reload", name, node.file(f"{name}.wat", text), *args, **options)


def use_up(node, limit_mib):
    """Loads a hook that leaves about a quarter of a MiB."""
    node.load("rest", taking(limit_mib - used(node) / MIB - 0.25))


@pytest.fixture
def node(mesh):
    return mesh.node(extra=budget(16))


def test_the_budget_is_256_mib_unless_it_is_set(mesh, node):
    stats = mesh.node().json("stats")
    assert (stats["hook_memory"], stats["hook_memory_limit"]) == (0, 256 * MIB)
    assert node.json("stats")["hook_memory_limit"] == 16 * MIB


@pytest.mark.parametrize("value", ["lots", "0", "-1", "256", "1023KiB", "1.5GiB", "99999999999GiB"])
def test_a_bad_budget_is_refused(mesh, value):
    folder = mesh.new_folder(config(extra=f"[rnshook]\nhook_memory = {value}"))
    refusal = ctl("--config", folder, "node", status=1, prefix=("timeout", "20")).err
    assert "hook_memory" in refusal and "at least 1MiB" in refusal


def test_memory_code_and_files_count_and_are_given_back(node):
    node.load("a", taking(4))
    node.load("a", taking(2), "--shadow")
    sizes = sorted(hook["memory"] for hook in node.json("hook", "list"))
    assert 2 * MIB < sizes[0] < 2.25 * MIB and 4 * MIB < sizes[1] < 4.25 * MIB
    assert used(node) == sum(sizes) + sum(files(node).values())
    node.ctl("hook", "unload", "a")
    assert (used(node), files(node)) == (0, {})


@pytest.mark.native
def test_a_load_past_the_budget_is_refused_with_the_figures_and_changes_nothing(node):
    node.load("first", taking(10))
    node.load("small", SMALL)
    before = used(node), files(node), hooks(node, "module")
    for refusal in [
        node.load("second", taking(8), status=1),
        node.load("first", taking(8), "--shadow", status=1),
        reload(node, "small", taking(8), status=1),
    ]:
        assert re.search(r"needs 8\.0 MiB more.* 10\.\d MiB of the 16\.0 MiB", refusal.err)
        assert "`hook_memory`" in refusal.err
    assert (used(node), files(node), hooks(node, "module")) == before
    node.ctl("hook", "unload", "first")
    node.load("second", taking(8))


def test_a_hook_can_be_replaced_though_both_versions_would_not_fit(node):
    node.load("large", taking(12))
    reload(node, "large", taking(11))
    assert 11 * MIB < used(node) < 12 * MIB


def test_tables_count(mesh):
    node = mesh.node(extra=budget(1))
    node.load("small", SMALL)
    assert NO_ROOM in node.load("t", taking(0, "(table 100000 funcref)" * 4), status=1).err


def test_earlier_versions_files_count(mesh):
    node = mesh.node(extra=budget(2))

    def version(letter):
        return taking(0, f'(data "{letter * 250_000}")')

    node.load("h", version("a"))
    first = used(node)
    reload(node, "h", version("b"))
    assert used(node) > first + 500_000
    refusals = [reload(node, "h", version(letter), status=None).err for letter in "cd"]
    assert NO_ROOM in refusals[-1]
    assert len(files(node)) <= 6 and used(node) <= 2 * MIB
    node.ctl("hook", "unload", "h")
    assert (used(node), files(node)) == (0, {})


def test_a_growing_memory_counts_and_leaves_room_for_others(node):
    node.load("grows", GROWS, *ROOMY)
    trigger(node, "grows")
    assert 7 * MIB < hooks(node, "memory")["grows"] <= 8 * MIB < used(node) + MIB
    node.load("other", taking(7))
    node.ctl("hook", "unload", "grows")
    node.ctl("hook", "unload", "other")
    assert used(node) == 0


@pytest.mark.parametrize("value_len", [8, 128], ids=["short entries", "long entries"])
@pytest.mark.native
def test_maps_take_half_of_what_is_free_and_then_evict(mesh, value_len):
    node = mesh.node(extra=budget(16))
    node.load("other", taking(8))
    node.load("fills", filling(value_len), *ROOMY)
    trigger(node, "fills")
    before = used(node)
    resident = resident_kib(node.process.pid) << 10
    trigger(node, "fills", times=22 if value_len == 8 else 12)
    hook = node.hook("fills")
    assert hook["maps"][0]["evicted"] > 10_000 and 3.5 * MIB < hook["memory"] < 4.25 * MIB
    counted = used(node) - before
    taken = (resident_kib(node.process.pid) << 10) - resident
    assert counted / 2 < taken < counted * 1.25 + 1.5 * MIB
    node.ctl("hook", "unload", "fills")
    assert used(node) < 8.25 * MIB


@pytest.mark.native
def test_longer_entries_in_place_of_short_ones_do_not_get_past_the_budget(mesh):
    node = mesh.node(extra=budget(4))
    node.load("fills", filling(8), *ROOMY)
    trigger(node, "fills", times=8)
    reload(node, "fills", filling(128))
    use_up(node, 4)
    trigger(node, "fills", times=4)
    assert used(node) <= 4 * MIB


def test_a_protected_hook_gets_its_memory_regardless(node):
    node.load("first", taking(15))
    node.load("guard", taking(4, body=GROW), "--protect", *ROOMY)
    trigger(node, "guard")
    assert hooks(node, "memory")["guard"] > 16 * MIB
    assert NO_ROOM in node.load("other", SMALL, status=1).err
    assert hooks(node.crash_and_restart()) == {"first": "active", "guard": "active"}


def test_the_configs_hooks_get_their_memory_regardless(node):
    node.load("first", taking(15))
    section = f"[hook_own]\npath = {node.file('own.wat', taking(4))}"
    (node.folder / "config").write_text(config(extra=budget(16) + section))
    node.process.send_signal(signal.SIGHUP)
    wait_for(lambda: hooks(node) == {"first": "active", "own": "active"}, "the config's hook")
    assert used(node) > 19 * MIB
    assert hooks(node.crash_and_restart()) == {"first": "active", "own": "active"}


def test_stored_hooks_still_start_after_the_budget_is_lowered(node):
    for name in "abc":
        node.load(name, taking(4))
    (node.folder / "config").write_text(config(extra=budget(2)))
    assert hooks(node.crash_and_restart()) == dict.fromkeys("abc", "active")
    wait_for(lambda: "more than `hook_memory`" in node.log, "the warning")
    assert NO_ROOM in node.load("d", SMALL, status=1).err


def test_a_rollback_does_not_get_past_the_budget(node):
    node.load("h", taking(10))
    reload(node, "h", SMALL)
    node.load("other", taking(10))
    assert NO_ROOM in node.ctl("hook", "rollback", "h", status=1).err
    assert used(node) < 11 * MIB


def test_room_is_kept_for_the_undoing_of_an_unconfirmed_change(node):
    node.load("h", taking(10))
    reload(node, "h", SMALL, "--confirm-within", "1h")
    assert NO_ROOM in node.load("other", taking(10), status=1).err
    assert NO_ROOM in node.crash_and_restart().load("other", taking(10), status=1).err
    node.ctl("hook", "confirm", "h")
    node.load("other", taking(10))


def test_the_room_that_is_kept_serves_a_rollback(node):
    node.load("h", taking(10))
    reload(node, "h", SMALL, "--confirm-within", "1h")
    node.ctl("hook", "rollback", "h")
    assert 10 * MIB < used(node) < 11 * MIB


@pytest.mark.native
def test_undone_changes_do_not_let_a_hook_grow_past_the_budget(mesh):
    node = mesh.node(extra=budget(8))
    node.load("h", GROWS_AT_START)
    node.ctl("hook", "set", "h", "--priority", 1, "--confirm-within", "1s", status=None)
    wait_for(lambda: node.hook("h")["priority"] == 0, "the undoing")
    assert hooks(node, "memory")["h"] <= 8 * MIB


def test_the_end_of_a_lease_does_not_get_past_the_budget(node):
    ticket = node.ticket("load,reload")

    def by_ticket(*args, **options):
        return ctl("--ticket", ticket, "hook", *args, **options)

    by_ticket("load", node.file("h.wat", taking(10)))
    by_ticket("reload", "h", node.file("h.wat", SMALL), "--lease")
    by_ticket("reload", "h", node.file("h.wat", taking(0.25)))
    by_ticket("load", node.file("other.wat", taking(10)))
    by_ticket("rollback", "h", status=None)
    node.ctl("ticket", "revoke", ticket)
    assert sum(hooks(node, "memory").values()) <= 16 * MIB


def test_100_hooks_with_shadows_are_reloaded_in_a_small_address_space(mesh):
    policy = mesh.folder / "policy.yaml"
    policy.write_text("roles: [{ name: one, inherits: observer }]")
    folder = mesh.new_folder(config(extra=f"[rnshook]\npolicy = {policy}"))
    node = mesh.node_in(folder, prefix=("prlimit", f"--as={32 << 30}")).start()
    for number in range(100):
        for shadow in False, True:
            spec = {"module": {"bytes": SMALL.encode()}, "shadow": shadow}
            owner.call(node, "/hook/load", name=f"h{number}", spec=spec)
    policy.write_text("roles: [{ name: two, inherits: observer }]")
    node.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "read again" in node.log, "the new policy", timeout=120)
    assert [hook["status"] for hook in node.json("hook", "list")] == ["active"] * 200
    node.ctl("hook", "reload", "h0", "--role", "two")


def test_a_tiny_module_with_data_at_a_high_address_leaves_a_small_code_file(mesh):
    node = mesh.node()
    body = """(if (i32.ne (i32.load8_u (i32.const 16000000)) (i32.const 122)) (then unreachable))"""
    node.load("sparse", taking(16, wat.data(0, "a"), wat.data(16_000_000, "z"), body=body))
    assert "continue" in node.ctl("trigger", "sparse").out.lower()
    assert 0 < sum(files(node).values()) < 256 << 10
