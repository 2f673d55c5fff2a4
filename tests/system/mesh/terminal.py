"""Commands on a terminal."""

import contextlib
import os
import pty
import shlex
import subprocess
import termios
import uuid

from .system import wait_for


class Terminal:
    """`rns-ctl ARGS` in a tmux of its own. When it ends, the screen shows `exit status N`."""

    def __init__(self, mesh, *args, size=(80, 24)):
        # A test's folder can be too long for a socket's path, so tmux chooses the place.
        self._tmux = ["tmux", "-u", "-f", "/dev/null", "-L", f"rnshook-{uuid.uuid4().hex}"]
        command = shlex.join([os.environ["RNS_CTL"], *map(str, args)])
        script = f"echo before the command; {command}; echo exit status $?; exec cat"
        self._run("new-session", "-d", "-x", size[0], "-y", size[1], "sh", "-c", script)
        socket = self._run("display-message", "-p", "#{socket_path}").strip()
        mesh.cleanup.callback(os.unlink, socket)
        mesh.cleanup.callback(self._run, "kill-session")

    @property
    def screen(self):
        return self._run("capture-pane", "-p")

    def expect(self, condition, what="the screen"):
        """Waits for a text or a condition, and returns the screen."""
        holds = (lambda screen: condition in screen) if isinstance(condition, str) else condition
        try:
            return wait_for(lambda: holds(screen := self.screen) and screen, what)
        except AssertionError as error:
            raise AssertionError(f"{error} ({condition}):\n{self.screen}") from None

    def press(self, *keys):
        self._run("send-keys", *keys)

    def resize(self, columns, rows):
        self._run("resize-window", "-x", columns, "-y", rows)

    def _run(self, *args):
        return subprocess.check_output([*self._tmux, *map(str, args)], encoding="utf-8")


def drawn_by(*args):
    """Runs `rns-ctl ARGS`. Returns its output, and all it drew on a terminal as standard error."""
    ours, its = pty.openpty()
    termios.tcsetwinsize(its, (24, 80))
    command = [os.environ["RNS_CTL"], *map(str, args)]
    env = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=its, env=env) as process:
        os.close(its)
        drawn = b""
        # Linux tells of the other end's close with an error.
        with open(ours, "rb", buffering=0) as screen, contextlib.suppress(OSError):
            while chunk := screen.read(1 << 16):
                drawn += chunk
        out = process.stdout.read()
    assert process.returncode == 0, drawn
    return out.decode(), drawn.decode()
