"""Hooks built with the SDK of rns-rs (tests/guests/rns-rs) run unchanged."""

import base64
import os

from mesh import free_port, wait_for, wat
from mesh.guests import guest
from mesh.instance import interface_ids
from mesh.network import server
from mesh.packets import Destination, link_request
from mesh.probe import lines, records
from mesh.traffic import Route


def section(name, module, point, **more):
    keys = {"path": guest(module), "attach_point": point} | more
    return "".join([f"  [[{name}]]\n", *(f"    {key} = {value}\n" for key, value in keys.items())])


def check_the_gate(hub):
    node = hub.node
    route = Route(hub, "A", "B")
    node.load("after", wat.when_payload_starts("PreIngress", "h", "(i32.const 1)"), "--priority=-1")
    texts = [b"p=p", b"d=d", b"h=h", b"h=p", b"m=m", b"e=e", b"b=b"]
    packets = dict(zip(texts, map(route.packet, texts), strict=True))
    assert route.carries(*packets.values()) == [True, False, True, False, False, True, True]
    hub["B"].expect(payload=b"m=MODIFIED")
    assert hub["C"].expect(payload=b"b=b") == packets[b"b=b"]
    hub.flush("B", "A", hub.destination("A"))
    assert [p for p in hub["A"].received if p.payload in texts] == [packets[b"e=e"]]
    wait_for(lambda: lines(node, "gate") == ["the gate is shut"], "its line")
    assert node.hook("gate")["faults"] == 0


def test_its_verdicts_replacements_and_actions_take_effect(hub):
    path = guest("rns_rs_gate")
    assert "--attach" in hub.node.ctl("hook", "load", path, status=None).err
    hub.node.ctl("hook", "load", path, "--name=gate", "--attach=PreIngress")
    check_the_gate(hub)


def test_a_config_in_its_form_loads_it(mesh):
    sections = [
        section("gate", "rns_rs_gate", "PreIngress", priority=10, enabled="Yes"),
        section("off", "rns_rs_witness", "Tick", type="wasm", enabled="No"),
    ]
    hub = mesh.hub("A", "B", "C", extra="[hooks]\n" + "".join(sections))
    listed = {
        h["name"]: (h["points"], h["priority"], h["enabled"]) for h in hub.node.json("hook", "list")
    }
    assert listed == {"gate": (["PreIngress"], 10, True), "off": (["Tick"], 0, False)}
    check_the_gate(hub)


def test_it_reads_each_kind_of_context_and_looks_things_up(mesh):
    port = free_port()
    hub = mesh.hub("A", interfaces={"Spine": server(port, type="BackboneInterface")})
    node = hub.node
    to = Destination()
    relay = os.urandom(16)
    points = "PreIngress,AnnounceReceived,PathUpdated,LinkRequestReceived,Tick"
    points += ",InterfaceUp,BackbonePeerConnected"
    node.ctl("hook", "load", guest("rns_rs_witness"), "--name=witness", "--attach", points)
    wire = mesh.connect(port)
    a = node.interface_id("A")
    wire.send(to.announce(hops=2, via=relay))
    wait_for(node.paths, "the path")
    packet = hub.packet(to, hops=3, context=9)
    request = link_request(to.hash, hub.via)
    hub["A"].send(packet, request)

    [peer] = set(interface_ids(node, "")) - {a, node.interface_id("Spine")}
    [name] = [i["name"] for i in node.json("interface", "list") if i["id"] == peer]
    expected = {
        f"peer 4 7f000001 {wire.socket.getsockname()[1]} {peer}",
        f"interface {peer} {name} Some(1)",
        f"announce {to.hash.hex()} 3 {peer}",
        f"announce {to.hash.hex()} 3 {peer} 3 via {relay.hex()}",
        f"packet {0x50} 3 {to.hash.hex()} 9 {packet.hash.hex()} {a}",
        f"link {request.link_id.hex()} {a}",
        f"tick {hub.via.hex()}",
    }
    node.ctl("trigger")
    wait_for(lambda: any(line.startswith("link") for line in lines(node, "witness")), "the link")
    assert expected <= set(lines(node, "witness"))
    emitted = [base64.b64decode(event["payload"]) for event in records(node, "witness", "event")]
    assert bytes(packet) in emitted
