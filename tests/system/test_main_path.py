"""The main job: a hook goes into a live node by ticket, between two Python peers."""

import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from mesh import ctl, free_port, wait_for, wat
from mesh.network import client, config, server
from mesh.packets import PLAIN, Destination, Packet


@pytest.fixture
def between_peers(mesh):
    """A node with a Python peer on either side."""
    near_port = free_port()
    far_port = free_port()
    node = mesh.node({"Near": server(near_port), "Far": server(far_port)})
    near = mesh.peer({"Up": client(near_port)})
    far = mesh.peer({"Up": client(far_port)})
    wait_for(lambda: sum(i["id"] is not None for i in node.json("interface", "list")) == 2)
    return node, near, far


def announced(peer, name):
    destination = peer(f"listen({name!r})")
    peer(f"announce({destination!r})")
    return destination


def test_announces_packets_and_a_link_pass_between_python_peers(between_peers):
    node, near, far = between_peers
    destination = announced(far, "test.echo")
    wait_for(lambda: near(f"has_path({destination!r})"), "the announce")
    near(f"send({destination!r}, 'test.echo', 'a packet')")
    wait_for(lambda: "a packet" in far("received"), "the packet")
    link = near(f"link({destination!r}, 'test.echo')")
    wait_for(lambda: near(f"is_active({link!r})") and far(f"is_active({link!r})"), "the link")
    far(f"send_on_link({link!r}, 'back on the link')")
    wait_for(lambda: "back on the link" in near("received"), "the link's packet")
    assert node.paths()[destination]["hops"] == 1


def test_rnstatus_attaches_to_the_shared_instance(mesh):
    node = mesh.hub("Roof", share_instance="yes", instance_control_port=free_port()).node
    rnstatus = Path(sys.executable).with_name("rnstatus")
    shown = subprocess.run([rnstatus, "--config", node.folder], capture_output=True, text=True)
    assert "Roof" in shown.stdout and node.transport_id.hex() in shown.stdout, shown


def test_a_hook_loaded_by_ticket_stops_the_announces_that_it_drops(between_peers):
    node, near, far = between_peers
    ticket = node.ticket("admin", "--expires", "1h")
    ctl("--ticket", ticket, "hook", "load", "stock:announce_filter", "--set", "block_apps=a.spam")
    spam = announced(near, "a.spam")
    wait_for(lambda: node.hook("announce_filter")["dropped"] >= 1, "the drop")
    good = announced(near, "a.good")
    wait_for(lambda: far(f"has_path({good!r})"), "the good announce")
    assert not far(f"has_path({spam!r})")
    assert set(node.paths()) == {good}


def test_a_reload_during_traffic_loses_nothing_and_each_packet_meets_one_version(hub):
    node = hub.node
    to = hub.destination("B")
    ticket = hub.node.ticket()
    # Each version marks a byte of its own, so a packet that met both or neither would show.
    versions = [
        node.file(f"v{n}.wat", wat.when_payload_starts("PreIngress", "p", wat.stamp("X", n)))
        for n in (1, 2)
    ]
    ctl("--ticket", ticket, "hook", "load", versions[0], "--name", "mark")
    done = threading.Event()
    sent = []

    def traffic():
        while not done.wait(0.002):
            batch = [b"p..%08d" % (len(sent) + n) for n in range(5)]
            hub["A"].send(*(hub.packet(to, payload) for payload in batch))
            sent.extend(batch)

    sender = threading.Thread(target=traffic)
    sender.start()
    try:
        for reload in range(1, 7):
            ctl("--ticket", ticket, "hook", "reload", "mark", versions[reload % 2])
            mark = len(sent)
            wait_for(lambda mark=mark: len(hub["B"].received) > mark + 20, "more traffic")
        broken = node.file("broken.wat", wat.module("PreIngress", "(i32.const 0)", TRAPS_AT_START))
        failed = ctl("--ticket", ticket, "hook", "reload", "mark", broken, status=1)
    finally:
        done.set()
        sender.join()
    hub.flush("A", "B", to)

    assert "did not start" in failed.err
    arrived = [p.payload for p in hub["B"].matching(destination=to.hash) if p.payload[:1] == b"p"]
    assert [payload[3:] for payload in arrived] == [payload[3:] for payload in sent]
    marks = [payload[1:3] for payload in arrived]
    assert set(marks) == {b"X.", b".X"} and marks[-1] == b"X."
    assert sum(a != b for a, b in zip(marks, marks[1:], strict=False)) == 6
    assert node.hook("mark")["modified"] == len(sent)


