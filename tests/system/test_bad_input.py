"""Each bad input gets a clear error, and changes nothing."""

import pytest

from mesh import ctl, wat

PASS = wat.always("PreIngress", wat.CONTINUE)
TOO_LARGE = "(module" + " " * (8 << 20) + ")"


@pytest.mark.parametrize(
    ("content", "args", "status", "says"),
    [
        ("#!/bin/sh\necho hello", [], 1, "not WebAssembly"),
        ("", [], 1, "not WebAssembly"),
        ("\0asm\1\0\0\0\1", [], 1, "not valid WebAssembly"),
        ("(module\n (fnuc))", [], 1, "at line 2"),
        ('(module (memory (export "memory") 1))', [], 1, "exports no entry"),
        (PASS.replace('(export "memory")', ""), [], 1, "must export its memory"),
        (PASS, ["--attach", "Tick"], 1, "must export `on_tick`"),
        (PASS, ["--attach", "PreIngres"], 2, "did you mean `PreIngress`"),
        (PASS.replace("on_pre_ingress", "on_pre_ingres"), [], 1, "did you mean `on_pre_ingress`"),
        (wat.module("Tick", "(i32.const 0)", wat.imported("logg")), [], 1, "mean `host_log`"),
        (wat.module("Tick", "(i32.const 0)", wat.imported("log")), [], 1, "(i32, i32) -> ()"),
        (wat.module("Tick", "(i32.const 0)", wat.data(0x1010, "x")), [], 1, "overlaps its data"),
        (PASS, ["--name", "../up"], 1, "not a valid name"),
        (PASS, ["--limit", "feul=1M"], 2, "did you mean `fuel`"),
        pytest.param(TOO_LARGE, [], 1, "limit of 8 MiB", id="too large"),
    ],
)
def test_a_bad_module_is_refused_with_its_cause(node, content, args, status, says):
    path = node.file("bad.wasm", content)
    assert says in ctl("--ticket", node.ticket(), "hook", "load", path, *args, status=status).err
    assert node.json("hook", "list") == []
    assert list(node.state.glob("modules/*")) == []


def test_unknown_names_get_the_nearest(node):
    node.load("limiter", PASS)
    assert "did you mean `limiter`" in node.ctl("hook", "unload", "limitr", status=1).err
    assert "did you mean `beacon`" in node.ctl("hook", "load", "stock:bacon", status=1).err
    assert "hook reload" in node.load("limiter", PASS, status=1).err


def test_a_ticket_works_however_it_was_pasted(node):
    ticket = node.ticket("read")
    wrapped = "\r\n".join(ticket[start : start + 60] for start in range(0, len(ticket), 60))
    for pasted in [f"  {ticket}\n", f'"{ticket}"', f"“{ticket}”", ticket.upper(), wrapped]:
        assert ctl("--ticket", pasted, "hook", "list", "--json").json == []
    assert ctl("--ticket", "@-", "hook", "list", "--json", stdin=wrapped).json == []


def test_a_cut_ticket_is_wrong_usage_and_is_never_repeated(node):
    ticket = node.ticket()
    for length in (7, 100, 101, 102, len(ticket) - 1):
        assert "cut short" in ctl("--ticket", ticket[:length], "stats", status=2).err
    for misplaced in (["stats", ticket], ["--ticket", f"@{ticket}", "stats"], [ticket]):
        assert ticket[20:60] not in ctl(*misplaced, status=2).err


def test_a_node_that_is_down_gives_status_4(node):
    ticket = node.ticket()
    node.stop()
    assert "no answer within 8 s" in ctl("--ticket", ticket, "stats", status=4).err
