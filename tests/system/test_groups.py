"""Groups, on a DHT in namespaces with no way out."""

import socket

import pytest

from mesh import ctl, wait_for, wat
from mesh.ferries import Site, interface, iroh, iroh_peers
from mesh.namespaces import Internet, with_hosts_file
from mesh.packets import Destination
from mesh.services import Relay, small_dht


class World:
    def __init__(self, mesh):
        self.mesh = mesh
        self.internet = Internet(mesh)
        self.dht = small_dht(self.internet)
        self.secret = ctl("peer", "new-group").out.strip()

    def member(self, host=None, settings="", **own):
        """A site whose config has no other node's address."""
        bootstrap = ", ".join(member.address for member in self.dht)
        return Site(
            self.mesh,
            {"Club": iroh(**{"group": self.secret} | own)},
            host or self.internet.region().host(),
            f"dht_bootstrap = {bootstrap}\n{settings}",
        )

    def behind_nat(self):
        """A host in a subnet of its own. Members take only three peers from any one subnet."""
        return self.internet.home(region=self.internet.region()).host()


@pytest.fixture
def world(mesh):
    return World(mesh)


def name_of(site):
    return f"{site.node.id[:16]}.iroh"


def peers_of(site):
    return {peer["address"] for peer in iroh_peers(site.node)}


def wait_until_found(site, count):
    def has_found():
        club = interface(site.node, "Club")
        return f"with {count} other" in (club["route"] or "") and "DHT" not in (
            club["warning"] or ""
        )

    wait_for(has_found, f"{count} members to be found", 120)


def hold_together(sites):
    links = {name_of(site): peers_of(site) for site in sites}
    reached = {name_of(sites[0])}
    for _ in sites:
        reached |= {peer for name in reached for peer in links.get(name, ())}
    return reached >= links.keys()


def test_ten_members_find_each_other_and_carry_packets_when_some_leave(world):
    relay = Relay(world.internet).start()
    public = [world.member() for _ in range(3)]
    private = [world.member(world.behind_nat(), f"relay = {relay.url}" * (n % 2)) for n in range(7)]
    everybody = public + private
    wait_for(lambda: hold_together(everybody), "all to be connected", 150)
    private[0].check_reaches(private[-1])
    destination = Destination()
    private[2].wire.send(destination.announce())
    for site in everybody:
        wait_for(lambda site=site: destination.hash.hex() in site.node.paths(), "the announce", 60)
        # Members are still calling each other, so two lists of one node's peers may differ.
        addresses = [peer["address"] for peer in iroh_peers(site.node)]
        assert len(addresses) == len(set(addresses)), "a member is a peer twice"

    public[0].node.stop()
    private[1].node.stop()
    rest = public[1:] + private[2:] + [world.member(world.behind_nat())]
    wait_for(lambda: hold_together(rest), "the rest and a newcomer to be connected", 150)
    rest[-1].check_reaches(rest[2])
    assert not any(world.secret[20:] in site.node.log for site in rest)


def test_a_public_member_is_a_root_and_is_preferred(world):
    others = [world.member(root="no", calls=0) for _ in range(3)]
    root = world.member(calls=0)
    for site in *others, root:
        wait_until_found(site, 3)
    newcomer = world.member(world.internet.home().host(), calls=1)
    assert wait_for(lambda: peers_of(newcomer), "a peer", 90) == {name_of(root)}


def test_no_more_than_three_peers_are_from_one_subnet(world):
    region = world.internet.region()
    crowd = [world.member(region.host()) for _ in range(5)]
    own = world.member()
    wait_until_found(own, 5)
    for site in crowd:
        wait_until_found(site, 5)
    wait_for(lambda: len(peers_of(own)) == 3, "three peers", 90)
    assert all(len(peers_of(own)) <= 3 for _ in range(10))


def test_another_secret_or_too_little_work_finds_nobody(world):
    members = [world.member(work_bits=14) for _ in range(2)]
    stranger = world.member(group=ctl("peer", "new-group").out.strip())
    idler = world.member()
    wait_until_found(idler, 2)
    wait_for(lambda: peers_of(members[0]), "the peering", 90)
    wait_until_found(stranger, 0)
    assert "no other member" in stranger.node.ctl("doctor").out
    for site in members:
        wait_until_found(site, 1)
    assert [peers_of(site) for site in members] == [{name_of(site)} for site in members[::-1]]
    assert not peers_of(idler) and not peers_of(stranger)


