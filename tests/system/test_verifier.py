"""Roles: which one a hook gets, what is refused at load, and what at each call."""

import os

import pytest

from mesh import ctl, wait_for, wat
from mesh.holder import holder

INJECT = wat.imported("inject_action", "i32 i32", "i32")
LOG = wat.imported("log", "i32 i32")
# Whatever is at address 16, which the code does not tell.
COMPUTED = "(i32.load (i32.const 16))"


def declaring(role):
    return f'(@custom "rnshook" "role={role}")'


def words(*values):
    return b"".join(value.to_bytes(4, "little", signed=True) for value in values)


@pytest.fixture
def check(mesh):
    """`hook check` on a module's text. No node runs."""

    def check(text, *args, status=0):
        file = mesh.folder / "checked.wat"
        file.write_text(text)
        return ctl("hook", "check", file, *args, status=status)

    return check


def violations(message):
    return [line[4:] for line in message.splitlines() if line.startswith("  - ")]


LEAST_ROLES = {
    "passes": (wat.always("PreIngress", wat.CONTINUE), "observer"),
    "logs": (wat.echo(), "observer"),
    "drops": (wat.always("PreIngress", wat.DROP), "filter"),
    "modifies": (wat.always("PreIngress", wat.MODIFY), "filter"),
    "halts": (wat.always("PreIngress", wat.HALT), "filter"),
    "computes": (wat.module("PreIngress", COMPUTED), "filter"),
    "injects": (wat.module("Tick", "(i32.const 0)", INJECT), "trusted"),
    "declares-less": (wat.module("PreIngress", COMPUTED, declaring("observer")), "observer"),
    "declares-more": (wat.module("Tick", "(i32.const 0)", declaring("trusted")), "trusted"),
}


def test_a_load_and_a_check_take_the_least_role_that_the_module_needs_or_declares(node, check):
    for name, (text, role) in LEAST_ROLES.items():
        assert node.load(name, text, "--json").json["role"] == role, name
        assert check(text, "--json").json["role"] == role, name


