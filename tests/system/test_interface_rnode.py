"""What an RNode is told, and when it may transmit, under Python and under the node."""

import itertools
import time

import pytest

from mesh import wait_for
from mesh.far_ends import AccessCode
from mesh.modems import (
    BANDWIDTH,
    DETECT,
    LEAVE,
    POWER,
    RSSI,
    SNR,
    SWITCH_OFF,
    SWITCH_ON,
    Rnode,
    commands,
)

# The frequency has a byte that must be escaped.
SETTINGS = {
    "type": "RNodeInterface",
    "frequency": 868_008_000,
    "bandwidth": 125_000,
    "txpower": 14,
    "spreadingfactor": 9,
    "codingrate": 6,
}
# Whether it is an RNode, and its firmware, platform and processor.
QUESTIONS = commands("08 73", "50 00", "48 00", "49 00")
SETUP = commands("01 33bcc040", "02 0001e848", "03 0e", "04 09", "05 06", "06 01")


def interfaces(port, **settings):
    """A setting that is None is left out."""
    settings = SETTINGS | {"port": port} | settings
    return {"Radio": {key: value for key, value in settings.items() if value is not None}}


def start(mesh, either, **settings):
    rnode = Rnode(mesh).plug_in()
    either.start(interfaces(rnode.port, **settings))
    either.wait_until_up("Radio")
    return rnode


def check_set_up_anew(either, rnode, after):
    """`after` is called first, to bring that about."""
    earlier = len(rnode.radio.setups)
    after()
    wait_for(lambda: len(rnode.radio.setups) > earlier, "a new set-up")
    either.wait_until_up("Radio")
    assert rnode.radio.setups[-1] == SETUP
    either.check_carries(rnode)


def test_a_radio_is_questioned_tuned_and_then_carries_packets(mesh, either):
    rnode = start(mesh, either)
    assert rnode.frames[-10:] == QUESTIONS + SETUP
    assert rnode.terminal_settings()[0] == 115200
    for _ in range(2):
        either.check_carries(rnode)


def test_a_radio_gets_its_airtime_limits_and_no_power_unless_given(mesh, either):
    rnode = start(mesh, either, txpower=None, airtime_limit_short=33, airtime_limit_long=1.5)
    assert rnode.radio.setups[-1] == commands(
        "01 33bcc040", "02 0001e848", "03 00", "04 09", "05 06", "0b 0ce4", "0c 0096", "06 01"
    )


def test_the_access_code_has_8_bytes(mesh, either):
    either.check_carries(start(mesh, either, **AccessCode.settings), AccessCode(8).wrap)


def test_a_radio_is_set_up_whenever_it_is_plugged_in(mesh, either):
    rnode = Rnode(mesh)
    either.start(interfaces(rnode.port))
    for _ in range(2):
        either.wait_until_down("Radio")
        check_set_up_anew(either, rnode, after=rnode.plug_in)
        rnode.unplug()


@pytest.mark.parametrize("report", ["90 02", "55 f8"], ids=["failed-to-transmit", "reset"])
def test_a_radio_is_set_up_again_after_trouble(mesh, either, report):
    rnode = start(mesh, either)
    check_set_up_anew(either, rnode, after=lambda: rnode.write(bytes.fromhex(report)))


def test_a_radio_that_is_short_of_memory_carries_on(mesh, either):
    rnode = start(mesh, either)
    either.check_carries(rnode)
    setups = len(rnode.radio.setups)
    rnode.write(bytes.fromhex("90 05"))
    either.check_hears(rnode)
    either.check_carries(rnode)
    assert len(rnode.radio.setups) == setups


def test_a_clean_stop_switches_the_radio_off(mesh, either):
    rnode = start(mesh, either)
    farewell = bytes([LEAVE, 0xFF])
    assert either.stop() == 0
    wait_for(lambda: farewell in rnode.frames, "the farewell")
    assert rnode.frames[-2:] == [SWITCH_OFF, farewell]


def test_with_flow_control_each_packet_waits_for_ready(mesh, either):
    rnode = start(mesh, either, flow_control="yes")
    packets = [either.broadcast() for _ in range(3)]
    for count in 1, 2, 3:
        wait_for(lambda count=count: len(rnode.packets) >= count, "the next packet")
        time.sleep(0.7)
        assert rnode.packets == packets[:count]
        rnode.say_ready()


