"""A hub with TLS, and its members behind NAT, in namespaces with no way out."""

import pytest

from mesh import wait_for, wat
from mesh.certificates import Authority, NameServer, Pebble
from mesh.hubs import Admin, HubServer, node_with, problem_of, wait_until_joined
from mesh.namespaces import Internet, with_hosts_file
from mesh.network import config
from mesh.services import DhtMember, DnsServer, Relay

PATIENT = "--timeout", "40s"


@pytest.fixture
def internet(mesh):
    return Internet(mesh)


class Site:
    """A server called hub.test, and an admin behind NAT."""

    def __init__(self, internet):
        self.internet = internet
        self.server = internet.host()
        self.names = NameServer(internet, self.server.address)
        self.resolver = "--dns-server", self.names.address
        self.laptop = internet.home().host()
        self.admin = Admin(internet.mesh, self.laptop, self.resolver)

    def hub(self, *args):
        args = "--domain", "hub.test", *args
        return HubServer(self.internet.mesh, self.admin, host=self.server, args=args, port=443)

    def certified_hub(self):
        self.authority = Authority(self.internet.mesh)
        certificate, key = self.authority.certify("hub.test")
        return self.hub("--cert", certificate, "--cert-key", key).start()

    def member(self, name, ca, **nat):
        settings = f"dns_server = {self.names.address}\nca = {ca}"
        return self.admin.member(name, self.internet.home(**nat).host(), settings)


@pytest.fixture
def site(internet):
    return Site(internet)


def test_the_hub_gets_its_certificate_by_acme_and_keeps_it(site):
    pebble = Pebble(site.internet, site.names)
    acme = "--acme-directory", pebble.directory, "--acme-ca", pebble.authority.file
    hub = site.hub(*acme, "--acme-contact", "admin@hub.test").start()
    assert hub.url == "https://hub.test/"

    def add():
        return site.admin.ctl("hub", "add", hub.address, "--ca", pebble.root, status=None)

    wait_for(lambda: add().status == 0, "the certificate", 90)
    node = site.member("roof", pebble.root)
    pebble.process.kill()
    hub.kill()
    hub.start()
    wait_for(lambda: site.admin.members(*PATIENT)["roof"]["here"], "the member", 90)
    assert site.admin.json("--node", "roof", *PATIENT, "info")["id"] == node.id


def test_a_hub_that_gets_no_certificate_says_so(site):
    hub = site.hub("--acme-directory", f"https://{site.internet.gateway}:9/dir").start()
    wait_for(lambda: "ERROR acme: " in hub.log, "a word on it")
    assert "Connection refused" in hub.log and hub.process.poll() is None


def test_a_given_certificate_counts_only_under_the_systems_or_a_named_authority(site, mesh):
    hub = site.certified_hub()
    admin = site.admin
    for wrong in [], ["--ca", Authority(mesh).file], ["--ca", "system"]:
        assert "`--ca`" in admin.ctl("hub", "add", hub.address, *wrong, status=4).err
    assert "no certificate" in admin.ctl("hub", "add", hub.address, "--ca", __file__, status=2).err
    admin.add(hub, "--ca", site.authority.file)

    host = site.internet.home().host()
    settings = f"dns_server = {site.names.address}"
    in_store = {"SSL_CERT_FILE": str(site.authority.file)}
    node = node_with(mesh, admin.invite("roof"), host, settings, env=in_store)
    assert "not trusted" in problem_of(node)
    with open(node.folder / "config", "a") as file:
        file.write("ca = system\n")
    wait_until_joined(node.crash_and_restart())

    caller = site.internet.host()
    ticket = node.ticket()
    assert "`--ca`" in caller.ctl(ticket, *site.resolver, "--timeout", "2s", "info", status=4).err
    assert caller.reaches(ticket, *site.resolver, *PATIENT, "--ca", "system", env=in_store)