@pytest.mark.parametrize(
    "ticket, allowed",
    [
        (["load", "--role=observer"], {"observer"}),
        (["load"], {"observer", "filter"}),
        (["load", "--role=trusted"], {"observer", "filter", "trusted"}),
        (["admin"], {"observer", "filter", "trusted"}),
        (["admin", "--role=filter"], {"observer", "filter"}),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_a_ticket_loads_no_role_above_its_own(node, ticket, allowed):
    caller = holder(node, *ticket)
    harmless = node.file("harmless.wat", wat.echo())
    for name in "passes", "drops", "injects", "declares-more":
        text, role = LEAST_ROLES[name]
        status = 0 if role in allowed else 3
        needed = caller.ctl("hook", "load", node.file(f"{name}.wat", text), status=status)
        asked = caller.ctl(
            "hook", "load", harmless, f"--name=as-{name}", f"--role={role}", status=status
        )
        for answer in needed, asked:
            assert (f"the role `{role}` would allow" in answer.err) == (status == 3)
    assert {hook["role"] for hook in node.json("hook", "list")} == allowed


def test_an_admin_ticket_narrowed_to_load_allows_filter(node):
    caller = holder(node).narrow("--allow=load")
    injects = node.file("injects.wat", LEAST_ROLES["injects"][0])
    assert "not allowed as `filter`" in caller.refused("hook", "load", injects)


def test_every_violation_is_reported_with_the_role_that_would_allow_it(node, check):
    body = "(call $log (i32.const 16) (i32.const -5)) (i32.const 1)"
    text = wat.module("PreIngress", body, INJECT, LOG).replace('"memory") 1', '"memory") 300')
    terms = "--role=observer", "--limit=memory=32MiB", "--limit=fuel=500M"
    found = violations(check(text, *terms, status=3).err)
    expected = [
        ("imports `host_inject_action`", "the role `trusted` would"),
        ("passes -5 as `len` of `host_log`", "no role allows"),
        ("starts with 19660800 bytes", "the role `filter` would"),
        ("limit fuel=500000000", "the role `trusted` would"),
        ("limit memory=33554432", "the role `filter` would"),
        ("returns the verdict drop", "the role `filter` would"),
    ]
    assert len(found) == len(expected)
    for what, remedy in expected:
        assert any(what in line and remedy in line for line in found), (what, found)

    caller = holder(node, "load", "--role=observer")
    load = "hook", "load", node.file("greedy.wat", text), *terms[1:]
    assert violations(caller.refused(*load)) == found
    assert violations(node.load("greedy", text, *terms, status=3).err) == found
    assert node.json("hook", "list") == []


def test_memory_and_fuel_are_held_against_the_role(check):
    for role, limit, most in [
        ("observer", "memory", 16 << 20),
        ("observer", "fuel", 10**7),
        ("filter", "memory", 64 << 20),
        ("filter", "fuel", 10**8),
    ]:
        check(wat.echo(), "--role", role, f"--limit={limit}={most}")
        check(wat.echo(), "--role", role, f"--limit={limit}={most + 1}", status=3)
    large = wat.echo().replace('"memory") 1', '"memory") 257')
    refusal = check(large, "--role=trusted", status=3).err
    assert f"`--limit memory={257 << 16}`; the role `filter` would allow that" in refusal


MEMORY = '(memory (export "memory") 1)'


def test_a_malformed_module_is_refused_under_any_role_with_the_reason(node, check):
    entry = '(func (export "{}") (param {}) (result i32) (i32.const 0))'.format
    passes = "Tick", "(i32.const 0)"
    for text, args, reason in [
        (f"(module {MEMORY} {entry('on_tick', 'i64')})", [], "`on_tick` must be a function"),
        (f"(module {MEMORY} {entry('on_tock', 'i32')})", [], "`on_tock` names no point"),
        (f"(module {MEMORY} {entry('on_hook', 'i32')})", [], "--attach"),
        (f"(module {MEMORY})", [], "exports no entry"),
        (f"(module {entry('on_tick', 'i32')})", [], "export its memory"),
        (wat.module(*passes), ["--attach=PreEgress"], "must export `on_pre_egress`"),
        (wat.module(*passes, wat.imported("exec")), [], "`env.host_exec`"),
        (wat.module(*passes, wat.imported("log", "i64")), [], "`env.host_log` must be"),
        (wat.module(*passes, wat.data(0x1000, "mine")), [], "overlaps its data"),
    ]:
        args = *args, "--role=trusted"
        assert reason in check(text, *args, status=1).err
        assert reason in node.load("malformed", text, *args, status=1).err
    assert node.json("hook", "list") == []


def test_under_an_observer_ticket_a_computed_verdict_is_a_fault_and_the_packet_passes(hub):
    node = hub.node
    to = hub.destination("B")
    caller = holder(node, "load", "--role=observer")
    verdicts = {"drop": wat.DROP, "modify": wat.MODIFY, "halt": wat.HALT, "continue": wat.CONTINUE}
    for name, verdict in verdicts.items():
        then = f"(i32.store8 {wat.payload_byte(1)} (i32.const 88)) {COMPUTED}"
        text = wat.when_payload_starts("PreIngress", "p", then, wat.data(16, words(verdict)))
        assert caller.json("hook", "load", node.file(f"{name}.wat", text))["role"] == "observer"
    hub["A"].send(hub.packet(to, b"p.."))
    hub["B"].expect(payload=b"p..")
    for name in "drop", "modify", "halt":
        hook = node.hook(name)
        assert (hook["faults"], hook["dropped"], hook["modified"], hook["halted"]) == (1, 0, 0, 0)
        assert f"verdict {name}, which the role `observer`" in hook["last_fault"]["message"]
    assert node.hook("continue")["faults"] == 0


def test_what_cannot_be_told_at_load_is_a_fault_at_the_call(node):
    injecting_result = words(wat.CONTINUE, 0, 0, 64, 1, 0, 0)
    cases = {
        "pointer": ("(call $log (i32.const 65535) (i32.const 2))", b"", "outside its memory"),
        "value": (f"(call $log (i32.const 0) {COMPUTED})", words(-5), "the type `length`"),
        "returned": (f"(return {COMPUTED})", words(-1), "the type `verdict`"),
        "result": ("(return (i32.const 2048))", b"", "host_inject_action"),
    }
    for name, (statement, content, _) in cases.items():
        body = f"(if (i32.load offset=8 (local.get $context)) (then {statement})) (i32.const 0)"
        parts = LOG, wat.data(16, content), wat.data(2048, injecting_result)
        node.load(name, wat.module("Tick", body, *parts), "--role=filter")
    faults = {hook["hook"]: hook["fault"] for hook in node.json("trigger", status=1)["hooks"]}
    for name, (_, _, reason) in cases.items():
        assert reason in faults[name]
    assert node.hook("result")["injected"] == 0


def burning(rounds):
    """Statements that take about five units of fuel a round."""
    return f"""(local.set $context (i32.const {rounds}))
        (loop (br_if 0 (local.tee $context (i32.sub (local.get $context) (i32.const 1)))))"""


def test_observers_that_hog_the_driver_do_not_get_a_filter_suspended(hub):
    node = hub.node
    to = hub.destination("B")
    caller = holder(node, "load", "--role=observer", "--hook=hog-*")
    hog = node.file("hog.wat", wat.module("PreIngress", f"{burning(1_500_000)} (i32.const 0)"))
    guard = wat.when_payload_starts("PreIngress", "x", f"{burning(5000)} (i32.const {wat.DROP})")
    node.load("guard", guard)
    for number in range(6):
        caller.ctl("hook", "load", hog, f"--name=hog-{number}", "--priority=9")

    def the_hogs_miss_events():
        hub["A"].send(*(hub.packet(to, b"x" + os.urandom(8)) for _ in range(50)))
        hub.flush("A", "B", to)
        return sum(hook["skipped"] for hook in node.json("hook", "list")) > 3000

    wait_for(the_hogs_miss_events, "the hogs to be passed by", timeout=100)
    assert (node.hook("guard")["suspensions"], node.hook("guard")["skipped"]) == (0, 0)
    assert not [packet for packet in hub["B"].received if packet.payload[:1] == b"x"]
