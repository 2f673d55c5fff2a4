"""A listener with many peers, and with peers that misbehave."""

import os
import resource
import socket
import time

from mesh.network import server
from mesh.packets import Destination, Packet
from mesh.system import free_port, wait_for
from mesh.wire import frame

from .footprint import total
from .transit import Transit
from .turns import table


def megabytes(pid, field="VmRSS"):
    return f"{total(pid, 'status', field) * 1024 / 1e6:.1f}"


def many_peers(mesh, count=1000):
    """Each announces a destination, and so is sent the announces of all the others."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    port = free_port()
    node = mesh.node({"In": server(port)}, "[logging]\nloglevel = 1")
    address = ("127.0.0.1", port)
    peers = []
    received = 0
    for _ in range(count):
        peers.append(mesh.cleanup.enter_context(socket.create_connection(address)))
        peers[-1].setblocking(False)
    for peer in peers:
        peer.send(frame(Destination().announce()))
    while received < count * count:
        for peer in peers:
            try:
                received += peer.recv(1 << 20).count(b"\x7e") / 2
            except BlockingIOError:
                continue
    pid = node.process.pid
    threads = total(pid, "status", "Threads")
    row = [f"{count:,}", megabytes(pid), megabytes(pid, "VmHWM"), threads]
    table(["TCP peers", "Resident, MB", "At most", "Threads"], [row])


def bad_peers(mesh, megabytes_sent=200):
    port = free_port()
    transit = Transit(mesh, "rnshook", interfaces={"In": server(port)})
    node = transit.node
    deaf = Destination()
    talker, listener = (mesh.connect(port, reading=False) for _ in range(2))
    listener.send(deaf.announce())
    wait_for(lambda: deaf.hash.hex() in node.paths(), "the path")
    transit.drain(7)
    head = frame(Packet(deaf.hash, b"", via=node.transport_id))[:-1]

    def for_the_deaf():
        return b"".join(head + os.urandom(500).hex().encode() + b"\x7e" for _ in range(100))

    rows = []
    for name, piece in {
        "nothing": bytes,
        "a frame that never ends": lambda: bytes(100_000),
        "packets for a peer that does not read": for_the_deaf,
    }.items():
        delays = []
        for _ in range(10 * megabytes_sent):
            talker.socket.sendall(piece())
            delays.append(transit.forward(transit.packets(1)) * 1000)
            time.sleep(0.001)
        delays.sort()
        figures = delays[len(delays) // 2], delays[-1]
        rows.append([name, megabytes(transit.pid), *(f"{figure:.2f}" for figure in figures)])
    table([f"{megabytes_sent} MB of", "Resident, MB", "Others' median delay, ms", "Worst"], rows)
