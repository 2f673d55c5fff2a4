"""`airtime_guard` on a mock RNode: what it counts, and what it lets finish."""

import os

import pytest

from mesh import wait_for
from mesh.lora import Gateway, Modulation
from mesh.modems import Rnode
from mesh.packets import LINK, PLAIN, Packet, link_request
from mesh.traffic import Route, counters, load_stock

PART = 0x01
OFFER = 0x02


@pytest.mark.parametrize(
    "modulation",
    [
        Modulation(8, 125_000),
        Modulation(12, 125_000, coding_rate=8),
        Modulation(11, 125_000),
        Modulation(5, 125_000),
        Modulation(6, 500_000),
    ],
    ids=lambda own: f"SF{own.factor}-{own.bandwidth}",
)
def test_a_packet_costs_its_true_time_on_air(mesh, modulation):
    rnode = Rnode(mesh).plug_in()
    node = mesh.node({"LoRa": modulation.interface(rnode)})
    wait_for(lambda: all(i["online"] for i in node.json("interface", "list")), "the radio")
    load_stock(node, "airtime_guard", burst="1h")
    for size in 20, 254, 255, 500:
        packet = bytes(Packet(os.urandom(16), os.urandom(size - 19), destination_type=PLAIN))
        node.ctl("inject", "broadcast", packet.hex())
        wait_for(lambda packet=packet: packet in rnode.packets, "the packet")
        expected = 1e6 * sum(modulation.airtime(len(sent)) for sent in rnode.packets)
        assert counters(node, "airtime_guard")["airtime_us"] == pytest.approx(expected, abs=10)


def test_an_rncp_transfer_far_over_the_budget_loses_no_packet(mesh):
    gateway = Gateway(mesh, Modulation(7, 500_000))
    # The savings are 2 seconds of airtime, and the file takes over 4.
    load_stock(gateway.node, "airtime_guard", share=1, burst="200s", overdraft="1h")
    assert gateway.copy(10_000, timeout=90)
    counts = counters(gateway.node, "airtime_guard")
    assert counts["borrowed"] >= 5
    assert "shed.data" not in counts and "shed.proof" not in counts


def test_a_link_borrows_up_to_its_overdraft_while_new_things_are_refused(mesh):
    hub = mesh.hub("Net", "LoRa", "Fast", settings={"LoRa": {"bitrate": 800}})
    slow = Route(hub, "Net", "LoRa")
    fast = Route(hub, "Net", "Fast")

    def open_link():
        request = link_request(slow.to.hash, hub.via)
        assert slow.carries(request) == [True]
        hub["LoRa"].send(slow.to.link_proof(request))
        hub["Net"].expect(destination=request.link_id)
        return request.link_id

    def on(link, context=PART):
        return Packet(link, os.urandom(381), destination_type=LINK, context=context)

    greedy = open_link()
    modest = open_link()
    # At 1% of 800 bits a second each byte costs a second, so the test's own time is as nothing.
    load_stock(hub.node, "airtime_guard", share=1, burst="1000s", overdraft="3800s")
    parts = [on(greedy) for _ in range(20)]
    last = on(modest)
    new = [on(modest, OFFER), link_request(slow.to.hash, hub.via), slow.packet()]
    fast.carries(*parts[:5], *new, *parts[5:], last)
    hub["LoRa"].expect(payload=last.payload)

    def sent(packets):
        return [bool(hub["LoRa"].matching(payload=packet.payload)) for packet in packets]

    # Three from the savings, and ten on loan.
    assert sent(parts) == [True] * 13 + [False] * 7
    assert sent(new) == [False] * 3


def test_an_assumed_speed_that_has_no_effect_gets_one_warning(mesh):
    route = Route(mesh.hub("A", "B"), "A", "B")
    load_stock(route.hub.node, "airtime_guard", interfaces="B", assume_bitrate=1200)
    assert route.carries(route.packet(), route.packet()) == [True, True]
    assert route.hub.node.ctl("logs").out.count("`assume_bitrate` has no effect on `B`") == 1
