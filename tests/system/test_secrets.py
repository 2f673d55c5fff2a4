"""What the node must not give away to the mesh."""

from mesh import free_port, wait_for
from mesh.instance import identity
from mesh.network import client, server
from mesh.packets import Destination

MANAGEMENT = "rnstransport.remote.management"
ASK = """
answers = []
def ask(link, identity):
    if identity:
        links[link].identify(identity)
    links[link].request("/status", [True], response_callback=lambda _: answers.append(link))
"""


def test_remote_management_without_a_list_answers_nobody(mesh):
    ports = {"closed": free_port(), "listed": free_port()}
    peer = mesh.peer({name: client(port) for name, port in ports.items()})
    peer.run(ASK + "me = RNS.Identity()")
    lists = {"closed": {}, "listed": {"remote_management_allowed": peer("me.hash")}}
    links = []
    for name, port in ports.items():
        node = mesh.node({"In": server(port)}, enable_remote_management="yes", **lists[name])
        to = Destination(MANAGEMENT, identity(node)).hash.hex()
        wait_for(lambda to=to: peer(f"has_path({to!r})"), "the announce", 60)
        for who in "None", "me":
            links.append(link := peer(f"link({to!r}, {MANAGEMENT!r})"))
            wait_for(lambda link=link: peer(f"is_active({link!r})"), "the link")
            peer(f"ask({link!r}, {who})")
    # Only the last was asked by a listed identity.
    wait_for(lambda: links[-1] in peer("answers"), "the answer")
    assert peer("answers") == links[-1:]
