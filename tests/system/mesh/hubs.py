"""`rnshook-hub`, its admins and its members."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

from .network import config
from .node import ctl
from .system import free_port, wait_for


def program():
    return _BUILT.with_name("rnshook-hub")


class Admin:
    """Somebody with a key and a home folder of their own, on `host` if one is given."""

    def __init__(self, mesh, host=None, args=()):
        self.mesh = mesh
        self.args = args
        self.prefix = host.prefix if host else ()
        self.env = {"HOME": str(mesh.new_folder())}
        self.key = self.json("key", "new")["key"]

    @property
    def folder(self):
        return Path(self.env["HOME"]) / ".config/rnshook"

    def ctl(self, *args, **options):
        return ctl(*self.args, *args, env=self.env, prefix=self.prefix, **options)

    def json(self, *args, **options):
        return self.ctl("--json", *args, **options).json

    def add(self, hub, *args):
        self.ctl("hub", "add", hub.address, "--name", hub.name, *args)
        return hub

    def invite(self, name, *args):
        return self.ctl("hub", "invite", name, *args).out.strip()

    def member(self, name, host=None, settings="", hubs=(None,), args=None, **more):
        """A node that has joined."""
        invitations = [self.invite(name, *(["--hub", hub.name] if hub else [])) for hub in hubs]
        node = node_with(self.mesh, ", ".join(invitations), host, settings, args, **more)
        return wait_until_joined(node)

    def members(self, *args):
        return {member["name"]: member for member in self.json("hub", "list", *args)}

    def queue(self, name, *args):
        """Returns the letter's id."""
        return self.json("--node", name, "--queue", *args)["letter"]

    def letter(self, id, *args):
        return self.json("hub", "mail", id, *args)

    def answer(self, id, *args):
        """Waits for the node's last word on a letter."""

        def answered():
            letter = self.letter(id, *args)
            return letter["status"] not in ("waiting", "collected", "deferred") and letter

        return wait_for(answered, "the answer", 60)


def node_with(mesh, invitation, host=None, settings="", args=None, interfaces=None, env=None):
    """A running node with this as `hub` in its config."""
    folder = mesh.new_folder(config(interfaces, f"[rnshook]\nhub = {invitation}\n{settings}"))
    if args is None:
        args = () if host else ("--bind", "127.0.0.1")
    return mesh.node_in(folder, args=args, prefix=host.prefix if host else (), env=env).start()


def wait_until_joined(node):
    wait_for(lambda: all(hub["connected"] for hub in node.json("info")["hubs"]), "it to join", 90)
    return node


def problem_of(node):
    """Waits for the reason why the node is not at its hub."""
    return wait_for(lambda: node.json("info")["hubs"][0]["problem"], "a problem", 60)


class HubServer:
    """The program, on a folder of its own. The test fails if it panics."""

    def __init__(self, mesh, *admins, host=None, args=(), port=None, env=None):
        self.folder = mesh.new_folder()
        self.process = None
        self.name = f"hub-{self.folder.name}"
        self.port = port or free_port()
        self.prefix = host.prefix if host else ()
        self.env = os.environ | (env or {})
        self.listen = f"{host.address if host else '127.0.0.1'}:{self.port}"
        self.args = ["--state", self.folder, "--listen", self.listen, "--json", *args]
        for admin in admins:
            self.args += ["--admin", admin.key]
        mesh.cleanup.callback(self._end)

    def start(self):
        with open(self.folder.with_suffix(".log"), "a") as log:
            command = [*self.prefix, program(), *map(str, self.args)]
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=log, env=self.env
            )
        banner = self.process.stdout.readline()
        assert banner, f"the hub did not start:\n{self.log}"
        self.address = json.loads(banner)["address"]
        self.id, self.url = self.address.removeprefix("hub:").split("@")
        return self

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        self.process.send_signal(how)
        return self.process.wait(30)

    def kill(self):
        if self.process and self.process.poll() is None:
            self.stop(signal.SIGKILL)

    @property
    def log(self):
        return self.folder.with_suffix(".log").read_text()

    def stored(self):
        """All that is on its disk."""
        return b"".join(path.read_bytes() for path in self.folder.rglob("*") if path.is_file())

    def _end(self):
        self.kill()
        if self.process:
            print(f"--- log of {self.name}\n{self.log[-4000:]}", file=sys.stderr)
            assert "panicked at" not in self.log, self.log


_BUILT = Path(os.environ.get("RNS_CTL", "rns-ctl"))
