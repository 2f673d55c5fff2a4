"""Whole-system tests: the built binary, real sockets and Python Reticulum."""

import contextlib
import os
import signal
from pathlib import Path

import pytest

from mesh import Mesh, isolate
from mesh.daemon import Daemon
from mesh.either import either, rnshook  # noqa: F401 (pytest finds the fixtures here)
from mesh.hubs import Admin, HubServer


def pytest_configure():
    isolate()
    # A job in the background ignores these, and so would every program that the tests signal.
    for number in signal.SIGINT, signal.SIGHUP:
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
    if not Path(os.environ.get("RNS_CTL", "")).is_file():
        raise pytest.UsageError("RNS_CTL must name the built binary; run the tests with tests/run")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if hasattr(item, "callspec") and "go" in item.callspec.params.values():
            item.add_marker(pytest.mark.alone)


@pytest.fixture
def mesh(tmp_path, monkeypatch):
    """Starts nodes and peers, and stops them when the test ends."""
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in list(os.environ):
        if name.startswith(("RNSHOOK_", "XDG_CONFIG")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    with contextlib.ExitStack() as cleanup:
        yield Mesh(tmp_path, cleanup)


@pytest.fixture
def node(mesh):
    """A transport node with no interfaces."""
    return mesh.node()


@pytest.fixture
def hub(mesh):
    """A transport node with the interfaces A, B and C, and the far end of each."""
    return mesh.hub("A", "B", "C")


@pytest.fixture(params=["rnsd", "rnshook"])
def daemon(request, mesh):
    """Python's rnsd in one run of the test, and the node in the other. It is not started yet."""
    return Daemon(mesh, request.param)


@pytest.fixture
def admin(mesh):
    """Somebody with an admin key."""
    return Admin(mesh)


@pytest.fixture
def hub_server(mesh, admin):
    """A running `rnshook-hub`, which `admin` has saved."""
    return admin.add(HubServer(mesh, admin).start())
