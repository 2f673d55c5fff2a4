"""Python's `rnsd` or the node, behind one face, so that a scenario can be put to both.

A program on the shared instance is the test's way in. What it broadcasts leaves unchanged on
every interface, and it hears every broadcast that comes in, so no path has to be learnt first.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from .instance import SharedInstance, identity
from .network import config
from .packets import PLAIN, Destination, Packet, plain_destination
from .system import wait_for

BROADCASTS = "test.broadcast"
# Whatever a framing has to escape, or a terminal that is not raw would change.
_AWKWARD = bytes(range(256)) + b"\x7d\x5e\x7d\x5d\xdb\xdd"


@pytest.fixture(params=["rnsd", "rnshook"])
def either(request, mesh):
    """Each daemon in turn, not started yet."""
    return {"rnsd": PythonDaemon, "rnshook": NodeDaemon}[request.param](mesh)


@pytest.fixture
def rnshook(mesh):
    """The same, for what only the node can be asked."""
    return NodeDaemon(mesh)


def broadcast():
    payload = os.urandom(8) + _AWKWARD
    return Packet(plain_destination(BROADCASTS), payload, destination_type=PLAIN)


class _Daemon:
    """`interfaces` and `extra` are those of `network.config`."""

    def __init__(self, mesh):
        self.mesh = mesh
        self.instance = SharedInstance()

    def start(self, interfaces, extra="", storage=None):
        """Returns when it runs and `program` has connected. `storage` holds files, by path."""
        self._configure(interfaces, extra)
        for name, content in (storage or {}).items():
            path = self.folder / "storage" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        self._start()

    def ask(self, **request):
        return self.instance.ask(self, **request)

    def stats(self, name):
        """What `rnstatus` is told. Python never answers this while a multi-radio RNode is up."""
        interfaces = self.ask(get="interface_stats")["interfaces"]
        [found] = [interface for interface in interfaces if interface["short_name"] == name]
        return found

    def has_path(self, destination):
        paths = self.ask(get="path_table", max_hops=None)
        return any(path["hash"] == destination.hash for path in paths)

    @property
    def transport_id(self):
        return identity(self).hash

    @property
    def log(self):
        return self.folder.with_suffix(".log").read_text()

    def wait_until_up(self, name):
        wait_for(lambda: self.is_up(name), f"{name} to come up")

    def wait_until_down(self, name):
        wait_for(lambda: not self.is_up(name), f"{name} to go down")

    def broadcast(self):
        """Sends a new packet to all interfaces, and returns its bytes."""
        packet = broadcast()
        self.program.send(packet)
        return bytes(packet)

    def broadcast_until(self, condition, what):
        def attempt():
            self.broadcast()
            time.sleep(0.2)
            return condition()

        wait_for(attempt, what, 60)

    def broadcast_for(self, seconds):
        end = time.monotonic() + seconds
        self.broadcast_until(lambda: time.monotonic() > end, "the time to pass")

    def check_carries(self, far, wrap=bytes):
        """A packet passes each way. `wrap` gives the form that it must have at the far end."""
        expected = wrap(self.broadcast())
        wait_for(lambda: expected in far.packets, "the packet to reach the far end")
        self.check_hears(far, wrap)

    def check_hears(self, far, wrap=bytes):
        """The program must have sent something, or the daemon may not know of it yet."""
        packet = broadcast()
        far.send(wrap(bytes(packet)))
        self.program.expect(payload=packet.payload)
        return packet

    def destination_behind(self, far):
        """A new destination that the daemon has a path to."""
        destination = Destination()
        far.send(bytes(destination.announce()))
        wait_for(lambda: self.has_path(destination), "the path")
        return destination

    def check_routes(self, destination, far):
        """A packet for the destination comes out at this far end. Returns its payload."""
        payload = os.urandom(16)
        self.program.send(Packet(destination.hash, payload, via=self.transport_id))
        expected = bytes(Packet(destination.hash, payload))
        wait_for(lambda: expected in far.packets, "the packet to be routed")
        return payload

    def _configure(self, interfaces, extra):
        self.folder = self.mesh.new_folder(config(interfaces, extra, **self.instance.settings))


class PythonDaemon(_Daemon):
    def check_refuses(self, interfaces, cause, extra=""):
        """Python gives up altogether, and does not always get as far as logging the cause."""
        self._configure(interfaces, extra)
        self._spawn()
        assert self.process.wait(60) == 255, self.log

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def is_up(self, name):
        return self.stats(name)["status"]

    def _start(self):
        self._spawn()
        wait_for(lambda: "Started rnsd" in self.log or self.process.poll() is not None, "rnsd", 60)
        assert self.process.poll() is None, f"rnsd did not start:\n{self.log}"
        self.program = self.mesh.connect(self.instance.port)

    def _spawn(self):
        command = [Path(sys.executable).with_name("rnsd"), "--config", self.folder]
        with open(self.folder.with_suffix(".log"), "w") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | {"PYTHONUNBUFFERED": "1"}
            )
        self.mesh.cleanup.callback(self._end)

    def _end(self):
        self.process.kill()
        self.process.wait()
        print(f"--- log of rnsd\n{self.log[-6000:]}", file=sys.stderr)


class NodeDaemon(_Daemon):
    def check_refuses(self, interfaces, cause, extra=""):
        """The node runs on without the interface, says why, and is offered packets to send."""
        [name] = interfaces
        self.start(interfaces, extra)
        self.expect_line(name, cause)
        # Longer than the pause after a modem is opened.
        self.broadcast_for(3)
        assert not self.is_up(name), f"{name} is up"

    def stop(self):
        return self.node.stop()

    def is_up(self, name):
        return any(i["name"] == name and i["online"] for i in self.node.json("interface", "list"))

    def lines(self, name, cause):
        """The log's lines that name the interface and have these words, in any case."""
        about = [line for line in self.log.splitlines() if f"`{name}`" in line]
        return [line for line in about if cause.lower() in line.lower()]

    def expect_line(self, name, cause):
        wait_for(lambda: self.lines(name, cause), f"a line with `{name}` and {cause!r}", 15)

    def _start(self):
        self.node = self.mesh.node_in(self.folder).start()
        self.program = self.instance.attach(self.mesh, self.node)
