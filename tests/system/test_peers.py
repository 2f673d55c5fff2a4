"""Who a node's peers are: for its operator, and for hooks."""

import os
import socket
import struct
import subprocess

import pytest

from mesh import free_port, wait_for, wat
from mesh.namespaces import Host
from mesh.network import server
from mesh.packets import Destination, Packet, sha256
from mesh.peering import DEEDS, NOT_FOUND, Agent, Public, agent_module, bans, packed, reply
from mesh.sam import SamBridge
from mesh.terminal import Terminal
from mesh.weave import WeaveSwitch

KINDS = ["TCPServerInterface", "BackboneInterface"]


@pytest.fixture
def public(mesh):
    return Public(mesh)


@pytest.mark.parametrize("kind", KINDS)
def test_the_list_says_who_sent_what(mesh, kind):
    public = Public(mesh, type=kind)
    node = public.node
    loud = public.join("127.0.0.7")
    quiet = public.join("::1")
    node.load("gate", wat.when_payload_starts("PreIngress", "x", f"(i32.const {wat.DROP})"))
    loud.send(*(Destination().announce() for _ in range(3)), b"\0\0short")
    loud.send(*(Packet(os.urandom(16), b"x-drop") for _ in range(2)))

    def counted():
        peer = public.peers()[loud.address]
        return peer["announces"] == 3 and peer["dropped"] == {"hook": 2, "malformed": 1}

    wait_for(counted, "the counts")
    peers = public.peers()
    assert {address: peer["listener"] for address, peer in peers.items()} == {
        loud.address: "Public",
        quiet.address: "Public",
    }
    assert (peers[quiet.address]["rx_packets"], peers[quiet.address]["dropped"]) == (0, {})
    assert peers[loud.address]["rx_packets"] >= 5

    def is_busiest():
        loud.send(Packet(os.urandom(16), bytes(300)))
        first = node.json("peer", "list")[0]
        return first["id"] == loud.id and first["rx_rate"] > 0 and first["age"] >= 1

    wait_for(is_busiest, "a rate and an age")
    [row] = [line.split() for line in node.ctl("peer", "list").out.splitlines() if "0.7:" in line]
    assert row[:3] == [str(loud.id), "Public", loud.address] and row[-2] == "3"
    loud.close()
    wait_for(lambda: list(public.peers()) == [quiet.address], "the peer to leave")


@pytest.mark.parametrize("kind", KINDS)
def test_a_kick_closes_those_that_it_names_and_they_can_come_back(mesh, kind):
    public = Public(mesh, type=kind)
    sources = "127.0.0.2 127.0.0.2 127.0.0.2 127.0.0.2 127.0.1.1 127.0.1.2 ::1 ::1 127.0.2.1"
    peers = [public.join(source) for source in sources.split()]
    for name, count in [
        (peers[0].id, 1),
        (peers[1].address, 1),
        ("127.0.0.2", 2),
        ("127.0.1.0/24", 2),
        (peers[6].address, 1),
        ("::1", 1),
    ]:
        assert public.node.json("peer", "kick", name) == {"closed": count}
        for _ in range(count):
            peers.pop(0).wait_until_closed()
        assert set(public.peers()) == {peer.address for peer in peers}
    public.join("127.0.0.2")
    assert bans(public.node) == {}


def test_a_kick_of_nobody_closes_nothing(public):
    node = public.node
    peer = public.join("127.0.0.2")
    for name in "127.0.0.3", "127.0.0.2:1", 0, 2**64 - 1, *range(1, 3):
        assert "no such peer" in node.ctl("peer", "kick", name, status=1).err
    for name in "", "Public", "127.0.0.2/33", 2**64, "\x1b[2J":
        error = node.ctl("peer", "kick", name, status=None).err
        assert "is not an IP address" in error and "\x1b" not in error
    assert list(public.peers()) == [peer.address]


def test_a_kick_and_a_ban_make_room_at_a_full_listener(mesh):
    public = Public(mesh, type="BackboneInterface", max_connections=1)
    public.join("127.0.0.2")
    public.check_refuses("127.0.0.3")
    public.node.ctl("peer", "kick", "127.0.0.2")
    public.join("127.0.0.3")
    public.node.ctl("peer", "ban", "127.0.0.3")
    public.join("127.0.0.4")


def test_an_i2p_caller_is_listed_kicked_and_banned(mesh):
    bridge = SamBridge(mesh).listen()
    node = mesh.node({"Hidden": {"type": "I2PInterface", "connectable": "yes"}})
    address = bridge.peer.address
    for verb in "kick", "ban":
        bridge.call()
        [peer] = wait_for(lambda: node.json("peer", "list"), "the caller")
        assert (peer["listener"], peer["address"]) == ("Hidden", address)
        assert node.json("peer", verb, address) == {"closed": 1}
    bridge.call()
    wait_for(lambda: bans(node)[address]["refused"] == 1, "the refusal")
    assert node.json("peer", "list") == []


