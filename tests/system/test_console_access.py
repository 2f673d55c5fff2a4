"""Who gets into the console, and what it takes from them."""

import re
import socket

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from mesh import ctl, free_port, wait_for
from mesh.console import Console
from mesh.process import listening
from mesh.system import ROOT


def status_of_upgrade(console, headers, query=""):
    try:
        console.session(headers, query).socket.close()
    except InvalidStatus as refusal:
        return refusal.response.status_code
    return 101


def sign_in(console):
    """The cookie's header and the query with the page's key, as a browser would have them."""
    traded = console.request(f"/?token={console.token}")
    assert traded.status == 303
    assert traded.headers["Set-Cookie"].endswith("; HttpOnly; SameSite=Strict")
    assert console.token not in str(traded.headers)
    cookie = {"Cookie": traded.headers["Set-Cookie"].split(";")[0]}
    return cookie, "?" + traded.headers["Location"].removeprefix("/#")


def test_it_prints_only_its_url_listens_only_on_loopback_and_has_a_new_token_each_time(mesh):
    first = Console(mesh, listen=False)
    second = Console(mesh, listen=False)
    assert re.fullmatch(r"http://127\.0\.0\.1:4288/\?token=[0-9a-f]{48}", first.url)
    assert listening(first.program.process.pid) == {"tcp 127.0.0.1:4288"}
    assert second.port != first.port and second.token != first.token
    assert "in use" in second.stop()[1]
    assert "cannot listen" in ctl("web", "--listen", "127.0.0.1:4288", status=1).err
    status, said = first.stop()
    assert (status, first.program.lines) == (0, [first.url])
    assert first.token not in said


def test_listening_beyond_loopback_needs_a_flag_and_gets_a_warning(mesh):
    address = f"0.0.0.0:{free_port()}"
    refused = ctl("web", "--listen", address, status=2)
    assert "--expose" in refused.err and refused.out == ""
    console = Console(mesh, "--listen", address, "--expose", listen=False)
    assert console.request("/", console.bearer | {"Host": "192.0.2.1:80"}).status == 200
    assert console.request("/", console.bearer | {"Host": "other.example"}).status == 403
    assert "warning: " in console.stop()[1]


def test_nothing_is_served_without_the_token(mesh):
    console = Console(mesh)
    other = Console(mesh)
    wrong = [{}, other.bearer, sign_in(other)[0], {"Authorization": "Bearer "}]
    wrong.append({"Cookie": f"rnshook_{console.port}={console.token}"})
    for headers in wrong:
        for path in "/", "/page/main.js", "/metrics", f"/?token={other.token}", "/?token=":
            assert console.request(path, headers).status == 401, (path, headers)
        assert status_of_upgrade(console, headers) == 401
    assert status_of_upgrade(console, {}, f"?token={console.token}") == 401


def test_a_browsers_own_request_for_an_icon_gets_an_empty_answer(mesh):
    answer = Console(mesh).request("/favicon.ico")
    assert (answer.status, answer.text) == (204, "")


def test_the_cookie_alone_opens_the_page_and_nothing_that_knows_of_nodes(mesh):
    console = Console(mesh)
    (cookie, key) = sign_in(console)
    origin = {"Origin": console.origin}
    assert console.request("/", cookie).status == 200
    assert console.request("/metrics", cookie).status == 401
    assert status_of_upgrade(console, cookie | origin) == 401
    assert status_of_upgrade(console, origin, key) == 401
    assert status_of_upgrade(console, cookie, key) == 401
    assert status_of_upgrade(console, cookie | origin, key) == 101


def test_another_site_is_refused_whatever_credentials_it_has(mesh):
    console = Console(mesh, "--host", "console.example")
    cookie, key = sign_in(console)
    port = console.port
    for origin in "http://other.example", "null", f"http://127.0.0.1:{port + 1}", "":
        assert status_of_upgrade(console, cookie | {"Origin": origin}, key) == 403
        assert console.request("/metrics", console.bearer | {"Origin": origin}).status == 403
    for host in f"other.example:{port}", "localhost.other.example", "a@localhost", "192.0.2.1", "":
        assert console.request(f"/?token={console.token}", {"Host": host}).status == 403, host
    for host in f"localhost:{port}", "localhost:9000", "[::1]:9000", "Console.Example":
        assert console.request("/", cookie | {"Host": host}).status == 200, host


def test_every_file_of_the_page_is_served_under_a_strict_policy_and_no_other_is(mesh):
    console = Console(mesh)
    folder = ROOT / "hook-console" / "page"
    files = [own for own in folder.rglob("*.*") if own.parent.name != "types"]
    assert len(files) > 20
    for file in files:
        served = console.request(f"/page/{file.relative_to(folder)}", console.bearer)
        assert served.text == file.read_text(), f"{file} is missing from src/page.rs, or stale"
        policy = served.headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy
    for path in "/page/../Cargo.toml", "/page/%2e%2e/Cargo.toml", "/page//etc/passwd", "/other":
        assert console.request(path, console.bearer).status == 404


def test_tokens_in_files_outlast_a_restart_and_that_for_metrics_opens_nothing_else(mesh):
    whole = mesh.folder / "whole.token"
    metrics = mesh.folder / "metrics.token"
    console = Console(mesh, "--token-file", whole, "--metrics-token-file", metrics)
    url = console.url
    (cookie, key) = sign_in(console)
    assert {file.stat().st_mode & 0o777 for file in (whole, metrics)} == {0o600}
    token = metrics.read_text().strip()
    console.stop()
    metrics.write_bytes(f"{token}\r\n".encode("utf-16"))
    console.start()
    assert console.url == url
    # An open page has sent those to whatever had the port meanwhile.
    assert status_of_upgrade(console, cookie | {"Origin": console.origin}, key) == 401

    scraper = {"Authorization": f"Bearer {token}"}
    assert console.request("/metrics", scraper).status == 200
    assert console.request("/", scraper).status == 401
    assert console.request(f"/?token={token}").status == 401
    assert status_of_upgrade(console, scraper) == 401

    whole.write_text("hunter2\n")
    refused = ctl("web", "--token-file", whole, status=1).err
    assert "32 to 256" in refused and "hunter2" not in refused


def test_connections_sockets_and_messages_are_bounded_and_idle_ones_are_dropped(mesh):
    console = Console(mesh)
    sessions = [console.session() for _ in range(32)]
    assert status_of_upgrade(console, console.bearer) == 503
    with pytest.raises(ConnectionClosed):
        sessions[0].socket.send("x" * (13 << 20))
        sessions[0].socket.recv(30)
    wait_for(lambda: status_of_upgrade(console, console.bearer) == 101, "a place to be free")

    def dial():
        return mesh.cleanup.enter_context(socket.create_connection(("127.0.0.1", console.port), 60))

    idle = [dial() for _ in range(128)]
    late = dial()
    late.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
    assert answer(late) == b""
    assert sessions[1].fleet() == {}
    assert {answer(connection)[:12] for connection in idle} <= {b"", b"HTTP/1.1 408"}
    assert console.request("/", console.bearer).status == 200

    long = dial()
    long.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\nX: " + b"x" * 70_000)
    assert answer(long)[:12] == b"HTTP/1.1 431"


def answer(connection):
    try:
        return connection.recv(100)
    except ConnectionResetError:
        return b""
