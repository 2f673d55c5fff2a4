"""The example hooks that tests/setup built, and what building a new one offline needs."""

import contextlib
import fcntl
import os
import sys
from pathlib import Path

from .system import CACHE

LANGUAGES = ["rust", "c", "assemblyscript", "go"]

# Taken before any fixture moves HOME, under which the toolchains and their settings are.
_HOME = Path.home()
_TOOLCHAINS = {
    "CARGO_HOME": os.environ.get("CARGO_HOME", _HOME / ".cargo"),
    "RUSTUP_HOME": os.environ.get("RUSTUP_HOME", _HOME / ".rustup"),
    "CARGO_NET_OFFLINE": "true",
    "CARGO_TARGET_DIR": CACHE / "wasm",
    "npm_config_userconfig": _HOME / ".npmrc",
    "npm_config_cache": CACHE / "npm",
    "npm_config_offline": "true",
    "GOCACHE": CACHE / "go",
    "GOPROXY": "off",
    "GOTOOLCHAIN": "local",
}


def guest(name):
    path = CACHE / "guests" / f"{name}.wasm"
    assert path.is_file(), f"{path} is missing; tests/setup builds it"
    return path


def build_environment():
    """Has rns-ctl and each language's tools on the PATH."""
    folders = [Path(os.environ["RNS_CTL"]).parent, Path(sys.executable).parent, os.environ["PATH"]]
    own = _TOOLCHAINS | {"PATH": os.pathsep.join(map(str, folders))}
    return os.environ | {name: str(value) for name, value in own.items()}


@contextlib.contextmanager
def cargo_turn():
    """New Rust projects share a target folder, in which cargo tells them apart only by age."""
    with open(CACHE / "guests" / "cargo.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
