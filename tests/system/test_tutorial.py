"""The commands and hooks in docs/writing-hooks.md and docs/abi.md, run as they are written."""

import os
import re
import signal
import subprocess

import pytest

from mesh import ctl, wait_for
from mesh.guests import build_environment, cargo_turn
from mesh.system import ROOT

pytestmark = pytest.mark.timeout(600)


def blocks(page, *kinds):
    found = re.findall(r"^```(\w+)\n(.*?)^```$", (ROOT / "docs" / page).read_text(), re.M | re.S)
    return [(kind, text) for kind, text in found if kind in kinds]


class Terminal:
    """Keeps its folder and variables from one block of commands to the next."""

    def __init__(self, mesh):
        self.mesh = mesh
        self.variables = build_environment()
        self.folder = mesh.folder

    def run(self, commands):
        state = self.mesh.folder / "variables"
        done = subprocess.run(
            ["bash", "-euc", f'{commands}env -0 > "$0"', state],
            cwd=self.folder,
            env=self.variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{commands}\n{done.stdout}\n{done.stderr}"
        self.variables = dict(pair.split("=", 1) for pair in state.read_text().split("\0")[:-1])
        self.folder = self.variables["PWD"]
        return done.stdout

    def start_beside(self, command):
        """Runs a node as if in a second terminal."""
        shown = self.mesh.folder / "second terminal"
        with open(shown, "w") as out:
            process = subprocess.Popen(
                ["bash", "-c", f"exec {command}"], cwd=self.folder, env=self.variables, stdout=out
            )
        self.mesh.cleanup.callback(process.wait)
        self.mesh.cleanup.callback(process.send_signal, signal.SIGKILL)
        wait_for(lambda: "is running" in shown.read_text(), "the node")


def test_the_tutorials_commands_print_what_it_shows(mesh):
    terminal = Terminal(mesh)
    printed = ""
    checked = 0
    with cargo_turn():
        for kind, text in blocks("writing-hooks.md", "sh", "text"):
            if kind == "text":
                for line in text.splitlines():
                    pattern = ".*".join(map(re.escape, line.split("…")))
                    assert re.search(f"^{pattern}$", printed, re.M), f"{line!r} not in\n{printed}"
                    checked += 1
            elif text.endswith(" node\n"):
                terminal.start_beside(text)
            else:
                printed = terminal.run(text)
    assert checked > 0
    hook = ctl("--config", os.path.join(terminal.folder, "node"), "--json", "hook", "show", "gate")
    assert hook.json["params"] == {"max_hops": "8"}


def dropped(module):
    events = ctl("hook", "test", module, "--json").json["events"]
    return [event["event"] for event in events if event["verdict"] == "drop"]


@pytest.mark.parametrize(
    ("language", "suffix"), [("c", "c"), ("assemblyscript", "ts"), ("go", "go")]
)
def test_the_hook_shown_for_each_other_language_limits_hops(mesh, language, suffix):
    [(_, source)] = blocks("writing-hooks.md", suffix)
    terminal = Terminal(mesh)
    terminal.run(f"rns-ctl hook new shown --lang {language}\n")
    (mesh.folder / "shown" / f"hook.{suffix}").write_text(source)
    terminal.run("shown/build\n")
    assert dropped(mesh.folder / "shown" / "shown.wasm") == ["data after 40 hops"]


def test_the_hook_shown_in_the_reference_limits_hops(mesh):
    [(_, source)] = blocks("abi.md", "wat")
    (mesh.folder / "shown.wat").write_text(source)
    assert dropped(mesh.folder / "shown.wat") == ["data after 40 hops"]
