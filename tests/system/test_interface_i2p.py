"""The I2P interface at a mock SAM bridge, under Python and under the node."""

import pytest
import RNS

from mesh import wait_for
from mesh.far_ends import AccessCode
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
    bridge, keys, identity = SamBridge(mesh).listen(), Keys(), RNS.Identity()
    name = sha256(b"Hidden") + (b"" if named_after == "interface" else sha256(identity.hash))
    storage = {
        "transport_identity": identity.get_private_key(),
        f"i2p/{sha256(name).hex()}.i2p": keys.private.encode(),
    }
    either.start({"Hidden": I2P | {"connectable": "yes"}}, storage=storage)
    _caller, key = bridge.call()
    assert key == keys.private
