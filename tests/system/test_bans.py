"""Bans: an operator's and a hook's, in memory and on disk."""

import ipaddress
import json
import os
import tarfile
import time

import pytest

from mesh import ctl, free_port, wait_for, wat
from mesh.callers import add_loopback_address
from mesh.clock import Clock
from mesh.far_ends import Datagrams
from mesh.holder import holder
from mesh.network import server
from mesh.packets import Destination, Packet
from mesh.peering import DEEDS, LIMIT_REACHED, NOT_FOUND, Agent, Public, bans, packed
from mesh.system import ROOT

MOST = 10_000
WEEK = 7 * 86_400
CHANGES = [["peer", verb, "127.0.0.2"] for verb in ("kick", "ban", "unban")]
DAMAGED = {"cut": '[{"range": "192.0.2.1"}, {"ran', "zeros": "\0" * 64, "deep": "[" * 100_000}


@pytest.fixture
def public(mesh):
    return Public(mesh)


def file_of(node):
    return node.state / "reticulum/storage/bans.json"


def lasts(ban):
    return ban["until"] and ban["until"] - ban["since"]


def restart_with(node, content):
    node.stop()
    file_of(node).parent.mkdir(parents=True, exist_ok=True)
    file_of(node).write_text(content if isinstance(content, str) else json.dumps(content))
    node.start()


def many(count, **fields):
    first = ipaddress.ip_address("10.0.0.0")
    return [{"range": str(first + number)} | fields for number in range(count)]


@pytest.mark.parametrize("listen_ip", ["127.0.0.1", "::"])
def test_a_ban_closes_and_refuses_on_every_listener_until_it_is_lifted(mesh, listen_ip):
    port = free_port()
    backbone = server(port, type="BackboneInterface", listen_ip=listen_ip)
    public = Public(mesh, {"Backbone": backbone}, listen_ip=listen_ip)
    node = public.node
    inside = [public.join("127.0.1.0"), public.join("127.0.1.255", port)]
    outside = public.join("127.0.0.255"), public.join("127.0.2.0", port)
    said = node.ctl("peer", "ban", "127.0.1.77/24", "--for", "1h", "--reason", "floods").out
    assert "closed 2 connections" in said
    for peer in inside:
        peer.wait_until_closed()
    for own in public.port, port:
        public.check_refuses("127.0.1.5", own)
    assert set(public.peers()) == {peer.address for peer in outside}
    ban = bans(node)["127.0.1.0/24"]
    assert (lasts(ban), ban["reason"], ban["hook"], ban["refused"]) == (3600, "floods", None, 2)
    row = node.ctl("peer", "bans").out.splitlines()[1].split()
    assert [row[0], *row[-3:]] == ["127.0.1.0/24", "operator", "2", "floods"]
    assert "no ban of just that" in node.ctl("peer", "unban", "127.0.1.5", status=1).err
    node.ctl("peer", "unban", "127.0.1.0/24")
    assert public.join("127.0.1.5").id == outside[1].id + 1, "a refused peer got an interface"


def test_a_range_of_ipv6_is_banned(mesh, public):
    inside = "2001:db8:0:1::5"
    outside = "2001:db8:0:2::5"
    for address in inside, outside:
        add_loopback_address(mesh, address)
    peer = public.join(inside)
    assert public.node.json("peer", "ban", "2001:DB8:0:1::/64") == {"closed": 1}
    peer.wait_until_closed()
    public.check_refuses(inside)
    public.join(outside)
    public.join("127.0.0.2")


@pytest.mark.parametrize("banned, spared", [("0.0.0.0/0", "::1"), ("::/0", "127.0.0.2")])
def test_a_ban_of_one_ip_version_spares_the_other(public, banned, spared):
    for source in "::1", "127.0.0.2":
        public.join(source)
    assert public.node.json("peer", "ban", banned) == {"closed": 1}
    public.join(spared)


