"""The page of recipes, run as it is written."""

import re
import shlex

from mesh import free_port, wait_for
from mesh.callers import PublicHub
from mesh.network import client, server
from mesh.packets import ANNOUNCE, Destination
from mesh.system import ROOT
from test_stock_alert import PHONE

PAGE = (ROOT / "docs" / "recipes.md").read_text()


def follow(node, title, change=lambda commands: commands):
    [commands] = re.findall(rf"^## {title}\n\n```sh\n(.*?)^```", PAGE, re.M | re.S)
    for line in change(commands).splitlines():
        node.ctl(*shlex.split(line)[1:])


def test_every_recipe_has_a_test():
    source = (ROOT / "tests" / "system" / "test_recipes.py").read_text()
    assert all(f'"{title}"' in source for title in re.findall(r"^## (.*)", PAGE, re.M))


def test_a_protected_hub_bans_who_reconnects_in_a_loop_and_serves_the_rest(mesh):
    public = PublicHub(mesh)
    follow(public.node, "Protect a public hub")
    user = public.call("127.0.0.3")
    announce = Destination().announce()
    public.reconnect("127.0.0.2", 200)
    wait_for(lambda: len(public.node.json("peer", "bans")) == 2, "the hook's ban")
    banned = {ban["range"] for ban in public.node.json("peer", "bans")}
    assert banned == {"192.0.2.0/24", "127.0.0.2"}
    user.send(announce)
    wait_for(lambda: public.learnt([announce]), "the user's announce")


def test_a_guarded_gateway_keeps_far_announces_off_the_air(mesh):
    hub = mesh.hub("Roof LoRa", "Uplink", "Monitor")
    follow(hub.node, "Guard a LoRa gateway")
    far = Destination()
    near = Destination()
    hub["Uplink"].send(far.announce(hops=5))
    hub["Monitor"].expect(destination=far.hash, type=ANNOUNCE)
    hub["Uplink"].send(near.announce())
    hub["Roof LoRa"].expect(destination=near.hash, type=ANNOUNCE)
    assert not hub["Roof LoRa"].matching(destination=far.hash)
    assert hub.node.hook("airtime_guard")["calls"] > 0


def test_the_operators_phone_gets_the_test_message(mesh):
    port = free_port()
    node = mesh.node({"Public": server(port)})
    phone = mesh.peer({"Up": client(port)})
    phone.run(PHONE)
    address = phone("own.hash")
    follow(node, "Be told when it breaks", lambda text: re.sub("[0-9a-f]{32}", address, text))
    [message] = wait_for(lambda: phone("received"), "the message", 60)
    assert (message["title"], message["is_valid"]) == ("Hilltop", True)
