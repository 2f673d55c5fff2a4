import contextlib
import sys
import tempfile
from functools import partial
from pathlib import Path

from mesh import Mesh, isolate

from . import (
    airtime,
    calls,
    containment,
    control,
    crowd,
    ferries,
    footprint,
    forwarding,
    growth,
    spokes,
)

BENCHMARKS = {
    "calls": calls.beside_peer_and_floor,
    "hooks": calls.kinds_of_hook,
    "forwarding": forwarding.throughput,
    "instructions": forwarding.instructions,
    "announces": forwarding.announces,
    "pauses": forwarding.pauses,
    "peers": crowd.many_peers,
    "bad-peers": crowd.bad_peers,
    "growth": partial(growth.growth, hubs=growth.OURS),
    "growth-rnsd": partial(growth.growth, hubs=growth.RNSD),
    "growth-rns-net": partial(growth.growth, hubs=growth.PLAIN),
    "containment": containment.containment,
    "triggers": control.triggers,
    "relayed": control.relayed,
    "slow-link": control.slow_link,
    "swap": control.swap,
    "hub": spokes.many_spokes,
    "peering": ferries.beside_tcp,
    "footprint": footprint.footprint,
    "airtime": airtime.transfer,
    "idle-hour": footprint.idle_hour,
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"there is no benchmark {', '.join(unknown)}; there are {', '.join(BENCHMARKS)}")
isolate()
for name in sys.argv[1:] or [name for name in BENCHMARKS if name != "idle-hour"]:
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as cleanup:
        BENCHMARKS[name](Mesh(Path(folder), cleanup))