TRAPS_AT_START = "(func $start unreachable) (start $start)"


def test_a_script_triggers_injects_and_reads_with_a_ticket_for_each(between_peers):
    node, near, far = between_peers
    node.load("echo", wat.echo())
    env = {"RNSHOOK_TICKET": node.ticket("trigger")}
    [result] = ctl("trigger", "--payload", "ping", "--json", env=env).json["hooks"]
    assert (result["verdict"], result["logs"], result["reply_text"]) == (
        "continue",
        ["pong"],
        "ping",
    )

    plain = bytes.fromhex(far("listen('test.plain', plain=True)"))
    packet = bytes(Packet(plain, b"injected", destination_type=PLAIN)).hex()
    ctl("--ticket", node.ticket("inject"), "inject", "broadcast", packet)
    wait_for(lambda: "injected" in far("received"), "the injected packet")

    destination = announced(near, "test.app")
    wait_for(lambda: destination in node.paths(), "the path")
    stats = ctl("stats", "--json", "--ticket", node.ticket("read")).json
    [hook] = stats["hooks"]
    assert hook["calls"] == hook["continued"] > 0 and hook["fuel"] > 0 and hook["faults"] == 0
    assert sum(interface["rx_packets"] for interface in stats["interfaces"]) > 0
    assert [path["destination"] for path in stats["paths"]] == [destination]


def test_after_kill_9_the_same_ticket_works_and_the_hook_is_still_loaded(mesh):
    hub = mesh.hub("A", "B")
    node = hub.node
    ticket = hub.node.ticket()
    ctl("--ticket", ticket, "hook", "load", "stock:announce_filter", "--set", "max_hops=3")
    node.crash_and_restart()
    far = Destination()
    near = Destination()
    hub.accept("A").send(far.announce(hops=5), near.announce())
    wait_for(lambda: near.hash.hex() in node.paths(), "the path")
    [hook] = ctl("--ticket", ticket, "hook", "list", "--json").json
    assert (hook["name"], hook["enabled"], hook["dropped"]) == ("announce_filter", True, 1)


def test_chains_run_by_priority_and_then_in_load_order(hub):
    node = hub.node
    to = hub.destination("B")
    node.load("third", wat.when_payload_starts("PreIngress", "c", wat.stamp("d", 0)))
    node.load("halt", wat.when_payload_starts("PreIngress", "d", f"(i32.const {wat.HALT})"))
    node.load("never", wat.when_payload_starts("PreIngress", "d", f"(i32.const {wat.DROP})"))
    node.load(
        "second", wat.when_payload_starts("PreIngress", "b", wat.stamp("c", 0)), "--priority=5"
    )
    node.load(
        "first", wat.when_payload_starts("PreIngress", "a", wat.stamp("b", 0)), "--priority=9"
    )
    hub["A"].send(hub.packet(to, b"a1"))
    hub["B"].expect(payload=b"d1")
    assert node.hook("never")["calls"] == 0

    node.ctl("hook", "set", "third", "--priority", 7)
    hub["A"].send(hub.packet(to, b"a2"))
    hub["B"].expect(payload=b"c2")


def test_a_hook_of_the_config_sees_the_first_packet(mesh):
    module = mesh.folder / "drop.wat"
    module.write_text(wat.always("PreIngress", wat.DROP))
    port = free_port()
    section = "[hook_drop]\ntype = wasm_hook\npath = ../drop.wat\nattach_point = PreIngress"
    node = mesh.node_in(mesh.new_folder(config({"In": server(port)}, section)))
    starting = threading.Thread(target=node.start)
    starting.start()

    def connect():
        try:
            return mesh.connect(port)
        except ConnectionRefusedError:
            return None

    wait_for(connect, "the listener").send(Destination().announce())
    starting.join()
    wait_for(lambda: node.hook("drop")["dropped"] == 1, "the drop")
    assert node.paths() == {}


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_node_cleanly(node, how):
    assert node.stop(how) == 0
    assert "none is running" in node.ctl("hook", "list", status=4).err


def test_a_second_node_on_the_same_folder_is_refused(node):
    assert "already running" in node.ctl("node", "--bind", "127.0.0.1", status=1).err
    assert node.json("hook", "list") == []


def test_the_owner_is_served_where_the_folders_path_is_too_long_for_a_socket(mesh):
    folder = mesh.folder / ("long " * 40) / "node"
    folder.mkdir(parents=True)
    (folder / "config").write_text(config())
    node = mesh.node_in(folder).start()
    assert node.json("info")["id"] == node.id
    assert node.state.stat().st_mode & 0o777 == 0o700
