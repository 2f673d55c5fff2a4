"""The link points, for links through the node and links to it, made by Python peers."""

import pytest

from mesh import free_port, wait_for, wat
from mesh.instance import identity, interface_ids
from mesh.network import client, server
from mesh.packets import LINK_REQUEST, Destination, link_request
from mesh.probe import Objector, Probe, check_ignored
from mesh.puppet import NOT_FOUND, Puppet
from mesh.traffic import Route

PENDING = 0
ACTIVE = 2
CLOSED = 4
MANAGEMENT = "rnstransport.remote.management"


class Network:
    """A Python peer that asks for links, and the destination that it asks."""

    def __init__(self, mesh, kind):
        near_port = free_port()
        far_port = free_port()
        self.node = node = mesh.node(
            {"Near": server(near_port), "Far": server(far_port)}, enable_remote_management="yes"
        )
        self.near = mesh.peer({"Up": client(near_port)})
        [self.interface] = wait_for(lambda: interface_ids(node, ""), "the peer")
        if kind == "through":
            self.far = mesh.peer({"Up": client(far_port)})
            self.name = "test.app"
            self.destination = self.far("listen('test.app')")
            self.far(f"announce({self.destination!r})")
        else:
            self.far = None
            self.name = MANAGEMENT
            self.destination = Destination(MANAGEMENT, identity(node)).hash.hex()
        wait_for(lambda: self.near(f"has_path({self.destination!r})"), "the announce")

    def ask(self):
        return bytes.fromhex(self.near(f"link({self.destination!r}, {self.name!r})"))

    def establish(self):
        link = self.ask()
        for peer in filter(None, [self.near, self.far]):
            wait_for(lambda peer=peer: peer(f"is_active({link.hex()!r})"), "the link")
        return link


@pytest.fixture(params=["through", "to"])
def network(mesh, request):
    return Network(mesh, request.param)


def test_a_link_fires_each_point_once_and_only_its_request_can_be_refused(network):
    node = network.node
    near = network.near
    requests = Probe(node, "LinkRequestReceived", f"(i32.const {wat.MODIFY})")
    objector = Objector(node, "LinkEstablished LinkClosed")
    puppet = Puppet(node)
    links = []
    for closer in near, network.far or near:
        links.append(link := network.establish())
        objector.expect("LinkEstablished", link=link)
        assert puppet("get_link_state", link) == ACTIVE
        closer(f"close_link({link.hex()!r})")
        objector.expect("LinkClosed", link=link)
        assert puppet("get_link_state", link) == CLOSED
        for peer in filter(None, [near, network.far]):
            wait_for(lambda p=peer, link=link: not p(f"is_active({link.hex()!r})"), "the end")
    for link in links:
        contexts = requests.seen(link=link) + objector.seen(link=link)
        assert [context.point for context in contexts] == requests.points + objector.points
        for context in contexts:
            context.check(
                interface=network.interface, destination=bytes.fromhex(network.destination)
            )
    objector.check_it_was_ignored()
    check_ignored(node, "probe", "modify", ["LinkRequestReceived"])

    node.load("refuse", wat.always("LinkRequestReceived", wat.DROP))
    refused = network.ask()
    wait_for(lambda: node.hook("refuse")["dropped"] == 1, "the refusal")
    node.ctl("hook", "unload", "refuse")
    objector.expect("LinkEstablished", link=network.establish())
    assert not near(f"is_active({refused.hex()!r})") and not objector.seen(link=refused)
    assert puppet("get_link_state", refused) == NOT_FOUND
    assert not network.far or refused.hex() not in network.far("list(links)")


def test_a_link_is_pending_until_it_is_proven(hub):
    node = hub.node
    route = Route(hub, "A", "B")
    probe = Probe(node, "LinkRequestReceived LinkEstablished LinkClosed")
    puppet = Puppet(node)
    request = link_request(route.to.hash, hub.via)
    hub["A"].send(request)
    hub["B"].expect(type=LINK_REQUEST)
    link = request.link_id
    assert puppet("get_link_state", link) == PENDING
    probe.expect("LinkRequestReceived", link=link)
    assert [context.point for context in probe.seen()] == ["LinkRequestReceived"]