def test_datagrams_from_a_banned_address_are_not_read(mesh):
    port = free_port()
    node = mesh.node({"Lan": server(port, type="UDPInterface")})
    banned, other = (Datagrams(mesh, (f"127.0.0.{n}", 0), ("127.0.0.1", port)) for n in (2, 3))
    node.ctl("peer", "ban", "127.0.0.2")
    unwanted = Destination()
    wanted = Destination()
    banned.send(bytes(unwanted.announce()))
    other.send(bytes(wanted.announce()))
    assert set(wait_for(node.paths, "a path")) == {wanted.hash.hex()}
    assert bans(node)["127.0.0.2"]["refused"] == 1
    node.ctl("peer", "unban", "127.0.0.2")
    banned.send(bytes(unwanted.announce()))
    wait_for(lambda: unwanted.hash.hex() in node.paths(), "the other path")


def test_a_ban_of_loopback_leaves_tickets_and_local_programs_alone(mesh):
    port = free_port()
    shared = {"shared_instance_type": "tcp", "instance_control_port": free_port()}
    node = mesh.node(share_instance="yes", shared_instance_port=port, **shared)
    caller = holder(node, "bans")
    caller.ctl("peer", "ban", "127.0.0.0/8")
    mesh.connect(port).send(Destination().announce())
    wait_for(node.paths, "the program's path")
    assert caller.json("peer", "list") == []


def test_a_ban_ends_by_itself(public):
    public.node.ctl("peer", "ban", "127.0.0.2", "--for", "1s")
    wait_for(lambda: not bans(public.node), "the end")
    public.join("127.0.0.2")
    assert "no ban" in public.node.ctl("peer", "unban", "127.0.0.2", status=1).err


def test_a_ban_runs_out_while_the_node_is_off(mesh):
    clock = Clock(mesh)
    for address, span in ("192.0.2.1", "1h"), ("192.0.2.2", "3h"):
        clock.node.ctl("peer", "ban", address, "--for", span)
    clock.power_cut(7200)
    assert list(bans(clock.node)) == ["192.0.2.2"]


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_bans_and_their_lifting_outlast_the_node(public, ending):
    node = public.node
    node.ctl("peer", "ban", "127.0.0.2")
    node.ctl("peer", "ban", "127.0.0.3")
    node.ctl("peer", "ban", "::1", "--for", "1d", "--reason", 'a "quote" \\ é')
    node.ctl("peer", "unban", "127.0.0.3")
    before = bans(node)
    getattr(node, ending)()
    assert bans(node.start()) == before and set(before) == {"127.0.0.2", "::1"}
    public.check_refuses("127.0.0.2")
    public.check_refuses("::1")
    public.join("127.0.0.3")


def test_a_hooks_bans_are_saved_too(node):
    agent = Agent.trusted(node)
    agent.ban("192.0.2.1")
    wait_for(file_of(node).exists, "the file")
    assert bans(node.crash_and_restart())["192.0.2.1"]["hook"] == "agent"
    # The last comes while the node spares its disk.
    for address in "192.0.2.2", "192.0.2.3":
        agent.ban(address)
    node.stop()
    assert len(bans(node.start())) == 3


def test_a_ban_that_cannot_be_saved_holds_and_says_so(public):
    (file_of(public.node) / "in the way").mkdir(parents=True)
    answer = public.node.ctl("peer", "ban", "127.0.0.2", status=None)
    assert answer.status != 0 and "cannot be saved" in answer.err
    public.check_refuses("127.0.0.2")


@pytest.mark.parametrize("content", DAMAGED.values(), ids=DAMAGED)
def test_a_damaged_file_is_reported_and_the_node_runs(node, content):
    restart_with(node, content)
    assert "bans.json" in node.log and bans(node) == {}
    node.ctl("peer", "ban", "192.0.2.9")
    assert list(bans(node.crash_and_restart())) == ["192.0.2.9"]


def test_a_damaged_file_is_kept_for_the_operator_to_mend(node):
    content = '[{"range": "192.0.2.1"}, {"range": "192.0.2.2"},]'
    restart_with(node, content)
    node.stop()
    assert content in [file.read_text() for file in file_of(node).parent.glob("bans*")]


