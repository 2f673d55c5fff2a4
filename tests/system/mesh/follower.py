"""A command that goes on printing, such as `logs --follow`."""

import json
import os
import subprocess
import threading

from .system import wait_for


class Follower:
    """Collects the lines of `rns-ctl ARGS`, or of another `program`, for as long as it runs."""

    def __init__(self, mesh, *args, program=None, env=None):
        self.process = subprocess.Popen(
            [program or os.environ["RNS_CTL"], *map(str, args)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env={**os.environ, **(env or {})},
        )
        self.lines = []
        self._reading = threading.Event()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self.resume()
        self._reader.start()
        mesh.cleanup.callback(self._end)

    @property
    def items(self):
        """The lines so far, as JSON."""
        return [json.loads(line) for line in list(self.lines)]

    def expect(self, text):
        """Waits for a line with this text."""

        def found():
            running = self._reader.is_alive()
            line = next((line for line in reversed(list(self.lines)) if text in line), None)
            assert line or running, f"it ended before {text!r}: {self.finish()}"
            return line

        return wait_for(found, f"a line with {text!r}")

    def pause(self):
        """Stops reading its output, as a pager does."""
        self._reading.clear()

    def resume(self):
        self._reading.set()

    def finish(self):
        """Waits for its end, and returns its exit status and standard error."""
        status = self.process.wait(30)
        self._reader.join()
        return status, self.process.stderr.read()

    def _read(self):
        for line in self.process.stdout:
            self.lines.append(line.rstrip("\n"))
            self._reading.wait()

    def _end(self):
        self.process.kill()
        self.resume()
        self.process.wait()
