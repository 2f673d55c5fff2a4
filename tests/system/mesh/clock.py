"""A wall clock that a test sets, for one node. Its monotonic clock stays real."""

from pathlib import Path

from .network import config


def shifted(seconds):
    """The environment of a command whose clock is off by this much."""
    return _preload() | {"FAKETIME": f"{seconds:+d}"}


class Clock:
    def __init__(self, mesh, seconds=0):
        self._file = mesh.new_folder() / "offset"
        self.set(seconds)
        env = _preload() | {"FAKETIME_TIMESTAMP_FILE": str(self._file), "FAKETIME_NO_CACHE": "1"}
        self.node = mesh.node_in(mesh.new_folder(config()), env=env).start()
        mesh.cleanup.callback(self._kill)

    def set(self, seconds):
        """Puts the clock this far ahead of the true time."""
        draft = self._file.with_suffix(".new")
        draft.write_text(f"{seconds:+d}\n")
        draft.replace(self._file)

    def power_cut(self, seconds):
        """Kills the node, and starts it with its clock this far ahead of the true time."""
        self._kill()
        self.set(seconds)
        self.node.start()

    def _kill(self):
        self.node.kill()
        # The library leaves these behind, and they would trip up a later process with that id.
        for leftover in Path("/dev/shm").glob(f"*faketime_*_{self.node.process.pid}"):
            leftover.unlink()


def _preload():
    found = list(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    assert found, "these tests need Debian's libfaketime; run tests/setup"
    return {"LD_PRELOAD": str(found[0]), "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