def test_a_bad_entry_in_the_file_is_reported_and_the_others_hold(node):
    odd = {"range": "192.0.2.1", "until": 2**64 - 1, "reason": "\x1b[2J", "hook": "\x1b[2J"}
    restart_with(node, [{"range": "192.0.2.300"}, odd])
    assert list(bans(node)) == ["192.0.2.1"]
    assert "\x1b" not in node.ctl("peer", "bans").out
    assert "192.0.2.300" in node.log


def test_operators_bans_are_bounded_and_no_hook_crowds_one_out(node):
    restart_with(node, many(MOST + 5))
    before = bans(node)
    assert len(before) == MOST
    assert "10,000" in node.ctl("peer", "ban", "192.0.2.1", status=None).err
    Agent.trusted(node).ban("192.0.2.2")
    assert bans(node) == before
    node.ctl("peer", "ban", "10.0.0.1", "--for", "1h")
    node.ctl("peer", "unban", "10.0.0.0")
    node.ctl("peer", "ban", "192.0.2.1")


def test_in_a_full_list_the_hooks_ban_that_ends_first_gives_way(node):
    soon = int(time.time()) + 3600
    entries = many(MOST, hook="guard", until=soon + 60)
    entries[7]["until"] = soon
    entries[8]["until"] = soon + 1
    entries[9] |= {"until": soon - 1, "hook": None}
    restart_with(node, entries)
    node.ctl("peer", "ban", "192.0.2.1")
    Agent.trusted(node).ban("192.0.2.2", WEEK)
    changed = set(bans(node)) ^ {entry["range"] for entry in entries}
    assert changed == {"192.0.2.1", "192.0.2.2", "10.0.0.7", "10.0.0.8"}


def test_bad_input_bans_nobody(node):
    ranges = "", "example.org", "192.0.2", "192.0.2.1:4242", "192.0.2.1/", "192.0.2.1/33"
    for text in *ranges, "::/129", "::/-1", "1.1.1.1/8/8", "x.b32.i2p", "\x1b[2J" + "é" * 5000:
        error = node.ctl("peer", "ban", text, status=None).err
        assert "is not an IP address" in error and "\x1b" not in error and len(error) < 300
    for option in "--for=0s", "--for=soon", "--for=-1h", "--reason=" + "é" * 51:
        assert node.ctl("peer", "ban", "192.0.2.1", option, status=None).status in (1, 2)
    assert bans(node) == {}


def test_an_address_has_one_ban_however_it_is_written(node):
    for text in "192.0.2.1", "192.0.2.1/32", " ::FFFF:192.0.2.1 ", "[::ffff:c000:201]":
        node.ctl("peer", "ban", text)
    node.ctl("call", "/peer/ban", json.dumps({"range": "192.0.2.1", "duration": 2**64 - 1}))
    assert list(bans(node)) == ["192.0.2.1"] and "9999" in node.ctl("peer", "bans").out


def test_a_reason_cannot_steer_a_terminal(node):
    reason = "\x1b[2J\r\n192.0.2.9\u202e\x07"
    node.ctl("peer", "ban", "192.0.2.1", "--reason", reason)
    agent = Agent.trusted(node)
    assert agent.ban("192.0.2.2", reason=reason.encode() + b"\xff\0" + b"a" * 400) == 0
    assert len(node.ctl("peer", "bans").out.splitlines()) == 3
    for ban in bans(node).values():
        assert ban["reason"].isprintable() and len(ban["reason"]) < 150


