"""Beside rnsd: interfaces with an access code."""

import pytest

from mesh.daemon import BACKBONE, CLIENT, LISTENER, UDP
from mesh.ends import AccessCode
from mesh.packets import Destination

SECRETS = {"network_name": "valley", "passphrase": "open sesame"}


@pytest.mark.parametrize(
    "kind", [CLIENT, LISTENER, BACKBONE, UDP], ids=["client", "listener", "Backbone", "UDP"]
)
def test_only_packets_with_the_interfaces_own_code_come_in(daemon, kind):
    daemon.start({"Closed": kind | SECRETS, "Open": kind})
    code = AccessCode(**SECRETS)
    refused = [
        ("Closed", bytes),
        ("Closed", AccessCode("valley", "open barley").seal),
        ("Closed", AccessCode("hill", "open sesame").seal),
        ("Closed", AccessCode(passphrase="open sesame").seal),
        ("Closed", AccessCode(**SECRETS, ifac_size=64).seal),
        ("Closed", lambda packet: code.seal(packet)[:-1]),
        ("Closed", lambda packet: code.seal(packet)[:18]),
        ("Closed", lambda packet: bytes([code.seal(packet)[0] & 0x7F]) + code.seal(packet)[1:]),
        ("Open", code.seal),
        ("Open", lambda packet: bytes([bytes(packet)[0] | 0x80]) + bytes(packet)[1:]),
    ]
    announces = [Destination().announce(hops=number) for number in range(len(refused))]
    for (name, encode), announce in zip(refused, announces, strict=True):
        daemon[name].send(encode(announce), encode(daemon.data(daemon["Open"].resident.hash)))
    daemon["Closed"].send(right := Destination().announce())
    daemon["Open"].send(plain := Destination().announce())
    about = {announce.destination for announce in (*announces, right, plain)}
    daemon.expect(about, daemon.everywhere(daemon.relayed(right), daemon.relayed(plain)))
    assert about & set(daemon.paths()) == {right.destination, plain.destination}
    # All that came is the marker with which `expect` ends.
    assert len(daemon["Open"].matching(destination=daemon["Open"].resident.hash)) == 1


def test_what_leaves_bears_the_code_of_its_interface_in_the_size_that_is_set(daemon):
    interfaces = {
        "Name": {"network_name": "valley"},
        "Phrase": {"passphrase": "open sesame"},
        "Least": SECRETS | {"ifac_size": 8},
        "Rounded down": LISTENER | SECRETS | {"ifac_size": 70},
        "Most": UDP | SECRETS | {"ifac_size": 512},
    }
    daemon.start(interfaces)
    daemon["Least"].send(announce := Destination().announce(bytes(300)))
    daemon.expect(announce.destination, daemon.everywhere(daemon.relayed(announce)))
    # The code comes on top of the 500 bytes that a packet may have.
    daemon["Most"].send(data := daemon.data(announce.destination, payload=bytes(465)))
    daemon.expect(announce.destination, {"Least": [data.but(hops=1, via=None)]})
