"""`--ssh`, against a real sshd."""

import subprocess

import pytest

from mesh import ctl, wat
from mesh.holder import Follower
from mesh.sshd import Sshd


@pytest.fixture
def sshd(mesh, node, monkeypatch):
    return Sshd(mesh, node, monkeypatch)


def test_a_login_acts_as_the_owner(mesh, node, sshd):
    owner = "--ssh", "owner", "--config", node.folder
    ticket = ctl(*owner, "ticket", "create", "--allow", "read").out.strip()
    assert ctl("--ticket", ticket, "--json", "info").json["id"] == node.id
    ctl(*owner, "hook", "load", node.file("echo.wat", wat.echo()))
    assert ctl(*owner, "--json", "trigger").json["hooks"][0]["logs"] == ["pong"]
    assert {entry["by"] for entry in node.json("audit")} == {"owner"}
    assert "SSH, to owner" in ctl(*owner, "doctor").out
    Follower(mesh, [*owner, "stats", "--follow"])


def test_a_login_with_a_ticket_has_only_the_tickets_rights(node, sshd):
    holder = "--ssh", "owner", "--config", node.folder, "--ticket", node.ticket("read")
    ctl(*holder, "stats")
    assert "scope `tickets`" in ctl(*holder, "audit", status=3).err


def test_a_forced_command_needs_a_ticket_whatever_the_client_asks_for(node, sshd):
    assert "`--ticket`" in ctl("--ssh", "guest", "info", status=3).err
    assert ctl("--ssh", "guest", "--ticket", node.ticket(), "--json", "info").json["id"] == node.id
    for command in [], ["rns-ctl ssh-serve --owner"]:
        wish = "rnshook-ssh/1 owner\n"
        done = subprocess.run(
            ["ssh", "guest", *command], input=wish, capture_output=True, text=True
        )
        assert done.stdout == "rnshook-ssh/1 ticket\n" and "needs a ticket" in done.stderr


def test_the_far_command_can_be_chosen_and_may_print_first(node, sshd):
    command = f"echo Welcome; printf more; rns-ctl --config {node.folder}"
    assert ctl("--ssh", "owner", "--ssh-command", command, "--json", "info").json["id"] == node.id


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--ssh", "stranger"], "Permission denied"),
        (["--ssh", "owner", "--ssh-command", "absent"], "not found"),
        (["--ssh", "owner"], "no node answers"),
    ],
)
def test_a_failure_names_its_cause(sshd, args, words):
    assert words in ctl(*args, "info", status=4).err


def test_a_tickets_ssh_route_is_followed_only_when_asked(node, sshd):
    ticket = node.ticket("read", "--route", "ssh:guest")
    assert "--via ssh" in ctl("--ticket", ticket, "info", status=4).err
    assert "--via ssh" in ctl("--ticket", ticket, "doctor", status=4).out
    assert "Accepted" not in (sshd.folder / "log").read_text()
    ctl("--ticket", ticket, "--via", "ssh", "info")


@pytest.mark.parametrize(
    "args",
    [
        ["--ssh=-oProxyCommand=x", "info"],
        ["--ssh", "owner", "--via", "tls", "info"],
        ["--ssh", "owner", "--proxy", "socks5://127.0.0.1", "--proxy-only", "info"],
        ["--ssh", "owner", "node"],
        ["--via", "ssh", "info"],
    ],
)
def test_what_cannot_be_followed_is_refused(mesh, args):
    assert "ssh" in ctl(*args, status=2).err.lower()
