"""Beside rnsd: Python's own tools, through the shared instance to a listener on another machine."""

import os
import pty
import re
import subprocess

import pytest

from mesh import wait_for
from mesh.daemon import LISTENER, run_in_background
from mesh.network import client, config
from mesh.programs import command_for


@pytest.fixture
def far(mesh, daemon):
    """The Reticulum folder of the other machine."""
    daemon.start({"Roof": LISTENER})
    return mesh.new_folder(config({"Up": client(daemon.ports["Roof"])}, enable_transport="no"))


def run(program, *args, check=True):
    command = command_for(program, *args)
    done = subprocess.run(command, input="", capture_output=True, text=True, timeout=90)
    assert done.returncode == 0 or not check, done
    return done.stdout


def listen(daemon, far, program, *args):
    """Starts a listener, and returns its destination once the daemon has a path to that."""
    args = [*args, "--listen", "-i", far / "identity"]
    # rnsh exits with 1 when it has printed its identity.
    printed = run(program, *args, "--print-identity", check=False)
    destination = re.search(r"Listening on : <(\w+)>", printed)[1]
    run_in_background(daemon.mesh, far, program, *args)
    wait_for(lambda: bytes.fromhex(destination) in daemon.paths(), "the listener's announce", 60)
    return destination


def test_rncp_copies_a_file(daemon, far, tmp_path):
    source = tmp_path / "file"
    inbox = tmp_path / "inbox"
    content = os.urandom(300_000)
    source.write_bytes(content)
    inbox.mkdir()
    to = listen(daemon, far, "rncp", "--config", far, "--no-auth", "-b", "0", "--save", inbox)
    run("rncp", "--config", daemon.folder, "--silent", source, to)
    copy = inbox / "file"
    wait_for(lambda: copy.exists() and copy.read_bytes() == content, "the copy")


def test_rnx_runs_a_command(daemon, far):
    to = listen(daemon, far, "rnx", "--config", far, "--noauth")
    assert "42" in run("rnx", "--config", daemon.folder, to, "expr 6 * 7").split()


def test_rnsh_carries_a_shell_both_ways(mesh, daemon, far):
    to = listen(daemon, far, "rnsh", "--rnsconfig", far, "--no-auth", "-b", "0")
    # rnsh can miss the end of a short command, so this is a shell that stays.
    keyboard, terminal = (mesh.cleanup.enter_context(open(end, "wb", 0)) for end in pty.openpty())
    folder = mesh.new_folder()
    args = ["--rnsconfig", daemon.folder, to, "--", "sh", "-c", "echo ready; exec sh"]
    run_in_background(mesh, folder, "rnsh", *args, stdin=terminal)
    screen = folder.with_suffix(".log")
    wait_for(lambda: "ready" in screen.read_text(), "the shell", 60)
    keyboard.write(b"echo result=$((6 * 7))\n")
    wait_for(lambda: "result=42" in screen.read_text(), "the result")
