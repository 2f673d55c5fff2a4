"""A policy of the operator's own, laid over the built-in one."""

import signal

import pytest

from mesh import ctl, wait_for, wat
from mesh.holder import holder
from mesh.network import config

POLICY = """\
types:
  - { name: short, base: i32, constraints: ["value >= 0", "value <= 8"] }
host_functions:
  - { name: host_log, signature: { params: [pointer, short] } }
roles:
  - name: gate
    inherits: observer
    exported: [on_pre_ingress]
    constraints: ["verdicts: drop", "!Maps", "fuel <= 1M"]
"""
SETTING = "[rnshook]\npolicy = ../policy.yaml"
LOG = wat.imported("log", "i32 i32")


@pytest.fixture
def policy(mesh):
    file = mesh.folder / "policy.yaml"
    file.write_text(POLICY)
    return file


@pytest.fixture
def node(mesh, policy):
    return mesh.node(extra=SETTING)


def logging(length):
    call = f"(call $log (i32.const 16) {length})"
    body = f"(if (i32.load offset=8 (local.get $context)) (then {call})) (i32.const 0)"
    return wat.module("Tick", body, LOG)


def test_a_role_inherits_and_then_adds_and_takes_away(node, policy):
    caller = holder(node, "load", "--role=gate")
    drop = f"(i32.const {wat.DROP})"
    maps = wat.imported("map_open", "i32 i32", "i32")
    for text, args, violation in [
        (wat.always("PreEgress", wat.DROP), [], "attaches to PreEgress"),
        (wat.always("PreIngress", wat.MODIFY), [], "verdict modify; the role `filter`"),
        (wat.module("PreIngress", drop, maps), [], "`host_map_open`; the role `observer`"),
        (wat.module("PreIngress", drop), ["--limit=fuel=2M"], "fuel=2000000"),
    ]:
        file = node.file("refused.wat", text)
        assert violation in caller.refused("hook", "load", file, *args)
        offline = "hook", "check", file, "--role=gate", "--policy", policy, *args
        assert violation in ctl(*offline, status=3).err
    caller.ctl("hook", "load", node.file("gate.wat", wat.module("PreIngress", drop, LOG)))
    hook = node.hook("gate")
    assert (hook["role"], hook["limits"]["fuel"]) == ("gate", 10**6)


def test_a_types_constraint_holds_for_constants_at_load_and_for_the_rest_at_the_call(node):
    refusal = node.load("constant", logging("(i32.const 9)"), status=3).err
    assert "passes 9" in refusal and "`short`" in refusal
    node.load("payload", logging("(i32.load offset=16 (local.get $context))"))
    node.ctl("trigger", "--payload", "8" * 8)
    assert "`short`" in node.ctl("trigger", "--payload", "9" * 9, status=1).out


def test_a_check_uses_the_policy_of_the_config_that_it_is_given(mesh, policy):
    folder = mesh.new_folder(config(extra=SETTING))
    file = mesh.folder / "long.wat"
    file.write_text(logging("(i32.const 9)"))
    ctl("hook", "check", file)
    assert "`short`" in ctl("--config", folder, "hook", "check", file, status=3).err


def test_the_printed_built_in_policy_is_a_policy_that_changes_nothing(policy):
    policy.write_text(ctl("hook", "policy").out)
    check = "hook", "check", "stock:firewall", "--json"
    assert "name: observer" in policy.read_text()
    assert ctl(*check, "--policy", policy).json == ctl(*check).json


def test_a_role_that_the_policy_lacks_is_not_issued_and_loads_nothing(node):
    create = "ticket", "create", "--allow=load", "--role=root"
    assert "gate" in node.ctl(*create, status=1).err
    narrowed = holder(node, "load").narrow("--role=root")
    assert "`root`" in narrowed.refused("hook", "load", node.file("echo.wat", wat.echo()))


