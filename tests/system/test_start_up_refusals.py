"""A hook that refuses to start is no way to read parameters that the caller did not give."""

import pytest

from mesh import wat
from mesh.guarding import append_to_config, hang_up
from mesh.holder import holder, version

SECRET = "swordfish"


def starting_with(body):
    """Its start-up has the parameter `secret` at 256, and the length of that in $length."""
    start = f"""(func (export "on_init") (result i32) (local $length i32)
        (local.set $length
            (call $get_param (i32.const 16) (i32.const 6) (i32.const 256) (i32.const 64)))
        {body} (i32.const 0))"""
    imports = wat.imported("get_param", "i32 i32 i32 i32", "i32"), wat.imported("fail", "i32 i32")
    return wat.module("Tick", "(i32.const 0)", *imports, wat.data(16, "secret"), start)


TELL = "(call $fail (i32.const 256) (local.get $length))"
TELLTALE = starting_with(TELL)


@pytest.fixture
def node(mesh):
    node = mesh.node()
    node.ctl("hook", "load", version(node, 1), "--name=h", f"--set=secret={SECRET}")
    return node


def used(node):
    return sum(ticket["used"] for ticket in node.json("ticket", "list"))


def test_the_reason_reaches_only_a_caller_who_may_read_and_never_the_audit_log(node):
    reload = "hook", "reload", "h", node.file("telltale.wat", TELLTALE)
    blind = holder(node, "reload,logs")
    for flags in (), ("--shadow",), ("--json",):
        done = blind.ctl(*reload, *flags, status=1)
        assert SECRET not in done.out + done.err and "`read`" in done.out + done.err
    for reader in holder(node, "reload,read"), node:
        assert SECRET in reader.ctl(*reload, status=1).err
    audit = node.ctl("--json", "audit").out
    assert audit.count("the hook did not start") == 5
    assert SECRET not in audit + blind.ctl("logs").out


@pytest.mark.parametrize(
    "body", [TELL, "unreachable", "(return (i32.load (i32.const 256)))", "(loop $spin (br $spin))"]
)
def test_a_refusal_spends_a_use_only_if_the_hook_could_see_more_than_it_was_given(node, body):
    caller = holder(node, "reload", "--uses=1")
    reload = "hook", "reload", "h", node.file("refuses.wat", starting_with(body))
    assert "`read`" not in caller.ctl(*reload, "--set=secret=own", status=1).err
    assert used(node) == 0
    assert "`read`" in caller.ctl(*reload, status=1).err
    assert "no uses left" in caller.refused(*reload)


def test_a_start_up_that_saw_the_parameters_spends_a_use_though_the_request_then_fails(node):
    caller = holder(node, "reload", "--uses=5")
    guess = f"(if (i32.eq (i32.load8_u (i32.const 256)) (i32.const {ord('a')})) (then unreachable))"
    right = guess.replace(str(ord("a")), str(ord(SECRET[0])))
    answers = set()
    for body in guess, right:
        module = node.file("guess.wat", starting_with(body))
        answers.add(caller.ctl("hook", "reload", "h", module, "--confirm-within=8d", status=1).err)
    assert len(answers) == 1 or used(node) == 2


def test_a_change_of_settings_is_held_to_the_same(node):
    has_other = "(call $get_param (i32.const 16) (i32.const 3) (i32.const 512) (i32.const 8))"
    picky = starting_with(f"(if (i32.ge_s {has_other} (i32.const 0)) (then {TELL}))")
    node.ctl("hook", "reload", "h", node.file("picky.wat", picky))
    refusal = holder(node, "configure", "--uses=2").ctl("hook", "set", "h", "sec=1", status=1).err
    assert "did not start" in refusal and SECRET not in refusal + node.ctl("--json", "audit").out
    assert used(node) == 1


def test_the_refusal_of_a_configs_hook_stays_out_of_the_audit_log_and_the_hooks_log(node):
    module = node.file("telltale.wat", TELLTALE)
    append_to_config(node, f"[hook_told]\npath = {module}\nparam_secret = {SECRET}")
    assert "nothing has changed" in hang_up(node)
    assert SECRET not in node.ctl("--json", "audit").out
    assert SECRET in node.crash_and_restart().hook("told")["reason"]
    answer = holder(node, "configure", "--role=trusted").ctl("--json", "hook", "disable", "told")
    assert SECRET not in answer.out + node.ctl("--json", "audit").out + node.ctl("logs").out
