"""What one call costs, with no node around it."""

from mesh.system import ROOT

from . import modules
from .turns import OURS, PEER, interleave, ratio, spread, table, worker

STOCK = {
    "airtime_guard": ["PreEgress"],
    "announce_filter": ["AnnounceReceived", "max_hops=16"],
    "beacon": ["Tick", "every=1h"],
    "firewall": ["PostIngress", "rules=drop in hops>16; drop type=link_request; allow"],
    "packet_logger": ["PreIngress"],
    "packet_mirror": ["PreIngress", "to=B"],
    "path_modifier": ["PostIngress"],
    "peer_guard": ["PreIngress"],
    "rate_limiter": ["AnnounceReceived"],
    "traffic_stats": ["PreIngress"],
}


def ours(mesh, path, point="PreIngress", *params, copies=1, count=20_000):
    return worker(mesh, OURS / "bench", "calls", path, point, copies, *params, count=count)


def beside_peer_and_floor(mesh):
    rows = []
    for work, text in {"trivial": modules.TRIVIAL, "two look-ups": modules.TWO_LOOK_UPS}.items():
        path = modules.saved(mesh, text)
        contenders = {
            "floor": worker(mesh, OURS / "bench", "floor", path, count=100_000),
            "ours": ours(mesh, path, count=100_000),
            "peer": worker(mesh, PEER / "peer-calls", path, count=20_000),
        }
        floor, own, peer = interleave(contenders, 101).values()
        rows.append([work, *map(spread, [floor, own, peer]), ratio(own, floor), ratio(peer, own)])
    table(["Hook", "Floor, ns", "rnshook, ns", "Peer, ns", "÷ floor", "Peer ÷ rnshook"], rows)


def kinds_of_hook(mesh):
    trivial = modules.saved(mesh, modules.TRIVIAL)
    contenders = {
        "feature compiled out": worker(mesh, PEER / "compiled-out", count=1_000_000),
        "compiled in, no hook": ours(mesh, trivial, copies=0, count=1_000_000),
    }
    for copies in 1, 10, 100:
        contenders[f"chain of {copies}"] = ours(
            mesh, trivial, copies=copies, count=20_000 // copies
        )
    contenders["reads the packet's hash"] = ours(mesh, modules.saved(mesh, modules.READS_HASH))
    contenders["drops and logs"] = ours(mesh, modules.saved(mesh, modules.FILTERS_AND_LOGS))
    for entries in 10_000, 1_000_000:
        turn = ours(mesh, modules.saved(mesh, modules.counting(entries)))
        turn(entries)
        contenders[f"adds to a map of {entries:,}"] = turn
    for name, arguments in STOCK.items():
        path = ROOT / "hook-node" / "stock" / f"{name}.wasm"
        contenders[f"`{name}` at {arguments[0]}"] = ours(mesh, path, *arguments, count=2000)
    figures = interleave(contenders, 41)
    table(["Work", "ns"], [[name, spread(own, digits=1)] for name, own in figures.items()])
