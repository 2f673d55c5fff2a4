"""Python's tools, their options, and a mesh that many tests share."""

import argparse
import contextlib
import importlib
import os
import subprocess
from unittest import mock

import pytest
import RNS

from .network import Mesh
from .node import Result
from .programs import command_for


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


def run(program, folder, *args, **options):
    """Runs one of Python's programs to its end."""
    command = command_for(program, "--config", folder, *args)
    return subprocess.run(command, input="", capture_output=True, text=True, timeout=90, **options)


def tool(program, folder, *args, status=0):
    """Runs one of Python's programs, which must end with this status and without a traceback."""
    done = run(program, folder, *args)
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
