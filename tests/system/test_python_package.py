"""The Python package, installed outside the checkout as its users install it."""

import importlib.metadata
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement

from mesh.system import ROOT

PROJECT = ROOT / "python"
MANUAL = (ROOT / "docs" / "python.md").read_text()
OFFLINE = ["--no-index", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check"]
#: Variables that would let the checkout or the machine's settings into an installation.
OUTSIDE = ("PYTHONPATH", "PIP_", "GIT_")


def run(*command, cwd, status=0):
    env = {name: value for name, value in os.environ.items() if not name.startswith(OUTSIDE)}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=120)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def repository(mesh):
    """A git repository with the working tree's `python` folder."""
    folder = mesh.folder / "repository"
    shutil.copytree(PROJECT, folder / "python", ignore=shutil.ignore_patterns("__pycache__", ".*"))
    run("git", "init", cwd=folder)
    run("git", "add", "python", cwd=folder)
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
    run("git", *author, "commit", "-m", "Add the package", cwd=folder)
    return folder


@pytest.fixture
def python(mesh):
    """The Python of a new environment.

    There is no index here, so it borrows from the tests' own what the package says that it needs.
    """
    venv = mesh.folder / "venv"
    run(sys.executable, "-m", "venv", venv, cwd=mesh.folder)
    [packages] = venv.glob("lib/python*/site-packages")
    settings = tomllib.loads((PROJECT / "pyproject.toml").read_text())
    lend(settings["project"]["dependencies"] + settings["build-system"]["requires"], packages)
    return venv / "bin" / "python"


def lend(requirements, packages):
    """Links these distributions, and those that they need, into the folder `packages`."""
    for requirement in map(Requirement, requirements):
        if requirement.marker and not requirement.marker.evaluate({"extra": ""}):
            continue
        own = importlib.metadata.distribution(requirement.name)
        for entry in {file.parts[0] for file in own.files} - {"..", "__pycache__"}:
            if not (packages / entry).exists():
                (packages / entry).symlink_to(own.locate_file(entry))
        lend(own.requires or [], packages)


def prepare(node):
    """Does on the node what the manual says, and returns the folder with the tickets."""
    [commands] = re.findall(r"^```sh\n(rns-ctl .*?)^```", MANUAL, re.M | re.S)
    for line in commands.splitlines():
        command, _, file = line.partition(" > ")
        printed = node.ctl(*shlex.split(command)[1:]).out
        if file:
            node.file(file, printed)
    return node.file("admin.ticket", node.ticket()).parent


def scripts(page):
    return re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)


def test_from_a_wheel_it_runs_the_manuals_scripts_and_has_types(mesh, repository, python):
    run(python, "-m", "pip", "wheel", *OFFLINE, "--no-deps", "./python", cwd=repository)
    [wheel] = repository.glob("*.whl")
    assert wheel.name in MANUAL
    with zipfile.ZipFile(wheel) as archive:
        for licence in "LICENSE-APACHE", "LICENSE-MIT":
            [name] = (name for name in archive.namelist() if name.endswith(licence))
            assert archive.read(name) == (ROOT / licence).read_bytes()
    run(python, "-m", "pip", "install", *OFFLINE, wheel, cwd=mesh.folder)
    shutil.rmtree(repository)

    node = mesh.hub("Roof").node
    folder = prepare(node)
    files = [node.file(f"script_{n}.py", text) for n, text in enumerate(scripts(MANUAL))]
    assert "limiter active 0" in "".join(run(python, file, cwd=folder) for file in files)
    [shell] = re.findall(r"^python (-m .*)", MANUAL, re.M)
    assert run(python, *shlex.split(shell), cwd=folder).startswith("beacon: continue")

    wrong = node.file("wrong.py", scripts(MANUAL)[0].replace('b"back', '"back'))
    mypy = [sys.executable, "-m", "mypy", "--strict", "--python-executable", python]
    [error] = re.findall(".*error:.*", run(*mypy, *files, wrong, cwd=folder, status=1))
    assert "wrong.py" in error and 'expected "bytes | None"' in error


def test_from_a_git_url_a_trigger_is_two_lines(mesh, repository, python):
    url = f"git+{repository.as_uri()}#subdirectory=python"
    run(python, "-m", "pip", "install", *OFFLINE, url, cwd=mesh.folder)
    shutil.rmtree(repository)

    [script] = scripts((PROJECT / "README.md").read_text())
    assert len([line for line in script.splitlines() if line]) == 2
    hub = mesh.hub("Roof")
    run(python, "-c", script, cwd=prepare(hub.node))
    assert any(entry["operation"] == "/hook/trigger" for entry in hub.node.json("audit"))
