"""A Python Reticulum program in a process of its own."""

import json
import subprocess
from pathlib import Path

from .programs import command_for

_PROGRAM = Path(__file__).with_name("peer_program.py")


class Peer:
    """Runs Python statements in the program, where `RNS` and the functions of `Program` are."""

    def __init__(self, folder, prefix=()):
        self.folder = folder
        with open(folder.with_suffix(".log"), "a") as log:
            self.process = subprocess.Popen(
                [*prefix, *command_for(_PROGRAM, folder)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        self("None")

    def __call__(self, expression):
        """The value of an expression, through JSON, with bytes in hexadecimal."""
        return self._ask("eval", expression)

    def run(self, statements):
        self._ask("exec", statements)

    def close(self):
        self.process.kill()
        self.process.wait()

    def _ask(self, how, code):
        print(json.dumps([how, code]), file=self.process.stdin, flush=True)
        line = self.process.stdout.readline()
        assert line, f"the peer ended:\n{self.folder.with_suffix('.log').read_text()}"
        return json.loads(line)
