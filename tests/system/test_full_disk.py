"""Ending things on a full disk, which goes through the file `reserve`."""

import contextlib
import json
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from mesh import ctl, free_port, owner, wat
from mesh.network import config, server

PASS = wat.always("PreIngress", wat.CONTINUE)
NO_SPACE = "No space left on device"
COPY = 512 << 10


class Disk:
    """A node whose storage is a tmpfs in a mount namespace of its own, with things to end."""

    def __init__(self, mesh):
        folder = mesh.new_folder(config({"In": server(free_port())}))
        storage = folder / "storage"
        storage.mkdir()
        script = 'mount -t tmpfs -o size=16m small "$0" && echo mounted && exec cat'
        command = ["unshare", "--mount", "sh", "-c", script, storage]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = mesh.cleanup.enter_context(subprocess.Popen(command, **pipes))
        assert holder.stdout.readline() == b"mounted\n"
        self.inside = ("nsenter", "--mount", "--target", str(holder.pid))
        self.storage = Path(f"/proc/{holder.pid}/root{storage}")
        self.reserve = self.storage / "rnshook/reserve"
        self.node = mesh.node_in(folder, prefix=self.inside).start()

        self.guest = self.ticket(label="guest")
        self.counted = self.ticket(label="counted", uses=3)
        self.key = ctl("--key", mesh.folder / "admin.key", "key", "new").out.strip()
        self.ctl("key", "trust", self.key)
        self.module = self.node.file("pass.wat", PASS)
        self.ctl("hook", "load", self.module, "--name", "owners")
        ctl("--ticket", self.guest, "hook", "load", self.module, "--name", "guests")

    def ctl(self, *args, **options):
        return self.node.ctl(*args, prefix=self.inside, **options)

    def json(self, *args):
        return self.ctl("--json", *args).json

    def call(self, operation, **fields):
        return owner.call(SimpleNamespace(state=self.reserve.parent), operation, **fields)

    def ticket(self, **terms):
        return self.call("/ticket/create", scopes="admin", expires_in=3600, **terms)["ticket"]

    def facts(self):
        return {
            **{own["label"]: (own["status"], own["used"]) for own in self.call("/ticket/list")},
            **{hook["name"]: hook["status"] for hook in self.call("/hook/list")},
            "keys": len(self.call("/key/list")),
            "online": self.call("/interface/list")[0]["online"],
        }

    def fill(self):
        """Uses up the room that the database has left as well."""
        with pytest.raises(owner.Refused, match=NO_SPACE):
            for number in range(300):
                with contextlib.suppress(OSError), open(self.storage / "filler", "ab", 0) as filler:
                    while filler.write(bytes(1 << 20)):
                        pass
                self.call(
                    "/map/set", hook="owners", map="notes", key=b"%d" % number, value=b"v" * 120
                )

    def make_room(self):
        (self.storage / "filler").unlink()

    def restart(self):
        self.node.kill()
        (self.storage / "rnshook/crashes").unlink(missing_ok=True)
        self.node.start()

    def held(self):
        """What the first copy in the reserve holds: it follows a hash and its own length."""
        copy = self.reserve.read_bytes()[32:COPY]
        return json.loads(copy[4 : 4 + int.from_bytes(copy[:4], "little")])

    def damage(self, copy):
        with open(self.reserve, "r+b") as file:
            file.seek(copy * COPY + 40)
            file.write(b"damage")


@pytest.fixture
def disk(mesh):
    return Disk(mesh)


