"""The commands, flags, operations and fields that programs rely on, held against tests/api.

With RNSHOOK_API=add, what is new is recorded. Nothing may go.
"""

import os
import re
import subprocess

from mesh import ctl, hubs
from mesh.system import ROOT

ADDING = os.environ.get("RNSHOOK_API") == "add"


def hold_against(name, now):
    snapshot = ROOT / "tests" / "api" / name
    promised = set(snapshot.read_text().splitlines())
    assert sorted(promised - now) == [], "programs rely on these, and they are gone"
    if ADDING:
        snapshot.write_text("".join(f"{line}\n" for line in sorted(now)))
    else:
        assert sorted(now - promised) == [], "to keep these for good, run with RNSHOOK_API=add"


def flags(*command):
    shown = ctl(*command, "--help").out
    return set(re.findall(r"^  (?:(-\w), |    )(--[\w-]+)( <)?", shown, re.MULTILINE)), shown


def commands(*command, inherited=frozenset()):
    own, shown = flags(*command)
    yield " ".join(["rns-ctl", *command])
    for short, long, value in own - inherited:
        for flag in filter(None, [short, long]):
            yield " ".join(["rns-ctl", *command, flag]) + (" VALUE" if value else "")
    for listed in re.findall(r"^Commands:\n((?:  .*\n)+)", shown, re.MULTILINE):
        for name in set(re.findall(r"^  (\S+)", listed, re.MULTILINE)) - {"help"}:
            yield from commands(*command, name, inherited=inherited | own)


def fields(schema, root, path):
    """A line for each type that each field can have."""
    if "$ref" in schema:
        # "#" is the root, of which a type that holds itself has no more to say.
        yield from fields(root.get("$defs", {}).get(schema["$ref"].split("/")[-1], {}), root, path)
    kinds = schema.get("type", [])
    yield from (f"{path}: {kind}" for kind in ([kinds] if isinstance(kinds, str) else kinds))
    for option in schema.get("anyOf", []) + schema.get("oneOf", []):
        yield from fields(option, root, path)
    for name, inner in schema.get("properties", {}).items():
        yield from fields(inner, root, f"{path}.{name}")
    for key in "items", "additionalProperties":
        if isinstance(schema.get(key), dict):
            yield from fields(schema[key], root, f"{path}[]")


def test_no_command_or_flag_has_gone():
    hold_against("commands.txt", set(commands()))


def operations(listed):
    for operation in listed:
        yield f"{operation['path']} {operation['kind']}"
        for side in "input", "output":
            yield from fields(operation[side], operation[side], f"{operation['path']} {side}")


def test_no_operation_or_field_has_gone(node):
    hold_against("operations.txt", set(operations(node.json("ops"))))


def test_no_flag_operation_or_field_of_the_hub_has_gone(admin, hub_server):
    shown = subprocess.check_output([hubs.program(), "--help"], text=True)
    lines = {
        f"rnshook-hub {flag}" for flag in re.findall(r"^  (?:-\w, |    )(--[\w-]+)", shown, re.M)
    }
    hold_against("hub.txt", lines | set(operations(admin.json("call", "/hub/operations"))))
