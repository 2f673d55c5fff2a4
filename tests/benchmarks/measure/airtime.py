"""What `airtime_guard` costs an `rncp` transfer over LoRa."""

import time
from concurrent.futures import ThreadPoolExecutor

from mesh.lora import Gateway, Modulation
from mesh.traffic import counters, load_stock

from .turns import table

SIZE = 100_000
MODULATION = Modulation(factor=7, bandwidth=500_000)
GUARDS = {"none": None, "defaults": {}, "`overdraft=0s`": {"overdraft": "0s"}}


def transfer(mesh):
    gateways = {name: Gateway(mesh, MODULATION) for name in GUARDS}
    for name, params in GUARDS.items():
        if params is not None:
            load_stock(gateways[name].node, "airtime_guard", **params)
    # Each has a channel of its own and mostly waits for it, so they can run side by side.
    with ThreadPoolExecutor(len(gateways)) as pool:
        rows = list(pool.map(row, gateways, gateways.values()))
    table(["Guard", "Arrived", "Time, s", "Airtime, s", "Bytes on air", "Packets shed"], rows)


def row(name, gateway):
    channel = gateway.channel
    started = time.monotonic()
    airtime = channel.airtime
    size = channel.bytes
    arrived = gateway.copy(SIZE, timeout=900)
    seconds = time.monotonic() - started
    counts = {} if GUARDS[name] is None else counters(gateway.node, "airtime_guard")
    return [
        name,
        "yes" if arrived else "no",
        f"{seconds:.0f}",
        f"{channel.airtime - airtime:.1f}",
        f"{channel.bytes - size:,}",
        counts.get("shed.data", 0) + counts.get("shed.proof", 0),
    ]
