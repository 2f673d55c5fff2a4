"""Puts nodes, wires and peers together."""

import itertools
import os
import socket
import sys

from .node import Node, check_for_panic
from .packets import PATH_RESPONSE, Destination, Packet, noise
from .peer import Peer
from .system import free_port, wait_for
from .wire import Wire


def server(port, **settings):
    own = {"type": "TCPServerInterface", "listen_ip": "127.0.0.1", "listen_port": port}
    return own | settings


def client(port, **settings):
    own = {"type": "TCPClientInterface", "target_host": "127.0.0.1", "target_port": port}
    return own | settings


def config(interfaces=None, extra="", **reticulum):
    """A transport node's config. Ingress control is off, or it would hold tests' announces back."""
    lines = ["[reticulum]"]
    settings = {"enable_transport": "yes", "share_instance": "no"} | reticulum
    lines += [f"{key} = {value}" for key, value in settings.items()]
    lines.append("[interfaces]")
    for name, own in (interfaces or {}).items():
        lines.append(f"[[{name}]]")
        own = {"enabled": "yes", "ingress_control": "no"} | own
        lines += [f"{key} = {value}" for key, value in own.items()]
    return "\n".join([*lines, extra, ""])


class Mesh:
    def __init__(self, folder, cleanup):
        self.folder = folder
        self.cleanup = cleanup
        self._numbers = itertools.count()

    def new_folder(self, text=None):
        """A Reticulum folder with this config."""
        folder = self.folder / f"instance-{next(self._numbers)}"
        folder.mkdir()
        if text is not None:
            (folder / "config").write_text(text)
        return folder

    def node_in(self, folder, **options):
        """A node that is not started yet. The test fails if it panics."""
        node = Node(folder, **options)
        self.cleanup.callback(_end, node)
        return node

    def node(self, interfaces=None, extra="", **reticulum):
        return self.node_in(self.new_folder(config(interfaces, extra, **reticulum))).start()

    def peer(self, interfaces, extra="", **reticulum):
        """A Python Reticulum program; no transport node unless that is asked for."""
        text = config(interfaces, extra, **({"enable_transport": "no"} | reticulum))
        return self.peer_in(self.new_folder(text))

    def peer_in(self, folder, **options):
        peer = Peer(folder, **options)
        self.cleanup.callback(peer.close)
        return peer

    def connect(self, port, **options):
        """A wire to a node's listener."""
        wire = Wire(socket.create_connection(("127.0.0.1", port)), **options)
        self.cleanup.callback(wire.close)
        return wire

    def hub(self, *names, settings=None, interfaces=None, extra="", **reticulum):
        """A node with a TCP client of each name. `settings` holds more for some, by name."""
        listeners = {name: socket.create_server(("127.0.0.1", free_port())) for name in names}
        clients = {
            name: client(listener.getsockname()[1], **(settings or {}).get(name, {}))
            for name, listener in listeners.items()
        }
        hub = Hub(self, self.node(clients | (interfaces or {}), extra, **reticulum), listeners)
        for name, listener in listeners.items():
            self.cleanup.callback(listener.close)
            hub.accept(name)
        return hub


class Hub:
    """A node, and by each interface's name the wire at its far end."""

    def __init__(self, mesh, node, listeners):
        self.mesh = mesh
        self.node = node
        self.listeners = listeners
        self.wires = {}
        self.via = node.transport_id

    def __getitem__(self, name):
        return self.wires[name]

    def accept(self, name):
        """Takes the node's next connection on an interface."""
        self.listeners[name].settimeout(30)
        self.wires[name] = Wire(self.listeners[name].accept()[0])
        self.mesh.cleanup.callback(self.wires[name].close)

        def is_up():
            interfaces = self.node.json("interface", "list")
            return any(i["name"] == name and i["online"] for i in interfaces)

        wait_for(is_up, f"{name} to come up")
        return self.wires[name]

    def destination(self, behind, name="test.app"):
        """A new destination that the node has a path to.

        The node learns it from a path response. It would pass an ordinary announce on at a random
        moment, and again seconds later, in the middle of whatever the test then counts.
        """
        destination = Destination(name)
        self[behind].send(destination.announce().but(context=PATH_RESPONSE))
        wait_for(lambda: destination.hash.hex() in self.node.paths(), "the path")
        return destination

    def packet(self, to, payload=None, **fields):
        """A data packet that the node is to pass on."""
        return Packet(to.hash, payload or noise(16), via=self.via, **fields)

    def flush(self, source, sink, to):
        """Returns when all data that was sent into `source` for `to` has come out or never will."""
        marker = self.packet(to, b"flush" + os.urandom(8))
        self[source].send(marker)
        self[sink].expect(payload=marker.payload)


def _end(node):
    died = node.process and node.process.poll()
    node.kill()
    if node.process:
        log = f"--- log of {node.folder.name} (exit status {died})\n{node.log[-6000:]}"
        print(log, file=sys.stderr)
        check_for_panic(node.log)
