"""Generated hooks that are valid and hostile. tests/soak runs many more, and times the packets."""

from mesh import hostile
from mesh.traffic import Route


def test_a_seed_decides_its_module():
    texts = [hostile.generate(seed).text for seed in (1, 2, 1)]
    assert texts[0] == texts[2] != texts[1]


def test_no_kind_of_hostile_hook_and_no_mixture_loses_a_packet(mesh):
    route = Route(mesh.hub("A", "B"), "A", "B")
    kinds = list(hostile.KINDS)
    node = route.hub.node
    for seed, mixture in enumerate([*([kind] for kind in kinds), kinds, None, None]):
        hook = hostile.generate(seed, mixture)
        node.load(f"hostile-{seed}", hook.text, *hook.args)
        for _ in range(5):
            packet = route.packet()
            route.hub["A"].send(packet)
            route.hub["B"].expect(payload=packet.payload)
    hooks = node.json("hook", "list")
    assert len(hooks) == 8 and all(hook["calls"] + hook["skipped"] >= 5 for hook in hooks)
    assert any(hook["faults"] for hook in hooks)
    assert node.stop() == 0
