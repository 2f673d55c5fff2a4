"""The client-only build of rns-ctl. RNS_CTL_CLIENT is its command, which may start with `wine`."""

import os
import shlex
import subprocess
import urllib.request

import pytest

from mesh import free_port, wat
from mesh.node import Result, check_for_panic


@pytest.fixture
def client(mesh):
    assert os.environ.get("RNS_CTL_CLIENT"), "RNS_CTL_CLIENT is not set; use tests/run"
    command = shlex.split(os.environ["RNS_CTL_CLIENT"])
    command += ["--fleet", "fleet.yaml", "--key", "admin.key", "--timeout", "40s"]

    def run(*args, status=0):
        done = subprocess.run(
            [*command, *map(str, args)], capture_output=True, text=True, cwd=mesh.folder, input=""
        )
        check_for_panic(done.stderr)
        assert done.returncode == status, done
        return Result(done.returncode, done.stdout, done.stderr)

    run.command = command
    return run


@pytest.mark.parametrize("via", ["quic", "tls"])
def test_a_tickets_commands_work(mesh, client, via):
    node = mesh.node(extra=f"[rnshook]\ntls = 127.0.0.1:{free_port()}")
    node.file("admin.ticket", node.ticket() + "\r\n")
    node.file("echo.wat", wat.echo())
    admin = "--ticket", "@admin.ticket", "--via", via, "--json"
    client(*admin, "hook", "load", "echo.wat", "--limit", "memory=1MiB")
    client(*admin, "hook", "load", "stock:announce_filter", "--set", "max_hops=4")
    assert {hook["name"] for hook in node.json("hook", "list")} == {"echo", "announce_filter"}
    script = client("ticket", "narrow", "@admin.ticket", "--allow", "trigger").out.strip()
    flags = "--ticket", script, "--via", via, "--json"
    assert client(*flags, "trigger", "--payload", "hi").json["hooks"][0]["reply_text"] == "hi"
    assert "scope `read`" in client(*flags, "stats", status=3).err
    assert client(*admin, "stats", "--follow", "--count", 2).out.count("\n") == 2
    assert all(finding["result"] == "ok" for finding in client(*admin, "doctor").json)

    client("fleet", "add", "roof", "@admin.ticket")
    assert client("--node", "r*", "--via", via, "--json", "info").json[0]["result"]["id"] == node.id


def test_it_serves_the_console(mesh, client, node):
    command = [
        *client.command,
        "--ticket",
        node.ticket(),
        "web",
        "--listen",
        f"127.0.0.1:{free_port()}",
    ]
    client("key", "new")
    console = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=mesh.folder)
    mesh.cleanup.callback(console.wait)
    mesh.cleanup.callback(console.kill)
    browser = urllib.request.build_opener(urllib.request.HTTPCookieProcessor())
    with browser.open(console.stdout.readline().strip(), timeout=30) as page:
        assert b"<html" in page.read()


@pytest.mark.parametrize(
    "command",
    [
        "node",
        "stats",
        "hook check stock:beacon",
        "hook test stock:beacon",
        "hook stock",
        "hook policy",
        "peer new-group",
        "ssh-serve",
    ],
)
def test_what_it_lacks_it_says(client, command):
    assert "client-only build" in client(*command.split(), status=2).err


def test_its_hints_name_only_what_it_has(client, node, monkeypatch):
    steps = client("hook", "new", "mine").err
    assert "hook load" in steps and "hook test" not in steps
    monkeypatch.setenv("RNSHOOK_TICKET", node.ticket())
    refusal = client("ticket", "create", "--allow", "read", status=3).err
    assert "--ssh" in refusal and "--config" not in refusal


def test_it_says_what_it_is_and_passes_over_a_reticulum_route(mesh, client):
    assert "client only" in client("--version").out
    ticket = mesh.node(extra="[rnshook]\nreticulum = yes\n").ticket()
    assert "Reticulum" in client("--ticket", ticket, "--via", "reticulum", "info", status=2).err
    client("--ticket", ticket, "info")
