"""The node in place of rnsd, on a folder that rnsd has used, and rnsd back again."""

import os
import subprocess

import pytest

from mesh import ctl, free_port, wait_for
from mesh.lxmf import LXMF
from mesh.network import client, config, server
from mesh.packets import Destination, Packet
from mesh.process import listening
from mesh.programs import command_for


def run(program, folder, *args):
    """The output of one of Python's programs, which must succeed."""
    command = command_for(program, "--config", folder, *args)
    done = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert done.returncode == 0, done
    return done.stdout


def start_rnsd(mesh, folder, port):
    rnsd = subprocess.Popen(command_for("rnsd", "--config", folder), stdout=subprocess.DEVNULL)
    mesh.cleanup.callback(rnsd.wait)
    mesh.cleanup.callback(rnsd.kill)
    sockets = {f"tcp 127.0.0.1:{port}", "u_str @rns/default/rpc"}
    wait_for(lambda: sockets <= listening(rnsd.pid), "rnsd")
    return rnsd


def stop(rnsd):
    rnsd.terminate()
    rnsd.wait(30)


def transport_id(folder):
    return run("rnstatus", folder).split("Transport Instance <")[1][:32]


def announce(wire, folder, destination):
    """Returns when the instance has a path."""
    wire.send(destination.announce())
    wait_for(lambda: destination.hash.hex() in run("rnpath", folder, "--table"), "the path")


@pytest.fixture
def folder_and_port(mesh):
    port = free_port()
    return mesh.new_folder(config({"Roof": server(port)}, share_instance="yes")), port


def test_identity_and_blackholes_are_kept_and_rnsd_takes_the_folder_back(mesh, folder_and_port):
    folder, port = folder_and_port
    known = Destination()
    banned = Destination()
    newcomer = Destination()
    rnsd = start_rnsd(mesh, folder, port)
    identity = transport_id(folder)
    announce(mesh.connect(port), folder, known)
    run("rnpath", folder, "--blackhole", banned.identity.hexhash)
    stop(rnsd)
    files = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    # The node keeps this one up for the programs on its shared instance.
    del files[folder / "storage/known_destinations"]
    assert {folder / "config", folder / "storage/destination_table"} <= set(files)

    node = mesh.node_in(folder).start()
    assert node.transport_id.hex() == identity
    mesh.connect(port).send(banned.announce(), newcomer.announce())
    wait_for(lambda: newcomer.hash.hex() in node.paths(), "the path")
    assert banned.hash.hex() not in node.paths()
    assert node.stop() == 0
    assert {path: path.read_bytes() for path in files} == files

    start_rnsd(mesh, folder, port)
    assert transport_id(folder) == identity
    assert banned.identity.hexhash in run("rnpath", folder, "--blackholed")
    program = mesh.peer_in(folder)
    assert all(program(f"RNS.Identity.recall({to.hash!r}) is not None") for to in (known, newcomer))
    announce(mesh.connect(port), folder, Destination())


def test_rnsd_keeps_the_identity_of_a_folder_that_the_node_used_first(mesh, folder_and_port):
    folder, port = folder_and_port
    node = mesh.node_in(folder).start()
    identity = node.transport_id.hex()
    node.stop()
    start_rnsd(mesh, folder, port)
    assert transport_id(folder) == identity


def test_the_node_does_not_start_beside_rnsd(mesh, folder_and_port):
    folder, port = folder_and_port
    start_rnsd(mesh, folder, port)
    assert "such as rnsd" in ctl("--config", folder, "node", "--bind", "127.0.0.1", status=1).err


@pytest.mark.parametrize("kind", ["unix", "tcp"])
def test_rnstatus_rnpath_and_rnprobe_work_through_the_shared_instance(mesh, kind):
    port = free_port()
    node = mesh.node({"Roof": server(port)}, share_instance="yes", shared_instance_type=kind)
    far = mesh.peer({"Up": client(port)})
    destination = far("listen('test.echo')")
    far(f"announce({destination!r})")
    wait_for(lambda: destination in node.paths(), "the path")
    assert transport_id(node.folder) == node.transport_id.hex()
    assert destination in run("rnpath", node.folder, "--table")
    assert "1 hop away" in run("rnpath", node.folder, destination)
    assert "Valid reply" in run("rnprobe", node.folder, "test.echo", destination)