def test_changes_take_the_scope_bans_which_a_confined_ticket_must_name(public):
    node = public.node
    peer = public.join("127.0.0.2")
    others = holder(node, "read,configure,load,paths,blackhole,inject")
    confined = holder(node, "admin", "--hook", "team-*")
    for command in CHANGES:
        assert "`bans`" in others.refused(*command)
        assert "`bans`" in confined.refused(*command)
    for caller in others, confined:
        caller.refused("ticket", "narrow", "--allow=bans")
    assert list(public.peers()) == [peer.address] and bans(node) == {}
    for caller in holder(node, "bans", "--hook", "team-*"), holder(node).narrow("--allow=bans"):
        for command in CHANGES:
            caller.ctl(*command)
        public.join("127.0.0.2")


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_of_old_tickets_only_an_admins_can_ban(mesh, name):
    files = ROOT / "tests/fixtures" / name
    folder = mesh.new_folder()
    with tarfile.open(files / "folder.tar.xz") as archive:
        archive.extractall(folder)
    node = mesh.node_in(folder).start()
    tickets = json.loads((files / "node.json").read_text())["tickets"]
    ctl("--ticket", tickets["admin"], "peer", "ban", "192.0.2.1")
    for own in "by_key", "narrowed", "one_use_left":
        ctl("--ticket", tickets[own], "peer", "unban", "192.0.2.1", status=3)
    assert "192.0.2.1" in ctl("--ticket", tickets["by_key"], "peer", "bans").out
    assert node.hook("echo")["limits"]["longest_ban"] == WEEK


def test_changes_and_refusals_are_audited(public):
    node = public.node
    caller = holder(public.node, "bans")
    reader = holder(public.node, "read")
    public.join("127.0.0.2")
    for command in [*CHANGES, ["peer", "list"], ["peer", "bans"]]:
        caller.ctl(*command)
    reader.refused("peer", "ban", "127.0.0.2")
    caller.ctl("peer", "ban", "\x1b[2J" + os.urandom(5000).hex(), status=None)
    entries = [entry for entry in node.json("audit") if entry["operation"].startswith("/peer/")]
    assert [(entry["by"], entry["operation"], entry["result"] == "ok") for entry in entries] == [
        *((caller.id, f"/peer/{verb}", True) for _, verb, _ in CHANGES),
        (reader.id, "/peer/ban", False),
        (caller.id, "/peer/ban", False),
    ]
    assert all("127.0.0.2" in entry["detail"] for entry in entries[:3])
    assert len(entries[-1]["detail"]) < 1000 and "\x1b" not in node.ctl("audit").out


def test_a_hooks_ban_closes_and_refuses_for_no_longer_than_its_limit(public):
    node = public.node
    peer = public.join("127.0.1.2")
    usual = Agent.trusted(node)
    brief = Agent.trusted(node, "--limit=longest_ban=90", name="brief")
    assert usual.ban("127.0.1.9", 2**63 - 1, 120, b"floods") == 0
    peer.wait_until_closed()
    public.check_refuses("127.0.1.3")
    brief.ban("192.0.2.1", 3600)
    brief.ban("192.0.2.2", 80)
    assert {key: (lasts(ban), ban["hook"], ban["reason"]) for key, ban in bans(node).items()} == {
        "127.0.1.0/24": (WEEK, "agent", "floods"),
        "192.0.2.1": (90, "brief", ""),
        "192.0.2.2": (80, "brief", ""),
    }
    raising = "hook", "reload", "brief", "--limit=longest_ban=91"
    assert "longest_ban" in holder(node, "reload", "--role=trusted").refused(*raising)
    error = node.ctl("hook", "reload", "brief", f"--limit=longest_ban={60 * WEEK}", status=None).err
    assert "longest_ban" in error


def test_a_hook_cannot_ban_too_widely_or_for_no_time(node):
    agent = Agent.trusted(node)
    for address, seconds, bits in [
        *(("192.0.2.1", 60, bits) for bits in (0, 32, 103, 129, 256 + 128)),
        ("2001:db8::1", 60, 15),
        ("::", 60, 128),
        ("0.0.0.0", 60, 128),
        ("192.0.2.1", 0, 128),
    ]:
        assert agent.ban(address, seconds, bits) == NOT_FOUND, (address, seconds, bits)
    assert agent.ban("192.0.2.1", bits=104) == agent.ban("2001:db8::1", bits=16) == 0
    assert set(bans(node)) == {"192.0.0.0/8", "2001::/16"}


