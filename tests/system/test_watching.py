"""Seeing what a node does: logs, stats, Prometheus, the operations and `top`."""

import base64
import json
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from mesh import ctl, free_port, wait_for, wat
from mesh.follower import Follower
from mesh.network import server
from mesh.prometheus import checked_samples
from mesh.system import ROOT
from mesh.terminal import Terminal

EMIT = wat.imported("emit_event", "i32 i32 i32 i32", "i32")


def talking():
    """By a payload's first letter: `l` logs, `e` emits an event, `t` traps and `d` drops."""

    def when(letter, then):
        test = f"(i32.eq (i32.load8_u {wat.payload_byte()}) (i32.const {ord(letter)}))"
        return f"(if {test} (then {then}))"

    emit = "(drop (call $emit_event (i32.const 32) (i32.const 5) (i32.const 48) (i32.const 2)))"
    body = [
        when("l", "(call $log (i32.const 16) (i32.const 9))"),
        when("e", emit),
        when("t", "unreachable"),
        when("d", f"(return (i32.const {wat.DROP}))"),
        "(i32.const 0)",
    ]
    texts = wat.data(16, "hello\x1b[2J"), wat.data(32, "alarm"), wat.data(48, b"\x00\xff")
    return wat.module("PreIngress", " ".join(body), wat.imported("log", "i32 i32"), EMIT, *texts)


def loud():
    """Emits an event of a kilobyte for each payload that starts with `e`."""
    emit = "(call $emit_event (i32.const 16) (i32.const 1) (i32.const 1024) (i32.const 1024))"
    body = f"(drop {emit}) (i32.const 0)"
    return wat.when_payload_starts("PreIngress", "e", body, EMIT, wat.data(16, "e"))


def test_following_shows_logs_events_faults_and_lifecycle_as_they_happen(mesh, hub):
    node = hub.node
    to = hub.destination("B")
    node.load("talker", talking())
    follow = ("--ticket", node.ticket("logs"), "logs", "--follow")
    words = Follower(mesh, *follow)
    records = Follower(mesh, *follow, "--json")
    for follower in words, records:
        follower.expect("loaded")

    hub["A"].send(*(hub.packet(to, payload) for payload in (b"l", b"e", b"t")))
    records.expect('"fault"')
    node.ctl("hook", "disable", "talker")
    for follower in words, records:
        follower.expect("disabled")
        follower.process.send_signal(signal.SIGINT)
        assert follower.finish() == (0, "")

    kinds = [record["kind"] for record in records.items]
    assert kinds == ["lifecycle", "log", "event", "fault", "lifecycle"]
    assert base64.b64decode(records.items[2]["payload"]) == b"\x00\xff"
    _, log, event, fault, _ = (line.split(" ", 1)[1] for line in words.lines)
    assert log.startswith("talker: hello") and "\x1b" not in log
    assert event == "talker [event] alarm hex:00ff"
    assert fault.startswith("talker [fault]") and "unreachable" in fault
    assert node.json("logs") == records.items


def test_a_follower_sees_only_the_hooks_that_it_names_or_its_ticket_reaches(mesh, node):
    for name in "team-a", "secret":
        node.load(name, wat.echo())
    confined = node.ticket("logs", "--hook", "team-*")
    follow = ("logs", "-f", "--count", 2)
    followers = [
        Follower(mesh, "--ticket", confined, "--json", *follow),
        Follower(mesh, "--config", node.folder, "--json", *follow, "team-a"),
    ]
    for follower in followers:
        follower.expect("loaded")
    node.ctl("trigger", "secret")
    node.ctl("trigger", "team-a")
    for follower in followers:
        assert follower.finish() == (0, "")
        seen = [(record["hook"], record["kind"]) for record in follower.items]
        assert seen == [("team-a", "lifecycle"), ("team-a", "log")]

    ctl("--ticket", confined, *follow, "secret", status=3)
    ctl("--ticket", node.ticket("read"), *follow, status=3)


