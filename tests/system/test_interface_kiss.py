"""KISS modems, with and without AX.25, under Python and under the node."""

import time

import pytest

from mesh import wait_for
from mesh.far_ends import AccessCode
from mesh.modems import READY, Tnc

KISS = {"type": "KISSInterface"}
AX25 = {"type": "AX25KISSInterface", "callsign": "n0cal", "ssid": 7}
# To APZRNS-0 from N0CAL-7, unnumbered, with no layer 3. Python pads the callsign with 0x20, where
# the standard has a shifted space, 0x40.
HEADER = bytes.fromhex("82a0b4a49ca6 60  9c6086829820 6f  03 f0")
# The preamble, tail, persistence and slot time. Flow control is asked for even if it is not used.
DEFAULT_SETUP = bytes.fromhex("c0 01 23 c0  c0 04 02 c0  c0 02 40 c0  c0 03 02 c0  c0 0f 01 c0")

each_kind = pytest.mark.parametrize(
    ("kind", "header"), [(KISS, b""), (AX25, HEADER)], ids=["kiss", "ax25"]
)


def start(mesh, either, kind, **settings):
    tnc = Tnc(mesh).plug_in()
    either.start({"Modem": kind | {"port": tnc.port} | settings})
    wait_for_setup(either, tnc)
    return tnc


def wait_for_setup(either, tnc, count=1):
    wait_for(lambda: tnc.frames.count(bytes([READY, 1])) == count, "the set-up")
    either.wait_until_up("Modem")


@each_kind
def test_a_modem_is_set_up_with_the_defaults_and_carries_packets(mesh, either, kind, header):
    tnc = start(mesh, either, kind)
    assert tnc.bytes == DEFAULT_SETUP
    assert tnc.terminal_settings()[0] == 9600
    for _ in range(2):
        either.check_carries(tnc, lambda packet: header + packet)


@each_kind
def test_a_modem_is_set_up_with_the_given_values_and_access_code(mesh, either, kind, header):
    # Times go in whole tens of milliseconds, and nothing goes above 255.
    given = {"preamble": 159, "txtail": 3000, "persistence": 200, "slottime": 50, "speed": 38400}
    tnc = start(mesh, either, kind, **given, **AccessCode.settings)
    expected = "c0 01 0f c0  c0 04 ff c0  c0 02 c8 c0  c0 03 05 c0  c0 0f 01 c0"
    assert tnc.bytes == bytes.fromhex(expected)
    assert tnc.terminal_settings()[0] == 38400
    either.check_carries(tnc, lambda packet: header + AccessCode(8).wrap(packet))


@each_kind
def test_with_flow_control_a_packet_waits_for_ready_or_for_5_s(mesh, either, kind, header):
    tnc = start(mesh, either, kind, flow_control="yes")
    first, second, third = (header + either.broadcast() for _ in range(3))
    wait_for(lambda: tnc.packets, "the first packet")
    time.sleep(1)
    assert tnc.packets == [first]
    released = time.monotonic()
    tnc.say_ready()
    wait_for(lambda: len(tnc.packets) == 3, "the time-out")
    assert tnc.packets == [first, second, third]
    assert tnc.time_of(second) - released < 3
    assert tnc.time_of(third) - released > 4.9


def test_a_modem_is_set_up_whenever_it_is_plugged_in(mesh, either):
    tnc = Tnc(mesh)
    either.start({"Modem": KISS | {"port": tnc.port}})
    for count in 1, 2:
        either.wait_until_down("Modem")
        tnc.plug_in()
        wait_for_setup(either, tnc, count)
        assert tnc.bytes.endswith(DEFAULT_SETUP)
        either.check_carries(tnc)
        tnc.unplug()


def test_the_callsign_follows_a_transmission_padded_to_15_bytes(mesh, either):
    tnc = start(mesh, either, KISS, id_callsign="N0CALL-1", id_interval=2)
    time.sleep(3)
    assert tnc.packets == []
    before = time.monotonic()
    packet = either.broadcast()
    wait_for(lambda: len(tnc.packets) >= 2, "the callsign")
    beacon = b"N0CALL-1" + bytes(7)
    assert tnc.packets[:2] == [packet, beacon]
    assert tnc.time_of(beacon) - before >= 2


@pytest.mark.parametrize(
    ("key", "value"),
    [("callsign", "N0"), ("callsign", "N0CALLS"), ("ssid", 16), ("ssid", None)],
)
def test_an_ax25_station_with_a_bad_address_never_transmits(mesh, either, key, value):
    tnc = Tnc(mesh).plug_in()
    settings = AX25 | {"port": tnc.port, key: value}
    either.check_refuses({"Modem": {k: v for k, v in settings.items() if v is not None}}, key)
    assert tnc.bytes == b""
