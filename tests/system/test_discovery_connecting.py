"""Which discovered interfaces rnsd and the node connect to, and how."""

import contextlib
import json
import select
import socket

import pytest

from mesh import free_port, wait_for
from mesh.daemon import Daemon
from mesh.discovery import ABSENT, LISTENING, Announcer, teach, tool
from mesh.ends import AccessCode, End
from mesh.instance import identity, interface_ids
from mesh.network import client, server
from mesh.packets import Destination
from mesh.probe import Probe
from mesh.puppet import Out, Puppet, Sized

FULL = 1
BOUNDARY = 5
GATEWAY = 6


class Offer:
    """A listener to announce. Neither daemon calls 127.0.0.1."""

    def __init__(self, mesh, host="127.0.0.2"):
        self.mesh = mesh
        self.announcer = Announcer()
        port = free_port()
        self.fields = {"reachable_on": host, "port": port}
        self.socket = mesh.cleanup.enter_context(socket.create_server((host, port)))
        self.socket.settimeout(45)

    def announce(self, daemon, name, **fields):
        teach(daemon, name, self.announcer, **self.fields | fields)
        return self

    @property
    def is_called(self):
        return bool(select.select([self.socket], [], [], 0)[0])

    def accept(self, code=None):
        self.end = End(self.socket.accept()[0], code)
        self.mesh.cleanup.callback(self.end.close)
        return self.end

    def vanish(self):
        self.socket.close()
        self.end.close()


def connecting(count, **settings):
    return LISTENING | {"autoconnect_discovered_interfaces": count} | settings


def interfaces(daemon):
    """Those that are up, by name."""
    stats = daemon.instance.ask(daemon, get="interface_stats")["interfaces"]
    return {own["short_name"]: own for own in stats if own["status"]}


def connected(daemon):
    return {name for name, own in interfaces(daemon).items() if own["autoconnect_source"]}


def up(daemon, name):
    return wait_for(lambda: interfaces(daemon).get(name), f"{name} to be up")


def check_carries(daemon, end):
    def has_path():
        end.send(end.resident.announce())
        return end.resident.hash in daemon.paths()

    wait_for(has_path, "a path through the discovered interface")
    daemon["A"].send(packet := daemon.data(end.resident.hash))
    end.expect(payload=packet.payload)
    assert not end.malformed


def is_closed(end):
    with contextlib.suppress(BlockingIOError):
        return end.socket.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT) == b""


def test_a_discovered_backbone_is_connected_to_and_again_after_a_restart(mesh, daemon):
    daemon.start(["A"], **connecting(2))
    offer = Offer(mesh).announce(daemon, "Hub")
    check_carries(daemon, offer.accept())
    source = offer.announcer.identity.hexhash
    assert f"Auto-connect via <{source}>" in tool("rnstatus", daemon.folder)
    stats = json.loads(tool("rnstatus", daemon.folder, "-j"))["interfaces"]
    [own] = [own for own in stats if own["autoconnect_source"]]
    expected = {"short_name": "Hub", "type": "BackboneClientInterface", "mode": GATEWAY}
    expected |= {"name": "BackboneInterface[Hub/{reachable_on}:{port}]".format(**offer.fields)}
    expected |= {"autoconnect_source": source, "gravity": 0, "bitrate": 5_000_000}
    assert {key: own[key] for key in expected} == expected

    daemon.restart()
    check_carries(daemon, offer.accept())


def test_the_published_access_code_is_used(mesh, daemon):
    daemon.start(["A"], **connecting(3))
    for name, network, key in ("Both", "net", "key"), ("Key", None, "key"), ("Net", "net", None):
        fields = {"ifac_netname": network or "None", "ifac_netkey": key or ABSENT}
        offer = Offer(mesh).announce(daemon, name, **fields)
        check_carries(daemon, offer.accept(AccessCode(network, key)))


def test_the_mode_and_the_gravity_are_those_of_the_config(mesh, daemon):
    settings = {"autoconnect_interface_mode": "boundary", "autoconnect_interface_gravity": -7}
    daemon.start(["A"], **connecting(1, **settings, autoconnect_announces_to_internal="yes"))
    Offer(mesh).announce(daemon, "Hub").accept()
    own = up(daemon, "Hub")
    assert (own["mode"], own["gravity"], own["announces_to_internal"]) == (BOUNDARY, -7, True)


def test_without_transport_the_mode_is_full(mesh, daemon):
    daemon.start(["A"], transport=False, **connecting(1))
    Offer(mesh).announce(daemon, "Hub").accept()
    assert up(daemon, "Hub")["mode"] == FULL


UNVERIFIED = {
    "Old": {"version": "1.5.1"},
    "Unknown": {"impl_name": "other", "version": "9.0.0"},
    "Nameless": {"impl_name": ABSENT, "version": ABSENT},
    "Odd version": {"version": "v2"},
}
UNFIT = {"No transport": {"transport": False}, "Listener": {"type": "TCPServerInterface"}}


@pytest.mark.parametrize("unverified", ["no", "yes"])
def test_only_fit_interfaces_are_connected_to(mesh, daemon, unverified):
    daemon.start(["A"], **connecting(20, autoconnect_unverified_implementations=unverified))
    offers = {"Loopback": Offer(mesh, "127.0.0.1").announce(daemon, "Loopback")}
    for name, fields in (UNFIT | UNVERIFIED | {"Fit": {"version": "1.10.0rc1"}}).items():
        offers[name] = Offer(mesh).announce(daemon, name, **fields)
    expected = {"Fit", *(UNVERIFIED if unverified == "yes" else ())}
    wait_for(lambda: connected(daemon) >= expected, "the connections")
    daemon.settle()
    assert {name for name, offer in offers.items() if offer.is_called} == expected