def test_a_follower_fails_when_its_ticket_is_revoked_or_its_node_stops(mesh, node):
    node.load("echo", wat.echo())
    tickets = node.ticket("logs"), node.ticket("logs")
    revoked, left = (Follower(mesh, "--ticket", ticket, "logs", "-f") for ticket in tickets)
    revoked.expect("loaded")
    left.expect("loaded")
    node.ctl("ticket", "revoke", tickets[0])
    status, error = revoked.finish()
    assert status == 3 and "revoked" in error
    node.stop()
    assert left.finish()[0] == 4


def resident_bytes(node):
    status = Path(f"/proc/{node.process.pid}/status").read_text()
    return int(re.search(r"RssAnon:\s*(\d+) kB", status)[1]) << 10


def test_a_stopped_reader_is_told_what_it_missed_and_costs_neither_packets_nor_memory(mesh, hub):
    node = hub.node
    to = hub.destination("B")
    # Each hook may write 50 records a second, so it takes many to make a flood.
    for number in range(20):
        node.load(f"loud{number}", loud())
    follow = ("--json", "logs", "--follow", "--last", 1)
    remote = ("--ticket", node.ticket("logs"))
    local = ("--config", node.folder)
    *stopped, prompt = (Follower(mesh, *target, *follow) for target in (remote, local, local))
    for reader in *stopped, prompt:
        reader.expect("loud19")
    for reader in stopped:
        reader.pause()
    sent = []

    def flood_until(records):
        def is_enough():
            batch = [b"e%08d" % (len(sent) + n) for n in range(20)]
            sent.extend(batch)
            hub["A"].send(*(hub.packet(to, payload) for payload in batch))
            hub.flush("A", "B", to)
            return len(prompt.lines) >= records

        wait_for(is_enough, "the flood", 120)

    flood_until(3000)
    before = resident_bytes(node)
    flood_until(11_000)
    # Keeping what the stopped readers are behind by would take over 8 MB.
    assert resident_bytes(node) - before < 4 << 20
    arrived = [p.payload for p in hub["B"].matching(destination=to.hash)]
    assert [payload for payload in arrived if payload[:1] == b"e"] == sent

    node.ctl("hook", "disable", "loud0")

    def read_and_missed(reader):
        reader.resume()
        reader.expect('"disabled')
        records = reader.items
        end = next(n for n, record in enumerate(records) if record["text"].startswith("disabled"))
        gaps = [record["missed"] for record in records[:end] if record["kind"] == "missed"]
        return end - len(gaps), sum(gaps)

    written = sum(read_and_missed(prompt))
    for read, missed in map(read_and_missed, stopped):
        assert missed > 5000 and read + missed == written


def test_a_reader_may_pause_for_longer_than_a_silent_connection_lasts(mesh, hub):
    node = hub.node
    to = hub.destination("B")
    node.load("loud", loud())
    reader = Follower(mesh, "--ticket", node.ticket("logs"), "logs", "--follow")
    reader.expect("loaded")
    reader.pause()
    # This is more than a pipe holds, and QUIC gives a connection up after 30 s of silence.
    hub["A"].send(*(hub.packet(to, b"e%d" % n) for n in range(150)))
    with pytest.raises(subprocess.TimeoutExpired):
        reader.process.wait(38)
    node.ctl("hook", "disable", "loud")
    reader.resume()
    reader.expect("disabled")


def test_followed_stats_move_with_the_traffic_and_include_sampled_run_time(mesh, hub):
    node = hub.node
    to = hub.destination("B")
    node.load("talker", talking())
    follow = ("--ticket", node.ticket("read"), "stats", "--follow", "--every", "100ms")
    stats = Follower(mesh, *follow, "--json")
    assert json.loads(stats.expect("talker"))["hooks"][0]["dropped"] == 0
    hub["A"].send(*(hub.packet(to, b"d%d" % n) for n in range(600)))
    [hook] = json.loads(stats.expect('"dropped":600'))["hooks"]
    assert hook["mean_ns"] > 0

    counted = ctl(*follow, "--count", 3).out
    assert len(re.findall(r"(?m)^talker +active .* [\d.]+[nµm]s$", counted)) == 3
    assert "from 100 ms" in ctl(*follow[:-1], "1ms", status=1).err


