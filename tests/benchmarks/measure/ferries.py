"""Two nodes that peer over iroh, beside two that are joined by TCP."""

import os
import threading
import time
from functools import partial

from mesh import free_port, wait_for
from mesh.ferries import Site, interface, iroh
from mesh.namespaces import Internet
from mesh.network import client, server
from mesh.packets import Packet
from mesh.wire import frame

from .turns import cpu_seconds, interleave, spread, table

# The packets that may be on their way at once, so that no queue overflows.
WINDOW = 2000


class Pair:
    def __init__(self, mesh, internet, kind, loss):
        regions = [internet.region() for _ in range(2)]
        port = free_port()
        hosts = [region.host() for region in regions]
        for host in hosts:
            # Or the kernel would pass many segments as one packet, which is lost as one.
            host.ip("link set uplink gso_max_segs 1")
        self.far = Site(mesh, {"In": server(port, listen_ip="0.0.0.0")}, hosts[1])
        link = client(port, target_host=hosts[1].address)
        link = iroh(ticket=self.far.node.ticket("peer")) if kind == "iroh" else link
        self.near = Site(mesh, {"Link": link}, hosts[0])
        wait_for(lambda: interface(self.near.node, "Link")["online"])
        time.sleep(1)
        self.to = self.near.learn_of(self.far)
        self.arrived = threading.Semaphore(0)
        self.far.wire._record = lambda raw: self.to.hash in raw[:40] and self.arrived.release()
        regions[0].rules("postrouting", f"numgen random mod 100 < {loss} drop")

    def frames(self, count):
        return [
            frame(Packet(self.to.hash, os.urandom(400), via=self.near.via)) for _ in range(count)
        ]

    def take(self, count):
        assert all(self.arrived.acquire(timeout=120) for _ in range(count)), "a packet was lost"

    def seconds_used(self):
        return sum(cpu_seconds(site.node.process.pid) for site in (self.near, self.far))

    def bulk(self, count):
        frames = self.frames(count)
        step = WINDOW // 4
        began = time.monotonic()
        used = self.seconds_used()
        for start in range(0, count, step):
            self.take(step if start >= WINDOW else 0)
            self.near.wire.socket.sendall(b"".join(frames[start : start + step]))
        self.take(WINDOW)
        return count / (time.monotonic() - began), (self.seconds_used() - used) / count

    def delays(self, count=300):
        delays = []
        for one in self.frames(count):
            began = time.monotonic()
            self.near.wire.socket.sendall(one)
            self.take(1)
            delays.append(time.monotonic() - began)
            time.sleep(0.005)
        return sorted(delays)


def beside_tcp(mesh):
    internet = Internet(mesh)
    rows = []
    for loss in 0, 5:
        pairs = {kind: Pair(mesh, internet, kind, loss) for kind in ("TCP", "iroh")}
        turns = interleave({kind: partial(own.bulk, 20_000) for kind, own in pairs.items()}, 7)
        for kind, pair in pairs.items():
            (rates, costs) = zip(*turns[kind], strict=True)
            delays = pair.delays()
            shown = [f"{1000 * delays[int(share * len(delays))]:.1f}" for share in (0.5, 0.99)]
            rows.append(
                [f"{kind}, {loss}% lost", spread(rates, 1000), spread(costs, 1e-6, 1), *shown]
            )
    head = "Link", "Thousand packets/s", "CPU µs a packet", "Median delay, ms", "99th percentile"
    table(head, rows)
