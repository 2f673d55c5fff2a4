"""The TLS port, and what it shows to strangers."""

import socket
import ssl
import subprocess
import threading

import pytest

from mesh import ctl, free_port, wait_for
from mesh.namespaces import Internet
from mesh.network import config


def tls_node(mesh, settings=""):
    port = free_port()
    return mesh.node(extra=f"[rnshook]\ntls = 127.0.0.1:{port}\n{settings}"), port


def connect(port):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context.wrap_socket(socket.create_connection(("127.0.0.1", port), timeout=30))


def answer_to(port, request):
    with connect(port) as connection:
        connection.sendall(request)
        return connection.recv(4096)


def curl(port, *args, path="/"):
    command = ["curl", "-kisS", *args, f"https://127.0.0.1:{port}{path}"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_where_udp_is_blocked_a_ticket_finds_the_tls_port_by_itself(mesh):
    internet = Internet(mesh)
    host = internet.host()
    home = internet.home()
    host.rules("input", "meta l4proto udp drop")
    node = host.node(settings="tls = 443")
    admin = home.host()
    assert f"tls:{host.address}:443" in node.routes
    ticket = node.ticket()
    assert admin.reaches(ticket, "--timeout", "40s") == node.id
    assert not admin.reaches(ticket, "--via", "quic", "--timeout", "2s")
    findings = {own["check"]: own["result"] for own in admin.ctl(ticket, "--json", "doctor").json}
    assert findings[f"route tls:{host.address}:443"] == "ok"
    assert [findings[f"route {route}"] for route in node.routes if route[0].isdigit()] == [
        "warning"
    ]


def test_with_stealth_a_stranger_meets_a_plain_web_server(mesh):
    node, port = tls_node(mesh, "stealth = yes")
    upgrade = "-H", "Connection: upgrade", "-H", "Upgrade: rnshook/1"
    answers = [
        curl(port),
        curl(port, "-d", "x=1", path="/login"),
        curl(port, "--http1.0"),
        curl(port, *upgrade, path="/" + "0" * 64),
        curl(port, *upgrade, path=f"/{node.id}"),
    ]
    for answer in answers:
        assert "404 Not Found" in answer.splitlines()[0]
        assert answer.split("\n\n", 1)[1] == answers[0].split("\n\n", 1)[1]
    assert answer_to(port, b"SSH-2.0-x\r\n\r\n").startswith(b"HTTP/1.1 400")

    with connect(port) as connection:
        certificate = connection.getpeercert(binary_form=True)
    shown = certificate + "".join(answers).lower().encode()
    for word in b"rnshook", b"rcgen", b"iroh", node.id.encode(), bytes.fromhex(node.id):
        assert word not in shown
    assert b"40960101" not in certificate, "the year in which the library's certificates end"
    node.stop()
    node.start()
    with connect(port) as connection:
        assert connection.getpeercert(binary_form=True) == certificate


def test_without_stealth_the_port_says_what_it_is_but_not_whose(mesh):
    node, port = tls_node(mesh)
    assert "rnshook" in curl(port) and node.id not in curl(port)


def test_a_server_in_the_middle_cannot_pass_the_connection_on(mesh, tmp_path):
    (node, port) = tls_node(mesh, "stealth = yes")
    front = socket.create_server(("127.0.0.1", 0))
    files = tmp_path / "certificate", tmp_path / "key"
    request = "req -x509 -newkey ed25519 -nodes -subj /CN=localhost".split()
    subprocess.run(["openssl", *request, "-out", files[0], "-keyout", files[1]], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    answers = []
    context.load_cert_chain(*files)

    def pass_on():
        with front, context.wrap_socket(front.accept()[0], server_side=True) as near:
            answers.append(answer_to(port, near.recv(4096)))
            near.sendall(b"HTTP/1.1 101 OK\r\nrnshook-proof: " + b"00" * 64 + b"\r\n\r\n")

    threading.Thread(target=pass_on, daemon=True).start()
    ticket = node.ticket("admin", "--route", f"tls:127.0.0.1:{front.getsockname()[1]}")
    assert "not the ticket's node" in ctl("--ticket", ticket, "info", status=4).err
    assert answers[0].startswith(b"HTTP/1.1 404")


def test_silent_strangers_keep_nobody_out_and_are_sent_away(mesh):
    node, port = tls_node(mesh)
    idle = [socket.create_connection(("127.0.0.1", port), timeout=30) for _ in range(300)]
    ctl("--ticket", node.ticket(), "--via", "tls", "info")
    for connection in idle:
        with connection:
            assert connection.recv(1) == b""


def test_tickets_carry_the_advertised_name(mesh):
    port = free_port()
    node = mesh.node(extra=f"[rnshook]\ntls = {port}\ntls_advertise = localhost:{port}")
    assert [route for route in node.routes if "tls" in route] == [f"tls:localhost:{port}"]
    ctl("--ticket", node.ticket(), "--via", "tls", "info")


def test_a_ticket_without_the_route_says_how_to_get_one(node):
    assert "set `tls`" in ctl("--ticket", node.ticket(), "--via", "tls", "info", status=4).err


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("tls = yes", "TCP port"),
        ("tls = 0", "TCP port"),
        ("tls = 1\ntls_advertise = example.org", "HOST:PORT"),
        ("ssh_advertise = -oProxyCommand=x", "USER@HOST"),
        ("proxy = ftp://ada:sesame@127.0.0.1", "socks5://"),
        ("tls = 192.0.2.1:443", "cannot listen for TLS"),
    ],
)
def test_a_wrong_setting_is_named(mesh, setting, words):
    folder = mesh.new_folder(config(extra=f"[rnshook]\n{setting}"))
    message = ctl("--config", folder, "node", status=1).err
    assert words in message and "sesame" not in message


def test_stealth_without_a_port_is_not_silently_ignored(mesh):
    node = mesh.node(extra="[rnshook]\nstealth = yes")
    wait_for(lambda: "`stealth` has no effect without `tls`" in node.log)
