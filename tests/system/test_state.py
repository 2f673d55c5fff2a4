"""Parameters, maps, counters and switches: changing them live, and what they outlast."""

import base64
import struct
import time

import pytest

from mesh import ctl, free_port, wait_for, wat
from mesh.instance import interface_ids
from mesh.network import server
from mesh.puppet import LIMIT_REACHED, NOT_FOUND, REFUSED, Out, Puppet
from mesh.traffic import Route

OPEN = "map_open", "m"


@pytest.fixture
def puppet(node):
    return Puppet(node)


def in_map(puppet, *calls):
    """Calls on the map `m`, each without its `map_` and its handle."""
    return puppet.run(OPEN, *((f"map_{name}", 0, *rest) for name, *rest in calls))[1:]


def read(puppet, key):
    out = Out(128)
    [length] = in_map(puppet, ("get", key, out, 128))
    return None if length == NOT_FOUND else out[:length]


def dump(node):
    return {entry["key"]: entry["value"] for entry in node.json("map", "dump", "puppet", "m")}


def param(puppet, name):
    out = Out(64)
    length = puppet("get_param", name, out, 64)
    return None if length == NOT_FOUND else out[:length].decode()


PICKY = wat.module(
    "Tick",
    """(drop (call $reply (i32.const 256) (global.get $length))) (i32.const 0)""",
    wat.imported("get_param", "i32 i32 i32 i32", "i32"),
    wat.imported("reply", "i32 i32", "i32"),
    wat.imported("fail", "i32 i32"),
    wat.data(16, "word"),
    wat.data(32, "`word` needs three letters"),
    """(global $length (mut i32) (i32.const 0))
    (func (export "on_init") (result i32)
        (global.set $length
            (call $get_param (i32.const 16) (i32.const 4) (i32.const 256) (i32.const 64)))
        (if (i32.ne (global.get $length) (i32.const 3))
            (then (call $fail (i32.const 32) (i32.const 26))))
        (i32.const 0))""",
)


def word(node):
    return base64.b64decode(node.json("trigger", "picky")["hooks"][0]["reply"]).decode()


def test_parameters_are_set_at_load_changed_live_and_kept(node):
    puppet = Puppet(node, "--set", "a=x=1, ü", "--set", "b=2", "--set", "empty=")
    assert [param(puppet, name) for name in ("a", "empty", "c")] == ["x=1, ü", "", None]
    short = Out(b"....")
    assert (puppet("get_param", "a", short, 2), short) == (7, b"x=..")

    node.ctl("hook", "set", "puppet", "a=new", "c=3", "--unset", "empty")
    expected = {"a": "new", "b": "2", "c": "3", "empty": None}
    for step in lambda: None, lambda: node.ctl("hook", "reload", "puppet"), node.crash_and_restart:
        step()
        assert {name: param(puppet, name) for name in expected} == expected


def test_a_hook_that_refuses_its_parameters_fails_the_load_or_change_with_its_message(node):
    message = "`word` needs three letters"
    assert message in node.load("picky", PICKY, "--set", "word=four", status=1).err
    assert node.json("hook", "list") == []
    node.load("picky", PICKY, "--set", "word=one")
    assert message in node.ctl("hook", "set", "picky", "word=four", status=1).err
    assert message in node.ctl("hook", "reload", "picky", "--set", "word=x", status=1).err
    assert word(node) == word(node.crash_and_restart()) == "one"
    node.ctl("hook", "set", "picky", "word=two")
    assert word(node) == "two" and node.hook("picky")["params"] == {"word": "two"}


def test_the_config_gives_parameters_which_the_hook_may_refuse(mesh):
    (mesh.folder / "picky.wat").write_text(PICKY)
    section = "[hook_{}]\npath = ../picky.wat\nparam_word = {}\n".format
    node = mesh.node(extra=section("picky", "cfg") + section("refused", "four"))
    assert word(node) == "cfg"
    refused = node.hook("refused")
    assert not refused["enabled"] and "needs three letters" in refused["reason"]


