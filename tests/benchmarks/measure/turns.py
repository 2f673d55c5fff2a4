"""Contenders take turns, and their figures are printed as tables."""

import random
import statistics
import subprocess
from pathlib import Path

from mesh.system import CACHE

OURS = CACHE / "release" / "release"
PEER = CACHE / "peer" / "release"


def start(mesh, *command, **options):
    """A process that ends with the benchmark."""
    process = subprocess.Popen(list(map(str, command)), **options)
    mesh.cleanup.callback(process.wait)
    mesh.cleanup.callback(process.kill)
    return process


def worker(mesh, *command, count):
    """A function that has a process work `count` times, and returns the nanoseconds for one."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = start(mesh, *command, **pipes)

    def turn(count=count):
        print(count, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    def finish():
        process.stdin.close()
        assert process.wait(30) == 0, command

    mesh.cleanup.callback(finish)
    return turn


def cpu_seconds(pid):
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def interleave(contenders, rounds):
    """Each contender's figures. The first round only warms up, and each has another order."""
    figures = {name: [] for name in contenders}
    order = random.Random(0)
    for _ in range(rounds + 1):
        for name in order.sample(list(contenders), len(contenders)):
            figures[name].append(contenders[name]())
    return {name: own[1:] for name, own in figures.items()}


def spread(figures, unit=1, digits=0):
    """The median, and the first and third quartiles."""
    low, median, high = (f"{x / unit:,.{digits}f}" for x in statistics.quantiles(figures))
    return f"{median} ({low}–{high})"


def ratio(above, below):
    """Taken round by round, so that the machine's slow spells cancel out."""
    return spread([a / b for a, b in zip(above, below, strict=True)], digits=2)


def table(head, rows):
    for row in [head, ["---"] * len(head), *rows]:
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)
