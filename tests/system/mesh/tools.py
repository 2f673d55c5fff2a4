"""Python's tools, their options, and a mesh that many tests share."""

import argparse
import contextlib
import importlib
import os
import subprocess
from unittest import mock

import pytest
import RNS

from .daemon import PROGRAMS
from .network import Mesh
from .node import Result


@contextlib.contextmanager
def lasting_mesh(tmp_path_factory):
    """What the fixture `mesh` is, for a fixture with a wider scope."""
    folder = tmp_path_factory.mktemp("mesh")
    with pytest.MonkeyPatch.context() as patch, contextlib.ExitStack() as cleanup:
        patch.setenv("HOME", str(folder))
        for name in list(os.environ):
            if name.startswith(("RNSHOOK_", "XDG_CONFIG")) or name.lower().endswith("_proxy"):
                patch.delenv(name)
        yield Mesh(folder, cleanup)


def run(command, **options):
    """Python's tools set a link's callback only after asking for the link, and wait for ever if
    they are not scheduled in between. So one that hangs gets a second try."""
    options |= {"input": "", "capture_output": True, "text": True, "timeout": 45}
    try:
        return subprocess.run(command, **options)
    except subprocess.TimeoutExpired:
        return subprocess.run(command, **options)


def tool(program, folder, *args, status=0):
    """Runs one of Python's programs, which must end with this status and without a traceback."""
    command = [PROGRAMS / program, "--config", folder, *map(str, args)]
    done = run(command)
    # On a shared instance, a tool's closing connection races to end it with 0 instead. So a test
    # of a failure looks at the output too.
    assert done.returncode in (status, 0) and "Traceback" not in done.stdout + done.stderr, (
        f"{program} {args} ended with {done.returncode}:\n{done.stdout}\n{done.stderr}"
    )
    # Remote queries wipe their progress from the line first.
    return Result(done.returncode, done.stdout.strip(), done.stderr)


def parser_of(program):
    """The argument parser of the installed program, which only its `main` builds."""

    class Built(Exception):
        pass

    def stop(parser):
        raise Built(parser)

    module = importlib.import_module(f"RNS.Utilities.{program}")
    with mock.patch.object(argparse.ArgumentParser, "parse_args", stop):
        with pytest.raises(Built) as built:
            module.main()
    return built.value.args[0]


def new_identity(mesh):
    """The hash in hexadecimal, and the file."""
    identity = RNS.Identity()
    file = mesh.new_folder() / "identity"
    identity.to_file(file)
    return identity.hexhash, file