def test_the_dht_sees_neither_the_secret_nor_a_nodes_id(world):
    host = world.internet.region().host()
    with host.entered():
        tap = world.mesh.cleanup.enter_context(
            socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(3))
        )
    tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    site = world.member(host)
    wait_until_found(site, 0)
    tap.setblocking(False)
    seen = b""
    with pytest.raises(BlockingIOError):
        while True:
            packet, (device, *_) = tap.recvfrom(4096)
            seen += packet * (device == "uplink")
    assert b"announce_peer" in seen and b"1:q3:put" in seen
    for word in (
        b"rnshook",
        world.secret[20:40].encode(),
        bytes.fromhex(site.node.id),
        host.address.encode(),
    ):
        assert word not in seen


def test_a_module_is_fetched_by_hash_from_a_member_who_shares_it(world):
    sharer = world.member()
    miser = world.member(share_modules="no")
    taker = world.member()
    hashes = []
    for site, verdict in (sharer, wat.CONTINUE), (miser, wat.DROP):
        site.node.load("own", wat.always("Tick", verdict))
        hashes.append(site.node.hook("own")["module"])

    def load(hash, **options):
        return taker.node.ctl("hook", "load", f"hash:{hash}", "--name", hash[:8], **options)

    wait_for(lambda: load(hashes[0], status=None).status == 0, "the module", 120)
    assert taker.node.hook(hashes[0][:8])["module"] == hashes[0]
    assert "no member" in load(hashes[1], status=1).err


def test_switching_the_interface_off_leaves_the_group(world):
    ada = world.member()
    bob = world.member()
    wait_for(lambda: peers_of(ada) and peers_of(bob), "the peering", 120)
    ada.node.ctl("interface", "disable", "Club")
    wait_for(lambda: not peers_of(bob), "it to end", 60)
    ada.node.ctl("interface", "enable", "Club")
    wait_for(lambda: peers_of(ada) and peers_of(bob), "the peering", 120)


def test_doctor_says_when_the_dht_cannot_be_reached(mesh):
    group = iroh(group=ctl("peer", "new-group").out.strip())
    node = mesh.node({"Club": group}, "[rnshook]\ndht_bootstrap = 127.0.0.1:9")
    wait_for(lambda: "the DHT has not taken" in node.ctl("doctor").out)


def test_doctor_says_when_members_are_found_and_none_can_be_reached(world):
    ada, _bob = (world.member(world.internet.home(random_ports=True).host()) for _ in range(2))
    wait_for(lambda: "none is connected" in ada.node.ctl("doctor").out, "the warning", 90)


def check_turned_away(site, setting):
    wait_for(lambda: "turn this node away" in site.node.ctl("doctor").out, "the warning", 90)
    warning = interface(site.node, "Club")["warning"]
    assert f"`{setting}`" in warning and "NAT" not in warning


def test_doctor_says_when_members_have_no_place_left_for_the_nodes_subnet(world):
    region = world.internet.region()
    pair = [world.member(region.host(), max_per_subnet=1) for _ in range(2)]
    wait_for(lambda: all(map(peers_of, pair)), "the peering", 120)
    check_turned_away(world.member(region.host()), "max_per_subnet")


@pytest.mark.parametrize("setting, value", [("max_connections", 0), ("work_bits", 18)])
def test_doctor_says_when_a_member_takes_no_call_from_the_node(world, setting, value):
    world.member(calls=0, **{setting: value})
    check_turned_away(world.member(), setting)


def test_a_member_that_starts_before_names_resolve_still_joins(world, tmp_path):
    hosts = tmp_path / "hosts"
    host = world.internet.region().host()
    first = world.dht[0].address
    hosts.write_text("")
    host.prefix += with_hosts_file(hosts)
    settings = f"dht = yes\ndht_bootstrap = dht.example:{first.split(':')[1]}"
    late = Site(world.mesh, {"Club": iroh(group=world.secret)}, host, settings)
    wait_for(lambda: "the DHT has not taken" in late.node.ctl("doctor").out)
    hosts.write_text(f"{first.split(':')[0]} dht.example\n")
    other = world.member()
    wait_for(lambda: peers_of(other), "the peering", 150)
    ticket = late.node.ticket("read", "--route", "dht")
    flags = ("--dht-bootstrap", first)
    wait_for(lambda: other.host.reaches(ticket, *flags), "its own record too", 120)