def test_a_hook_sets_reads_adds_to_and_deletes_entries(puppet):
    short = Out(b"...")
    assert in_map(puppet, ("set", "k", "value", 0), ("get", "k", short, 2)) == [0, 5]
    assert short == b"va." and read(puppet, "other") is None
    assert in_map(puppet, ("add", "n", 5, 0), ("add", "n", -7, 0)) == [5, -2]
    assert read(puppet, "n") == struct.pack("<q", -2)
    assert dump(puppet.node) == {"k": "value", "n": "-2"}
    assert in_map(puppet, ("delete", "k"), ("delete", "k")) == [0, NOT_FOUND]
    assert dump(puppet.node) == {"n": "-2"}


def test_maps_are_bounded_in_number_and_in_the_size_of_keys_and_values(puppet):
    sizes = (64, 128), (65, 1), (1, 129)
    sets = (("set", "k" * key, "v" * value, 0) for key, value in sizes)
    assert in_map(puppet, *sets) == [0, LIMIT_REACHED, LIMIT_REACHED]
    opened = puppet.run(*(("map_open", f"m{n}") for n in range(8)), OPEN)
    assert opened == [*range(1, 8), LIMIT_REACHED, 0]
    for entry in ("ninth", "k", "v"), ("m", "k" * 65, "v"), ("m", "k", "v" * 129):
        assert puppet.node.ctl("map", "set", "puppet", *entry, status=None).status in (1, 2)
    assert len(puppet.node.hook("puppet")["maps"]) == 8 and len(dump(puppet.node)) == 1


def test_an_empty_map_that_the_hook_does_not_use_makes_room_for_one_that_it_opens(puppet):
    for number in range(8):
        puppet.node.ctl("map", "set", "puppet", f"typo{number}", "k", "v")
    assert puppet.run(OPEN) == [LIMIT_REACHED]
    puppet.node.ctl("map", "delete", "puppet", "typo3", "k")
    assert in_map(puppet, ("set", "k", "v", 0)) == [0]
    maps = {own["name"]: own["entries"] for own in puppet.node.hook("puppet")["maps"]}
    assert maps == {"m": 1} | {f"typo{number}": 1 for number in range(8) if number != 3}


def test_each_entry_expires_by_itself_and_adding_does_not_prolong_it(puppet):
    node = puppet.node
    node.ctl("map", "set", "puppet", "m", "pinned", "x", "--ttl", "1s")
    brief = ("set", "brief", "x", 300)
    long = ("set", "long", "x", 3_600_000)
    adds = ("add", "n", 1, 300), ("add", "n", 1, 3_600_000)
    assert in_map(puppet, brief, long, ("set", "ever", "x", 0), *adds)[3:] == [1, 2]
    wait_for(lambda: set(dump(node)) == {"long", "ever"}, "the entries to expire")
    assert read(puppet, "brief") is read(puppet, "pinned") is None
    assert in_map(puppet, ("add", "n", 1, 0)) == [1]
    assert 3500 < node.json("map", "get", "puppet", "m", "long")["ttl"] <= 3600


def test_a_full_map_evicts_what_was_used_longest_ago_and_never_an_operators_entry(node):
    puppet = Puppet(node, "--limit", "map_entries=3")
    node.ctl("map", "set", "puppet", "m", "pinned", "x")
    in_map(puppet, *(("set", key, "x", 0) for key in "abc"))
    read(puppet, "a")
    node.ctl("map", "get", "puppet", "m", "b")
    in_map(puppet, ("set", "d", "x", 0))
    assert set(dump(node)) == {"pinned", "a", "c", "d"}
    assert node.hook("puppet")["maps"] == [{"name": "m", "entries": 4, "evicted": 1}]


def test_an_operators_entry_is_read_but_not_changed_by_the_hook(puppet):
    node = puppet.node
    in_map(puppet, ("set", "k", "hook's", 0), ("set", "own", "x", 0))
    node.ctl("map", "set", "puppet", "m", "k", "operator's")
    assert in_map(puppet, ("set", "k", "x", 0), ("delete", "k")) == [REFUSED, REFUSED]
    assert read(puppet, "k") == b"operator's"
    assert node.ctl("map", "get", "puppet", "m", "k").out == "operator's\n"
    for key in "k", "own":
        node.ctl("map", "delete", "puppet", "m", key)
        assert read(puppet, key) is None
        node.ctl("map", "get", "puppet", "m", key, status=1)
    node.ctl("map", "set", "nobody", "m", "k", status=1)


