"""Modules that members fetch by their hash."""

import os
import re

import pytest

from mesh import wait_for, wat
from mesh.hubs import Admin, HubServer, wait_until_joined
from mesh.namespaces import Internet

MARK = b"no business of the hub's"


def padded(mesh, size=100_000):
    """A file with a module of about this size."""
    file = mesh.new_folder() / "padded.wat"
    padding = f'(@custom "padding" "{MARK.decode()}{os.urandom(size // 2).hex()}")'
    file.write_text(wat.module("Tick", "(i32.const 0)", padding))
    return file


def test_a_member_loads_by_hash_what_the_hub_holds_and_cannot_read(admin, hub_server, mesh):
    node = admin.member("roof")
    source = admin.ctl("hub", "push", padded(mesh)).out.strip()
    loaded = admin.json("--node", "roof", "hook", "load", source)
    assert source == f"hash:{loaded['module']}" and source.startswith(f"hash:{loaded['name']}")
    assert MARK not in hub_server.stored() and loaded["module"].encode() not in hub_server.stored()
    assert list((node.state / "fetching").iterdir()) == []

    other = admin.ctl("hub", "push", padded(mesh)).out.strip()
    node.ctl("hook", "reload", loaded["name"], other)
    assert f"hash:{node.hook(loaded['name'])['module']}" == other


def test_a_hash_that_nobody_has_is_refused_with_the_next_step(admin, hub_server, node):
    member = admin.member("roof")
    unknown = "hash:" + "ab" * 32
    assert "hub push" in member.ctl("hook", "load", unknown, status=1).err
    assert "no hub" in node.ctl("hook", "load", unknown, status=1).err
    assert "64 hexadecimal" in node.ctl("hook", "load", "hash:abc", status=2).err


def test_a_module_comes_from_a_fellow_member_and_never_from_another_admins(admin, mesh):
    neighbour = Admin(mesh)
    club = neighbour.add(admin.add(HubServer(mesh, admin, neighbour).start()))
    holder = admin.member("one")
    taker = admin.member("two")
    foreign = neighbour.member("three")
    source = "hash:" + holder.json("hook", "load", padded(mesh))["module"]

    wait_for(lambda: taker.ctl("hook", "load", source, status=None).status == 0, "the fetch")
    assert list((club.folder / "modules").iterdir()) == []
    foreign.ctl("hook", "load", source, status=1)


@pytest.mark.parametrize("how", ["load", "apply", "queue"])
def test_a_rollout_uploads_its_module_once(mesh, how):
    internet = Internet(mesh)
    laptop = internet.host()
    server = internet.host()
    site = internet.host()
    admin = Admin(mesh, laptop, args=("--timeout", "40s"))
    hub = admin.add(HubServer(mesh, admin, host=server).start())
    nodes = [admin.member(f"relay-{number}", site) for number in range(5)]
    module = padded(mesh, 500_000)

    def sent():
        return int(
            re.search(r"TX:.*\n\s*(\d+)", laptop.run("ip", "-s", "link", "show", "uplink"))[1]
        )

    before = sent()
    if how == "apply":
        plan = nodes[0].file("plan.yaml", f"hooks: {{padded: {{module: {module}}}}}")
        admin.ctl("fleet", "apply", plan, "--watch", "1s")
    else:
        admin.ctl("--node", "relay-*", *["--queue"] * (how == "queue"), "hook", "load", module)
    assert 500_000 < sent() - before < 1_000_000
    for node in nodes:
        wait_for(lambda own=node: own.json("hook", "list"), "the hook", 60)
    assert hub.log.count("was stored") == 1


def test_a_fetch_goes_on_where_a_crash_has_cut_it_off(admin, mesh):
    hub = admin.add(HubServer(mesh, admin, args=["--verbose"]).start())
    node = admin.member("roof")
    source = admin.ctl("hub", "push", padded(mesh, 1_500_000)).out.strip()
    node.stop()
    letter = admin.queue("roof", "hook", "load", source, "--name", "large")

    def offsets():
        return [int(offset) for offset in re.findall(r"bytes from (\d+) of a module", hub.log)]

    node.start()
    wait_for(lambda: len(offsets()) > 2, "the first pieces")
    node.kill()
    [part] = (node.state / "fetching").iterdir()
    held = part.stat().st_size
    assert 0 < held < 1_500_000, "it was to be cut off"
    wait_until_joined(node.start())
    assert admin.answer(letter)["status"] == "applied"
    assert offsets().count(0) == 1 and held in offsets()
