"""`alert`, with Python's LXMF router as the operator's phone."""

import socket

from mesh import free_port, wait_for
from mesh.lora import Modulation
from mesh.modems import Rnode
from mesh.network import client, server
from mesh.traffic import counters, load_stock
from mesh.wat import module

PHONE = """
import LXMF
router = LXMF.LXMRouter(storagepath=reticulum.storagepath)
own = router.register_delivery_identity(RNS.Identity())
router.register_delivery_callback(lambda message: received.append({
    "from": message.source_hash,
    "title": message.title_as_string(),
    "text": message.content_as_string(),
    "is_valid": message.signature_validated,
}))
"""
AT_ONCE = {"down_for": "1s", "clear_for": "0s", "gather": "0s"}
BATTERY = 0x27
DISCHARGING = 1


class Operator:
    """A `node` with the hook, and the phone that it writes to."""

    def __init__(self, mesh, interfaces=None, **params):
        port = free_port()
        self.node = mesh.node({"Public": server(port)} | (interfaces or {}))
        self._phone = mesh.peer({"Up": client(port)})
        self._phone.run(PHONE)
        load_stock(self.node, "alert", to=self._phone("own.hash"), **(AT_ONCE | params))

    def messages(self):
        messages = self._phone("received")
        assert all(message["is_valid"] for message in messages), messages
        return messages

    def lines(self):
        return [line for message in self.messages() for line in message["text"].split("\n")]

    def expect(self, start):
        wait_for(lambda: any(line.startswith(start) for line in self.lines()), start, 60)

    def let_tick(self):
        def calls():
            return self.node.hook("alert")["calls"]

        before = calls()
        wait_for(lambda: calls() >= before + 2, "two ticks")

    def counted(self, name):
        return counters(self.node, "alert").get(name, 0)


def test_a_trigger_sends_a_signed_test_message_and_news_waits_when_the_rate_is_spent(mesh):
    operator = Operator(mesh, title="Hilltop")
    node = operator.node
    reply = node.ctl("trigger", "alert").out
    operator.expect("This is a test")
    [message] = operator.messages()
    assert message["title"] == "Hilltop" and message["from"] in reply
    wait_for(lambda: "not sent" in node.ctl("trigger", "alert").out, "the rate to be spent")
    node.ctl("peer", "ban", "192.0.2.7")
    wait_for(lambda: operator.counted("postponed"), "the news to be put off")


def test_an_interface_a_hook_and_a_ban_are_each_reported_once_and_again_when_they_clear(mesh):
    port = free_port()
    operator = Operator(mesh, {"Uplink": client(port)})
    node = operator.node
    node.load("broken", module("Tick", "unreachable"), "--limit", "max_faults=1")
    node.ctl("peer", "ban", "192.0.2.0/24", "--reason", "spam")
    begun = ["Banned 192.0.2.0/24: spam", "Hook broken has stopped: faulted", "Interface Uplink is"]
    for line in begun:
        operator.expect(line)

    sent = operator.counted("sent")
    node.ctl("hook", "set", "alert", "title=Restarted")
    operator.let_tick()
    assert operator.counted("sent") == sent

    mesh.cleanup.enter_context(socket.create_server(("127.0.0.1", port)))
    node.ctl("hook", "reload", "broken", node.file("mended.wat", module("Tick", "(i32.const 0)")))
    node.ctl("peer", "unban", "192.0.2.0/24")
    operator.expect("Interface Uplink is no longer down")
    operator.expect("Hook broken is no longer stopped")
    operator.expect("Ban of 192.0.2.0/24 has ended")
    assert len(operator.lines()) == 6


def test_a_low_battery_is_reported_once_until_it_has_well_recovered(mesh):
    rnode = Rnode(mesh).plug_in()
    operator = Operator(mesh, {"Roof": Modulation(8, 125_000).interface(rnode)}, watch="battery")
    wait_for(lambda: rnode.radio.is_on, "the radio")

    def report(percent):
        rnode.write(bytes([BATTERY, DISCHARGING, percent]))

    report(18)
    operator.expect("Battery of Roof is low: 18%")
    for percent in 25, 17:
        report(percent)
        operator.let_tick()
    report(60)
    operator.expect("Battery of Roof has recovered: 60%")
    assert operator.counted("sent") == 2


def test_a_ban_that_newer_ones_push_off_the_list_ends_only_when_it_is_lifted(mesh):
    operator = Operator(mesh)
    node = operator.node
    node.ctl("peer", "ban", "198.51.100.1")
    operator.expect("Banned 198.51.100.1")
    node.ctl("hook", "disable", "alert")
    for number in range(32):
        node.ctl("peer", "ban", f"192.0.2.{number}")
    node.ctl("hook", "enable", "alert")
    operator.expect("More bans made")
    *named, rest = operator.messages()[1]["text"].split("\n")
    assert rest == f"More bans made: {32 - len(named)}"
    operator.let_tick()
    assert operator.counted("sent") == 2
    node.ctl("peer", "unban", "198.51.100.1")
    operator.expect("Ban of 198.51.100.1 has ended")
