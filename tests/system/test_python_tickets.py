"""How the Python client reads tickets, and which of their routes it takes."""

import codecs
import logging
import subprocess
import sys
import textwrap
import traceback

import pytest

from mesh import ctl
from mesh.system import ROOT

sys.path.insert(0, str(ROOT / "python"))

from rnshook_client import Error, Ticket, TicketError, Unreachable, blocking, messages  # noqa: E402


def connect(ticket=None):
    return blocking.connect(ticket, connect_timeout=30)


def command_line(*args, stdin=b""):
    command = [sys.executable, "-B", "-m", "rnshook_client", *args]
    env = {"PYTHONPATH": str(ROOT / "python")}
    return subprocess.run(command, env=env, input=stdin, capture_output=True, timeout=60)


def test_a_ticket_comes_as_text_a_file_standard_input_or_a_variable(node, monkeypatch):
    ticket = node.ticket("read")
    file = node.file("read.ticket", ticket + "\n")
    for source in ticket, f"@{file}", "@~/read.ticket", file, Ticket.parse(ticket):
        assert connect(source).node_info().id == node.id
    with pytest.raises(TicketError, match="set RNSHOOK_TICKET"):
        connect()
    for value in ticket, f"@{file}":
        monkeypatch.setenv("RNSHOOK_TICKET", value)
        assert connect().node_info().id == node.id
    assert command_line("--ticket", "@-", "stats", stdin=ticket.encode("utf-16")).returncode == 0


def test_a_file_is_read_however_it_was_saved_as_by_rns_ctl(node, tmp_path):
    ticket = node.ticket()
    wrapped = "\n".join(textwrap.wrap(ticket, 60))
    noted = f"# For the café's roof\n{wrapped}\n  # until May\n"
    file = tmp_path / "saved.ticket"
    for content in [
        noted.encode(),
        noted.encode("utf-8-sig"),
        noted.replace("\n", "\r\n").encode("utf-16"),
        noted.replace("\n", "\r").encode(),
        noted.encode("utf-16-le"),
        noted.encode("utf-16-be"),
        codecs.BOM_UTF16_BE + noted.encode("utf-16-be"),
        f"“{ticket.upper()}”\u00a0\u200b\r\n\x1a".encode(),
    ]:
        file.write_bytes(content)
        inspected = ctl("--json", "ticket", "inspect", f"@{file}").json
        assert Ticket.load(f"@{file}").id == inspected["id"]


def test_a_file_that_holds_no_ticket_is_named_with_the_reason(node, tmp_path):
    ticket = node.ticket()
    file = tmp_path / "saved.ticket"
    with pytest.raises(TicketError, match="saved.ticket: it cannot be read: No such file"):
        Ticket.load(f"@{file}")
    for content, reason in [
        (b"", "not a ticket"),
        (ticket[:-30].encode(), "cut short"),
        (ticket[:50].encode() + b"\xff" + ticket[50:].encode(), "damaged"),
        (b" " * (2 << 20), "too long"),
    ]:
        file.write_bytes(content)
        with pytest.raises(TicketError, match=f"saved.ticket: .*{reason}"):
            Ticket.load(file)

    file.write_text(ticket)
    with pytest.raises(TicketError, match="write @ before its name"):
        Ticket.load(str(file))
    with pytest.raises(TicketError, match="not a ticket"):
        Ticket.parse(f"@{file}")


def test_no_repr_error_or_log_shows_the_secret(node, caplog):
    caplog.set_level(logging.DEBUG)
    ticket = node.ticket()
    wrapped = "\n".join(textwrap.wrap(ticket, 60))
    client = connect(ticket)
    shown = [repr(client), repr(Ticket.parse(ticket)), repr(messages.TicketCreated(ticket=ticket))]
    for mistake in [
        lambda: connect(f"@{ticket}"),
        lambda: connect(f"@{wrapped}"),
        lambda: connect(f"@{ticket[1:]}"),
        lambda: connect(f"ticket={ticket}"),
        lambda: client.stats(paths=wrapped.replace("\n", "\r\n")),
        lambda: client.hook_show(ticket),
        lambda: client.ticket_revoke(ticket),
        lambda: client.call(ticket),
    ]:
        with pytest.raises(Error) as raised:
            mistake()
        shown += traceback.format_exception(raised.value)
    for args in (
        [ticket],
        [wrapped],
        ["stats", ticket],
        ["stats", wrapped],
        ["stats", *wrapped.split()],
    ):
        done = command_line(*args)
        assert done.returncode == 2
        shown.append(done.stderr.decode())

    # The secret is the ticket's last 32 bytes.
    text = "".join([*shown, caplog.text]).replace("\\n", "").replace("\n", "")
    assert not any(ticket[start : start + 12] in text for start in range(-52, -12))


def test_routes_by_tls_and_ssh_are_passed_over_and_named_if_no_other_is_left(node):
    others = "tls:127.0.0.1:4443,ssh:localhost"
    mixed = node.ticket("read", "--route", f"{others},{node.routes[0]}")
    assert connect(mixed).node_info().id == node.id

    stranded = node.ticket("read", "--route", others)
    with pytest.raises(Unreachable, match=r"no address and no relay.*\(tls, ssh\).*rns-ctl"):
        connect(stranded)
    mended = ctl("ticket", "narrow", stranded, "--route", node.routes[0]).out
    assert connect(mended).node_info().id == node.id
