"""A stranger's request to the node itself costs bounded memory, whatever it declares."""

import bz2
import os
import re
from pathlib import Path

import pytest

from mesh.daemon import Daemon
from mesh.own_link import Link, publish
from mesh.packets import LINK, Packet, sha256

RESOURCE = 1
ADVERTISEMENT = 2
ENCRYPTED = 1
COMPRESSED = 2
SPLIT = 4
IS_REQUEST = 8


@pytest.fixture
def daemon(mesh):
    return Daemon(mesh, "rnshook")


def peak_kib(daemon):
    status = Path(f"/proc/{daemon._process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1])


def send_request(daemon, data, segments=1):
    """Each segment holds `data`, fits one packet when compressed, and declares 100 bytes."""
    destination = publish(daemon)
    link = Link(daemon["A"], destination)
    before = peak_kib(daemon)
    packed = bz2.compress(data)
    whole = {"o": os.urandom(32), "q": os.urandom(16), "l": segments}
    whole["f"] = ENCRYPTED | COMPRESSED | IS_REQUEST | (SPLIT if segments > 1 else 0)
    for index in range(1, segments + 1):
        part = link.token.encrypt(os.urandom(4) + packed)
        salt = os.urandom(4)
        own = {"t": len(part), "d": 100, "n": 1, "i": index, "r": salt}
        own |= {"h": sha256(data + salt), "m": sha256(part + salt)[:4]}
        daemon["A"].send(link.packet(ADVERTISEMENT, whole | own))
        daemon["A"].send(Packet(link.id, part, destination_type=LINK, context=RESOURCE))
        daemon.flush()
    return peak_kib(daemon) - before


def test_a_request_that_unpacks_to_a_long_list_takes_little_memory(daemon):
    count = 8 << 20
    assert send_request(daemon, b"\xdd" + count.to_bytes(4, "big") + b"\xc0" * count) < 16 << 10


def test_a_request_in_many_segments_takes_little_memory(daemon):
    assert send_request(daemon, bytes(4 << 20), segments=40) < 16 << 10
