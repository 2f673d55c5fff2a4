"""What an idle node takes."""

import re
import time
from pathlib import Path

from .transit import Transit, side_by_side
from .turns import OURS, PEER, table

THREE_HOOKS = "rate_limiter", "announce_filter", "traffic_stats"


def total(pid, pattern, field):
    texts = (path.read_text() for path in Path(f"/proc/{pid}").glob(pattern))
    return sum(int(re.search(rf"^{field}:\s+(\d+)", text, re.MULTILINE)[1]) for text in texts)


def wakes(pid):
    return total(pid, "task/*/status", "voluntary_ctxt_switches")


def footprint(mesh, seconds=60):
    ours = "rnshook, three stock hooks"
    makes = {"plain `rns-net`": ["plain"], ours: ["rnshook"], "Python `rnsd`": ["rnsd"]}
    nodes = side_by_side(mesh, makes)
    for name in THREE_HOOKS:
        nodes[ours].node.ctl("hook", "load", f"stock:{name}")
    # Threads that served those commands end after a while.
    time.sleep(20)
    before = {name: wakes(node.pid) for name, node in nodes.items()}
    time.sleep(seconds)
    rows = [
        [
            name,
            f"{total(node.pid, 'status', 'VmRSS') * 1024 / 1e6:.1f}",
            f"{total(node.pid, 'status', 'RssAnon') * 1024 / 1e6:.1f}",
            f"{(wakes(node.pid) - before[name]) / seconds:.2f}",
        ]
        for name, node in nodes.items()
    ]
    table(["Idle", "Resident, MB", "Of that not mapped from files", "Wakes a second"], rows)
    programs = {
        "`rns-ctl`": OURS / "rns-ctl",
        "a minimal client, `examples/trigger.rs`": OURS / "examples" / "trigger",
        "a node of plain `rns-net`": PEER / "plain-node",
    }
    sizes = [[name, f"{path.stat().st_size / 1e6:.1f}"] for name, path in programs.items()]
    table(["Program", "Stripped, MB"], sizes)


def idle_hour(mesh):
    """Each knows a path and is a shared instance."""
    makes = {"plain `rns-net`": "plain", "rnshook": "rnshook", "Python `rnsd`": "rnsd"}
    nodes = {
        name: Transit(mesh, make, share_instance="yes", instance_name=make)
        for name, make in makes.items()
    }
    for name in THREE_HOOKS:
        nodes["rnshook"].node.ctl("hook", "load", f"stock:{name}")
    before = {name: total(node.pid, "io", "write_bytes") for name, node in nodes.items()}
    time.sleep(3600)
    rows = [
        [name, f"{total(node.pid, 'io', 'write_bytes') - before[name]:,}"]
        for name, node in nodes.items()
    ]
    table(["In the first idle hour", "Bytes written to disk"], rows)
