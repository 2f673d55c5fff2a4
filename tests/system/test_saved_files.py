"""Policy, fleet, ticket and key files read the same however editors and shells save them."""

import pytest

from mesh import ctl, wat

FORMS = {
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "PowerShell's UTF-16": lambda text: ("\ufeff" + text).replace("\n", "\r\n").encode("utf-16-le"),
    "big-endian UTF-16": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "no last line end": lambda text: text.rstrip().encode(),
    "stray blanks": lambda text: ("\n" + text.replace("\n", " \t\n") + "\n\n").encode(),
}


def saved(mesh, text):
    """The path of one file, as it holds each form in turn."""
    path = mesh.folder / "saved"
    for name, save in FORMS.items():
        print(name)
        path.write_bytes(save(text))
        yield path


def test_a_policy_reads_the_same_however_it_was_saved(mesh):
    policy = """# Für Gäste
roles:
  - name: guest
    inherits: observer
    constraints:
      - "verdicts: drop"
      - fuel <= 20M
"""
    module = mesh.folder / "drops.wat"
    module.write_text(wat.always("PreIngress", wat.DROP))
    for path in saved(mesh, policy):
        check = "hook", "check", module, "--policy", path, "--role", "guest", "--limit"
        ctl(*check, "fuel=20M")
        assert "fuel" in ctl(*check, "fuel=21M", status=3).err


def test_a_ticket_reads_the_same_however_it_was_saved_or_wrapped(mesh, node):
    ticket = node.ticket("read")
    clean = ctl("--json", "ticket", "inspect", ticket).json["id"]
    wrapped = "".join(f"  {ticket[at : at + 72]}\n" for at in range(0, len(ticket), 72))
    for text in f"{ticket}\n", f"# Dach Süd\n{wrapped}", f'"{ticket}"\n', f"{ticket.upper()}\n":
        for path in saved(mesh, text):
            assert ctl("--json", "ticket", "inspect", f"@{path}").json["id"] == clean


def test_a_key_reads_the_same_however_it_was_saved(mesh):
    clean = mesh.folder / "admin.key"
    public = ctl("--key", clean, "key", "new").out
    for path in saved(mesh, clean.read_text()):
        assert ctl("--key", path, "key", "show").out == public


def test_saved_nodes_read_the_same_however_they_were_saved(mesh, node):
    clean = mesh.folder / "fleet.yaml"
    ctl("--fleet", clean, "fleet", "add", "roof", node.ticket("read"))
    for path in saved(mesh, clean.read_text()):
        assert node.id in ctl("--fleet", path, "--node", "roof", "--json", "info").out


def test_declared_hooks_read_the_same_however_they_were_saved(mesh, node):
    declared = """hooks:
  filter:
    module: stock:announce_filter
    priority: 3
    params:
      block_apps: größe.app
      max_hops: 8
"""
    ticket = node.ticket()
    for path in saved(mesh, declared):
        ctl("--ticket", ticket, "fleet", "apply", path, "--watch", "1s")
        hook = node.hook("filter")
        assert (hook["priority"], hook["params"]) == (
            3,
            {"block_apps": "größe.app", "max_hops": "8"},
        )
        node.ctl("hook", "unload", "filter")


@pytest.mark.parametrize(
    "command", [("hook", "check", "stock:firewall", "--policy"), ("fleet", "list", "--fleet")]
)
def test_a_file_in_a_code_page_is_refused_with_its_line(mesh, command):
    path = mesh.folder / "saved.yaml"
    path.write_bytes("# A note\n# für Gäste\n".encode("cp1252"))
    error = ctl(*command, path, status=1).err
    assert "saved.yaml, line 2" in error and "UTF-8" in error
