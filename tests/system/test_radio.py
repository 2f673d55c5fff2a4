"""What a radio is told, under Python and under the node. The radio is a mock on a terminal."""

import os
import subprocess
import sys
import threading
import tty

import pytest

from mesh import wait_for

SETTINGS = {
    "frequency": 867_200_000,
    "bandwidth": 125_000,
    "spreadingfactor": 9,
    "codingrate": 6,
    "airtime_limit_short": 33,
    "airtime_limit_long": 1.5,
}
FRAME, RADIO_STATE, DETECT = b"\xc0", 0x06, 0x08
TUNING = {0x01, 0x02, 0x03, 0x04, 0x05, 0x0B, 0x0C}
# That it is an RNode, and its firmware, platform and processor.
INTRODUCTION = [b"\x08\x46", b"\x50\x01\x55", b"\x48\x80", b"\x49\x81"]


class Rnode:
    def __init__(self, mesh):
        self.far, near = os.openpty()
        tty.setraw(near)
        mesh.cleanup.callback(os.close, near)
        self.port, self.told = os.ttyname(near), {}
        threading.Thread(target=self.serve, daemon=True).start()

    def serve(self):
        rest = b""
        with open(self.far, "r+b", buffering=0) as line:
            try:
                while True:
                    *frames, rest = (rest + line.read(4096)).split(FRAME)
                    for frame in filter(None, frames):
                        self.told[frame[0]] = frame[1:]
                        answers = INTRODUCTION if frame[0] == DETECT else []
                        line.write(b"".join(FRAME + answer + FRAME for answer in answers))
            except OSError:
                pass

    def tuning(self):
        wait_for(lambda: self.told.get(RADIO_STATE) == b"\x01", "the radio to be switched on")
        return {command: value for command, value in self.told.items() if command in TUNING}


def folder(mesh, port, settings, kind="RNodeInterface", between=""):
    lines = "".join(f"{key} = {value}\n" for key, value in settings.items() if value is not None)
    return mesh.new_folder(
        "[reticulum]\nshare_instance = no\n[interfaces]\n[[Radio]]\nenabled = yes\n"
        f"type = {kind}\nport = {port}\n{between}{lines}"
    )


def test_a_radio_is_tuned_as_python_tunes_it_with_its_duty_cycle(mesh):
    theirs, ours = Rnode(mesh), Rnode(mesh)
    program = "import sys, RNS; RNS.Reticulum(sys.argv[1]); sys.stdin.read()"
    command = [sys.executable, "-c", program, folder(mesh, theirs.port, SETTINGS)]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as python:
        try:
            expected = theirs.tuning()
        finally:
            python.kill()
    assert set(expected) == TUNING
    mesh.node_in(folder(mesh, ours.port, SETTINGS)).start()
    assert ours.tuning() == expected


@pytest.mark.parametrize(
    ("key", "value"),
    [("frequency", None), ("frequency", 8_672_000_000), ("airtime_limit_long", 101)],
)
def test_a_radio_with_a_missing_or_impossible_setting_is_never_switched_on(mesh, key, value):
    radio = Rnode(mesh)
    node = mesh.node_in(folder(mesh, radio.port, SETTINGS | {key: value})).start()
    assert f"NOT RUNNING: `{key}` must be from" in node.log
    assert radio.told == {}


def test_a_multi_radio_that_is_not_plugged_in_is_named(mesh):
    settings, child = SETTINGS | {"txpower": 7, "vport": 0}, "[[[Low]]]\n"
    absent = folder(mesh, "/dev/no-such-port", settings, "RNodeMultiInterface", child)
    node = mesh.node_in(absent).start()
    assert "`Radio` is enabled but is NOT RUNNING" in node.log
    assert [interface["online"] for interface in node.json("interface", "list")] == [False]
