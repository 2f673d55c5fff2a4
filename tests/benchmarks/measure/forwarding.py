"""Whole nodes passing packets on."""

import re
import statistics
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from mesh.packets import Destination
from mesh.traffic import load_stock
from mesh.wire import frame

from . import modules
from .transit import Transit, side_by_side
from .turns import OURS, cpu_seconds, interleave, ratio, spread, start, table

MAKES = {
    "plain `rns-net`": ["plain"],
    "rnshook, no hook": ["rnshook"],
    "rnshook, trivial hook": ["rnshook", modules.TRIVIAL],
    "peer, no hook": ["peer"],
    "peer, trivial hook": ["peer", modules.TRIVIAL],
}


STOCK = "rnshook, three stock hooks"


def throughput(mesh):
    def turn(node, count):
        frames = node.packets(count)
        before = cpu_seconds(node.pid)
        seconds = node.forward(frames)
        return count / seconds, count / (cpu_seconds(node.pid) - before)

    nodes = side_by_side(mesh, MAKES | {STOCK: ["rnshook"], "Python `rnsd`": ["rnsd"]})
    load_three_stock_hooks(nodes[STOCK].node)
    counts = {name: 2000 if "rnsd" in name else 100_000 for name in nodes}
    turns = interleave({name: partial(turn, nodes[name], counts[name]) for name in nodes}, 31)
    for name in "rnshook, trivial hook", STOCK:
        hooks = nodes[name].node.json("hook", "list")
        assert all(hook["calls"] + hook["skipped"] > 2_000_000 for hook in hooks), hooks
        missed = {own["name"]: own["skipped"] / (own["calls"] + own["skipped"]) for own in hooks}
        print(*(f"`{hook}` missed {share:.0%}." for hook, share in missed.items()), end="\n\n")
    by_clock, by_cpu = ({name: [own[n] for own in turns[name]] for name in turns} for n in (0, 1))
    rows = [
        [name, spread(by_clock[name], 1000), spread(own, 1000)]
        + [ratio(own, by_cpu[other]) for other in ("plain `rns-net`", "rnshook, no hook")]
        for name, own in by_cpu.items()
    ]
    head = ["Forwarding", "Thousand packets/s", "A second of CPU time", "÷ plain", "÷ no hook"]
    table(head, rows)


def load_three_stock_hooks(node):
    load_stock(node, "firewall", rules="drop in hops>16; drop type=link_request; allow")
    load_stock(node, "rate_limiter")
    load_stock(node, "traffic_stats")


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
    makes = {name: make for name, make in MAKES.items() if "peer" not in name}
    nodes = side_by_side(mesh, makes | {STOCK: ["rnshook"]})
    load_three_stock_hooks(nodes[STOCK].node)
    # Only now, since valgrind does not let a node start its compiler.
    with ThreadPoolExecutor(len(nodes)) as pool:
        list(pool.map(lambda node: node.restart_under(callgrind), nodes.values()))
    figures = interleave({name: counted(node) for name, node in nodes.items()}, 25)
    plain = statistics.median(figures["plain `rns-net`"])
    rows = [
        [name, spread(own), f"{statistics.median(own) / plain - 1:+.1%}"]
        for name, own in figures.items()
    ]
    table(["Forwarding", "Instructions a packet", "Over plain"], rows)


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
    node = transit.node
    large = modules.saved(mesh, modules.large())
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
            working = pool.submit(work)
            delays = []
            while not working.done():
                delays.append(transit.forward(transit.packets(1)) * 1000)
                time.sleep(0.001)
            working.result()
        delays.sort()
        figures = delays[len(delays) // 2], delays[len(delays) * 99 // 100], delays[-1]
        rows.append([name, f"{len(delays):,}", *(f"{figure:.2f}" for figure in figures)])
    table(["While", "Packets, none lost", "Median delay, ms", "99th centile", "Worst"], rows)
