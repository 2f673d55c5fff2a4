"""An RNode with two radios, under Python and under the node."""

import time

from mesh import wait_for
from mesh.modems import LEAVE, POWER, MultiRnode, commands

RADIOS = """
[[[Low]]]
interface_enabled = yes
vport = 0
frequency = 868008000
bandwidth = 125000
txpower = 14
spreadingfactor = 9
codingrate = 6
airtime_limit_short = 33
airtime_limit_long = 1.5
[[[High]]]
interface_enabled = yes
vport = 1
frequency = 2400000000
bandwidth = 1625000
txpower = 3
spreadingfactor = 5
codingrate = 5
"""
LOW = commands(
    "01 33bcc040", "02 0001e848", "03 0e", "04 09", "05 06", "0b 0ce4", "0c 0096", "06 01"
)
HIGH = commands("01 8f0d1800", "02 0018cba8", "03 03", "04 05", "05 05", "06 01")


def start(either, rnode, radios=RADIOS, **settings):
    either.start({"Radio": {"type": "RNodeMultiInterface", "port": rnode.port} | settings}, radios)


def wait_until_on_air(either, *radios):
    either.broadcast_until(lambda: all(radio.packets for radio in radios), "the radios to transmit")


def test_each_radio_is_tuned_and_carries_its_own_packets(mesh, either):
    rnode = MultiRnode(mesh).plug_in()
    low, high = rnode.radios
    start(either, rnode)
    wait_until_on_air(either, low, high)
    assert rnode.frames[:5] == commands("08 73", "50 00", "48 00", "49 00", "71 00")
    assert (low.setups[-1], high.setups[-1]) == (LOW, HIGH)
    for radio, other in (low, high), (high, low):
        payload = either.check_routes(either.destination_behind(radio), radio)
        either.check_carries(other)
        assert not any(payload in packet for packet in other.packets)


def test_a_radio_can_be_set_below_a_milliwatt(mesh, either):
    rnode = MultiRnode(mesh).plug_in()
    start(either, rnode, RADIOS.replace("txpower = 3", "txpower = -3"))
    wait_until_on_air(either, *rnode.radios)
    assert bytes([POWER, 256 - 3]) in rnode.radios[1].setups[-1]


def test_both_radios_come_up_when_plugged_in_late(mesh, either):
    rnode = MultiRnode(mesh)
    start(either, rnode)
    assert not either.is_up("Radio")
    rnode.plug_in()
    wait_until_on_air(either, *rnode.radios)
    assert [radio.setups[-1] for radio in rnode.radios] == [LOW, HIGH]
    for radio in rnode.radios:
        either.check_carries(radio)


def test_the_callsign_is_sent_on_both_radios(mesh, either):
    rnode = MultiRnode(mesh).plug_in()
    start(either, rnode, id_callsign="N0CALL-1", id_interval=2)
    before = time.monotonic()
    wait_until_on_air(either, *rnode.radios)
    wait_for(lambda: all(b"N0CALL-1" in radio.packets for radio in rnode.radios), "the callsigns")
    assert rnode.time_of(b"N0CALL-1") - before >= 2


def test_a_radio_that_answers_with_less_power_stays_silent_beside_the_other(mesh, either):
    rnode = MultiRnode(mesh).plug_in()
    low, high = rnode.radios
    low.insists_on[POWER] = bytes([10])
    start(either, rnode)
    wait_until_on_air(either, high)
    either.broadcast_for(1)
    either.check_carries(high)
    assert (low.setups[-1], low.packets) == (LOW, [])


def test_a_clean_stop_switches_both_radios_off(mesh, either):
    rnode = MultiRnode(mesh).plug_in()
    start(either, rnode)
    wait_until_on_air(either, *rnode.radios)
    assert either.stop() == 0
    wait_for(lambda: bytes([LEAVE, 0xFF]) in rnode.frames, "the farewell")
    assert [radio.is_on for radio in rnode.radios] == [False, False]


def test_a_busy_radio_does_not_hold_up_the_other(mesh, either):
    rnode = MultiRnode(mesh).plug_in()
    low, high = rnode.radios
    start(either, rnode, RADIOS.replace("vport = 0", "vport = 0\nflow_control = yes"))
    wait_until_on_air(either, low, high)
    for number in range(100):
        packet = either.broadcast()
        wait_for(lambda packet=packet: packet in high.packets, f"packet {number}", 5)