def test_maps_outlast_reloads_and_faults_and_operators_entries_restarts_too(puppet):
    node = puppet.node
    in_map(puppet, ("set", "own", "x", 0))
    for key in "pinned", "deleted":
        node.ctl("map", "set", "puppet", "m", key, "y")
    node.ctl("map", "set", "puppet", "m", "timed", "z", "--ttl", "1h")
    node.ctl("map", "delete", "puppet", "m", "deleted")
    pinned = {"pinned": "y", "timed": "z"}

    puppet.fault(("fail", "on purpose"))
    assert read(puppet, "own") == b"x"
    for change in ["reload"], ["set", "a=1"], ["disable"], ["enable"]:
        node.ctl("hook", change[0], "puppet", *change[1:])
    assert read(puppet, "own") == b"x" and dump(node) == pinned | {"own": "x"}

    node.crash_and_restart()
    assert read(puppet, "pinned") == b"y" and dump(node) == pinned
    assert 3400 < node.json("map", "get", "puppet", "m", "timed")["ttl"] <= 3600


def test_maps_belong_to_one_hook_and_end_when_it_is_unloaded(puppet):
    node = puppet.node
    other = Puppet(puppet.node, name="other")
    in_map(puppet, ("set", "own", "x", 0))
    node.ctl("map", "set", "puppet", "m", "pinned", "y")
    assert read(other, "own") is read(other, "pinned") is None
    node.ctl("hook", "unload", "puppet")
    Puppet(node)
    assert read(puppet, "own") is read(puppet, "pinned") is None
    node.crash_and_restart()
    assert read(puppet, "pinned") is None


def test_a_map_of_many_pages_is_dumped_whole(node):
    body = """(local $n i32) (if (i32.load offset=8 (local.get $context)) (then (loop $next
        (i32.store (i32.const 32) (local.get $n))
        (drop (call $map_add (call $map_open (i32.const 16) (i32.const 1))
            (i32.const 32) (i32.const 8) (i64.const 1) (i64.const 0)))
        (br_if $next (i32.lt_u (local.tee $n (i32.add (local.get $n) (i32.const 1)))
                               (i32.const 2500)))))) (i32.const 0)"""
    imports = (
        wat.imported("map_open", "i32 i32", "i32"),
        wat.imported("map_add", "i32 i32 i32 i64 i64", "i64"),
    )
    module = wat.module("Tick", body, *imports, wat.data(16, "m"))
    # On a busy machine, a debug build takes longer for so many entries than the default allows.
    node.load("fill", module, "--limit", "deadline_ms=1000")
    node.ctl("trigger")
    keys = [bytes.fromhex(entry["key_hex"]) for entry in node.json("map", "dump", "fill", "m")]
    assert sorted(keys) == sorted(struct.pack("<q", n) for n in range(2500))


def test_counters_appear_in_stats_outlast_reloads_and_are_bounded_in_number(puppet):
    node = puppet.node
    count = (("counter_open", "seen"), ("counter_add", 0, 21))
    puppet.run(*count)
    puppet.fault(("counter_open", "no spaces"))
    node.ctl("hook", "reload", "puppet")
    puppet.run(*count)
    assert node.json("stats")["hooks"][0]["counters"] == {"seen": 42}
    assert "seen" in node.ctl("stats").out

    handles = []
    for first in range(0, 300, 50):
        handles += puppet.run(*(("counter_open", f"c{n}") for n in range(first, first + 50)))
    assert handles == [*range(1, 256), *[LIMIT_REACHED] * 45]
    assert len(node.json("stats")["hooks"][0]["counters"]) == 256


