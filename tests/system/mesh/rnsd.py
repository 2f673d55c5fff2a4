"""Python's `rnsd` as the hop between an admin and nodes."""

import subprocess
import sys
from pathlib import Path

from .network import client, config, server
from .node import ctl
from .process import listening
from .system import free_port, wait_for

OVER_RETICULUM = "[rnshook]\nreticulum = yes"


class Rnsd:
    """A transport node with a shared instance, and a TCP listener at `port`."""

    def __init__(self, mesh, interfaces=None):
        self.mesh = mesh
        self.port = free_port()
        text = config(
            {"In": server(self.port)} | (interfaces or {}),
            share_instance="yes",
            instance_name=f"hop{self.port}",
        )
        self.folder = mesh.new_folder(text)
        program = Path(sys.executable).with_name("rnsd")
        with open(self.folder.with_suffix(".log"), "w") as log:
            process = subprocess.Popen([program, "--config", self.folder], stdout=log, stderr=log)
        mesh.cleanup.callback(process.wait)
        mesh.cleanup.callback(process.kill)
        wait_for(lambda: f"tcp 127.0.0.1:{self.port}" in listening(process.pid), "rnsd", 60)

    def node(self, extra=OVER_RETICULUM):
        """A node that is connected to it."""
        node = self.mesh.node({"Up": client(self.port)}, extra)
        wait_for(lambda: all(i["online"] for i in node.json("interface", "list")), "the uplink")
        return node

    def via(self, ticket):
        """The arguments that reach the ticket's node through the shared instance."""
        return "--config", self.folder, "--via", "reticulum", "--ticket", ticket

    def ctl(self, ticket, *args, **options):
        return ctl(*self.via(ticket), *args, **options)


def reticulum_route(node):
    return next(route for route in node.routes if route.startswith("reticulum:"))
