"""An old ticket finds a node at a new address, in namespaces with no way out."""

import signal

import pytest

from mesh import wait_for
from mesh.namespaces import Internet
from mesh.services import DnsServer, LyingDhtMember, Relay, small_dht


@pytest.fixture
def internet(mesh):
    return Internet(mesh)


@pytest.fixture
def dht(internet):
    return small_dht(internet)


@pytest.fixture
def dns(internet):
    return DnsServer(internet).start()


def addresses(members):
    return ",".join(member.address for member in members)


def publishing_to(dns):
    return f"dns_publish = {dns.url}\ndns_origin = {dns.ORIGIN}"


def address_of(node, host):
    return next(route for route in node.routes if route.startswith(f"{host.address}:"))


def move(node, router):
    """Starts the node again on a new host, and returns that."""
    node.stop()
    host = router.host()
    node.prefix = host.prefix
    node.start()
    return host


def wait_until_found(admin, node, ticket, *args):
    assert wait_for(lambda: admin.reaches(ticket, *args), "the look-up", 90) == node.id


def test_the_dht_finds_a_moved_node_though_half_its_members_have_stopped(internet, dht):
    host = internet.host()
    admin = internet.home().host()
    node = host.node(settings=f"dht = yes\ndht_bootstrap = {addresses(dht)}")
    ticket = node.ticket()
    by_address = node.ticket("read", "--route", address_of(node, host))
    start = "--dht-bootstrap", addresses(dht)
    internet.renumber(host)
    wait_until_found(admin, node, ticket, *start)
    for member in dht[::2]:
        member.stop()
    assert admin.reaches(ticket, *start, "--timeout", "40s") == node.id
    assert not admin.reaches(by_address, *start, "--timeout", "3s")


def test_in_the_dht_neither_a_stale_nor_a_forged_record_wins(internet, dht):
    node = internet.host().node(settings=f"dht = yes\ndht_bootstrap = {addresses(dht)}")
    admin = internet.host()
    ticket = node.ticket("read", "--route", "dht")
    wait_until_found(admin, node, ticket, "--dht-bootstrap", addresses(dht))
    # Most members sleep through the move, and so keep the old record.
    stale = dht[:4]
    current = dht[4:]
    for member in stale:
        member.process.send_signal(signal.SIGSTOP)
    move(node, internet)
    wait_until_found(admin, node, ticket, "--dht-bootstrap", addresses(current))
    for member in stale:
        member.process.send_signal(signal.SIGCONT)

    liar = LyingDhtMember(internet, node)
    start = "--dht-bootstrap", addresses([liar, *stale, *current])
    assert admin.reaches(ticket, *start, "--timeout", "40s") == node.id
    assert liar.lies > 0


def test_dns_finds_a_moved_node_and_takes_neither_a_stale_nor_a_forged_record(internet, dns):
    host = internet.host()
    admin = internet.home().host()
    node = host.node(settings=publishing_to(dns))
    ticket = node.ticket()

    def published():
        return host.address.encode() in (record := dns.record(node)) and record

    stale = wait_for(published, "the first record")
    internet.renumber(host)
    current = wait_for(published, "the new record", 60)
    dns.offer(node, stale)
    # The signature comes first, and then the time.
    forged = stale[:64] + (int.from_bytes(current[64:72]) + 1).to_bytes(8) + stale[72:]
    assert dns.offer(node, forged) in range(400, 500)
    assert published()
    assert admin.reaches(ticket, "--dns-server", dns.address, "--timeout", "40s") == node.id


def test_a_record_that_leads_to_another_node_does_not_win(internet, dns):
    host = internet.host()
    admin = internet.host()
    node = host.node(settings=f"{publishing_to(dns)}\nmdns = yes")
    ticket = node.ticket()
    by_dns = node.ticket("read", "--route", f"dns:{dns.ORIGIN}")
    resolver = ("--dns-server", dns.address)
    old = address_of(node, host)
    wait_until_found(admin, node, by_dns, *resolver)
    internet.rules("input", "meta l4proto tcp drop")
    move(node, internet)
    heir = host.node("--bind", old)
    before = heir.json("audit")

    assert not admin.reaches(by_dns, *resolver, "--timeout", "3s")
    wait_until_found(admin, node, ticket, *resolver)
    assert heir.json("audit") == before


def test_with_a_relay_the_record_names_it_and_hides_the_nodes_address(internet, dns):
    relay = Relay(internet).start()
    host = internet.home().host()
    node = host.node("--relay", relay.url, settings=publishing_to(dns))
    wait_for(lambda: relay.url.encode() in dns.record(node), "the record")
    assert host.address.encode() not in dns.record(node)
    ticket = node.ticket("read", "--route", f"dns:{dns.ORIGIN}")
    wait_until_found(internet.home().host(), node, ticket, "--dns-server", dns.address)


def test_mdns_finds_a_moved_node_on_its_own_network_if_the_ticket_says_so(internet):
    home = internet.home()
    host = home.host()
    admin = home.host()
    node = host.node(settings="mdns = yes")
    ticket = node.ticket()
    by_address = node.ticket("read", "--route", address_of(node, host))
    home.renumber(host)
    wait_until_found(admin, node, ticket)
    assert not admin.reaches(by_address, "--timeout", "3s")
    assert not internet.host().reaches(ticket, "--timeout", "3s")
