"""Peers with addresses of their own, and a hook that calls host functions on request."""

import base64
import contextlib
import ipaddress
import socket
import struct

from . import wat
from .network import server
from .system import free_port, wait_for
from .wire import Wire

NOT_FOUND = -1
LIMIT_REACHED = -3


class Public:
    """A node with the listener `Public`, on every address of the test's own namespace."""

    def __init__(self, mesh, interfaces=None, **settings):
        self.mesh = mesh
        self.port = free_port()
        own = server(self.port, listen_ip="::") | settings
        self.node = mesh.node({"Public": own} | (interfaces or {}))

    def dial(self, source, port=None):
        target = "::1" if ":" in source else "127.0.0.1"
        connection = socket.create_connection((target, port or self.port), 30, (source, 0))
        return self.mesh.cleanup.enter_context(connection)

    def join(self, source, port=None):
        """A peer that the node has taken."""
        caller = Caller(self.dial(source, port))
        caller.id = wait_for(lambda: self.peers().get(caller.address), f"{source} to join")["id"]
        return caller

    def check_refuses(self, source, port=None):
        assert self.dial(source, port).recv(1) == b""

    def peers(self):
        return {peer["address"]: peer for peer in self.node.json("peer", "list")}


class Caller(Wire):
    def __init__(self, connection):
        ip, self.port = connection.getsockname()[:2]
        self.address = f"[{ip}]:{self.port}" if ":" in ip else f"{ip}:{self.port}"
        super().__init__(connection, reading=False)

    def wait_until_closed(self):
        self.socket.settimeout(30)
        with contextlib.suppress(ConnectionResetError):
            while self.socket.recv(1 << 16):
                pass


def bans(node):
    return {ban["range"]: ban for ban in node.json("peer", "bans")}


def packed(address):
    """As hooks have it."""
    return ipaddress.IPv6Address(address if ":" in address else f"::ffff:{address}").packed


def reply(result):
    return base64.b64decode(result["reply"])


# A request is copied to 256: the function, a count, whether to fault, two numbers, an address
# and a text. Results go to 1024, after 64 bytes for what the function writes.
_LONG = "(i64.load (i32.const 264))"
_INT = "(i32.load (i32.const 272))"
_LEN = "(i32.load (i32.const 276))"
_ADDRESS = "(i32.const 280)"
_TEXT = "(i32.const 296)"
_OUT = "(i32.const 1024)"
LOOKUPS = {
    "list_interfaces": ("i32 i32", "i32", f"{_OUT} {_INT}"),
    "get_listener": ("i64", "i64", _LONG),
    "get_address": ("i64 i32", "i32", f"{_LONG} {_OUT}"),
    "count_peers": ("i32 i32", "i32", f"{_ADDRESS} {_INT}"),
    "is_banned": ("i32", "i32", _ADDRESS),
    "get_reading": ("i64 i32 i32", "i64", f"{_LONG} {_TEXT} {_LEN}"),
    "get_airtime": ("i64 i32", "i64", f"{_LONG} {_INT}"),
}
DEEDS = {
    "kick": ("i64", "i32", _LONG),
    "ban": ("i32 i32 i64 i32 i32", "i32", f"{_ADDRESS} {_INT} {_LONG} {_TEXT} {_LEN}"),
}
_NUMBERS = {name: number for number, name in enumerate(LOOKUPS | DEEDS)}


def agent_module(functions):
    imports = []
    cases = []
    for name, (params, result, arguments) in functions.items():
        imports.append(wat.imported(name, params, result))
        call = f"(call ${name} {arguments})"
        call = call if result == "i64" else f"(i64.extend_i32_s {call})"
        cases.append(f"""(if (i32.eq (i32.load8_u (i32.const 256)) (i32.const {_NUMBERS[name]}))
            (then (i64.store offset=1088 (local.get $at) {call})))""")
    body = f"""(local $at i32) (if (i32.load offset=8 (local.get $context)) (then
        (memory.copy (i32.const 256)
            (i32.add (local.get $context) (i32.load offset=12 (local.get $context)))
            (i32.load offset=16 (local.get $context)))
        (memory.fill {_OUT} (i32.const 0) (i32.const 64))
        (loop $again {" ".join(cases)}
            (local.set $at (i32.add (local.get $at) (i32.const 8)))
            (br_if $again (i32.lt_u (local.get $at)
                                    (i32.mul (i32.load8_u (i32.const 257)) (i32.const 8)))))
        (if (i32.load8_u (i32.const 258)) (then unreachable))
        (drop (call $reply {_OUT} (i32.add (local.get $at) (i32.const 64))))))
        (i32.const 0)"""
    return wat.module("Tick", body, *imports, wat.imported("reply", "i32 i32", "i32"))


class Agent:
    """A Tick hook that calls the host function that its trigger names."""

    def __init__(self, node, *args, functions=LOOKUPS, name="agent"):
        self.node = node
        self.name = name
        node.load(name, agent_module(functions), *args)

    @classmethod
    def trusted(cls, node, *args, **options):
        return cls(node, "--role", "trusted", *args, functions=LOOKUPS | DEEDS, **options)

    def trigger(self, function, long=0, size=0, address="::", text=b"", times=1, faults=False):
        head = struct.pack("<BB?5xqii", _NUMBERS[function], times, faults, long, size, len(text))
        file = self.node.folder.parent / "request"
        file.write_bytes(head + packed(address) + text)
        command = "trigger", self.name, "--payload-file", file
        [result] = self.node.json(*command, status=None if faults else 0)["hooks"]
        return result

    def results(self, *args, **options):
        """One for each of `times`. What the function wrote is in `written` afterwards."""
        answer = reply(self.trigger(*args, **options))
        self.written = answer[:64]
        return [number for (number,) in struct.iter_unpack("<q", answer[64:])]

    def __call__(self, *args, **options):
        return self.results(*args, **options)[0]

    def ban(self, address, seconds=600, bits=128, reason=b""):
        return self("ban", seconds, bits, address, reason)
