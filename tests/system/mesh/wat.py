"""Small hooks in WebAssembly text. They export no arena, so contexts are at 0x1000."""

import re

CONTINUE, DROP, MODIFY, HALT = range(4)


def export(point):
    return "on" + re.sub("[A-Z]", lambda letter: "_" + letter[0].lower(), point)


def imported(name, params="", result=""):
    """An import of a host function, such as imported("log", "i32 i32")."""
    return f'(import "env" "host_{name}" (func ${name} (param {params}) (result {result})))'


def data(address, content):
    content = content.encode() if isinstance(content, str) else bytes(content)
    escaped = "".join(f"\\{byte:02x}" for byte in content)
    return f'(data (i32.const {address}) "{escaped}")'


def module(points, body, *parts):
    """`body` is run at each point with the context in $context. `parts` may start with imports."""
    exports = " ".join(f'(export "{export(point)}")' for point in points.split())
    return f"""(module {" ".join(parts)} (memory (export "memory") 1)
        (func {exports} (param $context i32) (result i32) {body}))"""


def always(points, verdict):
    return module(points, f"(i32.const {verdict})")


def payload_byte(index=0):
    """An expression for the address of a byte of a packet's payload."""
    return f"""(i32.add (i32.add (local.get $context) (i32.const {index}))
        (i32.add (i32.load offset=72 (local.get $context))
                 (i32.load offset=88 (local.get $context))))"""


def when_payload_starts(points, character, then, *parts):
    """Runs `then` for packets whose payload starts with `character`, and passes the others."""
    test = f"(i32.eq (i32.load8_u {payload_byte()}) (i32.const {ord(character)}))"
    return module(points, f"(if (result i32) {test} (then {then}) (else (i32.const 0)))", *parts)


def stamp(character, index=1):
    """An expression that overwrites a byte of the payload, and is the verdict Modify."""
    return f"(i32.store8 {payload_byte(index)} (i32.const {ord(character)})) (i32.const {MODIFY})"


def echo(point="Tick"):
    """Logs `pong` and replies with the payload, when triggered."""
    body = """(if (i32.load offset=8 (local.get $context)) (then
        (call $log (i32.const 16) (i32.const 4))
        (drop (call $reply (i32.add (local.get $context) (i32.load offset=12 (local.get $context)))
                           (i32.load offset=16 (local.get $context))))))
        (i32.const 0)"""
    imports = imported("log", "i32 i32"), imported("reply", "i32 i32", "i32")
    return module(point, body, *imports, data(16, "pong"))
