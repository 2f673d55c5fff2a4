"""However a request is built, it raises the node's peak memory by only a few times its size."""

import asyncio
import base64
import contextlib
import json
import re
import sys
from pathlib import Path

import pytest

from mesh import owner, wat
from mesh.guests import guest
from mesh.owner import sized, varint
from mesh.process import resident_kib
from mesh.system import ROOT

sys.path.insert(0, str(ROOT / "python"))

from rnshook_client import CallError, Ticket, connect

MIB = 1 << 20
SIZE = MIB // 2
MODULE_SIZE = 2 * MIB
FEW = 8
# What any request may take: threads' stacks, buffers, and pages of the binary not yet read.
SLACK = 3 * MIB
PASS = wat.always("Tick", wat.CONTINUE)


@pytest.fixture
def node(mesh):
    """With the hook `h`. Large blocks go back to the system at once, so none hides a later one."""
    folder = mesh.new_folder("[reticulum]\nshare_instance = no\n")
    node = mesh.node_in(folder, env={"MALLOC_MMAP_THRESHOLD_": str(128 << 10)}).start()
    node.load("h", PASS)
    return node


def peak(node):
    status = Path(f"/proc/{node.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) << 10


def reset_peak(node):
    Path(f"/proc/{node.process.pid}/clear_refs").write_text("5")
    return peak(node)


def in_binary(node, requests):
    for name, (operation, fields) in requests.items():
        before = reset_peak(node)
        with contextlib.suppress(owner.Refused):
            owner.call(node, operation, **fields)
        yield name, peak(node) - before, len(owner.request(operation, **fields))


def in_json(node, requests):
    async def run():
        ticket = Ticket.parse(node.ticket())
        rises = []
        async with connect(ticket, connect_timeout=30) as client:
            for name, (operation, fields) in requests.items():
                text = json.dumps(fields, default=lambda own: base64.b64encode(own).decode())
                before = reset_peak(node)
                with contextlib.suppress(CallError):
                    await client.call(operation, **json.loads(text))
                rises.append((name, peak(node) - before, len(text)))
        return rises

    return asyncio.run(run())


def excessive(rises):
    """By name, how many times its size each request took that took too much."""
    rises = list(rises)
    print(
        *(f"{rise / size:6.1f} times {size:8} bytes: {name}" for name, rise, size in rises),
        sep="\n",
    )
    return {name: round(rise / size) for name, rise, size in rises if rise > FEW * size + SLACK}


def reload(**spec):
    return "/hook/reload", {"name": "h", "spec": spec}


@pytest.mark.parametrize("send", [in_binary, in_json], ids=["binary", "json"])
def test_many_small_values_take_little_memory(node, send):
    keys = [f"{number:x}" for number in range(SIZE // 16)]
    requests = {
        "one point": reload(points=["Tick"] * (SIZE // 8)),
        "empty points": reload(points=[""] * (SIZE // 4)),
        "params": reload(params=dict.fromkeys(keys, "")),
        "limits": reload(limits=dict.fromkeys(keys, 1)),
        "unset": reload(unset=[""] * (SIZE // 4)),
        "params to set": ("/hook/set", {"name": "h", "params": dict.fromkeys(keys, "")}),
        "routes": ("/ticket/create", {"scopes": "read", "routes": [""] * (SIZE // 4)}),
        "unknown fields": reload(**dict.fromkeys(keys, 0)),
        "an unknown field of lists": reload(unknown=[[]] * (SIZE // 4)),
        "a module as a list": reload(module={"bytes": [0] * (SIZE // 4)}),
    }
    assert excessive(send(node, requests)) == {}


def test_as_many_long_values_as_are_allowed_take_little_memory(node):
    keys = [f"k{number}".ljust(SIZE // 2000, "k") for number in range(2000)]
    requests = {
        "params": reload(params=dict.fromkeys(keys, "")),
        "values": reload(params={key[:8]: key for key in keys}),
        "limits": reload(limits=dict.fromkeys(keys, 1)),
        "unset": reload(unset=keys),
        "points": reload(points=keys),
        "params to set": ("/hook/set", {"name": "h", "params": dict.fromkeys(keys, "")}),
        "scopes": ("/ticket/create", {"scopes": "read," * (SIZE // 5), "expires_in": 60}),
        "the name of a field": reload(**{"k" * SIZE: 0}),
        "the name of a parameter": reload(params={"k" * SIZE: ""}),
        "the name of a limit": reload(limits={"k" * SIZE: 1}),
    }
    assert excessive(in_binary(node, requests)) == {}


# The rest of each request, so that it gets as far as the field that is tried.
USUAL = {
    "/blackhole/add": {"identity": "ab" * 16},
    "/hook/load": {"name": "new", "spec": {"module": {"bytes": PASS.encode()}}},
    "/hook/trigger": {"hook": "h"},
    "/inject": {"action": "broadcast", "data": b"data"},
    "/key/trust": {"key": "ab" * 32},
    "/map/delete": {"hook": "h", "map": "m", "key": b"k"},
    "/map/dump": {"hook": "h", "map": "m"},
    "/map/get": {"hook": "h", "map": "m", "key": b"k"},
    "/map/set": {"hook": "h", "map": "m", "key": b"k", "value": b"v"},
    "/hook/reload": {"name": "h"},
    "/hook/set": {"name": "h", "priority": 1},
    "/ticket/create": {"scopes": "trigger", "expires_in": 60},
}
BYTES = {"bytes", "data", "payload", "value"}


def with_field(fields, path, value):
    name, _, rest = path.partition(".")
    if rest:
        value = with_field({} if name == "module" else fields.get(name, {}), rest, value)
    elif name.endswith("[]"):
        name, value = name[:-2], {"k": value} if name == "params[]" else [value]
    return fields | {name: value}


def huge_strings(text):
    """A request for each string in each input, with `text` there."""
    api = (ROOT / "tests/api/operations.txt").read_text()
    requests = {}
    for operation, path in re.findall(r"^(\S+) input\.(\S+): string$", api, re.MULTILINE):
        name = path.rpartition(".")[2]
        is_bytes = name in BYTES or (name == "key" and operation.startswith("/map"))
        fields = with_field(USUAL.get(operation, {}), path, text.encode() if is_bytes else text)
        if f"{operation} subscription" not in api:
            requests[f"{operation} {path}"] = operation, fields
    assert len(requests) > 50
    return requests


# A control character grows when it is quoted in a message or stored as JSON.
@pytest.mark.parametrize("character", ["a", "\x01"], ids=["letters", "control characters"])
def test_a_huge_string_in_any_field_takes_little_memory(node, character):
    assert excessive(in_binary(node, huge_strings(character * SIZE))) == {}


def test_a_huge_string_in_json_takes_little_memory(node):
    requests = huge_strings("\x7f" * SIZE)
    some = ["/hook/reload spec.role", "/hook/reload spec.module.bytes", "/map/set key"]
    assert excessive(in_json(node, {name: requests[name] for name in some})) == {}


def test_a_repeated_point_is_stored_once(node):
    before = resident_kib(node.crash_and_restart().process.pid)
    with contextlib.suppress(owner.Refused):
        owner.call(node, "/hook/reload", name="h", spec={"points": ["Tick"] * 100_000})
    owner.call(node, "/hook/reload", name="h", spec={"points": ["Tick"] * 4000})
    node.crash_and_restart()
    assert node.hook("h")["points"] == ["Tick"]
    assert resident_kib(node.process.pid) - before < SLACK >> 10
    assert (node.state / "state.redb").read_bytes().count(b'"Tick"') < 1000


def binary(
    types=(),
    imports=(),
    functions=(),
    globals=(),
    exports=(),
    elements=(),
    data=(),
    code=b"",
    custom=b"",
    pages=1,
):
    """A hook for Tick with these entries too. Type 1 has no parameters and no result."""

    def section(number, entries):
        return bytes([number]) + sized(varint(len(entries)) + b"".join(entries))

    own = [sized(b"memory") + b"\2\0", sized(b"on_tick") + b"\0" + varint(len(imports))]
    bodies = [b"\0" + code + b"\x41\0\x0b", *functions]
    return b"".join(
        [
            b"\0asm\1\0\0\0",
            section(1, [b"\x60\1\x7f\1\x7f", b"\x60\0\0", *types]),
            section(2, imports),
            section(3, [b"\0", *[b"\1"] * len(functions)]),
            section(5, [b"\0" + varint(pages)]),
            section(6, globals),
            section(7, [*own, *exports]),
            section(9, elements),
            section(10, [sized(body) for body in bodies]),
            section(11, data),
            custom,
        ]
    )


def wide_type(number):
    return b"\x60" + sized(bytes(0x7F - (number >> bit & 1) for bit in range(100))) + b"\0"


def named(prefix, count):
    return [sized(b"%s%x" % (prefix, number)) for number in range(count)]


def padded(module, size):
    """The node allows a larger module more memory, and this is the cheapest way to be larger."""
    return module + b"\0" + sized(sized(b"padding") + bytes(size - len(module)))


def text(parts):
    return wat.module("Tick", "(i32.const 0)", parts).encode()


# One byte at 0, and one at 8 MiB.
SPARSE = binary(data=[b"\0\x41\0\x0b\1x", b"\0\x41\x80\x80\x80\4\x0b\1x"], pages=129)
MODULES = {
    "types": lambda: binary(types=[b"\x60\0\0"] * 300_000),
    "wide types": lambda: binary(types=[wide_type(number) for number in range(10_000)]),
    "imports": lambda: binary(imports=[b"\3env" + sized(b"host_log") + b"\0\1"] * 70_000),
    "nameless imports": lambda: binary(imports=[b"\0\0\0\1"] * 90_000),
    "exports": lambda: binary(exports=[name + b"\0\0" for name in named(b"", 90_000)]),
    "long exports": lambda: binary(exports=[name + b"\0\0" for name in named(b"e" * 500, 4000)]),
    "functions": lambda: binary(functions=[b"\0\x0b"] * 500_000),
    "globals": lambda: binary(globals=[b"\x7f\1\x41\0\x0b"] * 400_000),
    "data segments": lambda: binary(data=[b"\0\x41\0\x0b\1x"] * 99_000),
    "elements": lambda: binary(elements=[b"\1\0" + sized(bytes(130_000))]),
    "deep blocks": lambda: binary(code=b"\x02\x40" * 700_000 + b"\x0b" * 700_000),
    "a deep stack": lambda: binary(code=b"\x41\0" * 700_000 + b"\x1a" * 700_000),
    "custom sections": lambda: binary(custom=b"\0\1\0" * 700_000),
    "a manifest": lambda: binary(
        custom=b"\0" + sized(sized(b"rnshook") + b"about=" + b"\xff" * MODULE_SIZE)
    ),
    "padding": lambda: padded(binary(), MODULE_SIZE),
    "padded types": lambda: padded(binary(types=[b"\x60\0\0"] * 30_000), MODULE_SIZE),
    "padded exports": lambda: padded(
        binary(exports=[name + b"\0\0" for name in named(b"", 10_000)]), MODULE_SIZE
    ),
    "padded sparse data": lambda: padded(SPARSE, MODULE_SIZE),
    "few nameless imports": lambda: binary(imports=[b"\0\0\0\1"] * 4000),
    "text of types": lambda: text("(type (func))" * 50_000),
    "text of brackets": lambda: b"(module " + b"(" * MODULE_SIZE,
    "text of one line": lambda: b"(module " + b"\t" * MODULE_SIZE + b"nonsense)",
    "text of data": lambda: text(f'(data "{"d" * MODULE_SIZE}")'),
    "short text": lambda: text("(func)" * 2600),
}


@pytest.mark.parametrize("shape", MODULES)
def test_a_crafted_module_takes_little_memory_beyond_the_hooks_own(node, shape):
    request = "/hook/load", {"name": "new", "spec": {"module": {"bytes": MODULES[shape]()}}}
    [(_, rise, size)] = in_binary(node, {shape: request})
    own = sum(hook.get("memory", 0) for hook in owner.call(node, "/hook/list"))
    assert excessive([(shape, rise - own, size)]) == {}


@pytest.mark.alone
def test_a_large_real_module_still_loads(node):
    node.ctl("hook", "load", guest("go"))
    assert node.hook("go")["status"] == "active"