@pytest.mark.parametrize(("random_ports", "way"), [(False, "direct"), (True, "relayed")])
def test_two_nats_are_punched_through_where_they_allow_it(site, random_ports, way):
    hub = site.admin.add(site.certified_hub(), "--ca", site.authority.file)
    node = site.member("roof", site.authority.file, random_ports=random_ports)
    caller = site.internet.home(random_ports=random_ports).host()
    ticket = node.ticket("admin", "--route", hub.address)
    flags = *site.resolver, *PATIENT, "--ca", site.authority.file

    def route():
        findings = caller.ctl(ticket, *flags, "--json", "doctor").json
        return next(own["detail"] for own in findings if own["check"].startswith("route"))

    expected = {"direct": f"direct, to {site.internet.subnet}.", "relayed": "relayed, through"}
    wait_for(lambda: expected[way] in route(), f"a connection that is {way}", 60)
    caller.ctl(ticket, *flags, "hook", "load", node.file("echo.wat", wat.echo()))
    assert site.admin.json("--node", "roof", *PATIENT, "trigger")["hooks"][0]["logs"] == ["pong"]


def test_a_node_that_joins_a_hub_is_still_reached_at_its_own_relay(internet, mesh):
    relay = Relay(internet).start()
    admin = Admin(mesh, internet.home().host())
    hub = admin.add(HubServer(mesh, admin, host=internet.host()).start())
    node = admin.member("roof", internet.home().host(), f"relay = {relay.url}")
    for route in relay.url, hub.address:
        assert internet.host().reaches(node.ticket("read", "--route", route), *PATIENT) == node.id


def joins_after_its_ticket(internet, admin, settings):
    """Returns a member, and a ticket that it made before it had a hub."""
    node = internet.home().host().node(settings=settings)
    ticket = node.ticket()
    assert "hub:" not in node.ctl("ticket", "inspect", ticket).out
    joined = f"[rnshook]\n{settings}\nhub = {admin.invite('roof')}"
    (node.folder / "config").write_text(config(extra=joined))
    return wait_until_joined(node.crash_and_restart()), ticket


def mail_arrives(caller, node, ticket, *flags):
    def queue():
        done = caller.ctl(ticket, *flags, "--queue", "peer", "ban", "192.0.2.7", status=None)
        return done.status == 0

    wait_for(queue, "the mailbox to be found", 90)
    node.start()
    return wait_for(lambda: node.json("peer", "bans"), "the letter")


def test_dns_leads_an_old_ticket_to_the_hub_and_to_the_mailbox(internet, mesh):
    dns = DnsServer(internet).start()
    admin = Admin(mesh, internet.host())
    caller = internet.host()
    hub = admin.add(HubServer(mesh, admin, host=internet.host()).start())
    settings = f"dns_publish = {dns.url}\ndns_origin = {dns.ORIGIN}"
    node, ticket = joins_after_its_ticket(internet, admin, settings)
    wait_for(
        lambda: all(own in dns.record(node) for own in (hub.url.encode(), b"m1:")), "the record"
    )
    assert caller.reaches(ticket, "--dns-server", dns.address, *PATIENT) == node.id
    node.kill()
    assert mail_arrives(caller, node, ticket, "--dns-server", dns.address)


@pytest.mark.parametrize("resolves", ["at once", "later"])
def test_the_hub_keeps_a_sleeping_nodes_record_in_a_dht_that_has_forgotten_it(
    internet, mesh, tmp_path, resolves
):
    members = []
    for _ in range(4):
        members.append(DhtMember(internet, members).start())
    start = ",".join(member.address for member in members)
    admin = Admin(mesh, internet.host())
    hub = admin.add(HubServer(mesh, admin, host=internet.host()).start())
    node, ticket = joins_after_its_ticket(internet, admin, f"dht = yes\ndht_bootstrap = {start}")
    node.kill()
    hub.stop()
    for member in members:
        member.stop()
    for member in members:
        member.start()

    caller = internet.host()
    flags = ("--dht-bootstrap", start)
    assert "no hub" in caller.ctl(ticket, *flags, "--timeout", "3s", "hub", "mail", status=2).err
    address, port = members[0].address.split(":")
    hosts = tmp_path / "hosts"
    entry = f"{address} dht.example\n"
    hosts.write_text(entry if resolves == "at once" else "")
    hub.prefix += with_hosts_file(hosts)
    hub.args += ["--dht", "--dht-bootstrap", f"dht.example:{port}"]
    hub.start()
    hosts.write_text(entry)
    assert mail_arrives(caller, node, ticket, *flags)
