"""The UDP interface, under Python and under the node."""

from mesh import free_port
from mesh.far_ends import AccessCode, Datagrams

HERE = "127.0.0.1"
THERE = "127.0.0.2"


def start(either, **settings):
    either.start({"Lan": {"type": "UDPInterface", "listen_ip": HERE} | settings})
    either.wait_until_up("Lan")


def test_port_stands_for_both_ports(mesh, either):
    port = free_port()
    far = Datagrams(mesh, (THERE, port), (HERE, port))
    start(either, forward_ip=THERE, port=port)
    either.check_carries(far)


def test_listen_port_and_forward_port_go_before_port(mesh, either):
    ours = free_port()
    theirs = free_port()
    far = Datagrams(mesh, (THERE, theirs), (HERE, ours))
    start(either, forward_ip=THERE, port=free_port(), listen_port=ours, forward_port=theirs)
    either.check_carries(far)


def test_the_access_code_has_16_bytes(mesh, either):
    port = free_port()
    far = Datagrams(mesh, (THERE, port), (HERE, port))
    start(either, forward_ip=THERE, port=port, **AccessCode.settings)
    either.check_carries(far, AccessCode(16).wrap)


def test_without_a_forward_address_it_only_listens(mesh, either):
    port = free_port()
    far = Datagrams(mesh, (THERE, port), (HERE, port))
    start(either, port=port)
    for _ in range(2):
        either.broadcast_for(1)
        either.check_hears(far)
    assert far.packets == []


def test_it_listens_although_the_name_to_forward_to_is_not_found(mesh, either):
    port = free_port()
    far = Datagrams(mesh, (THERE, port), (HERE, port))
    start(either, forward_ip="nowhere.invalid", port=port)
    either.check_hears(far)
