"""Blackholed identities: what they can no longer do, and how their lists are kept and shared."""

import os
import re
import time

import pytest
import RNS
from RNS.vendor import umsgpack

from mesh import free_port, hostile, wait_for
from mesh.daemon import LISTENER, Daemon
from mesh.discovery import hurried_node, move, tool
from mesh.holder import holder
from mesh.network import client, config, server
from mesh.packets import PATH_RESPONSE, Destination, path_request
from mesh.probe import Probe

HOUR = 3600
MANAGEMENT = "rnstransport.remote.management"
# One packet, one resource, and a resource of two segments.
each_size = pytest.mark.parametrize("count", [2, 300, 16_000])
# Without the 20 seconds that Python waits before its first fetch.
FETCH = """
updater = RNS.Discovery.BlackholeUpdater()
updater.INITIAL_WAIT = 0
updater.start()
"""
SERVE = """
source = RNS.Destination(RNS.Identity(), RNS.Destination.IN, RNS.Destination.SINGLE,
                         "rnstransport", "info", "blackhole")
def respond(path, data, request_id, link_id, remote_identity, requested_at):
    return answer
source.register_request_handler("/list", respond, RNS.Destination.ALLOW_ALL)
"""


def rnpath(daemon, *args):
    return tool("rnpath", daemon.folder, *args)


def blackholes(daemon):
    return daemon.instance.ask(daemon, get="blackholed_identities")


def add(daemon, identity, until=None):
    assert daemon.instance.ask(daemon, blackhole_identity=identity, until=until, reason=None)


def listed(node):
    return {own["identity"]: own for own in node.json("blackhole", "list")}


def check_is_barred(daemon, destination):
    announce = destination.announce(emitted=time.time() + 1)
    daemon["A"].send(announce, announce.but(context=PATH_RESPONSE))
    daemon.expect(destination.hash, {})
    assert destination.hash not in daemon.paths()


def check_is_heard(daemon, destination):
    daemon["A"].send(announce := destination.announce(emitted=time.time() + 2))
    daemon["B"].expect(payload=announce.payload)
    assert destination.hash in daemon.paths()


def publisher(daemon, count, **settings):
    """Starts the daemon with a list of this length, and returns the list."""
    daemon.start({"In": LISTENER}, **{"publish_blackhole": "yes"} | settings)
    ends = None, float(int(time.time()) + HOUR)
    entries = {
        os.urandom(16): {"source": daemon.id, "until": ends[n % 2], "reason": f"reason {n}"}
        for n in range(count)
    }
    folder = daemon.folder / "storage" / "blackhole"
    folder.mkdir(exist_ok=True)
    (folder / "local").write_bytes(umsgpack.packb(entries))
    daemon.restart()
    return entries


class Source:
    """A Python program that answers requests for its list with whatever it is told to."""

    def __init__(self, mesh, answer):
        self.port = free_port()
        self.peer = mesh.peer({"In": server(self.port)})
        self.answer(answer)
        self.peer.run(SERVE)
        self.id = self.peer("source.identity.hash")

    def answer(self, value):
        packed = umsgpack.packb(value).hex()
        self.peer.run(f"answer = RNS.vendor.umsgpack.unpackb(bytes.fromhex({packed!r}))")


def test_rnpath_stops_an_identitys_announces_and_paths_until_it_lifts_that(daemon):
    daemon.start(["A", "B"])
    spammer = Destination()
    innocent = Destination()
    sibling = Destination("test.other", spammer.identity)
    hash = spammer.identity.hexhash
    for destination in spammer, sibling, innocent:
        daemon.learn("A", destination.announce())

    assert rnpath(daemon, "-B", hash, "--reason", "spam") == f"Blackholed identity {hash}\n"
    assert rnpath(daemon, "-B", hash) == f"Identity {hash} already blackholed\n"
    assert rnpath(daemon, "-b").startswith(f"<{hash}> blackholed indefinitely (spam)")
    assert blackholes(daemon) == {
        spammer.identity.hash: {"source": daemon.id, "until": None, "reason": "spam"}
    }
    assert {spammer.hash, sibling.hash, innocent.hash} & set(daemon.paths()) == {innocent.hash}
    daemon["B"].send(daemon.data(sibling.hash), path_request(sibling.hash))
    daemon.expect(sibling.hash, {})
    check_is_barred(daemon, spammer)

    assert rnpath(daemon, "-U", hash) == f"Lifted blackhole for identity {hash}\n"
    assert rnpath(daemon, "-U", hash) == f"Identity {hash} not blackholed\n"
    assert "No blackholed" in rnpath(daemon, "-b")
    check_is_heard(daemon, spammer)


