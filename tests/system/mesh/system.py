"""The test process's own network, and waiting."""

import ctypes
import itertools
import os
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rnshook"

_CLONE_NEWNET = 0x40000000
_ports = itertools.count(10_000)


def isolate():
    """Moves this process into a network namespace that has only loopback."""
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET) != 0:
        reason = os.strerror(ctypes.get_errno())
        raise SystemExit(f"the tests need a network namespace ({reason}); run them with tests/run")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


def free_port():
    """Nothing else is in the namespace, so counting is enough."""
    return next(_ports)


def wait_for(condition, what="the condition", timeout=30):
    """Returns the first true result of `condition`."""
    deadline = time.monotonic() + timeout
    pause = 0.01
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s in vain for {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.25)
    return result
