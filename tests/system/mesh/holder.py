"""Somebody with a ticket, and nothing else of the node's."""

import base64
import json
import os
import subprocess
from dataclasses import dataclass, replace
from functools import cached_property

from . import wat
from .node import ctl
from .system import wait_for


@dataclass
class Holder:
    ticket: str
    # What each command needs besides the ticket, such as its key.
    flags: tuple = ()

    def ctl(self, *args, **options):
        return ctl("--ticket", self.ticket, *self.flags, *args, **options)

    def json(self, *args, **options):
        return self.ctl("--json", *args, **options).json

    def refused(self, *args):
        """The message with which a command is not allowed."""
        return self.ctl(*args, status=3).err

    def narrow(self, *args):
        return Holder(self.ctl("ticket", "narrow", *args).out.strip())

    def with_flags(self, *flags):
        return replace(self, flags=(*self.flags, *flags))

    @cached_property
    def terms(self):
        return self.json("ticket", "inspect")

    @property
    def id(self):
        return self.terms["id"]

    @property
    def raw(self):
        text = self.ticket.removeprefix("rnshook").upper()
        return base64.b32decode(text + "=" * (-len(text) % 8))

    def betrayed_by(self, content):
        """Whether these bytes hold the start of a bearer's secret, in any usual form."""
        secret = self.raw[-32:]
        forms = secret, secret.hex().encode(), base64.b64encode(secret), self.ticket[-48:].encode()
        return any(form[:16] in content for form in forms)

    def at_once(self, folder, count, *args):
        """Runs a command on `count` connections of one process, and returns each one's outcome."""
        fleet = folder / "at-once.yaml"
        nodes = {f"n{number}": {"ticket": self.ticket} for number in range(count)}
        fleet.write_text(json.dumps({"nodes": nodes}))
        flags = "--fleet", fleet, "--node", "*", "--timeout", "60s", "--json"
        return ctl(*flags, *args, status=None).json

    def follow(self, mesh, *args):
        """Starts a command that goes on printing, and returns when it has printed a line."""
        return Follower(mesh, ["--ticket", self.ticket, *self.flags, *args])


class Follower:
    def __init__(self, mesh, args):
        self._file = mesh.new_folder() / "out"
        with open(self._file, "w") as out:
            command = [os.environ["RNS_CTL"], *map(str, args)]
            self.process = subprocess.Popen(command, stdout=out, stderr=subprocess.PIPE, text=True)
        mesh.cleanup.callback(self.process.communicate)
        mesh.cleanup.callback(self.process.kill)
        wait_for(lambda: "\n" in self.out or self.process.poll() is not None, "a first line")
        assert "\n" in self.out, self.process.stderr.read()

    @property
    def out(self):
        return self._file.read_text()

    def ending(self):
        """Waits for the command to be refused, and returns the message."""
        status = self.process.wait(60)
        message = self.process.stderr.read()
        assert status == 3, message
        return message


def holder(node, scopes="admin", *args):
    """The holder of a new ticket from the node."""
    return Holder(node.ticket(scopes, *args))


class Admin:
    """A new admin key."""

    def __init__(self, mesh):
        self.file = mesh.new_folder() / "admin.key"
        self.public = ctl("--key", self.file, "key", "new").out.strip()

    def sign(self, nodes, scopes="admin", *args, **options):
        named = [f"--for={node.id}@{','.join(node.routes)}" for node in nodes]
        command = "ticket", "create", "--allow", scopes, *named, *args
        return Holder(ctl("--key", self.file, *command, **options).out.strip())


def counter():
    """A hook that counts its triggers under `runs`, and replies with the payload."""
    body = """(if (i32.load offset=8 (local.get $context)) (then
        (call $counter_add (call $counter_open (i32.const 16) (i32.const 4)) (i64.const 1))
        (drop (call $reply (i32.add (local.get $context) (i32.load offset=12 (local.get $context)))
                           (i32.load offset=16 (local.get $context))))))
        (i32.const 0)"""
    imports = [
        wat.imported("counter_open", "i32 i32", "i32"),
        wat.imported("counter_add", "i32 i64"),
        wat.imported("reply", "i32 i32", "i32"),
    ]
    return wat.module("Tick", body, *imports, wat.data(16, "runs"))


def runs(node, name="counter"):
    return node.hook(name)["counters"].get("runs", 0)


def version(node, number):
    """The file of a hook that does nothing, and is a different module for each number."""
    body = f"(drop (i32.const {number})) (i32.const 0)"
    return node.file(f"version-{number}.wat", wat.module("Tick", body))


def names(hooks):
    return sorted(hook["name"] for hook in hooks)
