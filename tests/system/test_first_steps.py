"""What a new user meets first."""

import os
import re
import subprocess

import pytest

from mesh import ctl
from mesh.clock import Clock, shifted
from mesh.holder import Admin
from mesh.network import config
from mesh.node import check_for_panic

DAY = 24 * 60 * 60
CREATE = "ticket", "create", "--allow", "read"


def test_with_a_ticket_exported_the_owners_commands_still_go_to_the_local_node(mesh):
    folder = mesh.folder / ".reticulum"
    folder.mkdir()
    (folder / "config").write_text(config())
    node = mesh.node_in(folder).start()
    other = mesh.node()
    exported = {"RNSHOOK_TICKET": node.ticket()}
    made = ctl(*CREATE, env=exported).out.strip()
    assert ctl("--ticket", made, "--json", "info").json["id"] == node.id
    ctl("key", "trust", Admin(mesh).public, env=exported)
    assert len(node.json("key", "list")) == 1
    made = other.ctl(*CREATE, env=exported).out.strip()
    assert ctl("--ticket", made, "--json", "info").json["id"] == other.id

    # The shell empties the file when the README's command is given again, to renew the ticket.
    for unreadable in f"@{node.file('admin.ticket', '')}", "@missing", "junk":
        made = ctl(*CREATE, env={"RNSHOOK_TICKET": unreadable}).out.strip()
        assert ctl("--ticket", made, "--json", "info").json["id"] == node.id

    # Other commands follow the ticket, and say that they pass over `--config`.
    done = other.ctl("--json", "info", env=exported)
    assert done.json["id"] == node.id and "RNSHOOK_TICKET is set" in done.err
    assert ctl("info", env=exported).err == ""

    # A ticket for another node leaves in doubt which is meant.
    message = ctl(*CREATE, env={"RNSHOOK_TICKET": other.ticket()}, status=3).err
    assert message.count("\n") == 1 and "--config" in message and "ticket narrow" in message


@pytest.mark.parametrize(("days", "words"), [(-30, "behind"), (30, "ahead of")])
def test_a_ticket_from_a_node_whose_clock_is_off_comes_with_a_warning(mesh, days, words):
    assert words in Clock(mesh, days * DAY).node.ctl(*CREATE).err


def test_a_clock_that_is_behind_the_machines_own_files_gets_a_warning(mesh, node):
    behind = shifted(-30 * DAY) | {"NO_FAKE_STAT": "1"}
    assert "was written" in Clock(mesh, -30 * DAY).node.ctl(*CREATE, env=behind).err
    sign = "--key", Admin(mesh).file, *CREATE, "--for", node.ticket()
    assert "was written" in ctl(*sign, env=behind).err
    assert "clock" not in ctl(*sign).err + node.ctl(*CREATE).err


WRONG_YAML = {
    "policy": [
        "roles: [{name: }]",
        "roles: []\nroles: []",
        "roles: []\n---\nroles: []",
        "roles: 3",
        "- a",
        "roles: [{name: [1]}]",
        "roles: !!binary AAA=",
    ],
    "apply": [
        "hooks: {a: {module: }}",
        "hooks: {a: {module: x, attach: {a: 1}}}",
        "hooks: {a: {module: x, nodes: 3.5, priority: x}}",
        "hooks: {a: {module: x, priority: 99999999999}}",
        "hooks: {a: {module: x, enabled: 7}}",
        "hooks: {a: {module: x, params: {a: }}}",
        "hooks: {a: {module: x}, a: {module: y}}",
        "hooks: *a",
        "hooks: {a: {module: x, nodes: %s}}" % ("1" * 32),
        "hooks: {a: {module: x, nodes: 50e12345}}",
        "hooks: {a: {module: x, nodes: !!int x}}",
        "hooks: {a: {module: x, nodes: !!null x}}",
        "hooks: {a: {module: x, nodes: %s}}" % ("[" * 100 + "]" * 100),
        "hooks: {a: {module: !!binary /w==}}",
        "hooks: {a: {module: !!int x}}",
        "keep: &a [*a]",
        "keep: [%s]" % ("a," * 300_000),
    ],
    "fleet": ["nodes: {a: {ticket: }}", "nodes: {a: 3}", "nodes: {a: {}}"],
}
PROGRAMMERS_WORDS = (
    r"Option|\b[iu]\d+\b|\benum\b|\bstruct\b|serializ|from_str|[Pp]olicy\b|scalar|Vec"
    r"|\bunit\b|budget|weak"
)


def test_no_error_in_a_yaml_file_speaks_of_rust(node):
    ctl("fleet", "add", "roof", node.ticket())
    commands = {
        "policy": lambda file: ["hook", "check", "stock:beacon", "--policy", file],
        "apply": lambda file: ["fleet", "apply", file],
        "fleet": lambda file: ["--fleet", file, "fleet", "list"],
    }
    for kind, texts in WRONG_YAML.items():
        for text in texts:
            message = ctl(*commands[kind](node.file("wrong.yaml", text)), status=1).err
            cause = message.split("wrong.yaml")[1]
            assert "line" in cause and not re.search(PROGRAMMERS_WORDS, cause), (text, message)


def test_a_yaml_file_may_use_one_anchor_often_and_is_checked_before_any_change(node):
    ctl("fleet", "add", "roof", node.ticket())

    def plan(text, status=0):
        return ctl("fleet", "apply", node.file("hooks.yaml", text), "--dry-run", status=status)

    copies = "".join(f"  h{number}: *same\n" for number in range(150))
    assert "+ h149" in plan(f"hooks:\n  first: &same {{module: 'stock:beacon'}}\n{copies}").out
    assert "in quotes" in plan("hooks: {a: {module: 'stock:beacon', nodes: 5012}}", 1).err
    assert "field `unit`" in plan("hooks: {a: {module: 'stock:beacon', unit: 1}}", 1).err
    misspelt = "hooks: {a: {module: 'stock:beacon', limits: {memroy: 1MiB}}}"
    assert "there is no limit `memroy`" in plan(misspelt, 1).err


def test_a_damaged_ticket_in_place_of_a_file_name_is_not_repeated(node):
    ticket = node.ticket()
    assert ticket[-20:] not in ctl("--ticket", f"@{ticket[1:]}", "info", status=2).err


@pytest.mark.parametrize("language", ["rust", "c", "assemblyscript", "go"])
def test_git_leaves_out_the_keys_of_a_node_in_a_hooks_project(mesh, language):
    project = mesh.folder / "mine"
    ctl("hook", "new", project, "--lang", language)
    assert os.access(project / "build", os.X_OK)
    subprocess.run(["git", "init", "-q", project], check=True)
    (project / "node").mkdir()
    (project / "node/key").touch()
    listed = subprocess.check_output(["git", "-C", project, "status", "-s"], text=True)
    assert "build" in listed and "node/" not in listed


def test_the_tests_excuse_a_hooks_panic_and_no_other():
    check_for_panic("error: fault at Tick: panicked at src/lib.rs:3:5: no")
    with pytest.raises(AssertionError):
        check_for_panic("\nthread 'main' (7) panicked at src/main.rs:1:1:\nno default\n")
