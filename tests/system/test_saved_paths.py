"""The node's own files of paths and announces."""

import time

import pytest

from mesh import wait_for
from mesh.packets import Destination


def tables(node):
    return node.state / "reticulum/storage"


def learn(hub, *announces):
    hub["A"].send(*announces)

    def are_known():
        hops = {own: path["hops"] for own, path in hub.node.paths().items()}
        return all(hops.get(own.destination.hex()) == own.hops + 1 for own in announces)

    wait_for(are_known, "the paths")


def test_many_paths_return_from_a_few_files(hub):
    announces = [Destination().announce() for _ in range(1200)]
    learn(hub, *announces)
    before = hub.node.paths()
    hub.node.stop()
    assert sum(path.is_file() for path in tables(hub.node).parent.rglob("*")) < 10
    assert hub.node.start().paths().keys() == before.keys()


def test_a_save_that_fails_half_way_leaves_the_earlier_paths(hub):
    node = hub.node
    far = Destination()
    learn(hub, far.announce())
    node.stop()
    node.start()
    hub.accept("A")
    learn(hub, far.announce(hops=2, via=bytes(16), emitted=time.time() + 60))
    # This is written after the announces, and before the paths.
    blocked = tables(node) / "packet_hashlist.raw"
    blocked.unlink()
    (blocked / "in the way").mkdir(parents=True)
    node.stop()
    assert "the paths cannot be saved" in node.log
    (blocked / "in the way").rmdir()
    blocked.rmdir()
    assert node.start().paths()[far.hash.hex()]["hops"] == 1


@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_announce_costs_only_its_own_path(hub, damage):
    learn(hub, *(Destination().announce() for _ in range(3)))
    hub.node.stop()
    file = tables(hub.node) / "announces"
    whole = file.read_bytes()
    file.write_bytes(whole[:-1] + bytes([whole[-1] ^ 1]) * (damage == "flipped"))
    assert len(hub.node.start().paths()) == 2
