"""SOCKS, `NO_PROXY` and `--proxy-only`, in namespaces with no way out."""

import pytest

from mesh import ctl, free_port, wait_for
from mesh.hubs import Admin, HubServer
from mesh.namespaces import Internet
from mesh.services import Proxy, Relay, Socks

PATIENT = "--timeout", "40s"


@pytest.fixture
def internet(mesh):
    return Internet(mesh)


def confined(internet, proxy):
    """A host that can reach nothing else."""
    home = internet.home()
    home.rules("forward", f"iifname lan tcp dport {proxy.port} accept", "iifname lan drop")
    return home.host()


def count_strays(host, proxy):
    """Of all that leaves the host or asks for a name, what is not for the proxy."""
    host.ip("address add 2001:db8::9/64 dev uplink nodad", "route add ::/0 dev uplink")
    host.rules("output", f"ip daddr {proxy.ip} tcp dport {proxy.port} accept")
    host.rules("output", "oifname lo tcp dport != 53 accept")
    return host.count("meta l4proto { tcp, udp, icmp, igmp }")


def test_client_and_node_reach_a_relay_through_socks_with_a_password(mesh, internet):
    relay = Relay(internet).start()
    socks = Socks(mesh, internet.host(), login=("ada", "se same"))
    url = f"socks5://ada:se%20same@{socks.place}"
    node = confined(internet, socks).node("--relay", relay.url, settings=f"proxy = {url}")
    admin = confined(internet, socks)
    ticket = node.ticket()
    assert admin.reaches(ticket, "--proxy", url, *PATIENT) == node.id
    assert admin.reaches(ticket, *PATIENT, env={"ALL_PROXY": url}) == node.id
    wrong = url.replace("same", "wrong")
    message = admin.ctl(ticket, "--proxy", wrong, "--timeout", "2s", "info", status=4).err
    assert "the proxy refuses" in message and "wrong" not in message
    assert "same" not in node.log


def test_socks5h_leaves_names_to_the_proxy_and_socks5_does_not(mesh, internet):
    host = internet.host()
    node = host.node(settings="tls = 443\ntls_advertise = roof.example:443")
    socks = Socks(mesh, internet.host(), {"roof.example": host.address})
    admin = confined(internet, socks)
    flags = ("--via", "tls", *PATIENT, "--proxy")
    assert admin.reaches(node.ticket(), *flags, f"socks5h://{socks.place}") == node.id
    assert socks.targets == ["roof.example:443"]
    flags = "--dns-server", "127.0.0.1:53", *flags
    message = admin.ctl(node.ticket(), *flags, f"socks5://{socks.place}", "info", status=4).err
    assert "no address of roof.example" in message


def test_tls_goes_through_an_http_proxy_too(mesh, internet):
    port = free_port()
    node = internet.node(settings=f"tls = {internet.gateway}:{port}")
    proxy = Proxy(internet, type("Target", (), {"port": port}))
    assert confined(internet, proxy).reaches(node.ticket(), "--proxy", proxy.url, *PATIENT)
    assert proxy.requests[0].startswith(f"CONNECT {internet.gateway}:{port} ")


@pytest.mark.parametrize("scheme", ["http", "socks5"])
def test_the_hosts_of_no_proxy_are_reached_directly(mesh, internet, scheme):
    relay = Relay(internet).start()
    host = internet.host()
    admin = internet.home().host()
    node = host.node("--relay", relay.url, settings="tls = 443")
    dead = {"HTTPS_PROXY": f"{scheme}://{internet.gateway}:{free_port()}"}
    for route in relay.url, f"tls:{host.address}:443":
        ticket = node.ticket("read", "--route", route)
        others = dead | {"NO_PROXY": "example.org, 10.0.0.0/8"}
        assert not admin.reaches(ticket, "--timeout", "2s", env=others)
        exempt = dead | {"no_proxy": f"example.org,{internet.subnet}.0/24"}
        assert admin.reaches(ticket, *PATIENT, env=exempt) == node.id


@pytest.mark.parametrize("scheme", ["socks5", "socks5h"])
def test_with_proxy_only_nothing_goes_any_other_way(mesh, internet, scheme):
    relay = Relay(internet).start()
    host = internet.host()
    admin = internet.host()
    node = host.node("--relay", relay.url, settings="tls = 443\nreticulum = yes")
    names = {"roof.example": host.address, "relay.example": internet.gateway}
    socks = Socks(mesh, internet.host(), names)
    strays = count_strays(admin, socks)
    lures = [own for own in node.routes if own[0] in "1r"] + ["dht", "dns:nodes.example", "mdns"]
    flags = "--proxy", f"{scheme}://{socks.place}", "--dht-bootstrap", f"{host.address}:6881"
    only = *flags, "--proxy-only", *PATIENT
    for route in relay.url, "tls:roof.example:443":
        routes = [*lures, route, f"http://relay.example:{free_port()}/"]
        ticket = node.ticket("admin", "--route", ",".join(routes))
        assert (
            admin.ctl(ticket, *only, "--json", "info", env={"NO_PROXY": "*"}).json["id"] == node.id
        )
        admin.ctl(ticket, *flags, "--proxy-only", "--timeout", "6s", "doctor", status=None)
    direct = node.ticket("admin", "--route", ",".join(lures))
    assert "through a proxy" in admin.ctl(direct, *only, "info", status=4).err
    assert strays() == 0

    admin.ctl(ticket, *flags, *PATIENT, "info")
    assert strays() > 0, "the count notices a client that does go other ways"


def test_with_proxy_only_a_hubs_members_and_mail_are_reached_through_it(mesh, internet):
    laptop = internet.host()
    socks = Socks(mesh, internet.host())
    admin = Admin(mesh, laptop, ("--proxy", f"socks5h://{socks.place}", "--proxy-only", *PATIENT))
    strays = count_strays(laptop, socks)
    admin.add(HubServer(mesh, admin, host=internet.host()).start())
    node = admin.member("roof", internet.host())
    wait_for(lambda: admin.members()["roof"]["here"])
    assert admin.json("--node", "roof", "info")["id"] == node.id
    letter = admin.queue("roof", "peer", "ban", "192.0.2.1")
    assert admin.answer(letter)["status"] == "applied"
    assert strays() == 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--proxy-only"], "needs `--proxy`"),
        (["--proxy-only", "--proxy", "socks5h://proxy.example"], "IP address"),
        (["--proxy", "socks4://ada:sesame@127.0.0.1"], "socks5://"),
        (["--proxy-only", "--proxy", "socks5://127.0.0.1", "--via", "reticulum"], "forbids"),
    ],
)
def test_a_proxy_that_cannot_be_followed_is_refused(node, flags, words):
    message = ctl("--ticket", node.ticket(), *flags, "info", status=2).err
    assert words in message and "sesame" not in message
