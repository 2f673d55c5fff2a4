"""AutoInterface, under Python and under the node. Its multicast stays in the test's namespaces."""

import time

import pytest

from mesh import wait_for
from mesh.either import BROADCASTS
from mesh.far_ends import AccessCode
from mesh.namespaces import Host
from mesh.packets import PLAIN, Packet, plain_destination

AUTO = {"type": "AutoInterface"}


def cabled_hosts(mesh):
    here = Host(mesh)
    there = Host(mesh)
    here.ip(f"link add cable type veth peer name cable netns {there.pid}")
    return here, there


@pytest.mark.parametrize(
    "settings",
    [{}, {"group_id": "club"}, {"group_id": "club"} | AccessCode.settings],
    ids=["defaults", "group", "group-and-access-code"],
)
def test_it_finds_a_python_peer_and_carries_packets(mesh, either, settings):
    here, there = cabled_hosts(mesh)
    for number, host in enumerate([here, there], 1):
        # An address that the kernel makes up cannot be used until it has been checked.
        host.ip(
            "link set cable addrgenmode none",
            f"address add fe80::{number}/64 dev cable nodad",
            "link set cable up",
        )
    with there.entered():
        peer = mesh.peer({"Lan": AUTO | settings})
    with here.entered():
        either.start({"Lan": AUTO | settings})
    peer(f"listen({BROADCASTS!r}, plain=True)")
    name = ", ".join(map(repr, BROADCASTS.split(".")))
    peer.run(
        f"everyone = RNS.Destination(None, RNS.Destination.OUT, RNS.Destination.PLAIN, {name})"
    )

    def peer_hears():
        text = f"out {time.monotonic()}".encode()
        either.program.send(Packet(plain_destination(BROADCASTS), text, destination_type=PLAIN))
        return peer("received")

    def daemon_hears():
        peer.run(f"RNS.Packet(everyone, b'in {time.monotonic()}').send()")
        return either.program.matching(destination=plain_destination(BROADCASTS))

    assert wait_for(peer_hears, "a packet at the peer")[0].startswith("out ")
    assert wait_for(daemon_hears, "a packet from the peer")[0].payload.startswith(b"in ")


def test_of_two_groups_on_one_data_port_the_first_in_the_config_runs(mesh):
    here, there = cabled_hosts(mesh)
    here.ip(
        "link set cable addrgenmode none",
        "address add fe80::1/64 dev cable nodad",
        "link set cable up",
    )
    there.ip("link set cable up")
    groups = {
        f"{rank} {port}": AUTO | {"group_id": rank, "data_port": port}
        for port in range(4200, 4220)
        for rank in ("First", "Second")
    }
    with here.entered():
        node = mesh.node(groups)
    running = {each["name"] for each in node.json("interface", "list") if each["online"]}
    assert running == {name for name in groups if name.startswith("First")}


def test_without_ipv6_it_says_so_and_then_keeps_quiet(mesh, either):
    here, there = cabled_hosts(mesh)
    for host in here, there:
        host.run("sh", "-c", "echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6")
        host.ip("link set cable up")
    here.ip("address add 192.168.1.2/24 dev cable")
    with here.entered():
        either.start({"Lan": AUTO})
    at_the_start = len(either.log.splitlines())
    time.sleep(10)
    lines = either.log.splitlines()
    assert 1 <= sum("Lan" in line for line in lines) <= 3
    assert len(lines) - at_the_start <= 3
