"""One suite for every way in over IP: tickets, limits and refusals are the same on each."""

import os
import signal

import pytest

from mesh import free_port, wait_for, wat
from mesh.holder import Admin, Holder, counter, runs
from mesh.services import Socks
from mesh.sshd import Sshd

WAYS = {
    "quic": "direct, to",
    "tls": "TLS, to",
    "stealth": "TLS, to",
    "socks": "through the proxy",
    "ssh": "SSH, to guest",
}


class Way:
    def __init__(self, mesh, name, monkeypatch):
        self.name = name
        stealth = "yes" if name == "stealth" else "no"
        self.node = mesh.node(
            extra=f"[rnshook]\ntls = 127.0.0.1:{free_port()}\nstealth = {stealth}\n"
            "ssh_advertise = guest"
        )
        self.flags = ("--via", name if name in ("quic", "ssh") else "tls", "--timeout", "40s")
        if name == "socks":
            self.flags += ("--proxy", f"socks5://{Socks(mesh).place}", "--proxy-only")
        if name == "ssh":
            Sshd(mesh, self.node, monkeypatch)

    def holder(self, scopes="admin", *args):
        return Holder(self.node.ticket(scopes, *args), self.flags)


@pytest.fixture(params=WAYS)
def way(request, mesh, monkeypatch):
    return Way(mesh, request.param, monkeypatch)


def test_a_large_module_is_loaded_and_triggered_and_doctor_names_the_way(way):
    admin = way.holder()
    filler = f'(@custom "filler" "{os.urandom(700_000).hex()}")'
    module = way.node.file("echo.wat", wat.echo().replace("(module", f"(module {filler}", 1))
    admin.ctl("hook", "load", module)
    assert admin.json("trigger", "--payload", "hi")["hooks"][0]["reply_text"] == "hi"
    assert WAYS[way.name] in admin.ctl("doctor").out

    assert "scope `load`" in way.holder("read").refused("hook", "load", module, "--name", "other")
    assert [hook["name"] for hook in way.node.json("hook", "list")] == ["echo"]


def test_a_ticket_does_no_more_than_it_says(mesh, way):
    way.node.load("counter", counter())
    once = way.holder("trigger", "--uses", "1")
    assert "scope `read`" in once.refused("stats")
    once.ctl("trigger")
    assert "use" in once.refused("trigger")
    assert runs(way.node) == 1
    assert "owner" in way.holder().refused("call", "/ticket/create", '{"scopes": "admin"}')
    assert "owner" in way.holder().refused("call", "/session/tunnel")

    admin = Admin(mesh)
    assert "does not trust" in admin.sign([way.node]).with_flags(*way.flags).refused("info")
    bound = way.holder("read", "--holder", admin.public)
    assert "bound to" in bound.refused("stats")
    bound.with_flags("--key", admin.file).ctl("stats")


def test_revocation_and_expiry_end_a_subscription_and_keep_the_holder_out(mesh, way):
    revoked = way.holder("read")
    expiring = way.holder("read", "--expires", "8s")
    followers = [own.follow(mesh, "stats", "--follow") for own in (expiring, revoked)]
    way.node.ctl("ticket", "revoke", revoked.id)
    assert "revoked" in followers[1].ending() and "revoked" in revoked.refused("info")
    assert "expired" in followers[0].ending()
    assert any(entry["result"] == "refused" for entry in way.node.json("audit"))


def test_another_node_at_the_route_is_not_taken_for_the_tickets(mesh, way):
    other = Holder(mesh.node().ticket("admin", "--route", ",".join(way.node.routes)), way.flags)
    assert "node" in other.ctl("info", status=4).err
    assert way.node.json("audit") == [], "no ticket was shown to it"


def test_a_reader_who_pauses_holds_up_nobody(mesh, way):
    reader = way.holder("read")
    paused = reader.follow(mesh, "stats", "--follow", "--every", "100ms")
    paused.process.send_signal(signal.SIGSTOP)
    reader.ctl("stats")
    paused.process.send_signal(signal.SIGCONT)
    lines = paused.out.count("\n")
    wait_for(lambda: paused.out.count("\n") > lines, "it to go on")
    paused.process.send_signal(signal.SIGINT)
    assert paused.process.wait(30) == 0


def test_a_stopped_node_is_unreachable(way):
    holder = way.holder()
    way.node.stop()
    flags = way.flags[:2] + way.flags[4:]
    Holder(holder.ticket, flags).ctl("--timeout", "3s", "info", status=4)
