"""The serial interface, under Python and under the node."""

from termios import CRTSCTS, CSTOPB, PARODD

import pytest

from mesh.far_ends import HDLC, AccessCode
from mesh.modems import SerialLine


def start(either, line, **settings):
    either.start({"Cable": {"type": "SerialInterface", "port": line.port} | settings})


# A pseudo-terminal always has 8 data bits and no parity, but remembers which parity was wanted.
@pytest.mark.parametrize(
    ("settings", "speed", "flags"),
    [
        ({}, 9600, 0),
        ({"speed": 115200, "parity": "odd", "stopbits": 2}, 115200, PARODD | CSTOPB),
        ({"speed": 19200, "parity": "E", "databits": 8}, 19200, 0),
    ],
    ids=["defaults", "odd", "even"],
)
def test_the_line_is_set_as_asked_and_carries_packets(mesh, either, settings, speed, flags):
    line = SerialLine(mesh).plug_in()
    start(either, line, **settings)
    either.wait_until_up("Cable")
    found_speed, found_flags = line.terminal_settings()
    assert (found_speed, found_flags & (PARODD | CSTOPB | CRTSCTS)) == (speed, flags)
    either.check_carries(line)
    assert line.bytes == HDLC.frame(line.packets[0])


def test_the_access_code_has_8_bytes(mesh, either):
    line = SerialLine(mesh).plug_in()
    start(either, line, **AccessCode.settings)
    either.wait_until_up("Cable")
    either.check_carries(line, AccessCode(8).wrap)


def test_a_line_comes_up_whenever_it_is_plugged_in(mesh, either):
    line = SerialLine(mesh)
    start(either, line)
    for _ in range(2):
        either.wait_until_down("Cable")
        line.plug_in()
        either.wait_until_up("Cable")
        either.check_carries(line)
        line.unplug()
    assert len(line.packets) == 2