def test_a_hook_is_switched_off_and_on_and_stays_so_over_a_restart(mesh):
    hub = mesh.hub("A", "B")
    node = hub.node
    node.load("drop", wat.when_payload_starts("PreIngress", "x", "(i32.const 1)"))
    node.ctl("hook", "set", "drop", "--priority=-4")
    for change, passes in ("disable", True), ("enable", False):
        node.ctl("hook", change, "drop")
        for restart in False, True:
            if restart:
                node.crash_and_restart()
                hub.accept("A"), hub.accept("B")
            route = Route(hub, "A", "B")
            assert route.carries(route.packet(f"x{change}{restart}".encode())) == [passes]
            [hook] = node.json("hook", "list")
            assert (hook["enabled"], hook["priority"]) == (not passes, -4)
    assert "drop" in node.ctl("hook", "enable", "drpo", status=1).err


def test_show_gives_the_hash_who_loaded_it_and_when_and_the_last_fault(node):
    inner = "(func $inner unreachable) (func $outer (call $inner))"
    body = "(if (i32.load offset=8 (local.get $context)) (then (call $outer))) (i32.const 0)"
    path = node.file("trap.wat", wat.module("Tick", body, inner))
    ticket = node.ticket("load", "--label", "Ada")
    start = int(time.time())
    ctl("--ticket", ticket, "hook", "load", path)
    assert node.hook("trap")["last_fault"] is None
    node.ctl("trigger", status=1)

    hook = node.hook("trap")
    [issued] = node.json("ticket", "list")
    assert (hook["loaded_by"], hook["loaded_by_label"]) == (issued["id"], "Ada")
    assert len(hook["module"]) == 64 and list((node.state / "modules").glob(f"{hook['module']}*"))
    fault = hook["last_fault"]
    assert start <= hook["loaded_at"] <= fault["at"] <= time.time()
    assert fault["point"] == "Tick" and "unreachable" in fault["message"]
    assert [frame.split(",")[0] for frame in fault["backtrace"][:2]] == ["inner", "outer"]
    shown = node.ctl("hook", "show", "trap").out
    assert all(text in shown for text in [hook["module"], "Ada", *fault["backtrace"]])
    kept = "module", "loaded_by", "loaded_at"
    after = node.crash_and_restart().hook("trap")
    assert [after[key] for key in kept] == [hook[key] for key in kept]


def test_an_interface_is_switched_off_and_on_and_stays_so_over_a_restart(mesh):
    hub = mesh.hub("A", "B")
    node = hub.node
    text = (hub.node.folder / "config").read_text()

    def states():
        return {i["name"]: (i["enabled"], i["online"]) for i in node.json("interface", "list")}

    node.ctl("interface", "disable", "A")
    assert states() == {"A": (False, False), "B": (True, True)}
    node.crash_and_restart()
    hub.accept("B")
    assert states() == {"A": (False, False), "B": (True, True)}
    node.ctl("interface", "enable", "A")
    hub.accept("A")
    hub.flush("B", "A", hub.destination("A"))
    [listed] = [i for i in node.json("interface", "list") if i["name"] == "A"]
    assert listed["rx_packets"] == 1 <= listed["tx_packets"] and "TCPClient" in listed["kind"]
    assert (node.folder / "config").read_text() == text
    assert "no interface `Z`" in node.ctl("interface", "enable", "Z", status=1).err


def test_reloading_an_interface_takes_its_present_config_and_leaves_the_others(mesh):
    old = free_port()
    new = free_port()
    hub = mesh.hub("A", interfaces={"In": server(old)})
    node = hub.node
    path = hub.node.folder / "config"
    other = hub.node.interface_id("A")
    path.write_text(path.read_text().replace(str(old), str(new)))
    node.ctl("interface", "reload", "In")
    hub.wires["In"] = mesh.connect(new)
    hub.flush("A", "In", hub.destination("In"))
    assert node.interface_id("A") == other

    def is_closed(port):
        try:
            return mesh.connect(port) is None
        except ConnectionRefusedError:
            return True

    wait_for(lambda: is_closed(old), "the old port to close")
    node.ctl("interface", "disable", "In")
    wait_for(lambda: is_closed(new), "the new port to close")
    wait_for(lambda: interface_ids(node, "") == [other], "its peers to go")
