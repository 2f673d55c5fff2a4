"""A certificate authority, a name server and an ACME server, for hubs with TLS."""

import contextlib
import datetime
import ipaddress
import json
import os
import socket
import ssl
import subprocess
import threading
import urllib.request

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from .system import free_port, wait_for


class Authority:
    def __init__(self, mesh):
        self._mesh = mesh
        self._key = ec.generate_private_key(ec.SECP256R1())
        self._name = _name(f"authority {os.urandom(4).hex()}")
        self.file = self._sign(self._name, self._key, x509.BasicConstraints(True, None))

    def certify(self, host):
        """Returns the files of a certificate for this name or address, and of its key."""
        key = ec.generate_private_key(ec.SECP256R1())
        is_address = host[0].isdigit()
        name = x509.IPAddress(ipaddress.ip_address(host)) if is_address else x509.DNSName(host)
        certificate = self._sign(_name(host), key, x509.SubjectAlternativeName([name]))
        form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
        key_file = certificate.with_name("key.pem")
        key_file.write_bytes(key.private_bytes(*form, serialization.NoEncryption()))
        return certificate, key_file

    def _sign(self, subject, key, extension):
        now = datetime.datetime.now(datetime.UTC)
        day = datetime.timedelta(days=1)
        builder = x509.CertificateBuilder(
            self._name, subject, key.public_key(), x509.random_serial_number(), now - day, now + day
        )
        certificate = builder.add_extension(extension, False).sign(self._key, hashes.SHA256())
        file = self._mesh.new_folder() / "certificate.pem"
        file.write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
        return file


class NameServer:
    """Says that every name has this one IPv4 address."""

    def __init__(self, internet, address):
        port = free_port()
        self._answer = socket.inet_aton(address)
        self.address = f"{internet.gateway}:{port}"
        with internet.entered():
            self._socket = socket.socket(type=socket.SOCK_DGRAM)
        internet.mesh.cleanup.enter_context(self._socket).bind((internet.gateway, port))
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with contextlib.suppress(OSError):
            while True:
                query, sender = self._socket.recvfrom(512)
                question = query[12 : query.index(0, 12) + 5]
                is_for_ipv4 = question[-4:-2] == b"\0\1"
                head = query[:2] + b"\x85\x80\0\1\0" + bytes([is_for_ipv4]) + bytes(4)
                record = b"\xc0\x0c\0\1\0\1\0\0\0\x3c\0\4" + self._answer
                with contextlib.suppress(OSError):
                    self._socket.sendto(head + question + record * is_for_ipv4, sender)


class Pebble:
    """Debian's ACME server for tests. It checks that a name is one's own at port 443."""

    def __init__(self, internet, names):
        self._internet = internet
        self.authority = Authority(internet.mesh)
        certificate, key = self.authority.certify(internet.gateway)
        acme, management = (f"{internet.gateway}:{free_port()}" for _ in range(2))
        self.directory = f"https://{acme}/dir"
        settings = {
            "listenAddress": acme,
            "managementListenAddress": management,
            "certificate": str(certificate),
            "privateKey": str(key),
            "httpPort": 80,
            "tlsPort": 443,
        }
        folder = internet.mesh.new_folder(json.dumps({"pebble": settings}))
        self.process = subprocess.Popen(
            [*internet.prefix, "pebble", "-config", folder / "config", "-dnsserver", names.address],
            env=os.environ | {"PEBBLE_VA_NOSLEEP": "1", "PEBBLE_WFE_NONCEREJECT": "0"},
        )
        internet.mesh.cleanup.callback(self.process.wait)
        internet.mesh.cleanup.callback(self.process.kill)
        # The root of the certificates that it issues.
        self.root = folder / "root.pem"
        self.root.write_bytes(
            wait_for(lambda: self._get(f"https://{management}/roots/0"), "pebble")
        )

    def _get(self, url):
        context = ssl.create_default_context(cafile=self.authority.file)
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        with contextlib.suppress(OSError), self._internet.entered():
            return urllib.request.urlopen(url, context=context, timeout=10).read()


def _name(text):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])