def test_a_neighbour_on_a_lan_is_listed_kicked_and_banned(mesh):
    here = Host(mesh)
    there = Host(mesh)
    here.ip(f"link add cable type veth peer name cable netns {there.pid}")
    for number, host in enumerate([here, there], 1):
        address = f"address add fe80::{number}/64 dev cable nodad"
        host.ip("link set cable addrgenmode none", address, "link set cable up")
    node = here.node(interfaces={"Lan": {"type": "AutoInterface"}})
    with there.entered():
        neighbour = mesh.cleanup.enter_context(socket.socket(socket.AF_INET6, socket.SOCK_DGRAM))
        device = socket.if_nametoindex("cable")

    def call():
        neighbour.sendto(sha256(b"reticulumfe80::2"), ("fe80::1", 29717, 0, device))
        return node.json("peer", "list")

    [first] = wait_for(call, "the neighbour")
    assert (first["listener"], first["address"]) == ("Lan", "[fe80::2]:42671")
    assert node.json("peer", "kick", first["id"]) == {"closed": 1}
    [second] = wait_for(call, "the neighbour again")
    assert second["id"] != first["id"]
    assert node.json("peer", "ban", "fe80::2") == {"closed": 1}
    wait_for(lambda: not call() and bans(node)["fe80::2"]["refused"], "the refusal")
    assert node.json("peer", "list") == []
    node.ctl("peer", "unban", "fe80::2")
    [third] = wait_for(call, "the neighbour after the ban")
    node.load("door", wat.always("PeerConnecting", wat.DROP))
    node.ctl("peer", "kick", third["id"])
    wait_for(lambda: not call() and node.hook("door")["dropped"], "the hook's refusal")
    assert node.json("peer", "list") == []


def test_a_weave_endpoint_is_listed_kicked_and_banned(mesh):
    switch = WeaveSwitch(mesh).plug_in()
    node = mesh.node({"Weave": {"type": "WeaveInterface", "port": switch.port}})
    wait_for(lambda: switch.hosts, "the handshake")

    def call():
        switch.report_endpoint()
        return node.json("peer", "list")

    [first] = wait_for(call, "the endpoint")
    assert (first["listener"], first["address"]) == ("Weave", f"{switch.endpoint.hex()}.weave")
    assert node.json("peer", "kick", first["id"]) == {"closed": 1}
    assert wait_for(call, "the endpoint again")[0]["id"] != first["id"]
    assert node.json("peer", "ban", first["address"]) == {"closed": 1}
    switch.send(bytes(Destination().announce()))
    wait_for(lambda: not call() and bans(node)[first["address"]]["refused"] > 1, "the refusals")
    assert node.paths() == {}
    node.ctl("peer", "unban", first["address"])
    wait_for(call, "the endpoint after the ban")


def test_stats_and_top_name_peers_by_address(mesh, public):
    node = public.node
    peers = [public.join("127.0.0.7"), public.join("::1")]
    interfaces = {own["address"]: own for own in node.json("stats")["interfaces"]}
    text = node.ctl("stats").out
    top = Terminal(mesh, "--ticket", node.ticket("read,logs"), "top")
    for peer in peers:
        own = interfaces[peer.address]
        assert (own["id"], own["listener"]) == (peer.id, "Public")
        assert f"Public {peer.address}" in text
    screen = top.expect("[::1]")
    assert all(peer.address.rpartition(":")[0] in screen for peer in peers), screen


def test_a_capture_of_a_listener_holds_its_peers_packets_under_their_addresses(mesh):
    port = free_port()
    file = mesh.folder / "peers.pcapng"
    public = Public(mesh, {"Other": server(port)})
    peers = public.join("127.0.0.9", port), public.join("127.0.0.7"), public.join("::1")
    command = [os.environ["RNS_CTL"], "--config", public.node.folder, "capture", file]
    capture = subprocess.Popen([*command, "--interface", "Public"], stderr=subprocess.PIPE)
    mesh.cleanup.callback(capture.communicate)
    mesh.cleanup.callback(capture.kill)
    assert b"Capturing" in capture.stderr.readline()
    for peer in peers:
        peer.send(Packet(os.urandom(16), f"from {peer.address}".encode()))
        wait_for(lambda peer=peer: public.peers()[peer.address]["rx_packets"], "the packet")
    wait_for(lambda: b"from [::1]" in file.read_bytes(), "the last packet")
    command = ["tshark", "-n", "-r", file, "-T", "fields", "-e", "frame.interface_description"]
    rows = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert rows == [f"Public {peer.address}" for peer in peers[1:]]


