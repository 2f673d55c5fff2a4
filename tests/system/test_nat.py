"""Reaching a node behind NAT, through a real relay, in namespaces with no way out."""

import base64

import pytest

from mesh import free_port, wait_for, wat
from mesh.namespaces import Internet
from mesh.network import server
from mesh.packets import Destination
from mesh.services import Proxy, Relay

PATIENT = "--timeout", "40s"


@pytest.fixture
def internet(mesh):
    return Internet(mesh)


@pytest.fixture
def relay(internet):
    return Relay(internet).start()


@pytest.mark.parametrize("nat", ["ordinary", "random ports", "no UDP"])
def test_a_reload_works_with_node_and_admin_each_behind_nat(internet, relay, nat):
    homes = [internet.home(random_ports=nat == "random ports") for _ in range(2)]
    for home in homes if nat == "no UDP" else []:
        home.rules("forward", "meta l4proto udp drop")
    node = homes[0].host().node("--relay", relay.url)
    admin = homes[1].host()
    node.load("gate", wat.always("Tick", wat.CONTINUE))
    made = node.ctl("ticket", "create", "--allow", "reload,trigger")
    assert "works only" not in made.err

    admin.ctl(
        made.out.strip(), "hook", "reload", "gate", node.file("new.wat", wat.echo()), *PATIENT
    )
    assert node.json("trigger")["hooks"][0]["logs"] == ["pong"]


def test_without_a_relay_nat_keeps_the_admin_out_until_a_port_is_forwarded(internet):
    home = internet.home()
    admin = internet.home().host()
    port = free_port()
    host = home.host()
    node = host.node("--bind", f"0.0.0.0:{port}", settings=f"advertise = {home.address}:{port}")
    ticket = node.ticket()
    assert not admin.reaches(ticket, "--timeout", "2s")
    home.rules(
        "prerouting", f"iifname uplink udp dport {port} dnat ip to {host.address}", kind="nat"
    )
    assert admin.reaches(ticket, *PATIENT) == node.id


def test_after_a_relay_restart_the_node_is_reachable_again_by_itself(internet, relay):
    node = internet.home().host().node(settings=f"relay = {relay.url}")
    admin = internet.host()
    ticket = node.ticket()
    assert admin.reaches(ticket, *PATIENT) == node.id
    relay.stop()
    assert not admin.reaches(ticket, "--timeout", "2s")
    relay.start()
    wait_for(lambda: admin.reaches(ticket), "the node to be back", 90)


def test_a_node_whose_relay_is_down_forwards_and_is_reachable_once_it_is_up(mesh, internet):
    relay = Relay(internet)
    host = internet.home().host()
    admin = internet.host()
    port = free_port()
    node = host.node("--relay", relay.url, interfaces={"In": server(port)})
    ticket = node.ticket()
    destination = Destination()
    with host.entered():
        near = mesh.connect(port)
        far = mesh.connect(port)
    wait_for(lambda: sum(i["id"] is not None for i in node.json("interface", "list")) == 2)
    near.send(destination.announce())
    far.expect(destination=destination.hash)
    relay.start()
    wait_for(lambda: admin.reaches(ticket), "the node to find its relay", 90)


def behind_proxy(internet, proxy):
    """A host that can reach nothing else."""
    home = internet.home()
    home.rules("forward", f"iifname lan tcp dport {proxy.port} accept", "iifname lan drop")
    return home.host()


def test_the_client_reaches_the_relay_through_a_proxy_by_flag_or_variable(internet, relay):
    proxy = Proxy(internet, relay)
    node = internet.home().host().node("--relay", relay.url)
    admin = behind_proxy(internet, proxy)
    ticket = node.ticket()
    dead = f"http://{internet.gateway}:{free_port()}"
    assert not admin.reaches(ticket, "--timeout", "2s")
    for name in "HTTP_PROXY", "http_proxy", "HTTPS_PROXY", "https_proxy":
        assert admin.reaches(ticket, *PATIENT, env={name: proxy.url}) == node.id, name

    with_password = proxy.url.replace("//", "//ada:sesame@")
    assert admin.reaches(ticket, "--proxy", with_password, *PATIENT, env={"HTTP_PROXY": dead})
    credentials = base64.b64encode(b"ada:sesame").decode()
    assert any(head.startswith("CONNECT") and credentials in head for head in proxy.requests)


def test_the_node_reaches_its_relay_through_a_proxy(internet, relay):
    proxy = Proxy(internet, relay)
    node = behind_proxy(internet, proxy).node("--relay", relay.url, settings=f"proxy = {proxy.url}")
    assert internet.host().reaches(node.ticket(), *PATIENT) == node.id


def test_routes_are_tried_together_so_silent_ones_do_not_hide_one_that_works(internet, relay):
    node = internet.host().node("--relay", relay.url)
    admin = internet.home().host()
    direct = next(route for route in node.routes if route.startswith(internet.subnet))
    hole = internet.host()
    hole.rules("input", "drop")
    silent = [f"http://{hole.address}/", *(f"{hole.address}:{free_port()}" for _ in range(8))]
    for working in direct, relay.url:
        ticket = node.ticket("read", "--route", ",".join([*silent, working]))
        assert admin.reaches(ticket, *PATIENT) == node.id, working


@pytest.mark.parametrize(
    ("bind", "words"),
    [("127.0.0.1", ["own machine", "--bind", "--relay"]), ("0.0.0.0", ["own network", "--relay"])],
)
def test_ticket_create_warns_of_a_ticket_that_works_only_nearby(internet, bind, words):
    node = internet.home().host().node("--bind", bind)
    made = node.ctl("ticket", "create", "--allow", "read")
    assert all(word in made.err for word in words), made.err


def test_ticket_create_does_not_warn_of_a_public_address(internet):
    assert "works only" not in internet.host().node().ctl("ticket", "create", "--allow", "read").err


def test_by_default_node_and_client_contact_nobody_but_each_other(mesh, internet):
    host = internet.host()
    admin = internet.host()
    for number, own in enumerate([host, admin], 2):
        own.ip(f"address add 2001:db8::{number}/64 dev uplink nodad", "route add ::/0 dev uplink")
    # IPv6's neighbour discovery is the kernel's own.
    sent = "meta l4proto { tcp, udp, icmp, igmp }"
    for own, other, number in (host, admin, 3), (admin, host, 2):
        own.rules("output", f"ip daddr {other.address} accept")
        own.rules("output", f"ip6 daddr 2001:db8::{number} accept")
    by_node = host.count(sent)
    by_admin = admin.count(sent)

    node = mesh.node_in(mesh.new_folder(), args=(), prefix=host.prefix).start()
    ticket = node.ticket()
    admin.ctl(ticket, "hook", "load", "stock:rate_limiter")
    admin.ctl(ticket, "doctor")
    assert node.stop() == 0
    assert (by_node(), by_admin()) == (0, 0)

    host.node("--relay", f"http://{internet.gateway}/")
    wait_for(by_node, "the counter to notice a node that does contact somebody")
