"""The I2P interface at a mock SAM bridge, under Python and under the node."""

import contextlib
import time

import pytest
import RNS

from mesh import wait_for
from mesh.far_ends import AccessCode
from mesh.network import config
from mesh.packets import Packet, plain_destination, sha256
from mesh.sam import Keys, SamBridge

I2P = {"type": "I2PInterface"}


def test_a_peer_is_called_when_the_router_starts_and_is_asked_for_a_tunnel(mesh, either):
    bridge = SamBridge(mesh)
    either.start({"Hidden": I2P | {"peers": bridge.peer.address}})
    peer = bridge.listen().answer()
    first = wait_for(lambda: peer.packets, "the tunnel request")[0]
    assert Packet.parse(first).destination == plain_destination("rnstransport.tunnel.synthesize")
    either.check_carries(peer)


def test_a_connectable_interface_takes_callers_with_a_16_byte_access_code(mesh, either):
    bridge = SamBridge(mesh).listen()
    either.start({"Hidden": I2P | {"connectable": "yes"} | AccessCode.settings})
    for _ in range(2):
        caller, _key = bridge.call()
        either.broadcast_until(lambda caller=caller: caller.packets, "a packet at the caller")
        either.check_carries(caller, AccessCode(16).wrap)


@pytest.mark.parametrize("named_after", ["interface", "interface-and-identity"])
def test_the_address_in_pythons_storage_is_kept(mesh, either, named_after):
    bridge = SamBridge(mesh).listen()
    keys = Keys()
    identity = RNS.Identity()
    name = sha256(b"Hidden") + (b"" if named_after == "interface" else sha256(identity.hash))
    storage = {
        "transport_identity": identity.get_private_key(),
        f"i2p/{sha256(name).hex()}.i2p": keys.private.encode(),
    }
    either.start({"Hidden": I2P | {"connectable": "yes"}}, storage=storage)
    _caller, key = bridge.call()
    assert key == keys.private


class HastyBridge(SamBridge):
    """As i2pd does, it takes whatever its first read gives for the whole greeting."""

    def __init__(self, mesh):
        super().__init__(mesh)
        self.greetings = []

    def _accept(self, listener):
        listener.setblocking(False)
        while len(self.greetings) < 15 and listener.fileno() >= 0:
            # Without a pause, as a router with a core of its own is quick.
            with contextlib.suppress(OSError), listener.accept()[0] as connection:
                self.greetings.append(connection.recv(4096))


class SlowBridge(SamBridge):
    """It answers for a session only when the session's tunnels are built."""

    def _reply(self, command, options):
        if command == "SESSION CREATE":
            time.sleep(33)
        return super()._reply(command, options)


class RecordingBridge(SamBridge):
    def __init__(self, mesh):
        super().__init__(mesh)
        self.calling_keys = []

    def _reply(self, command, options):
        if command == "STREAM CONNECT":
            self.calling_keys.append(self.sessions[options["ID"]])
        return super()._reply(command, options)


def test_the_greeting_reaches_the_router_in_one_piece(mesh, either):
    bridge = HastyBridge(mesh).listen()
    either.start({f"Hidden {n}": I2P | {"peers": bridge.peer.address} for n in range(5)})
    wait_for(lambda: len(bridge.greetings) >= 15, "the greetings")
    assert [greeting for greeting in bridge.greetings if not greeting.endswith(b"\n")] == []


def test_a_router_may_take_over_30_s_to_build_a_session(mesh, either):
    bridge = SlowBridge(mesh).listen()
    either.start({"Hidden": I2P | {"peers": bridge.peer.address}})
    bridge.answer()


def test_a_called_peer_is_not_shown_the_published_address(mesh, either):
    bridge = RecordingBridge(mesh).listen()
    either.start({"Hidden": I2P | {"connectable": "yes", "peers": bridge.peer.address}})
    _caller, published = bridge.call()
    bridge.answer()
    assert published not in bridge.calling_keys


def test_paths_through_a_called_peer_outlast_a_broken_stream(mesh, either):
    bridge = SamBridge(mesh).listen()
    either.start({"Hidden": I2P | {"peers": bridge.peer.address}})
    peer = bridge.answer()
    wait_for(lambda: peer.packets, "the tunnel request")
    destination = either.destination_behind(peer)
    peer.unplug()
    peer = bridge.answer()
    wait_for(lambda: peer.packets, "the second tunnel request")
    assert either.has_path(destination)
    either.check_routes(destination, peer)


def test_a_key_of_rnsds_that_cannot_be_read_is_not_replaced(mesh):
    bridge = SamBridge(mesh).listen()
    folder = mesh.new_folder(config({"Hidden": I2P | {"connectable": "yes"}}))
    (folder / f"storage/i2p/{sha256(sha256(b'Hidden')).hex()}.i2p").mkdir(parents=True)
    node = mesh.node_in(folder).start()
    wait_for(lambda: "cannot read storage/i2p" in node.log, "the error")
    assert not bridge.sessions
