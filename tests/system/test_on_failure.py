"""`--on-failure drop`: a filter that cannot judge a packet drops it."""

import pytest

from mesh import wait_for, wat
from mesh.guarding import append_to_config, dropping, hang_up, new_route, on, passed
from mesh.holder import holder
from mesh.traffic import stray

FAULTY = on("x", "unreachable")
CLOSED = "--role=filter", "--on-failure=drop"


def assert_drops_all(hub, name):
    """Plain data does not get through, so only the hook's count says when it has been handled."""
    before = hub.node.hook(name)["dropped_on_failure"]
    hub["A"].send(stray(), stray(), stray())
    wait_for(lambda: hub.node.hook(name)["dropped_on_failure"] == before + 3, "three drops")


def assert_cut_off_until(route, name, *remedy):
    hub = route.hub
    lost = route.packet(b"lost")
    before = hub.node.hook(name)["dropped_on_failure"]
    hub["A"].send(lost)
    wait_for(lambda: hub.node.hook(name)["dropped_on_failure"] == before + 1, "the drop")
    hub.node.ctl(*remedy)
    assert passed(route, "k") == "k"
    assert not hub["B"].matching(payload=lost.payload)


def test_a_fault_drops_its_packet_only_where_that_was_asked_for(mesh):
    route = new_route(mesh)
    node = route.hub.node
    node.load("wall", FAULTY, "--role=filter")
    assert passed(route, "xk") == "xk"
    node.ctl("hook", "set", "wall", "--on-failure=drop")
    assert passed(route, "xkx") == "k"
    assert node.hook("wall")["dropped_on_failure"] == 2
    node.ctl("hook", "set", "wall", "--on-failure=pass")
    assert passed(route, "xk") == "xk"

    node.ctl("hook", "reload", "wall", "--on-failure=drop")
    node.ctl("hook", "reload", "wall", node.file("next.wat", on("y", "unreachable")))
    assert passed(route, "xy") == "x"


def test_a_hook_that_its_faults_disabled_drops_all_until_it_is_enabled_or_switched_off(mesh):
    route = new_route(mesh)
    node = route.hub.node
    node.load("wall", FAULTY, *CLOSED, "--limit=max_faults=2")
    for remedy in "enable", "disable":
        route.hub["A"].send(route.packet(b"x1"), route.packet(b"x2"))
        wait_for(lambda: node.hook("wall")["status"] == "faulted", "the faults")
        assert_cut_off_until(route, "wall", "hook", remedy, "wall")
    assert passed(route, "x") == "x"


def test_a_suspended_hook_drops_all(mesh):
    route = new_route(mesh)
    hub = route.hub
    node = route.hub.node
    endless = on("x", "(loop $spin (br $spin)) (i32.const 0)")
    limits = "--limit=max_faults=1000", "--limit=fuel=1000M"
    node.load("wall", endless, "--role=trusted", "--on-failure=drop", *limits)

    def is_suspended():
        before = node.hook("wall")["dropped_on_failure"]
        hub["A"].send(route.packet(b"x%d" % before))
        wait_for(lambda: node.hook("wall")["dropped_on_failure"] > before, "the drop")
        return node.hook("wall")["status"] == "suspended"

    wait_for(is_suspended, "the suspension")
    assert_cut_off_until(route, "wall", "hook", "disable", "wall")


def test_a_stored_hook_that_does_not_start_drops_all_until_it_is_switched_off(mesh):
    hub = mesh.hub("A", "B")
    node = hub.node
    node.load("wall", dropping("d"), *CLOSED)
    node.kill()
    for file in (node.state / "modules").iterdir():
        file.unlink()
    node.start()
    hub.accept("A")
    hub.accept("B")
    assert node.hook("wall")["status"] == "failed"
    assert_drops_all(hub, "wall")
    node.ctl("hook", "disable", "wall")
    hub.flush("A", "B", hub.destination("B"))


@pytest.mark.parametrize(
    "lines",
    ["path = missing.wasm", "path = stock:firewall\npriority = high", "role = filter"],
    ids=["missing module", "bad setting", "no path"],
)
def test_a_configs_hook_that_never_loaded_drops_all_until_it_is_switched_off(mesh, lines):
    hub = mesh.hub("A", "B", extra=f"[hook_wall]\n{lines}\non_failure = drop")
    assert_drops_all(hub, "wall")
    hub.node.ctl("hook", "disable", "wall")
    hub.flush("A", "B", hub.destination("B"))


def test_a_broken_section_that_is_switched_off_drops_nothing(mesh):
    route = new_route(mesh, "[hook_wall]\npath = missing.wasm\non_failure = drop\nenabled = no")
    assert passed(route, "k") == "k"


def test_sighup_takes_the_setting_and_refuses_an_unknown_word(mesh):
    module = mesh.folder / "wall.wat"
    module.write_text(FAULTY)
    route = new_route(mesh, f"[hook_wall]\npath = {module}\nrole = filter")
    node = route.hub.node
    append_to_config(node, "on_failure = drop")
    assert "read again" in hang_up(node)
    assert passed(route, "xk") == "k"
    append_to_config(node, f"[hook_other]\npath = {module}\non_failure = block")
    assert "`pass` or `drop`" in hang_up(node)


def test_a_shadow_that_faults_drops_nothing(mesh):
    route = new_route(mesh)
    node = route.hub.node
    node.load("alone", FAULTY, *CLOSED, "--shadow")
    node.load("wall", dropping("d"), *CLOSED)
    node.ctl("hook", "reload", "wall", node.file("next.wat", FAULTY), "--shadow")
    assert passed(route, "xd") == "x"


def test_only_admin_changes_it_in_either_direction_and_by_any_way(node):
    admin = holder(node)
    caller = holder(node, "load,reload,configure", "--role=trusted")
    module = node.file("wall.wat", dropping("d"))
    assert "`admin`" in caller.refused("hook", "load", module, *CLOSED)
    caller.ctl("hook", "load", module)

    for word in "drop", "pass":
        flag = f"--on-failure={word}"
        for command in ("set", "wall"), ("reload", "wall"), ("reload", "wall", "--shadow"):
            assert "`admin`" in caller.refused("hook", *command, flag), command
        admin.ctl("hook", "reload", "wall", "--shadow", flag)
        assert "`admin`" in caller.refused("hook", "promote", "wall")
        admin.ctl("hook", "promote", "wall", "--confirm-within=1h")
        for verb in "confirm", "rollback":
            assert "`admin`" in caller.refused("hook", verb, "wall"), verb
        admin.ctl("hook", "confirm", "wall")
        assert caller.json("hook", "set", "wall", "a=b")["drops_on_failure"] == (word == "drop")


def test_it_is_refused_for_an_observer_and_where_nothing_can_be_dropped(node):
    quiet = wat.always("PreIngress", wat.CONTINUE)
    assert "for a filter" in node.load("watch", quiet, "--on-failure=drop", status=1).err
    assert "for a filter" in node.load("tick", wat.always("Tick", 0), *CLOSED, status=1).err
    node.load("watch", quiet)
    for verb in "set", "reload":
        assert "for a filter" in node.ctl("hook", verb, "watch", "--on-failure=drop", status=1).err
    assert not node.hook("watch")["drops_on_failure"]

    node.load("wall", quiet, *CLOSED)
    assert "for a filter" in node.ctl("hook", "reload", "wall", "--role=observer", status=1).err
