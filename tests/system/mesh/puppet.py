"""A hook that makes whichever host calls a trigger's payload lists, and the encoding of actions."""

import base64
import struct

from . import wat

# Parameters and result: `i` is an i32, `l` an i64, and `p` an address.
FUNCTIONS = {
    "log": ("pi", ""),
    "has_path": ("p", "i"),
    "get_hops": ("p", "i"),
    "get_next_hop": ("pp", "i"),
    "is_blackholed": ("p", "i"),
    "get_interface_name": ("lpi", "i"),
    "get_interface_mode": ("l", "i"),
    "get_transport_identity": ("p", "i"),
    "get_announce_rate": ("l", "i"),
    "get_link_state": ("p", "i"),
    "inject_action": ("pi", "i"),
    "emit_event": ("pipi", "i"),
    "get_interface_bitrate": ("l", "l"),
    "find_interface": ("pi", "l"),
    "get_packet_hash": ("p", "i"),
    "monotonic_ns": ("", "l"),
    "wall_ns": ("", "l"),
    "random": ("pi", ""),
    "reply": ("pi", "i"),
    "fail": ("pi", ""),
    "get_param": ("pipi", "i"),
    "map_open": ("pi", "i"),
    "map_get": ("ipipi", "i"),
    "map_set": ("ipipil", "i"),
    "map_delete": ("ipi", "i"),
    "map_add": ("ipill", "l"),
    "counter_open": ("pi", "i"),
    "counter_add": ("il", ""),
}
NOT_FOUND = -1
REFUSED = -2
LIMIT_REACHED = -3

# The payload is copied to _SCRIPT: what to return, the number of calls, the calls, and their data.
# A call is its function's number and six arguments. Its result takes the number's place.
_SCRIPT = 0xA000
_CALL = struct.Struct("<7q")


class Sized(bytes):
    """An argument that is passed as an address and a length. Plain bytes are only an address."""


class Out(bytearray):
    """An address that the host writes to. It holds what was written after the call."""


class Action(list):
    """A tag and fields: an int is a u64, bytes stand as they are, and Sized is a span."""

    def encode(self, place):
        def field(value):
            if isinstance(value, Sized):
                return struct.pack("<II", place(value), len(value))
            return struct.pack("<Q", value) if isinstance(value, int) else value

        return bytes(self[:1]) + b"".join(map(field, self[1:]))


def module():
    imports = []
    cases = []
    for number, (name, (params, result)) in enumerate(FUNCTIONS.items()):
        types = ["i64" if letter == "l" else "i32" for letter in params]
        imports.append(
            wat.imported(name, " ".join(types), {"i": "i32", "l": "i64", "": ""}[result])
        )
        loads = (f"({own}.load offset={8 + 8 * n} (local.get $at))" for n, own in enumerate(types))
        call = f"(call ${name} {' '.join(loads)})"
        value = {"i": f"(i64.extend_i32_s {call})", "l": call, "": f"{call} (i64.const 0)"}[result]
        cases.append(
            f"(if (i32.eq (i32.load (local.get $at)) (i32.const {number})) (then {value} return))"
        )
    body = f"""(local $at i32) (local $end i32) (local $len i32)
        (if (i32.eqz (i32.load offset=8 (local.get $context))) (then (return (i32.const 0))))
        (local.set $len (i32.load offset=16 (local.get $context)))
        (memory.copy (i32.const {_SCRIPT})
            (i32.add (local.get $context) (i32.load offset=12 (local.get $context)))
            (local.get $len))
        (local.set $at (i32.const {_SCRIPT + 8}))
        (local.set $end (i32.add (local.get $at)
            (i32.mul (i32.load (i32.const {_SCRIPT + 4})) (i32.const {_CALL.size}))))
        (loop $next (if (i32.lt_u (local.get $at) (local.get $end)) (then
            (i64.store (local.get $at) (call $perform (local.get $at)))
            (local.set $at (i32.add (local.get $at) (i32.const {_CALL.size})))
            (br $next))))
        (drop (call $reply (i32.const {_SCRIPT}) (local.get $len)))
        (i32.load (i32.const {_SCRIPT}))"""
    perform = f"(func $perform (param $at i32) (result i64) {' '.join(cases)} unreachable)"
    return wat.module("Tick", body, *imports, perform)


class Puppet:
    """Loads the hook. A call is a function's name without `host_`, and then its arguments."""

    def __init__(self, node, *args, name="puppet"):
        self.node = node
        self.name = name
        node.load(name, module(), *args)

    def __call__(self, *call):
        return self.run(call)[0]

    def run(self, *calls):
        """Makes the calls within one trigger, and returns their results."""
        script = _Script(calls)
        return script.results(base64.b64decode(self._trigger(script, 0)["reply"]))

    def fault(self, *calls, **result):
        """The message of the fault that the calls, or a result with these `actions`, end in."""
        return self._trigger(_Script(calls, **result), 1)["fault"]

    def return_actions(self, *actions):
        """Has the hook return a HookResult that holds the actions."""
        self._trigger(_Script([], actions), 0)

    def _trigger(self, script, status):
        path = self.node.folder.parent / "payload"
        path.write_bytes(script.memory)
        answer = self.node.json("trigger", self.name, "--payload-file", path, status=status)
        return answer["hooks"][0]


class _Script:
    def __init__(self, calls, actions=()):
        self.memory = bytearray(8 + _CALL.size * len(calls))
        self.count = len(calls)
        self.outs = []
        for index, (name, *arguments) in enumerate(calls):
            words = [word for argument in arguments for word in self._words(argument)]
            words = [list(FUNCTIONS).index(name), *words] + [0] * (6 - len(words))
            _CALL.pack_into(self.memory, 8 + _CALL.size * index, *words)
        returned = 0
        if actions:
            encoded = self._place(b"".join([action.encode(self._place) for action in actions]))
            returned = self._place(struct.pack("<7I", 0, 0, 0, encoded, len(actions), 0, 0))
        struct.pack_into("<II", self.memory, 0, returned, self.count)

    def results(self, reply):
        memory = reply[-len(self.memory) :]
        for out, address in self.outs:
            out[:] = memory[address - _SCRIPT :][: len(out)]
        return [_CALL.unpack_from(memory, 8 + _CALL.size * n)[0] for n in range(self.count)]

    def _words(self, argument):
        if isinstance(argument, int):
            return [argument]
        if isinstance(argument, Action):
            argument = Sized(argument.encode(self._place))
        if isinstance(argument, str):
            argument = Sized(argument.encode())
        address = self._place(argument)
        if isinstance(argument, Out):
            self.outs.append((argument, address))
        return [address, len(argument)] if isinstance(argument, Sized) else [address]

    def _place(self, content):
        self.memory += bytes(-len(self.memory) % 4)
        self.memory += content
        return _SCRIPT + len(self.memory) - len(content)