def test_an_observer_learns_each_peers_listener_and_address(mesh):
    port = free_port()
    public = Public(mesh, {"Other": server(port, type="BackboneInterface")})
    agent = Agent(public.node)
    other = public.node.interface_id("Other")
    peers = {source: public.join(source) for source in ("127.0.0.2", "127.0.0.3", "::1")}
    assert agent("list_interfaces", size=64) == 2
    listeners = struct.unpack_from("<2Q", agent.written)
    [listener] = set(listeners) - {other}
    assert agent("list_interfaces", size=15) == 2
    assert agent.written == struct.pack("<Q56x", listeners[0])
    for source, peer in peers.items():
        assert agent("get_listener", peer.id) == listener
        assert (agent("get_address", peer.id), agent.written[:16]) == (peer.port, packed(source))
    assert agent("get_listener", public.join("127.0.0.2", port).id) == other
    for nobody in listener, 0, -1:
        assert agent("get_listener", nobody) == agent("get_address", nobody) == NOT_FOUND
    counts = [agent("count_peers", size=bits, address="127.0.0.2") for bits in (999, 128, 120, 96)]
    assert counts == [2, 2, 3, 3]
    public.node.ctl("peer", "ban", "127.0.0.2/31")
    addresses = "127.0.0.1", "127.0.0.2", "127.0.0.3", "127.0.0.4", "::1"
    assert [agent("is_banned", address=address) for address in addresses] == [0, 1, 1, 0, 0]


def test_a_hook_kicks_a_peer_and_nothing_else(public):
    agent = Agent.trusted(public.node)
    kicked = public.join("127.0.0.2")
    other = public.join("127.0.0.2")
    assert agent("kick", agent("get_listener", kicked.id)) == NOT_FOUND
    assert agent("kick", kicked.id) == 0
    kicked.wait_until_closed()
    assert agent("kick", kicked.id) == NOT_FOUND
    assert list(public.peers()) == [other.address]


@pytest.mark.parametrize("function", DEEDS)
def test_kicking_and_banning_take_the_role_trusted(node, function):
    module = agent_module({function: DEEDS[function]})
    for role in "--role=observer", "--role=filter":
        assert f"host_{function}" in node.load("h", module, role, status=3).err
    file = node.file("h.wat", module)
    command = "--ticket", node.ticket("load,bans"), "hook", "load", file, "--role=trusted"
    node.ctl(*command, status=3)
    node.ctl(*command[:-1], status=3)
    assert node.json("hook", "list") == []


def doorman():
    """Refuses addresses whose fourth byte is 9. A trigger gives a count and the last context."""
    body = f"""(if (i32.ne (i32.load (local.get $context)) (i32.const 5)) (then
            (drop (call $reply (i32.const 24) (i32.const 80))) (return (i32.const 0))))
        (i64.store (i32.const 24) (i64.add (i64.load (i32.const 24)) (i64.const 1)))
        (memory.copy (i32.const 32) (local.get $context) (i32.const 72))
        (select (i32.const {wat.DROP}) (i32.const 0)
                (i32.eq (i32.load8_u offset=51 (local.get $context)) (i32.const 9)))"""
    return wat.module("PeerConnecting Tick", body, wat.imported("reply", "i32 i32", "i32"))


@pytest.mark.parametrize("kind", KINDS)
def test_a_hook_sees_and_refuses_connections_but_not_banned_ones(mesh, kind):
    public = Public(mesh, type=kind)
    node = public.node
    node.load("door", doorman())
    agent = Agent(node)

    def last():
        [result] = node.json("trigger", "door")["hooks"]
        return struct.unpack("<Q4xBHxQQ24x16sI4x", reply(result))

    four = public.join("127.0.0.2")
    listener = agent("get_listener", four.id)
    assert last() == (1, 4, four.port, listener, 0, bytes([127, 0, 0, 2]) + bytes(12), 24)
    six = public.join("::1")
    assert last() == (2, 6, six.port, listener, 0, packed("::1"), 24)
    public.check_refuses("127.0.0.9")
    node.ctl("peer", "ban", "127.0.0.3")
    public.check_refuses("127.0.0.3")
    assert last()[0] == 3
    assert public.join("127.0.0.4").id == six.id + 1, "a refused peer got an interface"


def test_a_shadow_refuses_nobody_and_a_faulting_hook_only_if_told_to(public):
    node = public.node
    node.load("trial", wat.always("PeerConnecting", wat.DROP), "--shadow")
    node.load("broken", wat.module("PeerConnecting", "unreachable"), "--role=filter")
    public.join("127.0.0.2")
    assert node.hook("broken")["faults"] == 1
    node.ctl("hook", "set", "broken", "--on-failure=drop")
    public.check_refuses("127.0.0.3")


def test_a_ban_at_the_door_closes_the_connection_that_caused_it(public):
    body = """(i32.store (i32.const 28) (i32.load offset=48 (local.get $context)))
        (drop (call $ban (i32.const 16) (i32.const 128) (i64.const 600)
                         (i32.const 0) (i32.const 0)))
        (i32.const 0)"""
    parts = wat.imported("ban", *DEEDS["ban"][:2]), wat.data(16, packed("0.0.0.0"))
    public.node.load("door", wat.module("PeerConnecting", body, *parts), "--role=trusted")
    for _ in range(2):
        public.check_refuses("127.0.0.2")
    ban = bans(public.node)["127.0.0.2"]
    assert (ban["hook"], ban["refused"]) == ("door", 1)
    assert public.peers() == {}
