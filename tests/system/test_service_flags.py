"""rnsd's flags mean the same after `rns-ctl node`, so that a unit file needs no other change."""

import os
import re
import socket
import subprocess

import pytest

from mesh import ctl, wait_for
from mesh.instance import SharedInstance
from mesh.network import config
from mesh.process import listening
from mesh.programs import PROGRAMS
from mesh.tools import parser_of
from test_interface_auto import cabled_hosts

# Both spellings of each flag, which the tests below take from here.
FLAGS = {
    "help": ["-h", "--help"],
    "config": ["--config"],
    "verbose": ["-v", "--verbose"],
    "quiet": ["-q", "--quiet"],
    "service": ["-s", "--service"],
    "interactive": ["-i", "--interactive"],
    "exampleconfig": ["--exampleconfig"],
    "version": ["--version"],
}
LONGEST_LOG = 5 << 20
TIME = r"\d{4}-\d\d-\d\d.\d\d:\d\d:\d\d"
# Each daemon's mark on a line of its default level, and on one of a finer level.
USUAL = r"\[Notice\]|\bINFO\b"
FINE = r"\[(Verbose|Debug)\]|\bDEBUG\b"


@pytest.fixture(params=["rnsd", "rnshook"])
def program(request):
    """What a unit file has before the flags."""
    return [PROGRAMS / "rnsd"] if request.param == "rnsd" else [os.environ["RNS_CTL"], "node"]


def output(program, *flags):
    return subprocess.check_output([*program, *flags], text=True, timeout=60)


class Service:
    def __init__(self, mesh, program, folder, *flags):
        self.logfile = folder / "logfile"
        self._console = folder.with_suffix(".log")
        with open(self._console, "w") as out:
            command = [*program, *flags, "--config", folder]
            env = {"PYTHONUNBUFFERED": "1"}
            self.process = subprocess.Popen(command, stdout=out, stderr=out, env=os.environ | env)
        mesh.cleanup.callback(self.process.wait)
        mesh.cleanup.callback(self.process.kill)

    @property
    def console(self):
        return self._console.read_text()

    def wait_until_started(self, text):
        def has_started():
            assert self.process.poll() is None, self.console
            return re.search("Started rnsd|is running", text())

        wait_for(has_started, "the daemon", 60)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0, self.console


def run(mesh, program, *flags, logging="loglevel = 4", files=None):
    """Starts it, gives it something to log at a fine level, and stops it."""
    instance = SharedInstance()
    folder = mesh.new_folder(config(extra=f"[logging]\n{logging}", **instance.settings))
    for name, content in (files or {}).items():
        (folder / name).write_bytes(content)
    service = Service(mesh, program, folder, *flags)
    address = "127.0.0.1", instance.control_port
    wait_for(lambda: f"tcp 127.0.0.1:{address[1]}" in listening(service.process.pid), "RPC", 60)
    with socket.create_connection(address, 30) as caller:
        caller.sendall(bytes(4))
        while caller.recv(1024):
            pass
    wait_for(lambda: handles_sigterm(service.process.pid), "its handler of signals")
    service.stop()
    return service


def handles_sigterm(pid):
    with open(f"/proc/{pid}/status") as status:
        return int(status.read().split("SigCgt:")[1].split()[0], 16) >> 14 & 1


def test_these_tests_cover_every_flag_of_the_installed_rnsd():
    assert {action.dest: action.option_strings for action in parser_of("rnsd")._actions} == FLAGS


@pytest.mark.parametrize("flag", FLAGS["help"])
def test_help_names_the_flags(program, flag):
    text = output(program, flag)
    for name in FLAGS.keys() - {"interactive"}:
        assert all(spelling in text for spelling in FLAGS[name])


def test_version_prints_one_line_and_exits(program):
    assert re.fullmatch(r"\S+ \d+\.\d+\.\d+.*\n", output(program, *FLAGS["version"]))


def test_by_default_the_log_is_on_the_console_with_times(mesh, program):
    service = run(mesh, program)
    assert re.search(f"{TIME}.*({USUAL})", service.console)
    assert not re.search(FINE, service.console) and not service.logfile.exists()
    assert "\x1b" not in service.console


def test_logtimestamps_turns_the_times_off(mesh, program):
    console = run(mesh, program, logging="loglevel = 4\nlogtimestamps = no").console
    assert re.search(USUAL, console) and not re.search(TIME, console)


@pytest.mark.parametrize(
    ("level", "flags", "shown"),
    [
        (4, ["-v"], [USUAL, FINE]),
        (2, ["--verbose", "-vv"], [USUAL, FINE]),
        (4, ["-qq"], []),
        (5, ["--quiet"], [USUAL]),
        (4, ["-vv", "-q", "-q"], [USUAL]),
        (4, ["-" + "q" * 9], []),
    ],
    ids=["v", "three v", "two q", "q", "both", "below zero"],
)
def test_each_v_and_q_moves_the_configs_level_by_one(mesh, program, level, flags, shown):
    console = run(mesh, program, *flags, logging=f"loglevel = {level}").console
    assert [mark for mark in (USUAL, FINE) if re.search(mark, console)] == shown, console


@pytest.mark.parametrize("flag", FLAGS["service"])
def test_a_service_adds_to_its_logfile_at_the_configs_level(mesh, program, flag):
    service = run(mesh, program, flag, "-vvv", files={"logfile": b"earlier\n"})
    log = service.logfile.read_text()
    assert log.startswith("earlier\n") and re.search(f"{TIME}.*({USUAL})", log)
    assert not re.search(FINE, log) and "\x1b" not in log
    assert not re.search(TIME, service.console)


def test_a_full_logfile_takes_the_place_of_the_one_before(mesh, program):
    files = {"logfile": b"." * LONGEST_LOG, "logfile.1": b"oldest"}
    service = run(mesh, program, "-s", logging="loglevel = 6", files=files)
    moved = service.logfile.with_name("logfile.1").read_bytes()
    assert moved.startswith(files["logfile"]) and moved.count(b"\n") == 1
    assert 0 < service.logfile.stat().st_size < 100_000


def test_the_nodes_example_config_starts_either_daemon(mesh, program):
    example = ctl("node", *FLAGS["exampleconfig"]).out
    service = Service(mesh, program, mesh.new_folder(example))
    service.wait_until_started(lambda: service.console)
    assert "u_str @rns/default/rpc" in listening(service.process.pid)
    service.stop()
    assert not re.search(r"\[(Error|Critical)\]|Traceback", service.console)


def test_the_node_takes_an_example_config_without_a_warning(mesh, program):
    folder = mesh.new_folder(output(program, *FLAGS["exampleconfig"]))
    # The examples have an AutoInterface, which rightly warns where it finds no network.
    here, there = cabled_hosts(mesh)
    here.ip("address add fe80::1/64 dev cable nodad", "link set cable up")
    there.ip("link set cable up")
    node = mesh.node_in(folder, prefix=here.prefix).start()
    assert node.stop() == 0
    # A slow start says that the machine is busy, and nothing of the config.
    assert not re.search("WARN(?! some hooks are slow to start)|ERROR", node.log), node.log


def test_exampleconfig_starts_nothing_and_writes_nothing(mesh, program):
    folder = mesh.new_folder()
    assert "[reticulum]" in output(program, "--config", folder, *FLAGS["exampleconfig"])
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize("flag", FLAGS["interactive"])
def test_the_node_says_that_it_has_no_python_shell(mesh, flag):
    folder = mesh.new_folder()
    assert "Python shell" in ctl("node", "--config", folder, flag, status=2).err
    assert list(folder.iterdir()) == []
