"""What hooks that are valid but slow cost the node."""

import socket
import time

from mesh import hostile, owner, wat
from mesh.hostile import MIB
from mesh.network import client, config
from mesh.system import free_port

from .transit import side_by_side
from .turns import interleave, ratio, spread, table

NONE = "none"
TRIVIAL = wat.always("PreIngress", wat.CONTINUE)
# A hundred of them must fit in the node's budget of memory.
SMALL_AND_SLOW = hostile.slow_observer(MIB)
# How many hooks, their module, and that of each one's shadow.
LOADS = {
    NONE: (0, None, None),
    "a slow observer": (1, hostile.slow_observer(), None),
    "100 slow observers": (100, SMALL_AND_SLOW, None),
    "100 trivial observers": (100, TRIVIAL, None),
    "100 trivial observers with slow shadows": (100, TRIVIAL, SMALL_AND_SLOW),
}


def containment(mesh):
    forwarding(mesh)
    start_up(mesh)


def forwarding(mesh, rounds=11, seconds=1):
    def rate(transit):
        def turn():
            """Hooks save time up while the others have their turns, so the start does not count.

            They also save it up while packets are being made, so all are made first.
            """
            warming = transit.packets(count // 2)
            measured = transit.packets(count)
            transit.forward(warming)
            return count / transit.forward(measured)

        return turn

    nodes = side_by_side(mesh, dict.fromkeys(LOADS, ["rnshook"]))
    for name, transit in nodes.items():
        load(transit.node, *LOADS[name])
    count = int(seconds * 20_000 / nodes[NONE].forward(nodes[NONE].packets(20_000)))
    figures = interleave({name: rate(transit) for name, transit in nodes.items()}, rounds)
    rows = [
        [name, spread(own, 1000), ratio(own, figures[NONE]), missed(nodes[name].node)]
        for name, own in figures.items()
    ]
    table(["Hooks", "Thousand packets/s", "÷ none", "Events that they missed"], rows)


def load(node, count, live, shadow):
    for name in (f"hook-{number}" for number in range(count)):
        owner.call(node, "/hook/load", name=name, spec={"module": {"bytes": live.encode()}})
        if shadow:
            spec = {"module": {"bytes": shadow.encode()}, "shadow": True}
            owner.call(node, "/hook/reload", name=name, spec=spec)


def missed(node):
    hooks = node.json("hook", "list")
    skipped, calls = (sum(hook[field] for hook in hooks) for field in ("skipped", "calls"))
    return f"{skipped / (skipped + calls):.1%}" if hooks else "–"


def start_up(mesh, hooks=6, misses=50_000_000):
    listener = mesh.cleanup.enter_context(socket.create_server(("127.0.0.1", free_port())))
    listener.settimeout(300)
    node = mesh.node_in(mesh.new_folder(config({"A": client(listener.getsockname()[1])})))

    def start():
        """The seconds until its interface has connected, and until its hooks have started."""
        began = time.perf_counter()
        node.start(patient=False)
        mesh.cleanup.enter_context(listener.accept()[0])
        up = time.perf_counter() - began
        while "starting" in (statuses := {hook["status"] for hook in node.json("hook", "list")}):
            time.sleep(0.2)
        assert statuses <= {"active"}, statuses
        return f"{up:.1f}", f"{time.perf_counter() - began:.1f}"

    rows = [[NONE, *start()]]
    field = 32 * MIB
    work = hostile.lay_trail(field) + hostile.cache_misses(misses)
    limits = "--role=filter", "--limit=fuel=100M", "--limit=memory=64MiB"
    for number in range(hooks):
        node.load(f"slow-{number}", hostile.module("", field=field, start=work), *limits)
    node.stop()
    rows.append([f"{hooks} that are slow to start", *start()])
    table(["Stored hooks", "Interfaces are up after, s", "All hooks have started after"], rows)
