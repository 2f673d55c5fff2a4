"""Discovery announces, made and read by hand, and what a daemon keeps of them."""

import contextlib
import hmac
import itertools
import json
import os
import time
from pathlib import Path

from RNS.vendor import umsgpack

from .clock import shifted
from .packets import ANNOUNCE, Destination, name_hash, sha256
from .system import wait_for
from .tools import run

DISCOVERY = "rnstransport.discovery.interface"
# For [reticulum]. The stamps that `Announcer` makes by default have just this value.
LISTENING = {"discover_interfaces": "yes", "required_discovery_value": 2}
# As a field's value: the field is left out.
ABSENT = object()

_ENCRYPTED = 0x02
_KEYS = {"name": 0xFF, "transport_id": 0xFE, "impl_name": 0xFD, "version": 0xFC, "operator": 0xF0}
_KEYS |= {
    name: key
    for key, name in enumerate(
        """type transport reachable_on latitude longitude height port ifac_netname ifac_netkey
        frequency bandwidth sf cr modulation channel""".split()
    )
}
_MARKER = "Marker"


class Announcer:
    """Another node. `identity` signs its announces, and `id` is its transport id."""

    def __init__(self, identity=None):
        self.destination = Destination(DISCOVERY, identity)
        self.id = os.urandom(16)
        self.identity = self.destination.identity
        # Only a later announce of a destination counts as new.
        self._times = itertools.count(int(time.time()))

    def app_data(self, title, value=2, encrypt_to=None, **fields):
        """Of a backbone listener with the name `title`, unless the fields say otherwise."""
        usual = {"name": title, "type": "BackboneInterface", "transport": True}
        usual |= {"transport_id": self.id, "impl_name": "RNS", "version": "1.5.2"}
        usual |= dict.fromkeys(["latitude", "longitude", "height"])
        if fields.get("type", usual["type"]) in ("BackboneInterface", "TCPServerInterface"):
            usual |= {"reachable_on": "127.0.0.1", "port": 4242}
        told = {_KEYS[key]: own for key, own in (usual | fields).items() if own is not ABSENT}
        return stamped(umsgpack.packb(told), value, encrypt_to)

    def signed(self, app_data):
        return self.destination.announce(app_data, emitted=next(self._times))

    def announce(self, title, **fields):
        return self.signed(self.app_data(title, **fields))


def stamped(packed, value=2, encrypt_to=None):
    """An announce's data, with a stamp of exactly this value."""
    block = _workblock(packed)
    stamps = (sha256(packed + b"%d" % count) for count in itertools.count())
    plain = packed + next(own for own in stamps if _value(block, own) == value)
    return bytes([_ENCRYPTED]) + encrypt_to.encrypt(plain) if encrypt_to else b"\0" + plain


def announces_on(wire):
    """The discovery announces so far, each once."""
    own = [p for p in wire.matching(type=ANNOUNCE) if p.payload[64:74] == name_hash(DISCOVERY)]
    return list({packet.payload: packet for packet in own}.values())


def app_data_of(announce):
    return announce.payload[180 if announce.context_flag else 148 :]


def emitted(announce):
    return int.from_bytes(announce.payload[79:84], "big")


def plain_text(app_data, network=None):
    return network.decrypt(app_data[1:]) if app_data[0] & _ENCRYPTED else app_data[1:]


def fields_of(app_data, network=None):
    names = {key: name for name, key in _KEYS.items()}
    told = umsgpack.unpackb(plain_text(app_data, network)[:-32])
    return {names[key]: value for key, value in told.items()}


def entries_folder(daemon):
    return daemon.folder / "storage" / "discovery" / "interfaces"


def stored(daemon):
    """Each entry on disk by its name."""
    entries = {}
    for path in entries_folder(daemon).glob("*"):
        # Python writes them in place.
        with contextlib.suppress(FileNotFoundError, umsgpack.UnpackException):
            entry = umsgpack.unpackb(path.read_bytes())
            entries[entry["name"]] = entry
    return entries


def names(daemon):
    return set(stored(daemon)) - {_MARKER}


def teach(daemon, title, by=None, **fields):
    """Announces an interface on `A` until the daemon has stored that, and returns the entry."""
    by = by or Announcer()
    app_data = by.app_data(title, **fields)
    before = stored(daemon).get(title)

    def is_stored():
        # Python drops an announce that comes while it checks another's stamp.
        daemon["A"].send(by.signed(app_data))
        with contextlib.suppress(AssertionError):
            return wait_for(lambda: (own := stored(daemon).get(title)) != before and own, timeout=3)

    return wait_for(is_stored, f"the entry {title}", 20)


def offer(daemon, *announces, trusted=None):
    """Returns when the daemon has judged each. `trusted` is an announcer that it listens to."""
    trusted = trusted or Announcer()
    for announce in announces:
        daemon["A"].send(announce)
        teach(daemon, _MARKER, trusted, transport=False, transport_id=bytes(16))


def tool(program, folder, *args):
    """What one of Python's programs prints. A race at their exit can make any status 0."""
    env = os.environ | {"PYTHONUNBUFFERED": "1"}
    done = run(program, folder, *args, env=env)
    assert "Traceback" not in done.stdout + done.stderr, done
    return done.stdout


def listed(daemon):
    """What `rnstatus -d -j` gives, by name."""
    entries = json.loads(tool("rnstatus", daemon.folder, "-d", "-j"))
    return {entry["name"]: entry for entry in entries if entry["name"] != _MARKER}


def move(daemon):
    """Stops the daemon, and starts the other one in its folder."""
    daemon.program = {"rnsd": "rnshook", "rnshook": "rnsd"}[daemon.program]
    daemon.restart()


def hurried_node(mesh, text, speed):
    """A node with this config, all of whose clocks run so many times as fast."""
    env = shifted(0) | {"FAKETIME": f"+0 x{speed}", "FAKETIME_DONT_FAKE_MONOTONIC": "0"}
    node = mesh.node_in(mesh.new_folder(text), env=env).start()

    @mesh.cleanup.callback
    def end():
        node.kill()
        for leftover in Path("/dev/shm").glob(f"*faketime_*_{node.process.pid}"):
            leftover.unlink()

    return node


def _workblock(packed):
    """LXMF's, with the standard library's HMAC, which is quick enough for a flood."""
    material = sha256(packed)
    block = b""
    for number in range(20):
        key = hmac.digest(sha256(material + bytes([number])), material, "sha256")
        part = b""
        for count in range(1, 9):
            part = hmac.digest(key, part + bytes([count]), "sha256")
            block += part
    return block


def _value(block, stamp):
    return 256 - int.from_bytes(sha256(block + stamp), "big").bit_length()
