"""Parameters that nothing shows: `--secret KEY=@FILE`, and `secret_KEY` in the config."""

import base64
import codecs

import pytest

from mesh import wait_for, wat
from mesh.guarding import hang_up
from mesh.holder import holder
from mesh.network import config
from mesh.puppet import Puppet

SECRET = "Zq7-plum-Kx41-walrus"
SAVED = {
    "lf": f"{SECRET}\n".encode(),
    "crlf": f"{SECRET}\r\n".encode(),
    "bom": codecs.BOM_UTF8 + f"{SECRET}\r\n".encode(),
    "utf16le": codecs.BOM_UTF16_LE + f"{SECRET}\r\n".encode("utf-16-le"),
    "utf16be": codecs.BOM_UTF16_BE + f"{SECRET}\r\n".encode("utf-16-be"),
}


def teller(mark="A", refuses=False):
    """When triggered, it replies with `mark` and its parameter `token`."""
    read = """(func $read (result i32) (local $len i32)
        (local.set $len
            (call $get_param (i32.const 16) (i32.const 5) (i32.const 101) (i32.const 999)))
        (select (local.get $len) (i32.const 0) (i32.gt_s (local.get $len) (i32.const 0))))"""
    told = "(i32.const 100) (i32.add (call $read) (i32.const 1))"
    parts = [
        wat.imported("get_param", "i32 i32 i32 i32", "i32"),
        wat.imported("reply", "i32 i32", "i32"),
        wat.imported("fail", "i32 i32"),
        read,
        wat.data(16, "token"),
        wat.data(100, mark),
        f"(func $start (call $fail {told})) (start $start)" if refuses else "",
    ]
    return wat.module("Tick", f"(drop (call $reply {told})) (i32.const 0)", *parts)


def told(node, name="h"):
    return base64.b64decode(node.json("trigger", name)["hooks"][0]["reply"]).decode()


def given(node, value=SECRET, key="token"):
    return "--secret", f"{key}=@{node.file(f'{key}.txt', value)}"


def assert_hidden(*texts):
    """No part of it may show that is long enough to help with a guess."""
    for text in texts:
        assert not any(SECRET[at : at + 6] in text for at in range(len(SECRET) - 5)), text


def all_that_is_shown(node, name="h"):
    views = ("hook", "list"), ("hook", "show", name), ("stats",), ("audit",), ("logs",)
    results = [node.ctl(*form, *view) for view in views for form in ((), ("--json",))]
    return [node.log, *(result.out + result.err for result in results)]


def configured(mesh, lines, module=None, **files):
    folder = mesh.new_folder(config(extra=f"[hook_h]\npath = h.wat\n{lines}"))
    (folder / "h.wat").write_text(module or teller())
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return mesh.node_in(folder)


@pytest.fixture
def loaded(node):
    """A node whose owner has given the hook `h` the secret."""
    node.load("h", teller(), *given(node))
    return node


def test_the_hook_reads_it_and_only_its_name_is_shown(node):
    results = [
        node.load("h", teller(), *given(node), "--set=level=low", "--json"),
        node.ctl("hook", "set", "h", *given(node)),
        node.ctl("hook", "reload", "h", "--shadow", *given(node)),
    ]
    assert told(node) == "A" + SECRET
    hook = node.hook("h")
    assert (hook["params"], hook["secrets"]) == ({"level": "low"}, ["token"])
    assert_hidden(*all_that_is_shown(node), *(result.out + result.err for result in results))
    files = [path for path in node.folder.rglob("*") if path.is_file()]
    holding = [path for path in files if SECRET.encode() in path.read_bytes()]
    assert holding and not any(path.stat().st_mode & 0o077 for path in holding)