def test_a_wider_role_put_into_a_ticket_offline_gains_nothing(mesh, policy):
    policy.write_text("roles:\n  - { name: wide, inherits: trusted }\n")
    node = mesh.node(extra=SETTING)
    narrowed = holder(node, "load", "--role=observer").narrow("--role=wide")
    drops = node.file("drops.wat", wat.always("PreIngress", wat.DROP))
    assert "verdict drop" in narrowed.refused("hook", "load", drops)


CONTRADICTIONS = {
    "a writing function in a read-only capability": (
        "capabilities:\n- name: Peek\n  apis: [host_map_set]\n  constraints: [read_only = true]",
        4,
        "`host_map_set`",
    ),
    "a role that may do more than it says": (
        "roles:\n- name: quiet\n  inherits: observer\n  constraints: ['use_capability: Inject']",
        2,
        "`host_inject_action`",
    ),
    "a cycle": ("roles:\n- {name: a, inherits: b}\n- {name: b, inherits: a}", 3, "a -> b -> a"),
    "an unknown role": ("roles:\n- name: a\n  inherits: observr", 3, "no role `observr`"),
    "an unknown capability": (
        "roles:\n- name: a\n  constraints:\n  - 'use_capability: Files'",
        4,
        "no capability `Files`",
    ),
    "an unknown function": ("capabilities:\n- name: A\n  apis: [host_exec]", 3, "`host_exec`"),
    "an unknown entry": ("roles:\n- name: a\n  exported: [on_tock]", 3, "no entry `on_tock`"),
    "an unknown type": (
        "host_functions:\n- {name: host_log, signature: {params: [pointer, size]}}",
        2,
        "no type `size`",
    ),
    "an unknown key": ("roles:\n- name: a\n  inherit: observer", 3, "inherit"),
    "a wrong signature": (
        "host_functions:\n- {name: host_log, signature: {params: [long]}}",
        2,
        "takes (i32, i32)",
    ),
    "a type with no value": (
        "types:\n- name: t\n  base: i32\n  constraints:\n  - value > 5\n  - value < 5",
        6,
        "no value",
    ),
    "using what is forbidden": (
        "roles:\n- name: a\n  constraints:\n  - 'use_capability: Maps'\n  - '!Maps'",
        5,
        "both uses and forbids",
    ),
    "a name given twice": ("roles:\n- name: a\n- name: a", 3, "declared twice"),
    "no constraint": ("roles:\n- name: a\n  constraints: [be nice]", 3, "not a constraint"),
}


@pytest.mark.parametrize("text, line, reason", CONTRADICTIONS.values(), ids=CONTRADICTIONS)
def test_a_contradictory_policy_is_refused_with_its_place(policy, text, line, reason):
    policy.write_text(text)
    refusal = ctl("hook", "check", "stock:firewall", "--policy", policy, status=1).err
    assert "policy.yaml" in refusal and f"line {line}" in refusal and reason in refusal


def test_a_node_does_not_start_on_a_policy_that_is_contradictory_or_missing(mesh, policy):
    start = "--config", mesh.new_folder(config(extra=SETTING)), "node", "--bind", "127.0.0.1"
    policy.write_text(CONTRADICTIONS["a cycle"][0])
    refusal = ctl(*start, status=1).err
    assert "policy.yaml" in refusal and "line 3" in refusal and "cycle" in refusal
    policy.unlink()
    assert "policy.yaml" in ctl(*start, status=1).err


def test_sighup_keeps_the_policy_for_a_bad_one_and_holds_loaded_hooks_to_a_good_one(node, policy):
    node.load("echo", wat.echo())
    policy.write_text(CONTRADICTIONS["a cycle"][0])
    node.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "cycle" in node.log, "the refusal")
    node.load("constant", logging("(i32.const 9)"), status=3)
    assert node.hook("echo")["status"] == "active"

    policy.write_text(POLICY.replace("<= 8", "<= 3"))
    node.process.send_signal(signal.SIGHUP)
    wait_for(lambda: node.hook("echo")["status"] == "failed", "the hook to be stopped")
    assert "`short`" in node.hook("echo")["reason"]
    assert node.crash_and_restart().hook("echo")["status"] == "failed"