def test_one_node_connects_to_the_backbone_that_another_announces(mesh):
    """Python does so only with `autoconnect_unverified_implementations`."""
    seeker = mesh.node({"In": server(port := free_port())}, **connecting(1))
    spine = {"type": "BackboneInterface", "listen_ip": "127.0.0.2", "reachable_on": "127.0.0.2"}
    spine |= {"discoverable": "yes", "discovery_name": "Spine", "discovery_stamp_value": 2}
    spine |= {"passphrase": "hunter2", "publish_ifac": "yes"}
    interfaces = {"Spine": server(free_port(), **spine), "Up": client(port)}
    other = mesh.node(interfaces, respond_to_probes="yes")
    wait_for(lambda: interface_ids(seeker, "Discovered/Spine"), "the connection", 90)
    other.ctl("interface", "disable", "Up")
    to = Destination("rnstransport.probe", identity(other)).hash.hex()
    assert "through Discovered/Spine" in seeker.ctl("probe", to).out


def test_an_address_is_called_once_and_a_name_is_used_once(mesh, daemon):
    daemon.start(["A"], **connecting(5))
    first = Offer(mesh).announce(daemon, "Hub")
    first.accept()
    up(daemon, "Hub")
    teach(daemon, "Same address", **first.fields)
    namesake = Offer(mesh)
    daemon["A"].send(namesake.announcer.announce("Hub", **namesake.fields))
    namesake.accept()
    up(daemon, "Hub (2)")
    assert connected(daemon) == {"Hub", "Hub (2)"} and not first.is_called


def test_no_more_than_the_count_are_connected(mesh, daemon):
    daemon.start(["A"], **connecting(1))
    first = Offer(mesh).announce(daemon, "First")
    first.accept()
    up(daemon, "First")
    spare = Offer(mesh).announce(daemon, "Spare")
    # A retry comes after five seconds, by when both daemons have looked at their connections.
    daemon.outlast_retries()
    assert connected(daemon) == {"First"} and not spare.is_called


def test_a_discovered_interface_that_stays_down_is_replaced(mesh):
    """Python picks at random, so it may try the failed one again and again."""
    daemon = Daemon(mesh, "rnshook")
    daemon.start(["A"], **connecting(1))
    first = Offer(mesh).announce(daemon, "First")
    first.accept()
    spare = Offer(mesh).announce(daemon, "Spare")
    first.vanish()
    check_carries(daemon, spare.accept())
    assert connected(daemon) == {"Spare"}


def test_a_bootstrap_interface_rests_while_enough_discovered_ones_are_up(mesh, daemon):
    daemon.start({"A": {}, "Boot": {"bootstrap_only": "yes"}}, **connecting(2))
    offers = [Offer(mesh).announce(daemon, "First")]
    offers[0].accept()
    up(daemon, "First")
    daemon.outlast_retries()
    assert "Boot" in interfaces(daemon) and not is_closed(daemon["Boot"])

    offers.append(Offer(mesh).announce(daemon, "Second"))
    offers[1].accept()
    wait_for(lambda: is_closed(daemon["Boot"]), "the bootstrap interface to hang up")
    wait_for(lambda: "Boot" not in interfaces(daemon), "the bootstrap interface to rest")
    assert "A" in interfaces(daemon)

    for offer in offers:
        offer.vanish()
    up(daemon, "Boot")


def test_a_configured_address_is_not_called_a_second_time(mesh):
    known = Offer(mesh)
    other = Offer(mesh)
    uplink = {"type": "BackboneInterface", "remote": "127.0.0.2"}
    uplink["target_port"] = known.fields["port"]
    hub = mesh.hub("A", interfaces={"Uplink": uplink}, **connecting(2))
    hub.folder = hub.node.folder
    known.accept()
    known.announce(hub, "Known")
    other.announce(hub, "Other").accept()
    names = {own["name"] for own in hub.node.json("interface", "list")}
    assert names == {"A", "Uplink", "Discovered/Other"}


def test_a_discovered_interface_cannot_pass_for_one_of_the_operators(mesh):
    hub = mesh.hub("A", **connecting(1))
    node = hub.node
    hub.folder = hub.node.folder
    own = node.interface_id("A")
    probe = Probe(node, "InterfaceUp")
    puppet = Puppet(node)
    end = Offer(mesh).announce(hub, "A").accept()
    theirs = probe.expect("InterfaceUp").interface
    assert theirs == node.interface_id("Discovered/A") != own
    name = Out(32)
    assert name[: puppet("get_interface_name", theirs, name, len(name))] == b"Discovered/A"
    assert puppet("find_interface", Sized(b"A")) == own
    end.send(end.resident.announce())
    path = wait_for(lambda: node.paths().get(end.resident.hash.hex()), "the path")
    assert path["interface"] == "Discovered/A"


def test_a_bootstrap_interface_that_was_disabled_while_it_rested_stays_down(mesh):
    settings = {name: {"bootstrap_only": "yes"} for name in ("Barred", "Boot")}
    hub = mesh.hub("A", *settings, settings=settings, **connecting(1))
    hub.folder = hub.node.folder
    offer = Offer(mesh)
    offer.announce(hub, "Hub").accept()
    wait_for(lambda: all(is_closed(hub[name]) for name in settings), "both to rest")
    hub.node.ctl("interface", "disable", "Barred")
    offer.vanish()
    hub.accept("Boot")
    assert not select.select([hub.listeners["Barred"]], [], [], 0)[0]
