"""A node's own side of Reticulum: its shared instance, and the destinations that it answers."""

import multiprocessing.connection
import os

import RNS
from RNS.vendor import umsgpack

from .packets import Destination, Packet, sha256
from .system import free_port, wait_for


class SharedInstance:
    """Give `settings` to the node's [reticulum] section."""

    def __init__(self):
        self.port = free_port()
        self.control_port = free_port()
        self.settings = {
            "share_instance": "yes",
            "shared_instance_type": "tcp",
            "shared_instance_port": self.port,
            "instance_control_port": self.control_port,
        }

    def attach(self, mesh, node):
        """A wire in the place of a local program."""
        wire = mesh.connect(self.port)
        wait_for(lambda: interface_ids(node, "LocalInterface"), "the local program")
        return wire

    def ask(self, node, **request):
        """A request to its control port, as rnstatus makes them."""
        key = sha256(identity(node).get_private_key())
        with multiprocessing.connection.Client(
            ("127.0.0.1", self.control_port), authkey=key
        ) as rpc:
            rpc.send_bytes(umsgpack.packb(request))
            return umsgpack.unpackb(rpc.recv_bytes())


def identity(node):
    return RNS.Identity.from_file(node.folder / "storage" / "transport_identity")


def ping(node):
    """What rnprobe sends. With `respond_to_probes`, the node broadcasts a proof of it."""
    own = Destination("rnstransport.probe", identity(node))
    return Packet(own.hash, own.identity.encrypt(os.urandom(16)))


def interface_ids(node, prefix):
    """Of the interfaces that are up and whose names start so."""
    up = [i for i in node.json("interface", "list") if i["online"] and i["id"] is not None]
    return [interface["id"] for interface in up if interface["name"].startswith(prefix)]
