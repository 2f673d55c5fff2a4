"""What rnsd and the node keep of the interfaces that others announce."""

import os
import re
import time
from types import SimpleNamespace

import pytest
import RNS
from RNS.vendor import umsgpack

from mesh import wait_for
from mesh.daemon import Daemon
from mesh.discovery import (
    ABSENT,
    LISTENING,
    Announcer,
    entries_folder,
    listed,
    move,
    names,
    offer,
    stamped,
    stored,
    teach,
    tool,
)
from mesh.holder import holder
from mesh.packets import PATH_RESPONSE, sha256
from mesh.process import resident_kib
from mesh.traffic import Route

DAY = 24 * 3600
MOST_ENTRIES = 2048
CODE = {"ifac_netname": "hidden net", "ifac_netkey": "hunter2"}
BAND = {"frequency": 868_100_000, "bandwidth": 125_000}
RNODE = {"type": "RNodeInterface", "sf": 9, "cr": 6} | BAND
EVERY_TYPE = {
    "Backbone": {"latitude": 55.67611, "longitude": -12.5, "height": 14.0, "operator": b"o" * 16},
    "Closed": CODE | {"reachable_on": "::1", "transport": False},
    "Listener": {"type": "TCPServerInterface", "reachable_on": "hub.example"},
    "Tunnel": {"type": "I2PInterface", "reachable_on": "a2" * 26} | CODE,
    "Radio": RNODE,
    "Closed radio": RNODE | CODE,
    "Weave": {"type": "WeaveInterface", "channel": 11, "modulation": 2} | BAND | CODE,
    "Modem": {"type": "KISSInterface", "modulation": "AFSK"} | BAND,
    "Bare modem": {"type": "KISSInterface"} | dict.fromkeys([*BAND, "modulation"]),
    "Old": {"impl_name": ABSENT, "version": ABSENT, "operator": b"short", "ifac_netkey": ""},
    "Cafe (2)": {"name": " --Cafeé   (2)! "},
    "Discovered BackboneInterface": {"name": None},
}


@pytest.fixture
def hub(mesh):
    """A node that listens, with what `teach` and `stored` need of a daemon."""
    hub = mesh.hub("A", "B", "C", **LISTENING)
    hub.folder = hub.node.folder
    return hub


def file_of(daemon, entry):
    return entries_folder(daemon) / entry["discovery_hash"].hex()


def test_rnstatus_shows_every_type_of_interface_alike(mesh):
    announcers = {name: Announcer() for name in EVERY_TYPE}
    shown = {}
    for program in "rnsd", "rnshook":
        daemon = Daemon(mesh, program)
        daemon.start(["A"], **LISTENING)
        for name, fields in EVERY_TYPE.items():
            teach(daemon, name, announcers[name], **fields)
        entries = listed(daemon)
        for entry in entries.values():
            times = [entry.pop(key) for key in ("received", "discovered", "last_heard")]
            assert times == pytest.approx([time.time()] * 3, abs=120)
            assert entry.pop("heard_count") >= 0
        table, details = (
            tool("rnstatus", daemon.folder, flag, "--show-unknown") for flag in ("-d", "-D")
        )
        shown[program] = SimpleNamespace(
            entries=entries,
            table=re.sub(r"(Just now|\dm ago) *", "", table),
            details=re.sub(r": .* ago", "", details),
        )
    python = shown["rnsd"]
    node = shown["rnshook"]
    assert set(python.entries) == set(EVERY_TYPE)
    assert all(name[:24] in python.table and name in python.details for name in EVERY_TYPE)
    assert node.entries == python.entries
    assert node.table == python.table
    assert node.details == python.details


def test_an_interface_that_is_heard_again_is_updated_and_counted(daemon):
    daemon.start(["A"], **LISTENING)
    announcer = Announcer()
    first = teach(daemon, "Hub", announcer, port=1)
    second = teach(daemon, "Hub", announcer, port=2)
    assert (second["port"], second["discovered"]) == (2, first["discovered"])
    assert second["heard_count"] > first["heard_count"]
    assert second["last_heard"] > first["last_heard"]
    daemon["A"].send(Announcer().announce("Far").but(hops=3, via=os.urandom(16)))
    assert wait_for(lambda: stored(daemon).get("Far"), "the entry")["hops"] == 4
    assert len(list(entries_folder(daemon).iterdir())) == 2


def test_a_stamp_needs_the_required_value(daemon):
    daemon.start(["A"], **LISTENING | {"required_discovery_value": 6})
    daemon["A"].send(Announcer().announce("Too little", value=5))
    assert [teach(daemon, f"Worth {own}", value=own)["value"] for own in (6, 9)] == [6, 9]
    assert list(listed(daemon)) == ["Worth 9", "Worth 6"]


def test_a_required_value_of_zero_means_the_default(daemon):
    daemon.start(["A"], **LISTENING | {"required_discovery_value": 0})
    daemon["A"].send(Announcer().announce("Too little", value=15))
    teach(daemon, "Enough", value=16)
    assert names(daemon) == {"Enough"}