def test_it_is_taken_out_of_what_the_hook_logs_emits_and_fails_with(node):
    puppet = Puppet(node, *given(node), name="h")
    puppet.run(
        ("log", f"using {SECRET}{SECRET} now"),
        ("log", "x" * 1014 + SECRET),
        ("emit_event", SECRET, SECRET),
    )
    fault = puppet.fault(("fail", f"cannot use {SECRET}"))
    assert "cannot use [secret]" in fault
    wait_for(lambda: "using [secret][secret] now" in node.log, "the line")
    shown = all_that_is_shown(node)
    assert_hidden(fault, *shown)
    events = [entry for entry in node.json("logs") if entry["kind"] == "event"]
    assert [base64.b64decode(event["payload"]) for event in events] == [b"[secret]"]


def test_a_secret_that_holds_another_is_hidden_whole(node):
    puppet = Puppet(node, *given(node), *given(node, SECRET[4:8], key="account"), name="h")
    assert_hidden(puppet.fault(("fail", f"cannot use {SECRET}")))


def test_a_secret_of_several_lines_is_hidden_when_logged_whole_or_by_line(node):
    value = f"-----BEGIN KEY-----\n{SECRET}"
    puppet = Puppet(node, *given(node, value), name="h")
    assert_hidden(puppet.fault(("fail", value)))
    assert_hidden(puppet.fault(("fail", SECRET)))


def test_a_refusal_at_start_up_does_not_show_it(mesh, node):
    file = node.file("refusing.wat", teller(refuses=True))
    for command in ("hook", "load"), ("hook", "check"), ("hook", "test"):
        result = node.ctl(*command, file, *given(node), status=1)
        assert "A[secret]" in result.out + result.err
        assert_hidden(result.out, result.err)
    assert_hidden(node.log, node.ctl("--json", "audit").out)

    other = configured(mesh, f"secret_token = {SECRET}", teller(refuses=True)).start()
    assert "A[secret]" in other.hook("h")["reason"]
    assert_hidden(*all_that_is_shown(other))


@pytest.mark.parametrize("argument", [f"token={SECRET}", SECRET])
def test_one_given_in_place_is_refused_and_not_repeated(loaded, argument):
    error = loaded.ctl("hook", "set", "h", "--secret", argument, status=2).err
    assert "KEY=@FILE" in error
    assert_hidden(error)


@pytest.mark.parametrize(
    "line",
    [
        f"secret_token = {SECRET}, more",
        f'secret_token = "{SECRET}',
        f"secret_token {SECRET}",
        f"secret_token: {SECRET}",
        f"secrets_token = {SECRET}",
        f"secret_ = {SECRET}",
        f"secret_token = {SECRET}\nsecret_token = {SECRET}",
    ],
)
def test_a_mistake_in_the_config_does_not_show_it(mesh, line):
    node = configured(mesh, "").start()
    with open(node.folder / "config", "a") as file:
        file.write(f"{line}\n")
    assert "nothing has changed" in hang_up(node)
    assert_hidden(node.log, node.ctl("audit").out)


def test_it_outlasts_the_owners_reload_a_setting_and_a_restart(loaded):
    loaded.ctl("hook", "reload", "h", loaded.file("b.wat", teller("B")))
    loaded.ctl("hook", "set", "h", "level=high")
    assert told(loaded.crash_and_restart()) == "B" + SECRET
    assert_hidden(*all_that_is_shown(loaded))
    loaded.ctl("hook", "set", "h", "--unset", "token")
    assert (told(loaded), loaded.hook("h")["secrets"]) == ("B", [])


def test_a_ticket_that_keeps_the_module_keeps_it_and_cannot_make_it_plain(loaded):
    caller = holder(loaded, "admin")
    caller.ctl("hook", "reload", "h", "--set=level=low")
    caller.ctl("hook", "set", "h", "level=high")
    assert told(loaded) == "A" + SECRET
    caller.ctl("hook", "set", "h", "token=mine")
    caller.ctl("hook", "rollback", "h")
    assert told(loaded) == "A" + SECRET
    assert_hidden(*all_that_is_shown(loaded))