def test_the_list_outlasts_a_restart_and_a_move_to_the_other_daemon(daemon):
    daemon.start(["A", "B"])
    spammer = Destination()
    pardoned = Destination()
    timed = os.urandom(16)
    daemon.learn("A", spammer.announce())
    for destination in spammer, pardoned:
        add(daemon, destination.identity.hash)
    assert daemon.instance.ask(daemon, unblackhole_identity=pardoned.identity.hash)
    rnpath(daemon, "-B", timed.hex(), "--duration", 2, "--reason", "för a while")
    before = blackholes(daemon)
    assert set(before) == {spammer.identity.hash, timed}
    assert before[timed]["until"] == pytest.approx(time.time() + 2 * HOUR, abs=60)
    add(daemon, os.urandom(16), until=time.time())

    for step in Daemon.restart, move:
        step(daemon)
        assert blackholes(daemon) == before
        check_is_barred(daemon, spammer)
    check_is_heard(daemon, pardoned)


def test_a_timed_blackhole_ends_by_itself(mesh):
    """Python looks only once a minute."""
    daemon = Daemon(mesh, "rnshook")
    spammer = Destination()
    daemon.start(["A", "B"])
    add(daemon, spammer.identity.hash, until := time.time() + 4)
    check_is_barred(daemon, spammer)
    wait_for(lambda: not blackholes(daemon), "the entry to end")
    assert time.time() >= until
    check_is_heard(daemon, spammer)
    add(daemon, spammer.identity.hash)


def test_a_blackholed_identity_loses_its_link_when_it_identifies(mesh, daemon):
    barred = RNS.Identity()
    welcome = RNS.Identity()
    allowed = {"remote_management_allowed": f"{barred.hexhash}, {welcome.hexhash}"}
    daemon.start({"In": LISTENER}, enable_remote_management="yes", **allowed)
    add(daemon, barred.hash)
    peer = mesh.peer({"Up": client(daemon.ports["In"])})
    to = Destination(MANAGEMENT, daemon.identity).hash
    assert peer(f"RNS.Transport.await_path({to!r})")
    peer.run("answered = []")
    links = []
    for caller in barred, welcome:
        links.append(link := peer(f"link({to.hex()!r}, {MANAGEMENT!r})"))
        wait_for(lambda link=link: peer(f"is_active({link!r})"), "the link")
        peer.run(f"links[{link!r}].identify(RNS.Identity.from_bytes({caller.get_private_key()!r}))")
        note = f"lambda _: answered.append({link!r})"
        peer.run(f"links[{link!r}].request('/status', [True], response_callback={note})")
    wait_for(lambda: links[1] in peer("answered"), "the other caller's answer")
    assert peer("answered") == links[1:]
    wait_for(lambda: not peer(f"is_active({links[0]!r})"), "the link to be closed", 10)


