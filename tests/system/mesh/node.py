"""The binary: as a command, and as a running node."""

import contextlib
import json
import os
import re
import signal
import subprocess
from dataclasses import dataclass

from .system import wait_for


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def check_for_panic(text):
    """Of the program itself. That of a hook is quoted within a line, as its fault."""
    assert not re.search(r"^thread '.* panicked at ", text, re.MULTILINE), text


def ctl(*args, status=0, stdin=None, env=None, prefix=(), cwd=None):
    """Runs rns-ctl, and checks its exit status unless that is None. `prefix` goes before it."""
    done = subprocess.run(
        [*prefix, os.environ["RNS_CTL"], *map(str, args)],
        input=stdin or "",
        capture_output=True,
        text=True,
        env={**os.environ, **(env or {})},
        cwd=cwd,
        timeout=170,
    )
    check_for_panic(done.stderr)
    assert status in (None, done.returncode), (
        f"status {done.returncode}:\n{done.stdout}\n{done.stderr}"
    )
    return Result(done.returncode, done.stdout, done.stderr)


class Node:
    """`rns-ctl node` on a folder of its own."""

    def __init__(self, folder, args=("--bind", "127.0.0.1"), prefix=(), env=None):
        self.folder = folder
        self.args = args
        self.prefix = prefix
        self.env = env or {}
        self.process = None

    def start(self, patient=True):
        """Returns when the node has said that it is running, and if `patient`, its hooks run."""
        banner = self.folder.with_suffix(".out")
        command = [os.environ["RNS_CTL"], "--config", self.folder, "--json", "node", *self.args]
        with open(banner, "w") as out, open(self.folder.with_suffix(".log"), "a") as log:
            self.process = subprocess.Popen(
                [*self.prefix, *command], stdout=out, stderr=log, env={**os.environ, **self.env}
            )
        wait_for(lambda: "\n" in banner.read_text() or self.process.poll() is not None, "the node")
        assert self.process.poll() is None, f"the node did not start:\n{self.log}"
        started = json.loads(banner.read_text())
        self.id = started["id"]
        self.routes = started["routes"]
        if patient and "slow to start" in self.log:
            wait_for(self._has_started_hooks, "the hooks to start", timeout=300)
        return self

    def _has_started_hooks(self):
        return all(hook["status"] != "starting" for hook in self.json("hook", "list"))

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        self.process.send_signal(how)
        return self.process.wait(30)

    def kill(self):
        """As a power cut would, which does not count towards safe mode."""
        if self.process and self.process.poll() is None:
            self.stop(signal.SIGKILL)
            with contextlib.suppress(OSError):
                (self.state / "crashes").unlink()

    def crash_and_restart(self):
        self.kill()
        return self.start()

    @property
    def log(self):
        return self.folder.with_suffix(".log").read_text()

    @property
    def state(self):
        return self.folder / "storage" / "rnshook"

    def ctl(self, *args, **options):
        """A command as the node's owner."""
        return ctl("--config", self.folder, *args, **options)

    def json(self, *args, **options):
        return self.ctl("--json", *args, **options).json

    def ticket(self, scopes="admin", *args):
        return self.ctl("ticket", "create", "--allow", scopes, *args).out.strip()

    def file(self, name, text):
        """Writes a module or any other file beside the node, and returns its path."""
        path = self.folder.parent / name
        path.write_text(text)
        return path

    def load(self, name, wat, *args, **options):
        return self.ctl("hook", "load", self.file(f"{name}.wat", wat), *args, **options)

    def hook(self, name):
        return self.json("hook", "show", name)

    def interface_id(self, name):
        return next(i["id"] for i in self.json("interface", "list") if i["name"] == name)

    def paths(self):
        """Each path by its destination in hexadecimal."""
        return {p["destination"]: p for p in self.json("stats", "--paths", 10_000)["paths"]}

    @property
    def transport_id(self):
        return bytes.fromhex(self.json("stats")["transport_id"])
