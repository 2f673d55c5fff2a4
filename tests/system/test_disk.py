"""A disk that is full or read-only, and state that is damaged."""

import contextlib
import os
import random
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from mesh import ctl, free_port, owner, wait_for, wat
from mesh.network import config, server
from mesh.packets import Destination, Packet

PASS = wat.always("PreIngress", wat.CONTINUE)
DROP = wat.always("PreIngress", wat.DROP)
DROPS_X = wat.when_payload_starts("PreIngress", "x", "(i32.const 1)")


class SmallDisk:
    """A node whose storage is a tmpfs, in a mount namespace of its own."""

    def __init__(self, mesh):
        self.mesh = mesh
        self.port = free_port()
        folder = mesh.new_folder(config({"In": server(self.port)}))
        self.storage = folder / "storage"
        self.storage.mkdir()
        script = 'mount -t tmpfs -o size=16m small "$0" && echo mounted && exec cat'
        command = ["unshare", "--mount", "sh", "-c", script, self.storage]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = mesh.cleanup.enter_context(subprocess.Popen(command, **pipes))
        assert holder.stdout.readline() == b"mounted\n"
        self.inside = ("nsenter", "--mount", "--target", str(holder.pid))
        self.filler = Path(f"/proc/{holder.pid}/root{self.storage}/filler")
        self.node = mesh.node_in(folder, prefix=self.inside).start()
        self.ticket, self.spare = (
            self.node.ctl("ticket", "create", "--allow", "admin", prefix=self.inside).out.strip()
            for _ in range(2)
        )
        self.ctl("hook", "load", self.node.file("guard.wat", DROPS_X))

    def ctl(self, *args, **options):
        return ctl("--ticket", self.ticket, *args, **options)

    def fill(self):
        """Uses up the room that the database has left as well. Returns the entries that it took."""
        with contextlib.suppress(OSError), open(self.filler, "wb", buffering=0) as filler:
            while filler.write(bytes(4096)):
                pass
        self.ctl("hook", "list")
        for taken in range(300):
            done = self.ctl("map", "set", "guard", "notes", taken, "v" * 120, status=None)
            if done.status != 0:
                assert "No space left on device" in done.err and done.status == 1
                return taken
        raise AssertionError("the disk never became full")

    def remount(self, options):
        command = [*self.inside, "mount", "-o", f"remount,{options}", self.storage]
        wait_for(lambda: subprocess.run(command).returncode == 0, f"the disk to be {options}")

    def assert_forwards_and_filters(self):
        near = self.mesh.connect(self.port)
        far = self.mesh.connect(self.port)
        to = Destination()
        far.send(to.announce())
        via = near.expect(destination=to.hash).via
        near.send(Packet(to.hash, b"x stopped", via=via), Packet(to.hash, b"passed", via=via))
        far.expect(payload=b"passed")
        assert not far.matching(payload=b"x stopped")

    def assert_refuses_changes(self, cause):
        new = self.node.file("new.wat", DROP)
        assert cause in self.ctl("hook", "load", new, status=1).err
        hooks = self.ctl("--json", "hook", "list").json
        assert [(hook["name"], hook["status"]) for hook in hooks] == [("guard", "active")]


@pytest.fixture
def disk(mesh):
    return SmallDisk(mesh)


def test_a_full_disk_refuses_changes_with_the_cause_until_there_is_room(disk):
    taken = disk.fill()
    disk.assert_refuses_changes("No space left on device")
    disk.assert_forwards_and_filters()
    disk.filler.unlink()
    disk.ctl("ticket", "revoke", disk.spare)
    disk.ctl("map", "set", "guard", "notes", "last")
    disk.node.crash_and_restart()
    ctl("--ticket", disk.spare, "info", status=3)
    assert len(disk.ctl("--json", "map", "dump", "guard", "notes").json) == taken + 1


def test_the_node_starts_on_a_full_disk(disk):
    disk.fill()
    disk.node.crash_and_restart()
    disk.assert_forwards_and_filters()
    disk.assert_refuses_changes("No space left on device")


def test_a_disk_that_turns_read_only_refuses_changes_with_the_cause(disk):
    # Linux allows the change only while no file is open for writing, as after a failed write.
    disk.fill()
    disk.remount("ro,size=32m")
    disk.assert_refuses_changes("Read-only file system")
    assert "Read-only file system" in disk.ctl("ticket", "revoke", disk.spare, status=1).err
    disk.assert_forwards_and_filters()
    disk.remount("rw")
    disk.ctl("ticket", "revoke", disk.spare)
    ctl("--ticket", disk.spare, "info", status=3)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