# Each list of commands ends with the ticket's module, `B`, as the live one.
WAYS = {
    "reload": ["reload h B"],
    "shadow": ["reload h B --shadow", "promote h"],
    "loaded shadow": ["load B --name h --shadow", "promote h"],
    "shadow of a shadow": ["reload h --shadow", "reload h B --shadow", "promote h"],
    "set": ["reload h B", "set h level=high", "reload h"],
    "rollback": ["reload h B", "reload h A", "rollback h"],
    "rollback beside a shadow": ["reload h B", "reload h --shadow", "rollback h", "promote h"],
    "unload": ["unload h", "load B --name h"],
}


@pytest.mark.parametrize("way", WAYS)
def test_a_tickets_module_never_gets_it(loaded, way):
    caller = holder(loaded, "admin")
    files = {mark: loaded.file(f"{mark}.wat", teller(mark)) for mark in "AB"}
    for command in WAYS[way]:
        caller.ctl("hook", *(files.get(word, word) for word in command.split()))
    assert (told(loaded), loaded.hook("h")["secrets"]) == ("B", [])
    assert told(loaded.crash_and_restart()) == "B"


def test_an_undo_gives_it_back_to_the_owners_module_and_to_no_other(loaded):
    caller = holder(loaded, "admin")
    file = loaded.file("b.wat", teller("B"))
    caller.ctl("hook", "reload", "h", file, "--confirm-within=1s")
    wait_for(lambda: told(loaded) == "A" + SECRET, "the undoing")
    caller.ctl("hook", "reload", "h", file)
    owners = loaded.file("a.wat", teller()), *given(loaded), "--confirm-within=1s"
    loaded.ctl("hook", "reload", "h", *owners)
    wait_for(lambda: told(loaded) == "B", "the undoing")


def test_a_ticket_may_bring_a_secret_of_its_own_with_its_module(loaded):
    file = loaded.file("b.wat", teller("B"))
    holder(loaded, "admin").ctl("hook", "reload", "h", file, "--secret=token=@-", stdin="mine\n")
    assert (told(loaded), loaded.hook("h")["secrets"]) == ("Bmine", ["token"])


def test_a_tickets_module_does_not_get_the_configs_when_that_is_read_again(mesh):
    node = configured(mesh, "secret_token = @token", token=SAVED["lf"]).start()
    holder(node, "admin").ctl("hook", "reload", "h", node.file("b.wat", teller("B")))
    hang_up(node)
    assert told(node) == told(node.crash_and_restart()) == "B"
    (node.folder / "token").write_text("rotated")
    hang_up(node)
    assert told(node) == "Arotated"


@pytest.mark.parametrize("form", SAVED)
def test_a_file_may_be_saved_by_any_editor(mesh, form):
    node = configured(mesh, "secret_token = @token", token=SAVED[form]).start()
    node.load("other", teller("B"), "--secret", f"token=@{node.folder / 'token'}")
    assert (told(node), told(node, "other")) == ("A" + SECRET, "B" + SECRET)
    assert node.hook("h")["secrets"] == ["token"]


def test_a_file_in_the_home_folder_is_found_as_a_module_there_is(mesh):
    (mesh.folder / "token").write_text(SECRET)
    node = configured(mesh, "secret_token = @~/token").start()
    assert node.hook("h")["reason"] is None
    assert told(node) == "A" + SECRET


@pytest.mark.parametrize(
    "content",
    [None, SECRET.encode() + b"\xff\xfe", SECRET.encode() * 4000],
    ids=["missing", "binary", "long"],
)
def test_a_file_that_is_missing_no_text_or_too_long_is_refused(mesh, content):
    node = configured(mesh, "secret_token = @token", **({"token": content} if content else {}))
    assert node.start().hook("h")["status"] == "failed"
    flag = f"--secret=token=@{node.folder / 'token'}"
    result = node.load("other", teller(), flag, status=None)
    assert result.status != 0
    assert_hidden(result.err, node.hook("h")["reason"], node.log)
