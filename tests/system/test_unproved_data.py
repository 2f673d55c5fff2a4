"""Data that nobody proves costs bounded memory."""

from mesh.packets import Packet
from mesh.process import resident_kib
from mesh.traffic import Route
from mesh.wire import frame


def test_the_ways_back_for_proofs_take_bounded_memory(mesh):
    route = Route(mesh.hub("A", "B"), "A", "B")
    hub = route.hub
    sizes = []
    to = route.packet().destination
    head = frame(Packet(to, b"", via=hub.via))[:-1]
    hub["B"]._record = lambda raw, record=hub["B"]._record: b"flood" in raw or record(raw)
    for first in range(0, 1_000_000, 250_000):
        hub["A"].socket.sendall(
            b"".join(b"%bflood%d\x7e" % (head, n) for n in range(first, first + 250_000))
        )
        assert route.carries(route.packet()) == [True]
        sizes.append(resident_kib(hub.node.process.pid))
    # The first round fills the duplicate filter.
    assert sizes[-1] - sizes[0] < 16 << 10, sizes
