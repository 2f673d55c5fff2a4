"""How the node reports an interface's trouble. Python has no part in these tests."""

import time

import pytest

from mesh import wait_for
from mesh.far_ends import Stream
from mesh.modems import BANDWIDTH, POWER, MultiRnode, Rnode, SerialLine
from mesh.network import client
from mesh.probe import Probe

TUNING = {
    "frequency": 868_000_000,
    "bandwidth": 125_000,
    "txpower": 14,
    "spreadingfactor": 9,
    "codingrate": 6,
}
ONE_RADIO = "[[[Low]]]\nvport = 0\n" + "".join(f"{k} = {v}\n" for k, v in TUNING.items())
NOT_RUNNING = "is enabled but is NOT RUNNING: "


def online(rnshook, name):
    return [i["online"] for i in rnshook.node.json("interface", "list") if i["name"] == name]


@pytest.mark.parametrize("kind", ["TCPClientInterface", "BackboneInterface"])
def test_interface_down_fires_when_a_clients_first_attempt_fails(mesh, rnshook, kind):
    hub = Stream(mesh).listen()
    rnshook.start({"Hub": client(hub.address[1], type=kind)})
    rnshook.wait_until_up("Hub")
    rnshook.node.ctl("interface", "disable", "Hub")
    hub.unplug()
    probe = Probe(rnshook.node, "InterfaceDown InterfaceUp")
    rnshook.node.ctl("interface", "enable", "Hub", status=None)
    probe.expect("InterfaceDown")
    assert online(rnshook, "Hub") == [False]
    hub.listen()
    probe.expect("InterfaceUp")
    assert online(rnshook, "Hub") == [True]
    interface = rnshook.node.interface_id("Hub")
    seen = [(context.point, context.interface) for context in probe.seen()]
    assert seen == [("InterfaceDown", interface), ("InterfaceUp", interface)]


def test_what_is_absent_is_listed_as_offline_and_logged_once(mesh, rnshook):
    interfaces = {
        "Hub": client(Stream(mesh).address[1]),
        "Cable": {"type": "SerialInterface", "port": SerialLine(mesh).port},
        "Modem": {"type": "KISSInterface", "port": SerialLine(mesh).port},
        "Radio": {"type": "RNodeInterface", "port": Rnode(mesh).port} | TUNING,
        "Multi": {"type": "RNodeMultiInterface", "port": MultiRnode(mesh).port},
    }
    causes = dict.fromkeys(interfaces, "no such file") | {"Hub": "refused"}
    rnshook.start(interfaces, ONE_RADIO)
    # Time for two more tries.
    time.sleep(11)
    assert {n: online(rnshook, n) for n in causes} == dict.fromkeys(causes, [False])
    assert {n: len(rnshook.lines(n, causes[n])) for n in causes} == dict.fromkeys(causes, 1)


@pytest.mark.parametrize(
    ("command", "answer", "cause"),
    [(POWER, bytes([10]), "power"), (BANDWIDTH, (250_000).to_bytes(4, "big"), "bandwidth")],
    ids=["power", "bandwidth"],
)
def test_the_setting_that_a_radio_did_not_take_is_named_once(mesh, rnshook, command, answer, cause):
    rnode = Rnode(mesh).plug_in()
    rnode.radio.insists_on[command] = answer
    rnshook.start({"Radio": {"type": "RNodeInterface", "port": rnode.port} | TUNING})
    rnshook.expect_line("Radio", cause)
    wait_for(lambda: len(rnode.radio.setups) >= 2, "the second try")
    time.sleep(2)
    assert len(rnshook.lines("Radio", cause)) == 1
    assert online(rnshook, "Radio") == [False]


def test_an_interface_that_can_never_run_is_named_and_the_others_run(mesh, rnshook):
    hub = Stream(mesh).listen()
    port = SerialLine(mesh).plug_in().port
    interfaces = {
        "Cable": {"type": "SerialInterface"},
        "Pipe": {"type": "PipeInterface"},
        "Station": {"type": "AX25KISSInterface", "port": port, "callsign": "N0CALL", "ssid": 16},
        "Hub": client(hub.address[1]),
    }
    rnshook.start(interfaces)
    for name, cause in {"Cable": "port", "Pipe": "command", "Station": "ssid"}.items():
        rnshook.expect_line(name, f"`{name}` {NOT_RUNNING}")
        [line] = rnshook.lines(name, NOT_RUNNING)
        assert cause in line.split(NOT_RUNNING)[1].lower()
        assert online(rnshook, name) == [False]
    rnshook.wait_until_up("Hub")
    rnshook.check_carries(hub)
