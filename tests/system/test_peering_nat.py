"""Python programs behind two NATs, whose nodes peer by ticket."""

import os
import subprocess

import pytest

from mesh import wait_for
from mesh.ferries import Site, interface, iroh, iroh_peers
from mesh.lxmf import LXMF
from mesh.namespaces import Internet
from mesh.network import client, config
from mesh.programs import command_for
from mesh.services import Relay


class Home:
    def __init__(self, internet, relay, nat, ticket=None):
        self.mesh = internet.mesh
        self.router = internet.home(random_ports=nat == "random ports")
        if nat == "no UDP":
            self.router.rules("forward", "meta l4proto udp drop")
        self.host = self.router.host()
        interfaces = {"Far": iroh(ticket=ticket)} if ticket else {}
        self.site = Site(self.mesh, interfaces, self.host, "" if ticket else f"relay = {relay.url}")
        self.node = self.site.node
        self.client = self.mesh.peer_in(self.folder(), prefix=self.host.prefix)
        self.client.run(LXMF)

    def folder(self):
        return self.mesh.new_folder(config({"Up": client(self.site.port)}, enable_transport="no"))

    def write_to(self, other, text):
        to = other.client("me.hash")
        wait_for(lambda: self.client(f"has_path({to!r})"), "the announce", 90)

        def has_arrived():
            # LXMF gives a message up after a minute, and its user would send it again.
            if not self.client("len(router.pending_outbound)"):
                self.client(f"write({to!r}, {text!r})")
            return text in other.client("inbox")

        wait_for(has_arrived, "the message", 180)

    def copy_to(self, other, size):
        content = os.urandom(size)
        folder = other.folder()
        source = self.mesh.new_folder() / "file"
        source.write_bytes(content)
        rncp = [*other.host.prefix, *command_for("rncp", "--config", folder)]
        shown = subprocess.check_output([*rncp, "--print-identity"], text=True)
        to = shown.split("Listening on")[1].split("<")[1][:32]
        listener = subprocess.Popen([*rncp, "-l", "--no-auth", "-b", "0", "--save", folder])
        self.mesh.cleanup.callback(listener.wait)
        self.mesh.cleanup.callback(listener.kill)
        wait_for(lambda: to in self.node.paths(), "rncp's announce", 90)
        rncp = [*self.host.prefix, *command_for("rncp", "--config", self.folder(), "--silent")]
        subprocess.run([*rncp, "-w", "60", source, to], check=True, timeout=170)
        copy = folder / "file"
        wait_for(lambda: copy.exists() and copy.read_bytes() == content, "the copy")


def two_homes(mesh, nat):
    internet = Internet(mesh)
    relay = Relay(internet).start()
    ada = Home(internet, relay, nat)
    bob = Home(internet, relay, nat, ada.node.ticket("peer"))
    wait_for(lambda: interface(bob.node, "Far")["online"], "the peering", 90)
    for home in ada, bob:
        home.client("me.announce() and None")
    return internet, relay, ada, bob


@pytest.mark.parametrize("nat", ["ordinary", "no UDP"])
def test_lxmf_and_rncp_work_with_loss_a_new_address_and_a_relay_restart(mesh, nat):
    internet, relay, ada, bob = two_homes(mesh, nat)
    ada.router.rules("postrouting", "numgen random mod 100 < 3 drop")
    ada.write_to(bob, "hello")
    bob.copy_to(ada, 200_000)

    relay.stop()
    relay.start()
    bob.write_to(ada, "after the restart")
    internet.renumber(bob.router)
    ada.write_to(bob, "at the new address " * 500)
    ada.router.renumber(ada.host)
    bob.write_to(ada, "and at the other's")
    ada.copy_to(bob, 50_000)
    assert iroh_peers(bob.node)


def test_a_peering_that_starts_relayed_turns_direct_and_then_needs_no_relay(mesh):
    internet = Internet(mesh)
    relay = Relay(internet).start()
    host = internet.host()
    roof = Site(mesh, host=host, settings=f"relay = {relay.url}")
    ticket = roof.node.ticket("peer", "--route", relay.url)
    home = Site(mesh, {"Roof": iroh(ticket=ticket)}, internet.home().host())
    wait_for(lambda: "direct" in (interface(home.node, "Roof")["route"] or ""), "it to turn", 90)
    relay.stop()
    home.check_reaches(roof)
