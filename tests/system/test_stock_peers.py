"""The stock hooks between Python Reticulum programs."""

import threading

from mesh import free_port, wait_for
from mesh.network import client, server
from mesh.packets import ANNOUNCE, Destination, path_request
from mesh.traffic import UNTHROTTLED, counters, load_stock

LXMF_PROGRAM = """
import LXMF
router = LXMF.LXMRouter(storagepath=reticulum.storagepath)
own = router.register_delivery_identity(RNS.Identity())
router.register_delivery_callback(lambda message: received.append(message.content_as_string()))

def write(address, text):
    identity, single = RNS.Identity.recall(bytes.fromhex(address)), RNS.Destination.SINGLE
    to = RNS.Destination(identity, RNS.Destination.OUT, single, "lxmf", "delivery")
    router.handle_outbound(LXMF.LXMessage(to, own, text, desired_method=LXMF.LXMessage.DIRECT))
"""


def between(mesh, **listeners):
    """A node with a client of each name, which connects to a Python peer with these settings."""
    ports = {name: free_port() for name in listeners}
    peers = [mesh.peer({"In": server(ports[name])}, **own) for name, own in listeners.items()]
    node = mesh.node({name: client(port) for name, port in ports.items()}, **UNTHROTTLED)
    for peer in peers:
        wait_for(lambda peer=peer: peer("len(RNS.Transport.interfaces)") > 1, "the connection")
    return node, *peers


def announced(peer, to):
    destination = peer("listen('test.app')")
    peer(f"announce({destination!r})")
    wait_for(lambda: to(f"has_path({destination!r})"), "the announce")
    return destination


def send_and_link(near, far, destination):
    """A packet and its proof, then a link with a packet each way."""
    near(f"send({destination!r}, 'test.app', 'a packet')")
    wait_for(lambda: near("program.receipt.status == RNS.PacketReceipt.DELIVERED"), "the proof")
    link = near(f"link({destination!r}, 'test.app')")
    wait_for(lambda: near(f"is_active({link!r})") and far(f"is_active({link!r})"), "the link")
    near(f"send_on_link({link!r}, 'there')")
    far(f"send_on_link({link!r}, 'back')")
    wait_for(lambda: "there" in far("received") and "back" in near("received"), "both packets")


def test_links_work_both_ways_along_a_path_that_path_modifier_lengthened(mesh):
    node, near, hop = between(mesh, Near={}, Long={"enable_transport": "yes"})
    port = hop("RNS.Transport.interfaces[0].bind_port")
    far = mesh.peer({"Up": client(port)})
    load_stock(node, "path_modifier", add_hops=3, interfaces="Long")

    destination = announced(far, to=near)
    hops = f"RNS.Transport.hops_to(bytes.fromhex({destination!r}))"
    assert (node.paths()[destination]["hops"], near(hops)) == (5, 6)
    send_and_link(near, far, destination)
    # Python corrects a path by the hops of a link's proof, which would undo the lengthening.
    assert (node.paths()[destination]["hops"], near(hops)) == (5, 6)

    for peer in near, far:
        peer("received.clear()")
    send_and_link(far, near, announced(near, to=far))
    send_and_link(near, hop, announced(hop, to=near))


def test_firewall_lets_in_answers_to_the_inside_and_nothing_that_the_outside_begins(mesh):
    node, inside, outside = between(mesh, Inside={}, Outside={})
    load_stock(node, "firewall", answers_only="Outside")

    def unasked():
        return counters(node, "firewall").get("dropped.unasked", 0)

    def is_dropped(statement):
        before = unasked()
        result = outside(statement)
        wait_for(lambda: unasked() > before, "the drop")
        return result

    service = outside("listen('test.app')")
    is_dropped(f"announce({service!r})")
    assert service not in node.paths()
    # A node passes on requests for paths that it lacks only from a gateway, as Python does.
    node.ctl("inject", "broadcast", bytes(path_request(bytes.fromhex(service))).hex())
    wait_for(lambda: service in node.paths(), "the path response")
    inside(f"RNS.Transport.request_path(bytes.fromhex({service!r}))")
    wait_for(lambda: inside(f"has_path({service!r})"), "the path")
    send_and_link(inside, outside, service)

    private = announced(inside, to=outside)
    is_dropped(f"send({private!r}, 'test.app', 'unasked')")
    link = is_dropped(f"link({private!r}, 'test.app')")
    assert inside("received") == ["back"] and not inside(f"{link!r} in links")

    node.ctl("hook", "set", "firewall", f"rules=allow in destination={private}")
    for peer in inside, outside:
        peer("received.clear()")
    send_and_link(outside, inside, private)


def test_rate_limiter_cuts_a_flood_of_announces_and_every_lxmf_message_arrives(mesh):
    port = free_port()
    node = mesh.node({"Public": server(port)})
    load_stock(node, "rate_limiter", announces_per_peer="20/h")
    flooder = mesh.connect(port)
    witness = mesh.connect(port)
    alice, bob = (mesh.peer({"Up": client(port)}) for _ in range(2))
    flood = [Destination("lxmf.delivery").announce() for _ in range(100)]
    done = threading.Event()

    def keep_flooding():
        while not done.wait(0.02):
            flood.append(Destination("lxmf.delivery").announce())
            flooder.send(flood[-1])

    flooder.send(*flood)
    flooding = threading.Thread(target=keep_flooding)
    flooding.start()
    mesh.cleanup.callback(lambda: (done.set(), flooding.join()))

    for peer in alice, bob:
        peer.run(LXMF_PROGRAM)
    addresses = {peer: peer("own.hash") for peer in (alice, bob)}
    for peer, other in (alice, bob), (bob, alice):
        peer("router.announce(own.hash)")
        wait_for(lambda p=peer, o=other: o(f"has_path({addresses[p]!r})"), "the announce")
    texts = [f"message {number} " + "long " * 500 * (number == 3) for number in range(5)]
    for text in texts:
        alice(f"write({addresses[bob]!r}, {text!r})")
        bob(f"write({addresses[alice]!r}, {text!r})")
    for peer in alice, bob:
        wait_for(lambda peer=peer: sorted(peer("received")) == texts, "every message", 90)
    done.set()
    flooding.join()

    def accounted_for():
        learnt = set(node.paths()) - set(addresses.values())
        return len(learnt) + node.hook("rate_limiter")["dropped"] >= len(flood) and learnt

    learnt = wait_for(accounted_for, "the end of the flood")
    assert learnt == {announce.destination.hex() for announce in flood[:20]}
    wait_for(lambda: witness.matching(destination=flood[0].destination), "an allowed announce")
    passed_on = {packet.destination.hex() for packet in witness.matching(type=ANNOUNCE)}
    assert passed_on - set(addresses.values()) <= learnt