def test_a_hook_that_bans_an_ipv6_network_shuts_out_no_ipv4_peer(public):
    agent = Agent.trusted(public.node)
    peer = public.join("127.0.0.2")
    agent.ban("::1", bits=64)
    assert agent("is_banned", address="127.0.0.2") == 0
    assert list(public.peers()) == [peer.address]
    assert agent("count_peers", size=64, address="::1") == 0


def test_a_hook_never_replaces_an_operators_ban_nor_shortens_any(node):
    agent = Agent.trusted(node)
    node.ctl("peer", "ban", "192.0.2.1")
    node.ctl("peer", "ban", "192.0.2.2", "--for", "1h")
    agent.ban("192.0.2.3", 3600)
    before = bans(node)
    for address in before:
        agent.ban(address, 60)
    agent.ban("192.0.2.1", WEEK)
    assert bans(node) == before
    agent.ban("192.0.2.3", 7200)
    assert lasts(bans(node)["192.0.2.3"]) == 7200
    node.ctl("peer", "ban", "192.0.2.3", "--for", "10m")
    assert (lasts(ban := bans(node)["192.0.2.3"]), ban["hook"]) == (600, None)


def test_an_operators_ban_that_has_ended_does_not_hold_up_a_hooks(node):
    agent = Agent.trusted(node)
    node.ctl("peer", "ban", "192.0.2.1", "--for", "1s")
    wait_for(lambda: not bans(node), "the end")
    assert agent.ban("192.0.2.1") == 0
    assert list(bans(node)) == ["192.0.2.1"]


def test_a_call_that_faults_and_a_shadow_neither_kick_nor_ban(public):
    node = public.node
    peer = public.join("127.0.0.2")
    agent = Agent.trusted(node)
    assert agent.trigger("kick", peer.id, faults=True)["fault"]
    assert agent.trigger("ban", 600, 128, "127.0.0.2", faults=True)["fault"]
    # It bans at every Tick, as a trigger does not reach a shadow.
    parts = wat.imported("ban", *DEEDS["ban"][:2]), wat.imported("kick", "i64", "i32")
    body = f"""(drop (call $kick (i64.const {peer.id})))
        (drop (call $ban (i32.const 16) (i32.const 128) (i64.const 600)
                         (i32.const 0) (i32.const 0)))
        (i32.const 0)"""
    module = wat.module("Tick", body, *parts, wat.data(16, packed("127.0.0.2")))
    node.load("trial", module, "--role=trusted", "--shadow")
    wait_for(lambda: node.hook("trial")["calls"], "a Tick")
    assert list(public.peers()) == [peer.address] and bans(node) == {}
    node.ctl("hook", "promote", "trial")
    peer.wait_until_closed()
    assert list(bans(node)) == ["127.0.0.2"]


def test_one_call_makes_at_most_16_bans(node):
    agent = Agent.trusted(node)
    assert agent.results("ban", 60, 128, "192.0.2.1", times=20) == [0] * 16 + [LIMIT_REACHED] * 4
    assert node.hook("agent")["refused_actions"] == 4


def test_a_flood_gets_a_hook_200_bans_and_then_50_a_second(public):
    body = """(i32.store (i32.const 28) (i32.add (i32.load (i32.const 28)) (i32.const 1)))
        (drop (call $ban (i32.const 16) (i32.const 128) (i64.const 600)
                         (i32.const 0) (i32.const 0)))
        (i32.const 0)"""
    parts = wat.imported("ban", *DEEDS["ban"][:2]), wat.data(16, packed("2001:db8::"))
    node = public.node
    peer = public.join("127.0.0.2")
    began = time.monotonic()
    node.load("eager", wat.module("PreIngress", body, *parts), "--role=trusted")
    for sent in range(100, 1001, 100):
        peer.send(*(Packet(os.urandom(16), b"flood") for _ in range(100)))
        wait_for(lambda sent=sent: node.hook("eager")["calls"] == sent, "the calls")
    made = len(bans(node))
    assert 200 <= made <= 201 + 50 * (time.monotonic() - began)
    assert node.hook("eager")["refused_actions"] == 1000 - made
