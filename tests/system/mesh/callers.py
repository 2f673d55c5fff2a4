"""Peers that call a node's listener from addresses of their own."""

import contextlib
import socket
import subprocess

from .network import server
from .system import free_port, wait_for
from .traffic import UNTHROTTLED
from .wire import Wire


def add_loopback_address(mesh, address):
    """An IPv6 address to call from, until the test ends."""
    subprocess.run(["ip", "address", "add", address, "dev", "lo", "nodad"], check=True)
    mesh.cleanup.callback(subprocess.run, ["ip", "address", "del", f"{address}/128", "dev", "lo"])


class PublicHub:
    """A node with the listeners Public and Other on IPv4, and Six on IPv6."""

    def __init__(self, mesh, **reticulum):
        self.mesh = mesh
        self.ports = {name: free_port() for name in ("Public", "Other", "Six")}
        listeners = {name: server(port) for name, port in self.ports.items()}
        listeners["Six"]["listen_ip"] = "::1"
        self.node = mesh.node(listeners, **UNTHROTTLED, **reticulum)

    def dial(self, source, listener="Public"):
        """A socket from an address in 127.0.0.0/8, or from ::1."""
        target = "::1" if listener == "Six" else "127.0.0.1", self.ports[listener]
        connection = socket.create_connection(target, source_address=(source, 0))
        return self.mesh.cleanup.enter_context(connection)

    def call(self, source, listener="Public"):
        wire = Wire(self.dial(source, listener))
        self.mesh.cleanup.callback(wire.close)
        return wire

    def reconnect(self, source, times):
        for _ in range(times):
            with contextlib.suppress(ConnectionError):
                self.dial(source).close()

    def wait_for_peers(self, count):
        wait_for(lambda: len(self.node.json("peer", "list")) == count, f"{count} peers")

    def learnt(self, announces):
        """Those that have given the node a path."""
        paths = self.node.paths()
        return [announce for announce in announces if announce.destination.hex() in paths]
