"""A busy hub, and one of ten times its size."""

import contextlib
import os
import random
import resource
import socket
import statistics
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from mesh import Mesh
from mesh.network import server
from mesh.packets import PATH_RESPONSE, Destination
from mesh.system import free_port
from mesh.wire import frame

from .crowd import megabytes
from .transit import Transit
from .turns import cpu_seconds, table

PATHS_A_PEER = 100
OURS = {"rnshook": ("rnshook", 1000), "rnshook, ten times the size": ("rnshook", 10_000)}
PLAIN = {"plain `rns-net`": ("plain", 1000)}
RNSD = {"Python `rnsd`": ("rnsd", 1000)}


@dataclass(slots=True)
class Far:
    hash: bytes
    # Of a path response, which no node passes on.
    frame: bytes


def far_destinations(count):
    identity = Destination().identity
    for number in range(count):
        destination = Destination(f"test.{number}", identity)
        announce = destination.announce(b"a name of the usual length")
        announce.context = PATH_RESPONSE
        yield Far(destination.hash, frame(announce))


class Hub:
    """Its paths lead through one uplink, and its peers only listen."""

    def __init__(self, mesh, make, peers, destinations):
        port = free_port()
        self.destinations = destinations
        shared = {"share_instance": "yes", "instance_name": f"hub{port}"}
        listener = {"In": server(port, type="BackboneInterface")}
        self.transit = Transit(
            mesh, make, interfaces=listener, max_path_destinations=2_000_000, **shared
        )
        window = 2000 if make == "rnshook" else 100
        for at in range(0, len(destinations), window):
            batch = destinations[at : at + window]
            self.transit.sink.sendall(b"".join(far.frame for far in batch))
            self.transit.reach(batch[-1])
        self.learning = cpu_seconds(self.transit.pid)
        for _ in range(peers):
            mesh.cleanup.enter_context(socket.create_connection(("127.0.0.1", port)))
            time.sleep(0.001)
        self.transit.drain(2)
        self._on_link = self.transit.open_link()

    def packet_time(self, spread_over, count=5000):
        """The median of the CPU time for a packet, in microseconds."""
        transit = self.transit
        dice = random.Random(0)
        times = []
        for _ in range(11):
            frames = transit.packets(count, dice.choices(self.destinations[:spread_over], k=count))
            before = cpu_seconds(transit.pid)
            transit.forward(frames)
            times.append((cpu_seconds(transit.pid) - before) / count * 1e6)
        return f"{statistics.median(times):.1f}"

    def worst_delay(self, work):
        """Of single packets while `work` runs, in ms; and the most that the driver did in one."""
        transit = self.transit
        delays = [0]
        holds = [0]
        driver_time = self._driver_time()
        transit.drain()
        with ThreadPoolExecutor() as pool, contextlib.suppress(ConnectionError, ProcessLookupError):
            working = pool.submit(work)
            while not working.done():
                frames = self._on_link(1)
                before = driver_time()
                delays.append(transit.forward(frames))
                holds.append(driver_time() - before)
                time.sleep(0.0005)
        working.result()
        return f"{max(delays) * 1000:.1f}" + f" ({max(holds) * 1000:.1f})" * (max(holds) > 0)

    def _driver_time(self):
        for thread in Path(f"/proc/{self.transit.pid}/task").iterdir():
            if (thread / "comm").read_text() == "rnshook-driver\n":
                file = os.open(thread / "schedstat", os.O_RDONLY)
                return lambda file=file: int(os.pread(file, 100, 0).split()[0]) / 1e9
        return lambda: 0

    def run(self, *command):
        """At a low priority, so that it takes no core from the node or the probes."""
        command = ["nice", *command, "--config", self.transit.folder]
        return lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    def announce(self):
        self.transit.source.sendall(frame(Destination().announce()))
        time.sleep(8)

    def stop(self):
        self.transit.process.terminate()
        self.transit.process.wait()

    def start(self):
        """The seconds until a packet takes the last of the stored paths."""
        started = time.monotonic()
        self.transit.start()
        try:
            self.transit.reach(self.destinations[-1], patience=120)
        except TimeoutError:
            return "the path is gone"
        return f"{time.monotonic() - started:.1f}"


def measure(hub):
    transit = hub.transit
    ctl = os.environ["RNS_CTL"]
    yield "CPU time to learn the paths, s", f"{hub.learning:.0f}"
    yield "Resident, MB", megabytes(transit.pid)
    yield "Worst delay in 20 s, ms", hub.worst_delay(lambda: time.sleep(20))
    yield "While an announce goes to all peers", hub.worst_delay(hub.announce)
    yield "During `rnpath -t`", hub.worst_delay(hub.run("rnpath", "-t"))
    yield "During `rnstatus`", hub.worst_delay(hub.run("rnstatus"))
    if transit.make == "rnshook":
        yield "During `stats`", hub.worst_delay(hub.run(ctl, "stats"))
    yield "CPU time for a packet, to one destination, µs", hub.packet_time(1)
    yield "The same, to any destination", hub.packet_time(len(hub.destinations))
    yield "Worst delay in the 20 s after those, ms", hub.worst_delay(lambda: time.sleep(20))
    # The program around `rns-net` has no way to stop it in good order.
    if transit.make != "plain":
        yield "While it saves its tables and stops", hub.worst_delay(hub.stop)
        blocks = sum(path.lstat().st_blocks for path in transit.folder.rglob("*"))
        yield "On disk, MB", f"{blocks * 512 / 1e6:.0f}"
        yield "Start-up, s", hub.start()


def growth(mesh, hubs):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    destinations = list(far_destinations(PATHS_A_PEER * max(peers for _, peers in hubs.values())))
    columns = []
    for make, peers in hubs.values():
        with contextlib.ExitStack() as cleanup:
            own = Mesh(mesh.new_folder(), cleanup)
            hub = Hub(own, make, peers, destinations[: PATHS_A_PEER * peers])
            columns.append(dict(measure(hub)))
    rows = [[name, *(column.get(name, "–") for column in columns)] for name in columns[0]]
    table(["1,000 peers and 100,000 paths", *hubs], rows)