def test_nothing_is_kept_unless_discovery_is_on(daemon):
    daemon.start(["A"], required_discovery_value=2)
    daemon["A"].send(announce := Announcer().announce("Hub"))
    wait_for(lambda: announce.destination in daemon.paths(), "the path")
    daemon.settle()
    assert listed(daemon) == {}


def test_only_the_listed_sources_are_believed(daemon):
    first = Announcer()
    second = Announcer()
    sources = f"{first.identity.hexhash}, {second.identity.hexhash}"
    daemon.start(["A"], **LISTENING, interface_discovery_sources=sources)
    claim = Announcer().announce("Stranger", transport_id=first.identity.hash)
    forged = first.destination.announce(first.app_data("Forged"), forged=True)
    offer(daemon, claim, forged, trusted=first)
    assert teach(daemon, "Friend", second)["network_id"] == second.identity.hexhash
    assert names(daemon) == {"Friend"}


def test_an_encrypted_announce_is_read_only_with_its_network_identity(daemon, tmp_path):
    network = RNS.Identity()
    network.to_file(tmp_path / "network")
    daemon.start(["A"], **LISTENING, network_identity=tmp_path / "network")
    offer(daemon, Announcer().announce("Theirs", encrypt_to=RNS.Identity()))
    offer(daemon, Announcer().announce("Cheap", encrypt_to=network, value=1))
    entry = teach(daemon, "Ours", Announcer(network), encrypt_to=network, **CODE)
    assert (entry["ifac_netkey"], entry["network_id"]) == ("hunter2", network.hexhash)
    assert names(daemon) == {"Ours"}


def test_the_interfaces_of_a_blackholed_identity_are_not_listed(daemon):
    daemon.start(["A"], **LISTENING)
    signer = Announcer()
    carrier = Announcer()
    barred = Announcer()
    for name, announcer in ("Signer", signer), ("Carrier", carrier), ("Innocent", None):
        teach(daemon, name, announcer)
    for identity in signer.identity.hash, carrier.id, barred.identity.hash:
        assert daemon.instance.ask(daemon, blackhole_identity=identity, until=None, reason=None)
    offer(daemon, barred.announce("Barred"))
    assert "Barred" not in names(daemon)
    assert list(listed(daemon)) == ["Innocent"]


def test_malformed_announces_are_not_kept(daemon):
    daemon.start(["A"], **LISTENING)
    required = "type transport transport_id latitude longitude height reachable_on port".split()
    hosts = "", "two words", "-a.example", "1.2.3", "/etc/hosts", "a" * 64, 7.5, None
    faults = [
        *({key: ABSENT} for key in required),
        *({"reachable_on": host} for host in hosts),
        *({"type": own} for own in ("UDPInterface", "TCPClientInterface", 1, "I2PInterface")),
        *({"transport_id": own} for own in (bytes(15), bytes(17), None)),
        *({"transport": 1}, {"latitude": 55}, {"height": "high"}, RNODE | {"sf": ABSENT}),
    ]
    whole = Announcer().app_data("Whole")
    maps = b"", b"\xc1", b"\x80", b"\x90", b"\xdf\xff\xff\xff\xff", b"\x91" * 250, whole[1:-40]
    data = [b"", b"\0", bytes(33), whole[:30], b"\2" + whole[1:], *map(stamped, maps)]
    data += [Announcer().app_data(f"Fault {n}", **fields) for n, fields in enumerate(faults)]
    offer(daemon, *(Announcer().signed(own) for own in data))
    offer(daemon, Announcer().announce("Answer").but(context=PATH_RESPONSE))
    assert names(daemon) == set()


def test_a_malformed_field_spoils_an_announce_that_could_do_without_it(daemon):
    daemon.start(["A"], **LISTENING)
    faults = {
        "No name": {"name": ABSENT},
        "Number for a name": RNODE | {"name": 7},
        "Text for an operator": {"operator": "me"},
        "Radio with a bad host": RNODE | {"reachable_on": "two words"},
    }
    offer(daemon, *(Announcer().announce(name, **fields) for name, fields in faults.items()))
    assert names(daemon) == set()


def test_an_announce_larger_than_a_packet_is_not_kept(daemon):
    """A TCP interface carries far larger frames, and the entries would be as large."""
    daemon.start(["A"], **LISTENING)
    offer(daemon, *(Announcer().announce(f"{n} bytes", version="1" * n) for n in (600, 7000)))
    assert names(daemon) == set()


def test_control_characters_reach_neither_a_terminal_nor_a_config(hub):
    """Python keeps them."""
    text = "a\n  injected = yes\x1b[2J\x9bb"
    modem = {"type": "KISSInterface"} | BAND
    keys = "name", "impl_name", "version", "ifac_netname", "ifac_netkey", "modulation", "frequency"
    announces = [
        Announcer().announce(f"Bad {key}", **modem | {"modulation": None, key: text})
        for key in keys
    ]
    offer(hub, *announces, Announcer().announce("Bad host", reachable_on="injected.example\n"))
    teach(hub, "Good")
    assert not [f for f in entries_folder(hub).iterdir() if b"injected" in f.read_bytes()]
    for flags in [], ["--sections"], ["--json"]:
        printed = hub.node.ctl("discovered", *flags).out
        assert "Good" in printed and "injected" not in printed