REVOKED = ("revoked", 0)
# Each has what to do, and the facts that it changes. None is for one that is gone.
ENDINGS = {
    "revoke": (lambda d: d.ctl("ticket", "revoke", d.guest), {"guest": REVOKED}),
    "revoke and unload": (
        lambda d: d.ctl("ticket", "revoke", d.guest, "--unload"),
        {"guest": REVOKED, "guests": None},
    ),
    "revoke all and unload": (
        lambda d: d.ctl("ticket", "revoke", "--all", "--unload"),
        {"guest": REVOKED, "counted": REVOKED, "guests": None},
    ),
    "revoke by a ticket that counts uses": (
        lambda d: ctl("--ticket", d.counted, "ticket", "revoke", d.guest),
        {"guest": REVOKED, "counted": ("valid", 1)},
    ),
    "untrust": (lambda d: d.ctl("key", "untrust", d.key), {"keys": 0}),
    "disable": (lambda d: d.ctl("hook", "disable", "guests"), {"guests": "disabled"}),
    "unload": (lambda d: d.ctl("hook", "unload", "guests"), {"guests": None}),
    "disable an interface": (lambda d: d.ctl("interface", "disable", "In"), {"online": False}),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_an_ending_works_on_a_full_disk_holds_and_reaches_the_database(disk, ending):
    end, changes = ENDINGS[ending]
    wanted = {name: fact for name, fact in (disk.facts() | changes).items() if fact is not None}
    unused = disk.reserve.read_bytes()
    disk.fill()
    end(disk)
    assert disk.held()["records"], "the database took the change, so the reserve was not tested"
    assert disk.facts() == wanted
    disk.restart()
    assert disk.facts() == wanted

    disk.make_room()
    disk.ctl("map", "set", "owners", "notes", "later")
    disk.node.kill()
    disk.reserve.write_bytes(unused)
    disk.restart()
    assert disk.facts() == wanted


def test_endings_work_on_a_node_that_started_on_a_full_disk(disk):
    wanted = disk.facts()
    disk.fill()
    disk.restart()
    for name in [
        "revoke by a ticket that counts uses",
        "untrust",
        "disable",
        "disable an interface",
        "revoke all and unload",
    ]:
        (end, changes) = ENDINGS[name]
        writes = disk.held()["number"]
        end(disk)
        assert disk.held()["number"] > writes, name
        wanted |= changes
    disk.ctl("hook", "unload", "owners")
    del wanted["guests"], wanted["owners"]
    wanted["counted"] = ("revoked", 1)
    assert disk.facts() == wanted
    disk.restart()
    assert disk.facts() == wanted


def test_a_ticket_that_was_revoked_on_a_full_disk_is_refused_and_the_audit_log_says_so(disk):
    disk.fill()
    disk.ctl("ticket", "revoke", disk.guest)
    assert disk.held()["records"]
    assert "revoked" in ctl("--ticket", disk.guest, "info", status=3).err
    disk.restart()
    assert "revoked" in ctl("--ticket", disk.guest, "info", status=3).err
    assert [own["operation"] for own in disk.json("audit")].count("/ticket/revoke") == 1


def test_the_reserve_does_not_undo_later_changes(disk):
    before = disk.facts()
    disk.fill()
    disk.ctl("hook", "disable", "guests")
    disk.ctl("hook", "unload", "owners")
    disk.ctl("interface", "disable", "In")
    disk.ctl("key", "untrust", disk.key)
    assert disk.held()["number"] >= 4
    disk.make_room()
    disk.ctl("hook", "enable", "guests")
    disk.ctl("hook", "load", disk.module, "--name", "owners")
    disk.ctl("map", "set", "owners", "notes", "new")
    disk.ctl("interface", "enable", "In")
    disk.ctl("key", "trust", disk.key)
    disk.restart()
    assert disk.facts() == before
    assert [own["key"] for own in disk.json("map", "dump", "owners", "notes")] == ["new"]

    disk.fill()
    disk.ctl("ticket", "revoke", disk.guest)
    disk.restart()
    assert disk.facts() == before | {"guest": REVOKED}


def test_a_lease_ends_with_its_ticket_on_a_full_disk(disk):
    ctl("--ticket", disk.guest, "hook", "load", disk.module, "--name", "leased", "--lease")
    disk.fill()
    disk.ctl("ticket", "revoke", disk.guest)
    assert disk.held()["records"] and "leased" not in disk.facts()
    disk.restart()
    assert "leased" not in disk.facts()


def test_changes_that_end_nothing_are_refused_on_a_full_disk(disk):
    disk.ctl("hook", "disable", "guests")
    disk.ctl("interface", "disable", "In")
    disk.fill()
    disk.ctl("key", "untrust", disk.key)
    before = disk.facts()
    held = disk.held()
    for change in [
        ("hook", "load", disk.module, "--name", "new"),
        ("hook", "enable", "guests"),
        ("hook", "set", "owners", "--priority", 5),
        ("map", "set", "owners", "notes", "new"),
        ("interface", "enable", "In"),
        ("key", "trust", disk.key),
        ("ticket", "create", "--allow", "read"),
    ]:
        assert NO_SPACE in disk.ctl(*change, status=1).err, change
    assert (disk.facts(), disk.held()) == (before, held)


@pytest.mark.parametrize("copy", [0, 1])
def test_one_damaged_copy_in_the_reserve_loses_nothing(disk, copy):
    disk.fill()
    disk.ctl("ticket", "revoke", disk.guest)
    disk.ctl("hook", "disable", "guests")
    wanted = disk.facts()
    assert disk.held()["number"] >= 2
    disk.node.kill()
    disk.damage(copy)
    disk.restart()
    assert disk.facts() == wanted


@pytest.mark.parametrize("how", ["both copies damaged", "emptied"])
def test_the_node_does_not_start_without_what_the_reserve_held(disk, how):
    disk.fill()
    disk.ctl("ticket", "revoke", disk.guest)
    assert disk.held()["records"]
    disk.node.kill()
    if how == "emptied":
        disk.reserve.write_bytes(b"")
    else:
        disk.damage(0)
        disk.damage(1)
    with pytest.raises(AssertionError, match=r"(?s)did not start.*is damaged.*`reserve`"):
        disk.restart()