def test_prometheus_output_passes_promtool_and_has_the_nodes_totals(hub):
    node = hub.node
    to = hub.destination("B")
    node.ctl("hook", "load", "stock:traffic_stats")
    node.load("talker", talking())
    node.load("talker", wat.always("PreIngress", wat.CONTINUE), "--shadow")
    hub["A"].send(hub.packet(to, b"t"), *(hub.packet(to, b"d%d" % n) for n in range(300)))
    hub.flush("A", "B", to)

    samples = checked_samples(ctl("--ticket", node.ticket("read"), "stats", "--prometheus").out)
    live = 'hook="talker",mode="live"'
    shadow = 'hook="talker",mode="shadow"'
    assert samples[f'rnshook_hook_verdicts_total{{{live},verdict="drop"}}'] == 300
    assert samples[f'rnshook_hook_verdicts_total{{{shadow},verdict="drop"}}'] == 0
    assert samples[f"rnshook_hook_faults_total{{{live}}}"] == 1
    assert 0 < samples[f"rnshook_hook_mean_call_seconds{{{live}}}"] < 10
    incoming = f'interface="A",id="{node.interface_id("A")}",direction="in"'
    assert samples[f"rnshook_interface_packets_total{{{incoming}}}"] == 302
    assert samples["rnshook_paths"] == 1
    assert any(series.startswith("rnshook_hook_named_total") for series in samples)


def test_prometheus_output_holds_for_hostile_interface_names(mesh):
    names = ['a"} 1 x{y="', "back\\slash\\", "new\\nline", "esc\x1b[2J\ttab", "ünï\u202e 📡 {},="]
    node = mesh.node({name: server(free_port(), enabled="no") for name in names})
    text = node.ctl("stats", "--prometheus").out
    series = [own for own in checked_samples(text) if own.startswith("rnshook_interface_up")]
    assert len(series) == len(names)
    assert r'{interface="a\"} 1 x{y=\"",id=""}' in text and "\x1b" not in text


def test_prometheus_output_for_several_nodes_is_one_exposition(mesh):
    nodes = {name: mesh.hub("Roof").node for name in ("one", "two", "barred")}
    for name, node in nodes.items():
        node.load("echo", wat.echo())
        ctl("fleet", "add", name, node.ticket("logs" if name == "barred" else "read"))
    done = ctl("--node", "*", "stats", "--prometheus", status=1)
    samples = checked_samples(done.out)
    assert [samples[f'rnshook_up{{node="{name}"}}'] for name in nodes] == [1, 1, 0]
    for name in "one", "two":
        assert samples[f'rnshook_hook_active{{node="{name}",hook="echo",mode="live"}}'] == 1
    assert done.err.startswith("barred: ")


def test_ops_lists_each_operation_with_its_kind_scope_and_schemas(node):
    ticket = node.ticket("trigger")
    operations = {own["path"]: own for own in ctl("--ticket", ticket, "ops", "--json").json}
    for path, kind, scopes in [
        ("/hook/list", "query", ["read"]),
        ("/hook/load", "mutation", ["load"]),
        ("/logs/follow", "subscription", ["logs"]),
    ]:
        assert (operations[path]["kind"], operations[path]["scopes"]) == (kind, scopes)
    for own in operations.values():
        assert own["about"] and "$schema" in own["input"] and "$schema" in own["output"]
    assert set(operations["/hook/load"]["input"]["properties"]) == {"name", "spec", "disabled"}
    assert set(operations["/stats"]["output"]["properties"]) == set(node.json("stats"))

    page = (ROOT / "docs" / "protocol.md").read_text()
    section = page[page.index("## Operations") : page.index("## Errors")]
    documented = re.findall(r"`(/[a-z/]+)`", section)
    assert set(documented) == set(operations)

    table = ctl("--ticket", ticket, "ops").out
    assert len(table.splitlines()) == len(operations) + 1
    assert re.search(r"/ticket/create +mutation +\(owner\)", table)
    assert node.ctl("ops", "/hook/load").json == operations["/hook/load"]
    assert "no operation" in node.ctl("ops", "/hook/lod", status=1).err


