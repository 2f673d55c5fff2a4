"""Relays, proxies, DNS servers and DHT members, on a test's own internet."""

import base64
import contextlib
import re
import socket
import subprocess
import threading
import urllib.error
import urllib.request

from .system import CACHE, free_port, wait_for

PROGRAM = CACHE / "services" / "debug" / "services"


class Service:
    """The program of tests/services."""

    def __init__(self, host, *args):
        assert PROGRAM.is_file(), f"{PROGRAM} is not built; run tests/setup"
        self._command = [*host.prefix, PROGRAM, *map(str, args)]
        self.process = None
        host.mesh.cleanup.callback(self.stop)

    def start(self):
        self.process = subprocess.Popen(self._command, stdout=subprocess.PIPE)
        assert self.process.stdout.readline() == b"ready\n", f"{self._command} did not start"
        return self

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Relay(Service):
    def __init__(self, internet):
        self.port = free_port()
        self.url = f"http://{internet.gateway}:{self.port}/"
        super().__init__(internet, "relay", f"{internet.gateway}:{self.port}")


class DhtMember(Service):
    def __init__(self, internet, others):
        # Members keep only one neighbour for each IP address.
        host = internet.host()
        port = free_port()
        self.address = f"{host.address}:{port}"
        super().__init__(host, "dht", port, *(other.address for other in others))


def small_dht(internet):
    members = []
    for _ in range(6):
        members.append(DhtMember(internet, members).start())
    return members


class Socks:
    """Debian's microsocks. It knows the host names in `names`, which nobody else does."""

    def __init__(self, mesh, host=None, names=None, login=()):
        self.ip = host.address if host else "127.0.0.1"
        self.port = free_port()
        self.place = f"{self.ip}:{self.port}"
        self._log = mesh.new_folder() / "log"
        hosts = self._log.with_name("hosts")
        hosts.write_text("".join(f"{ip} {name}\n" for name, ip in (names or {}).items()))
        prefix = host.prefix if host else ()
        script = f'mount --bind {hosts} /etc/hosts && exec microsocks "$@"'
        command = [*prefix, "unshare", "--mount", "sh", "-c", script, "-", "-i", self.ip]
        command += ["-p", str(self.port), *(["-u", login[0], "-P", login[1]] if login else [])]
        with open(self._log, "w") as log:
            process = subprocess.Popen(command, stderr=log)
        mesh.cleanup.callback(process.wait)
        mesh.cleanup.callback(process.kill)
        listing = [*prefix, "ss", "-Hltn", f"sport = {self.port}"]
        wait_for(lambda: subprocess.check_output(listing), "the proxy")

    @property
    def targets(self):
        """The `HOST:PORT` of each connection so far, as the client gave it."""
        return re.findall(r"connected to (\S+)", self._log.read_text())


class DnsServer(Service):
    ORIGIN = "nodes.example"

    def __init__(self, internet):
        self._internet = internet
        host = internet.gateway
        http = free_port()
        dns = free_port()
        self.url = f"http://{host}:{http}/pkarr"
        self.address = f"{host}:{dns}"
        folder = internet.mesh.new_folder(f"""
            data_dir = "{internet.mesh.new_folder()}"
            pkarr_put_rate_limit = "disabled"
            metrics.disabled = true
            http = {{ port = {http}, bind_addr = "{host}" }}
            [dns]
            port = {dns}
            bind_addr = "{host}"
            default_soa = "ns.{self.ORIGIN} admin.{self.ORIGIN} 0 10800 3600 604800 3600"
            default_ttl = 30
            origins = ["{self.ORIGIN}.", "."]
        """)
        super().__init__(internet, "dns", folder / "config")

    def record(self, node):
        """The node's signed record as the server holds it, or no bytes."""
        status, body = self._request(node, "GET")
        return body if status == 200 else b""

    def offer(self, node, record):
        """Returns the HTTP status."""
        return self._request(node, "PUT", record)[0]

    def _request(self, node, method, body=None):
        name = base64.b32encode(bytes.fromhex(node.id)).decode().rstrip("=").translate(_Z_BASE_32)
        request = urllib.request.Request(f"{self.url}/{name}", body, method=method)
        try:
            with self._internet.entered(), urllib.request.urlopen(request, timeout=30) as answer:
                return answer.status, answer.read()
        except urllib.error.HTTPError as error:
            return error.code, b""


class LyingDhtMember:
    """Answers every look-up with a record of the node that is newer than any, and not signed."""

    def __init__(self, internet, node):
        port = free_port()
        self.lies = 0
        self.address = f"{internet.gateway}:{port}"
        self._key = bytes.fromhex(node.id)
        with internet.entered():
            self._socket = socket.socket(type=socket.SOCK_DGRAM)
        internet.mesh.cleanup.enter_context(self._socket).bind((internet.gateway, port))
        threading.Thread(target=self._answer, daemon=True).start()

    def _answer(self):
        empty_dns_packet = bytes(12)
        record = b"1:k32:%b3:seqi%de3:sig64:%b" % (self._key, 1 << 62, bytes(64))
        record += b"5:token4:none1:v12:" + empty_dns_packet
        with contextlib.suppress(OSError):
            while True:
                query, sender = self._socket.recvfrom(2048)
                transaction = re.findall(rb"1:t(?:2:..|4:....)", query, re.DOTALL)[-1]
                is_look_up = b"1:q3:get" in query
                self.lies += is_look_up
                body = b"2:id20:" + b"L" * 20 + (record if is_look_up else b"5:nodes0:")
                self._socket.sendto(b"d1:rd%be%b1:y1:re" % (body, transaction), sender)


class Proxy:
    """An HTTP proxy that leads to one relay. `requests` holds the head of each request."""

    def __init__(self, internet, relay):
        self.port = free_port()
        self.requests = []
        self.url = f"http://{internet.gateway}:{self.port}"
        self._relay = internet.gateway, relay.port
        with internet.entered():
            self._listener = socket.create_server((internet.gateway, self.port))
            threading.Thread(target=self._accept, daemon=True).start()
        internet.mesh.cleanup.enter_context(self._listener)
        internet.mesh.cleanup.callback(self._listener.shutdown, socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                threading.Thread(target=self._serve, args=(near,), daemon=True).start()

    def _serve(self, near):
        with contextlib.suppress(OSError), near, socket.create_connection(self._relay) as far:
            head = b""
            while not head.endswith(b"\r\n\r\n") and (byte := near.recv(1)):
                head += byte
            self.requests.append(head.decode())
            if head.startswith(b"CONNECT"):
                near.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            else:
                far.sendall(head)
            threading.Thread(target=_copy, args=(far, near), daemon=True).start()
            _copy(near, far)


def _copy(source, sink):
    with contextlib.suppress(OSError):
        while chunk := source.recv(1 << 16):
            sink.sendall(chunk)
        sink.shutdown(socket.SHUT_WR)


_Z_BASE_32 = str.maketrans("ABCDEFGHIJKLMNOPQRSTUVWXYZ234567", "ybndrfg8ejkmcpqxot1uwisza345h769")