def test_entries_outlast_a_restart_and_a_move_to_the_other_daemon(daemon):
    daemon.start(["A"], **LISTENING)
    announcer = Announcer()
    first = teach(daemon, "Hub", announcer, **CODE)
    teach(daemon, "Radio", **RNODE)
    before = listed(daemon)
    (entries_folder(daemon) / "torn").write_bytes(b"\x85\xa4name")
    for step in Daemon.restart, move:
        step(daemon)
        count = stored(daemon)["Hub"]["heard_count"]
        again = teach(daemon, "Hub", announcer, **CODE)
        assert again["discovered"] == first["discovered"] and again["heard_count"] > count
    (entries_folder(daemon) / "torn").unlink(missing_ok=True)
    after = listed(daemon)
    assert (set(after), after["Radio"]) == (set(before), before["Radio"])


def test_entries_age_from_when_they_were_last_heard(hub):
    ages = {"available": 0.9, "unknown": 1.1, "stale": 3.1, "gone": 7.1}
    entries = [teach(hub, name) for name in ages]
    hub.node.stop()
    for entry, days in zip(entries, ages.values(), strict=True):
        aged = entry | {"last_heard": time.time() - days * DAY}
        file_of(hub, entry).write_bytes(umsgpack.packb(aged))
    shown = [(own["name"], own["status"]) for own in hub.node.start().json("discovered")]
    assert shown == [(name, name) for name in ("available", "unknown", "stale")]


def fill(hub, count):
    """Restarts the node with so many entries, and returns the names of their files."""
    entry = teach(hub, "Known")
    hub.node.stop()
    for number in range(1, count):
        name = f"Known {number}"
        own = entry | {"name": name}
        own["discovery_hash"] = sha256((entry["transport_id"] + name).encode())
        file_of(hub, own).write_bytes(umsgpack.packb(own))
    known = set(os.listdir(entries_folder(hub)))
    hub.node.start()
    for name in "ABC":
        hub.accept(name)
    return known


def test_a_flood_is_bounded_and_neither_displaces_what_was_known_nor_holds_up_data(hub):
    known = fill(hub, MOST_ENTRIES - 48)
    node = hub.node
    route = Route(hub, "C", "B")
    flooders = [Announcer() for _ in range(100)]
    # One in four has enough work to be kept.
    flood = [flooders[n % 100].announce(f"Flood {n}", value=1 if n % 4 else 2) for n in range(4000)]
    memory = resident_kib(node.process.pid)
    slowest = 0
    for start in range(0, len(flood), 100):
        hub["A"].send(*flood[start : start + 100])
        began = time.monotonic()
        assert all(route.carries(*(route.packet() for _ in range(10))))
        slowest = max(slowest, time.monotonic() - began)

    newcomer = Announcer()
    file = entries_folder(hub) / sha256(f"{newcomer.id.hex()}Newcomer".encode()).hex()

    def is_heard():
        hub["C"].send(newcomer.announce("Newcomer"))
        return file.exists()

    wait_for(is_heard, "an interface that is announced after the flood", 90)
    assert resident_kib(node.process.pid) - memory < 16_000
    assert slowest < 2
    files = set(os.listdir(entries_folder(hub)))
    assert known <= files
    assert len(files) == len(node.json("discovered")) == MOST_ENTRIES


def test_a_full_list_outlasts_a_restart(hub):
    known = fill(hub, MOST_ENTRIES)
    assert len(hub.node.json("discovered")) == MOST_ENTRIES
    assert set(os.listdir(entries_folder(hub))) == known


def test_a_ticket_lists_interfaces_and_only_an_admin_sees_their_access_codes(hub):
    announcer = Announcer()
    node = hub.node
    entry = teach(hub, "Closed", announcer, **CODE, **EVERY_TYPE["Backbone"])
    expected = {"name": "Closed", "host": "127.0.0.1", "port": 4242, "status": "available"}
    expected |= {"transport_id": announcer.id.hex(), "network_id": announcer.identity.hexhash}
    expected |= {"hops": 1, "stamp_value": 2, "software": "RNS 1.5.2", "latitude": 55.67611}
    admin = holder(node)
    for reader in holder(node, "read"), holder(node, "admin", "--hook", "team-*"):
        [shown] = reader.json("discovered")
        assert {key: shown[key] for key in expected} == expected
        table = reader.ctl("discovered").out
        assert "127.0.0.1:4242" in table
        assert not [secret for secret in CODE.values() if secret in f"{shown}{table}"]
        assert "admin" in reader.refused("discovered", "--sections")
    assert "read" in holder(node, "logs").refused("discovered")
    assert admin.ctl("discovered", "--sections").out.strip() == entry["config_entry"]

    node.ctl("blackhole", "add", announcer.id.hex())
    assert admin.json("discovered") == []


def test_the_list_says_which_setting_it_needs(node):
    assert "discover_interfaces" in node.ctl("discovered", status=1).err