def test_call_reaches_queries_mutations_and_subscriptions(node):
    def call(path, fields):
        return ctl("--ticket", ticket, "call", path, json.dumps(fields))

    ticket = node.ticket()
    module = base64.b64encode(wat.echo().encode()).decode()
    call("/hook/load", {"name": "echo", "spec": {"module": {"bytes": module}}})
    assert [hook["name"] for hook in node.ctl("call", "/hook/list").json] == ["echo"]
    assert call("/hook/trigger", {"payload": "AP8="}).json["hooks"][0]["reply"] == "AP8="
    lines = call("/stats/watch", {"interval_ms": 100, "count": 2}).out.splitlines()
    assert [json.loads(line)["hooks"][0]["name"] for line in lines] == ["echo", "echo"]
    assert node.ctl("call", "/hook/show", "@-", stdin='{"name": "echo"}').json["name"] == "echo"


def test_a_wrong_call_says_what_is_wrong(node):
    ticket = node.ticket("read")
    for status, reason, *args in [
        (1, "no operation .*/hook/lst.*/hook/list", "/hook/lst"),
        (1, "no operation .*/later/thing", "/later/thing"),
        (1, "unknown field `nme`", "/hook/show", '{"nme": "a"}'),
        (1, "not an input of /stats", "/stats", '{"paths": "many"}'),
        (2, "not JSON", "/hook/list", "{"),
        (3, "load", "/hook/load", '{"name": "a"}'),
    ]:
        done = ctl("--ticket", ticket, "call", *args, status=status)
        assert re.search(reason, done.err) and done.out == "", done


@pytest.mark.parametrize("size", [(80, 24), (140, 40)], ids=str)
def test_top_shows_hooks_interfaces_rates_graphs_and_events(mesh, hub, size):
    node = hub.node
    to = hub.destination("B")
    node.load("talker", talking())
    top = Terminal(mesh, "--ticket", node.ticket("read,logs"), "top", size=size)
    top.expect("talker [lifecycle] loaded")
    hub["A"].send(hub.packet(to, b"l1"), hub.packet(to, b"t1"))

    def shows_rates(screen):
        hub["A"].send(*(hub.packet(to, b"d" + os.urandom(8)) for _ in range(5)))
        rows = r"talker +active +[1-9]\S* +[1-9]\S* +1 ", r"A +up +[1-9]\S* "
        return all(re.search(rf"(?m)^{row}.*[▁-█]$", screen) for row in rows)

    screen = top.expect(shows_rates, "rates and graphs")
    for text in (
        node.id[:10],
        "paths: 1",
        "DROPS/S",
        "BYTES/S",
        "talker: hello",
        "[fault]",
        "q quit",
    ):
        assert text in screen, screen

    top.press("q")
    assert top.expect("exit status").split() == "before the command exit status 0".split()


def test_top_scrolls_to_every_hook_and_survives_a_tiny_window(mesh, node):
    for number in range(12):
        node.load(f"hook-{number:02}", wat.always("Tick", wat.CONTINUE))
    top = Terminal(mesh, "--ticket", node.ticket("read"), "top")
    # Without the scope `logs` it shows the rest, and why there are no events.
    assert "hook-11" not in top.expect(lambda screen: "hook-00" in screen and "logs" in screen)
    top.press(*["Down"] * 12)
    top.expect("hook-11")

    top.resize(10, 3)
    top.expect(lambda screen: "rnshook" in screen and "hook-" not in screen)
    top.resize(100, 50)
    top.expect(lambda screen: "hook-00" in screen and "hook-11" in screen)

    node.stop()
    assert "before the command\nerror: " in top.expect("exit status 4")


def test_top_refuses_a_pipe_and_a_ticket_without_read(mesh, node):
    assert "stats --follow" in node.ctl("top", status=2).err
    top = Terminal(mesh, "--ticket", node.ticket("logs"), "top")
    assert "read" in top.expect("exit status 3")