def test_a_program_with_the_rpc_key_needs_no_transport_identity(mesh):
    node = mesh.node(share_instance="yes", rpc_key="ab" * 32)
    elsewhere = mesh.new_folder(config(share_instance="yes", rpc_key="ab" * 32))
    assert transport_id(elsewhere) == node.transport_id.hex()


def test_an_lxmf_client_on_the_shared_instance_sends_and_receives(mesh, folder_and_port):
    folder, port = folder_and_port
    mesh.node_in(folder).start()
    local = mesh.peer_in(folder)
    far = mesh.peer({"Up": client(port)})
    assert local("reticulum.is_connected_to_shared_instance")
    for peer in local, far:
        peer.run(LXMF)
        peer("me.announce() and None")
    for sender, receiver, text in (local, far, "short"), (far, local, "long " * 2000):
        to = receiver("me.hash")
        wait_for(lambda sender=sender, to=to: sender(f"has_path({to!r})"), "the announce")
        sender(f"write({to!r}, {text!r})")
        wait_for(lambda receiver=receiver, text=text: text in receiver("inbox"), "the message", 60)


# As the node's config has it, and the same value as the Python peer's has it.
PASSPHRASES = [
    ('"quoted"', "quoted"),
    ("two  words # and a comment", '"two  words"'),
    ('"with # inside"', "'with # inside'"),
    ("' outer spaces '", '" outer spaces "'),
    ("""'say "hi", you'""", """'''say "hi", you'''"""),
    ("it's=größer", '"it\'s=größer"'),
]

# Python's end of each connection, by the number in its interface's name.
ON_EACH_INTERFACE = """
def number(interface):
    return int((interface.parent_interface or interface).name[1:])

def connections():
    return {number(i): i for i in RNS.Transport.interfaces if i.online and hasattr(i, "initiator")}

def announce_on(n, destination):
    program.destinations[destination].announce(attached_interface=connections()[n])

def hear(packet, admit=RNS.Transport.packet_filter):
    if packet.data != b"to all":
        return admit(packet)
    packets.append(packet)
    return True

def heard():
    return [number(p.receiving_interface) for p in packets if p.receiving_interface]

packets, RNS.Transport.packet_filter = [], hear
"""


@pytest.mark.parametrize("kind", ["TCP", "Backbone"])
@pytest.mark.parametrize("node_listens", [True, False], ids=["as listener", "as client"])
def test_access_codes_mean_to_the_node_what_they_mean_to_python(mesh, kind, node_listens):
    ours = {}
    theirs = {}
    # The last is a near miss: the node's passphrase, cut at its `#`.
    for n, (own, other) in enumerate([*PASSPHRASES, ('"near#miss"', "near")]):
        port = free_port()
        typed = {"type": "BackboneInterface"} if kind == "Backbone" else {}
        ends = [server(port, **typed), client(port, **typed)]
        own_end, other_end = ends if node_listens else reversed(ends)
        ours[f"I{n}"] = own_end | {"network_name": own, "passphrase": own}
        theirs[f"I{n}"] = other_end | {"network_name": other, "passphrase": other}
    if node_listens:
        node = mesh.node(ours)
        peer = mesh.peer(theirs)
    else:
        peer = mesh.peer(theirs)
        node = mesh.node(ours)
    peer.run(ON_EACH_INTERFACE)
    wait_for(lambda: peer("len(connections())") == len(ours), "the connections")
    *good, near_miss = [peer(f"listen('test.n{n}')") for n in range(len(ours))]
    peer(f"announce_on({len(good)}, {near_miss!r})")
    for n, destination in enumerate(good):
        peer(f"announce_on({n}, {destination!r})")
        wait_for(lambda to=destination: to in node.paths(), f"an announce with {PASSPHRASES[n][0]}")
    node.ctl("inject", "broadcast", bytes(Packet(os.urandom(16), b"to all")).hex())
    wait_for(lambda: set(peer("heard()")) == set(range(len(good))), "a packet with each code")
    assert near_miss not in node.paths()