def test_the_node_starts_on_a_read_only_disk(disk, how):
    disk.ctl("ticket", "revoke", disk.spare)
    disk.node.stop(how)
    disk.remount("ro")
    disk.node.start()
    disk.assert_forwards_and_filters()
    disk.assert_refuses_changes("Read-only file system")
    ctl("--ticket", disk.spare, "info", status=3)


def flipped(content, bit):
    changed = bytearray(content)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def zeroed(content, start, length):
    return content[:start] + bytes(length) + content[start + length :]


def damages(database):
    """By name, the files to replace; None removes one."""
    seeded = random.Random(9)
    contents = {f"cut to {n}": database[:n] for n in (0, 100, 4096, len(database) // 2)}
    contents["all zero"] = bytes(len(database))
    pages = [at for at in range(0, len(database), 4096) if any(database[at : at + 4096])]
    contents |= {f"page at {at} zero": zeroed(database, at, 4096) for at in pages[:16]}
    # The database's header names its last two commits, and byte 9 says which of them counts.
    bits = [*range(9 * 8, 9 * 8 + 3), *seeded.sample(range(320 * 8), 8)]
    bits += [at * 8 for at in range(len(database)) if database.startswith(b"revoked", at)][:6]
    used = [at for at in range(4096, len(database)) if database[at]]
    bits += [at * 8 + seeded.randrange(8) for at in seeded.sample(used, 12)]
    contents |= {f"bit {bit} flipped": flipped(database, bit) for bit in bits}
    return {name: {"state.redb": content} for name, content in contents.items()} | {
        "no database": {"state.redb": None},
        "no format": {"format": None},
        "empty format": {"format": b""},
        "neither database nor format": {"state.redb": None, "format": None},
    }


def starts(node):
    try:
        return node.start()
    except AssertionError:
        assert node.process.poll() == 1, node.log
        return False


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
def test_damaged_state_never_revives_a_revoked_ticket_or_makes_a_new_key(mesh, node, how):
    node.load("guard", PASS)
    made = owner.call(node, "/ticket/create", scopes="admin", expires_in=3600)
    owner.call(node, "/ticket/revoke", id=made["id"])
    node.stop(how)
    wrong = []
    refused = 0
    for name, files in damages((node.state / "state.redb").read_bytes()).items():
        copy = mesh.node_in(mesh.new_folder())
        sockets = shutil.ignore_patterns("*.sock")
        shutil.copytree(node.folder, copy.folder, True, sockets, dirs_exist_ok=True)
        for file, content in files.items():
            path = copy.state / file
            path.unlink() if content is None else path.write_bytes(content)
        if starts(copy):
            statuses = [ticket["status"] for ticket in owner.call(copy, "/ticket/list")]
            if (copy.id, statuses) != (node.id, ["revoked"]):
                wrong.append((name, statuses, "same key" if copy.id == node.id else "new key"))
            copy.kill()
        else:
            refused += 1
            # A supervisor will try again.
            if starts(copy) or copy.log.count("is damaged") != 2:
                wrong.append((name, copy.log))
    assert wrong == [] and refused > 5


def test_a_damaged_transport_identity_is_not_replaced(node):
    node.stop()
    identity = node.folder / "storage/transport_identity"
    identity.write_bytes(b"short")
    assert not starts(node) and "transport_identity" in node.log
    assert identity.read_bytes() == b"short"


def test_state_of_a_newer_format_is_refused_and_left_alone(node):
    node.stop()
    (node.state / "format").write_text("99\n")
    database = (node.state / "state.redb").read_bytes()
    assert not starts(node) and "newer rnshook" in node.log
    assert (node.state / "state.redb").read_bytes() == database


def test_damaged_machine_code_is_compiled_again(node):
    node.load("echo", wat.echo())
    (code,) = node.state.glob("modules/*.code")
    whole = code.read_bytes()
    for content in b"", whole[:-40], flipped(whole, len(whole) * 4), os.urandom(len(whole)):
        node.kill()
        code.write_bytes(content)
        assert "pong" in node.start().ctl("trigger").out
        assert code.read_bytes() == whole


@pytest.mark.parametrize("missing", [True, False], ids=["missing", "altered"])
def test_a_hook_with_a_damaged_module_is_reported_until_it_is_sent_again(node, missing):
    module = node.load("echo", wat.echo(), "--json").json["module"]
    node.load("other", PASS)
    node.kill()
    path = node.state / "modules" / f"{module}.wasm"
    path.unlink() if missing else path.write_bytes(path.read_bytes().replace(b"pong", b"pang"))
    statuses = {hook["name"]: hook["status"] for hook in node.start().json("hook", "list")}
    assert statuses == {"echo": "failed", "other": "active"}
    assert "the hook `echo` is not running" in node.log
    node.ctl("hook", "reload", "echo", node.file("echo.wat", wat.echo()))
    assert "pong" in node.crash_and_restart().ctl("trigger").out