def test_a_ticket_with_the_scope_adds_times_and_removes_blackholes(hub):
    node = hub.node
    caller = holder(hub.node, "blackhole,read")
    spammer = hub.destination("A")
    timed = os.urandom(16).hex()
    hash = spammer.identity.hexhash
    caller.ctl("blackhole", "add", f"<{hash.upper()}>", "--reason", "spam")
    caller.ctl("blackhole", "add", timed, "--for", "2h")
    assert spammer.hash.hex() not in node.paths()
    hub["A"].send(spammer.announce(emitted=time.time() + 1))
    other = hub.destination("A")
    assert list(node.paths()) == [other.hash.hex()]

    entries = listed(caller)
    assert [entries[hash].get(key) for key in ("reason", "until", "source")] == ["spam", None, None]
    assert entries[timed]["until"] == pytest.approx(time.time() + 2 * HOUR, abs=60)
    assert re.search(rf"{hash} +- +this node +spam", caller.ctl("blackhole", "list").out)

    caller.ctl("blackhole", "remove", hash)
    hub["A"].send(spammer.announce(emitted=time.time() + 2))
    wait_for(lambda: spammer.hash.hex() in node.paths(), "the path")
    assert listed(node.crash_and_restart()) == {timed: entries[timed]}


def test_a_blackhole_holds_from_the_answer_on_while_the_driver_is_busy(hub):
    behind = hub.destination("C")
    slow = hostile.module(hostile.only_for("s", hostile.linger(700_000)))
    hub.node.load("slow", slow, "--role=trusted", "--protect", "--limit=fuel=1G")
    probe = Probe(hub.node, "PathUpdated")
    spammer = Destination()
    innocent = Destination()

    hub["A"].send(hub.packet(behind, b"slow"))
    hub.node.ctl("blackhole", "add", spammer.identity.hexhash)
    hub["B"].send(spammer.announce(), innocent.announce())
    probe.expect("PathUpdated", destination=innocent.hash)
    assert not probe.seen(destination=spammer.hash)


def test_other_tickets_cannot_change_the_list(node):
    node.ctl("blackhole", "add", hash := os.urandom(16).hex())
    reader = holder(node, "read")
    confined = holder(node, "admin", "--hook", "team-*")
    for caller in reader, holder(node, "configure,paths,load"), confined:
        assert "blackhole" in caller.refused("blackhole", "add", os.urandom(16).hex())
        assert "blackhole" in caller.refused("blackhole", "remove", hash)
    assert holder(node, "logs").refused("blackhole", "list")
    assert list(listed(reader)) == [hash]


def test_bad_input_is_refused_and_changes_nothing(node):
    node.ctl("blackhole", "add", known := os.urandom(16).hex(), "--reason", "first")
    before = listed(node)
    new = os.urandom(16).hex()
    for cause, *args in [
        *(("32 hexadecimal", "add", own) for own in ("", new[:-1], new + "00", "g" * 32, "é" * 16)),
        ("32 hexadecimal", "remove", known[:8]),
        ("not blackholed", "remove", new),
        ("already", "add", known, "--reason", "second"),
        ("256", "add", new, "--reason", "x" * 257),
        ("", "add", new, "--for", "0s"),
        ("--for", "add", new, "--for", "soon"),
    ]:
        answer = node.ctl("blackhole", *args, status=None)
        assert answer.status in (1, 2) and cause in answer.err, (args, answer)
    assert listed(node) == before


def test_a_change_that_cannot_be_saved_is_refused(node):
    (node.folder / "storage" / "blackhole" / "local").mkdir(parents=True)
    assert "not changed" in node.ctl("blackhole", "add", os.urandom(16).hex(), status=1).err
    assert listed(node) == {}


def test_a_damaged_list_is_reported_and_the_node_starts(node):
    node.ctl("blackhole", "add", os.urandom(16).hex())
    node.stop()
    file = node.folder / "storage" / "blackhole" / "local"
    file.write_bytes(file.read_bytes()[:-5])
    assert listed(node.start()) == {}
    assert "blackhole/local" in node.log


@each_size
def test_python_fetches_the_published_list(mesh, daemon, count):
    entries = publisher(daemon, count)
    peer = mesh.peer({"Up": client(daemon.ports["In"])}, blackhole_sources=daemon.id.hex())
    peer.run(FETCH)
    file = peer.folder / "storage" / "blackhole" / daemon.id.hex()
    wait_for(file.exists, "the list")
    assert umsgpack.unpackb(file.read_bytes()) == entries