def test_the_callsign_is_sent_once_an_interval_after_a_transmission(mesh, either):
    # It goes out in clear, even on a network with an access code.
    rnode = start(mesh, either, id_callsign="N0CALL-1", id_interval=2, **AccessCode.settings)
    time.sleep(2.5)
    assert rnode.packets == []
    before = time.monotonic()
    packet = AccessCode(8).wrap(either.broadcast())
    wait_for(lambda: len(rnode.packets) >= 2, "the callsign")
    time.sleep(2.5)
    assert rnode.packets == [packet, b"N0CALL-1"]
    assert rnode.time_of(b"N0CALL-1") - before >= 2


def test_a_radio_over_tcp_is_kept_awake_and_reconnected(mesh, either):
    rnode = Rnode(mesh, host="127.0.0.76", tcp_port=7633).listen()
    either.start(interfaces("tcp://127.0.0.76"))
    either.wait_until_up("Radio")
    assert rnode.frames[:10] == QUESTIONS + SETUP
    either.check_carries(rnode)

    last = rnode.frames.index(b"\x00" + rnode.packets[0])
    wait_for(lambda: len(rnode.frames) > last + 8, "two keep-alives")
    assert rnode.frames[last + 1 :][:8] == QUESTIONS * 2
    asked = [rnode.times[n] for n in range(last, last + 9) if rnode.frames[n][0] == DETECT]
    # The firmware hangs up after 6 s of silence.
    assert all(2 < b - a < 6 for a, b in itertools.pairwise([rnode.times[last], *asked]))

    rnode.unplug()
    check_set_up_anew(either, rnode, after=rnode.listen)


@pytest.mark.parametrize(
    ("command", "answer"),
    [(POWER, bytes([10])), (BANDWIDTH, (250_000).to_bytes(4, "big"))],
    ids=["power", "bandwidth"],
)
def test_a_radio_stays_silent_until_it_answers_as_it_was_set(mesh, either, command, answer):
    rnode = Rnode(mesh).plug_in()
    rnode.radio.insists_on[command] = answer
    either.start(interfaces(rnode.port))
    either.broadcast_until(lambda: rnode.radio.setups, "the set-up")
    either.broadcast_for(2)
    assert rnode.packets == []
    assert not either.is_up("Radio")
    check_set_up_anew(either, rnode, after=rnode.radio.insists_on.clear)


def test_a_radio_with_old_firmware_is_never_switched_on(mesh, either):
    rnode = Rnode(mesh, firmware=(1, 51)).plug_in()
    either.check_refuses(interfaces(rnode.port), "firmware")
    assert rnode.frames[:4] == QUESTIONS
    assert SWITCH_ON not in rnode.frames
    assert rnode.packets == []


@pytest.mark.parametrize(
    ("key", "value"),
    [("frequency", None), ("frequency", 8_672_000_000), ("airtime_limit_long", 101)],
)
def test_a_radio_with_a_missing_or_impossible_setting_is_told_nothing(mesh, either, key, value):
    rnode = Rnode(mesh).plug_in()
    cause = f"is enabled but is NOT RUNNING: `{key}` must be from"
    either.check_refuses(interfaces(rnode.port, **{key: value}), cause)
    assert rnode.bytes == b""


def test_a_radio_with_a_callsign_over_32_bytes_is_told_nothing(mesh, either):
    rnode = Rnode(mesh).plug_in()
    either.check_refuses(interfaces(rnode.port, id_callsign="N" * 33, id_interval=60), "callsign")
    assert rnode.bytes == b""


def test_the_bitrate_follows_from_the_tuning(mesh, either):
    start(mesh, either)
    # 9 bits in a symbol of 512 chips, at 125,000 chips a second, of which 4 in 6 are data.
    assert either.stats("Radio")["bitrate"] == pytest.approx(1464.84, abs=1)


def test_a_program_can_ask_how_well_each_packet_was_heard(mesh, either):
    rnode = start(mesh, either)
    heard = {}
    either.check_carries(rnode)
    for rssi, snr in (-80, 9.25), (-120, -5.5):
        rnode.write(bytes([RSSI, rssi + 157]), bytes([SNR, int(snr * 4) % 256]))
        heard[either.check_hears(rnode).hash] = [rssi, snr]
    questions = "packet_rssi", "packet_snr"
    assert {h: [either.ask(get=q, packet_hash=h) for q in questions] for h in heard} == heard
