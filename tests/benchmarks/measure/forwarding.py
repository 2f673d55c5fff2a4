"""Whole nodes passing packets on."""

import re
import statistics
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mesh.packets import Destination
from mesh.wire import frame

from . import modules
from .transit import Transit, side_by_side
from .turns import OURS, interleave, ratio, spread, start, table

MAKES = {
    "plain `rns-net`": ["plain"],
    "rnshook, no hook": ["rnshook"],
    "rnshook, trivial hook": ["rnshook", modules.TRIVIAL],
    "peer, no hook": ["peer"],
    "peer, trivial hook": ["peer", modules.TRIVIAL],
}


def throughput(mesh):
    def rate(node, count):
        return lambda: count / node.forward(node.packets(count))

    nodes = side_by_side(mesh, MAKES | {"Python `rnsd`": ["rnsd"]})
    counts = {name: 2000 if "rnsd" in name else 20_000 for name in nodes}
    figures = interleave({name: rate(nodes[name], counts[name]) for name in nodes}, 101)
    assert nodes["rnshook, trivial hook"].node.hook("hook")["calls"] > 2_000_000
    plain = figures["plain `rns-net`"]
    rows = [[name, spread(own, 1000), ratio(own, plain)] for name, own in figures.items()]
    table(["Forwarding", "Thousand packets/s", "÷ plain"], rows)


def instructions(mesh, count=4000):
    def counted(node):
        def turn():
            frames = node.packets(count)
            control = ["callgrind_control", str(node.pid)]
            subprocess.run([*control, "--zero"], check=True, capture_output=True)
            node.forward(frames)
            subprocess.run([*control, "--dump"], check=True, capture_output=True)
            [dump] = mesh.folder.glob(f"counts.{node.pid}.*")
            total = re.search(r"^totals: (\d+)", dump.read_text(), re.MULTILINE)[1]
            dump.unlink()
            return int(total) / count

        return turn

    callgrind = ["valgrind", "-q", "--tool=callgrind", "--fair-sched=yes"]
    callgrind.append(f"--callgrind-out-file={mesh.folder}/counts.%p")
    # Without hooks, since valgrind does not let a node start its compiler.
    makes = {name: make for name, make in MAKES.items() if len(make) == 1}
    nodes = side_by_side(mesh, makes, prefix=callgrind)
    figures = interleave({name: counted(node) for name, node in nodes.items()}, 25)
    plain = statistics.median(figures["plain `rns-net`"])
    rows = [
        [name, spread(own), f"{statistics.median(own) / plain - 1:+.1%}"]
        for name, own in figures.items()
    ]
    table(["Forwarding", "Instructions a packet", "Over plain"], rows)


def cpu_seconds(pid):
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def announces(mesh, count=100):
    hook = modules.module(export="on_announce_received")
    makes = {
        "plain `rns-net`": ["plain"],
        "rnshook, no hook": ["rnshook"],
        "rnshook, hook at AnnounceReceived": ["rnshook", hook, "AnnounceReceived"],
    }

    def rate(node):
        def turn():
            """By CPU time, since `rns-net` looks for announces to verify only every 50 ms."""
            destinations = [Destination() for _ in range(count)]
            frames = b"".join(frame(destination.announce()) for destination in destinations)
            node.drain()
            before = cpu_seconds(node.pid)
            node.sink.sendall(frames)
            time.sleep(0.1)
            node.reach(destinations[-1])
            return count / (cpu_seconds(node.pid) - before)

        return turn

    nodes = side_by_side(mesh, makes)
    figures = interleave({name: rate(node) for name, node in nodes.items()}, 41)
    rows = [[name, spread(own)] for name, own in figures.items()]
    table(["Announces", "A second of CPU time"], rows)


def pauses(mesh):
    transit = Transit(mesh, "rnshook", modules.TRIVIAL)
    node, large = transit.node, modules.saved(mesh, modules.large())
    tickets = [node.ticket("read") for _ in range(100)]

    def poll():
        clients = start(mesh, OURS / "bench", "poll", *tickets, stdout=subprocess.PIPE)
        assert clients.stdout.readline() == b"polling\n"
        time.sleep(10)
        assert clients.poll() is None
        clients.kill()

    rows = []
    for name, work in {
        "nothing": lambda: time.sleep(10),
        "a module of 1 MB compiles": lambda: node.ctl("hook", "load", large, "--name", "large"),
        "100 clients connect, and each reads stats 10 times a second": poll,
    }.items():
        with ThreadPoolExecutor() as pool:
            working, delays = pool.submit(work), []
            while not working.done():
                delays.append(transit.forward(transit.packets(1)) * 1000)
                time.sleep(0.001)
            working.result()
        delays.sort()
        figures = delays[len(delays) // 2], delays[len(delays) * 99 // 100], delays[-1]
        rows.append([name, f"{len(delays):,}", *(f"{figure:.2f}" for figure in figures)])
    table(["While", "Packets, none lost", "Median delay, ms", "99th centile", "Worst"], rows)