def test_rnpath_shows_the_published_list_with_what_was_just_added(mesh, daemon):
    entries = publisher(daemon, 20)
    add(daemon, latest := os.urandom(16))
    far = mesh.new_folder(config({"Up": client(daemon.ports["In"])}, enable_transport="no"))
    shown = re.findall(r"<(\w+)> blackholed", tool("rnpath", far, "-p", daemon.id.hex()))
    assert sorted(shown) == sorted(own.hex() for own in (*entries, latest))


def test_the_list_is_not_published_unless_the_config_says_so(daemon):
    daemon.start(["A"], respond_to_probes="yes")
    closed, offered = (
        Destination(f"rnstransport.{name}", daemon.identity) for name in ("info.blackhole", "probe")
    )
    daemon["A"].send(path_request(closed.hash), path_request(offered.hash))
    daemon["A"].expect(destination=offered.hash)
    daemon.expect(closed.hash, {})


@each_size
def test_the_node_fetches_a_published_list_and_keeps_it_while_it_names_the_source(
    mesh, daemon, count
):
    entries = publisher(daemon, count)
    source = daemon.id.hex()
    node = mesh.node({"Up": client(daemon.ports["In"])}, blackhole_sources=source)
    file = node.folder / "storage" / "blackhole" / source
    wait_for(file.exists, "the list")
    assert umsgpack.unpackb(file.read_bytes()) == entries
    expected = {own.hex(): source for own in entries}
    for settings, sources in ({"blackhole_sources": source}, expected), ({}, {}):
        node.kill()
        (node.folder / "config").write_text(config(**settings))
        assert {hash: own["source"] for hash, own in listed(node.start()).items()} == sources


def test_a_sources_list_is_enforced_and_cannot_pass_for_the_nodes_own(mesh):
    spammer = Destination()
    ended = os.urandom(16)
    distant = os.urandom(16)
    node = mesh.node({"In": server(port := free_port())})
    own_id = node.transport_id
    entries = {spammer.identity.hash: {"source": own_id, "until": None, "reason": "a\x1b[2J\nb"}}
    entries |= {ended: {"until": 1.0}, distant: {"until": 1e300, "reason": "x" * 5000}}
    source = Source(mesh, entries | {b"short": {}, "text": {}, 7: None})
    node.stop()
    interfaces = {"Up": client(source.port), "In": server(port)}
    (node.folder / "config").write_text(config(interfaces, blackhole_sources=source.id))
    node.start()

    found = wait_for(lambda: listed(node), "the list")
    assert set(found) == {spammer.identity.hexhash, distant.hex()}
    assert {own["source"] for own in found.values()} == {source.id}
    assert all(own["reason"].isprintable() and len(own["reason"]) < 300 for own in found.values())
    assert distant.hex() in node.ctl("blackhole", "list").out
    mesh.connect(port).send(spammer.announce(), marker := Destination().announce())
    wait_for(lambda: marker.destination.hex() in node.paths(), "the next announce's path")
    assert spammer.hash.hex() not in node.paths()


def test_a_sources_list_is_followed_and_stands_while_its_answers_are_bad(mesh):
    first, second, own = (os.urandom(16) for _ in range(3))
    source = Source(mesh, {first: {}})
    settings = {"blackhole_sources": source.id, "blackhole_update_interval": 2}
    node = hurried_node(mesh, config({"Up": client(source.port)}, **settings), 30)
    node.ctl("blackhole", "add", own.hex())
    wait_for(lambda: set(listed(node)) == {first.hex(), own.hex()}, "the first list")
    source.answer(["no", "list"])
    wait_for(lambda: "no list" in node.log, "the complaint")
    assert set(listed(node)) == {first.hex(), own.hex()}
    source.answer({second: {}})
    wait_for(lambda: set(listed(node)) == {second.hex(), own.hex()}, "the second list")


def test_a_list_of_over_four_mebibytes_is_refused(mesh):
    source = Source(mesh, {os.urandom(16): {"reason": "x" * (4 << 20)}})
    node = mesh.node({"Up": client(source.port)}, blackhole_sources=source.id)
    wait_for(lambda: "over 4 MiB" in node.log, "the complaint")
    assert listed(node) == {}
