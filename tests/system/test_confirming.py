"""`--confirm-within` for settings, map entries and interfaces."""

import socket

from mesh import free_port, wait_for
from mesh.clock import Clock
from mesh.guarding import entries
from mesh.holder import holder, version
from mesh.network import server

SOON = "--confirm-within=1s"
LATE = "--confirm-within=1h"


def load(node, name="h"):
    node.ctl("hook", "load", version(node, 1), "--name", name, "--set=level=low")
    for key in "changed", "deleted":
        node.ctl("map", "set", name, "m", key, "old")


def change_all(caller, name, flag):
    caller.ctl("hook", "set", name, "level=high", "--priority=7", flag)
    caller.ctl("map", "set", name, "m", "changed", "new", flag)
    caller.ctl("map", "set", name, "m", "added", "new", flag)
    caller.ctl("map", "delete", name, "m", "deleted", flag)


def state(node, name="h"):
    hook = node.hook(name)
    return hook["params"]["level"], hook["priority"], entries(node, name)


OLD = "low", 0, {"changed": "old", "deleted": "old"}
NEW = "high", 7, {"changed": "new", "added": "new"}


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def interfaces(node, field="enabled"):
    return {i["name"]: i[field] for i in node.json("interface", "list") if len(i["name"]) == 1}


def test_unconfirmed_settings_and_entries_are_undone_for_good(node):
    load(node)
    change_all(node, "h", SOON)
    wait_for(lambda: state(node) == OLD, "the undoing")
    assert "no change waiting" in node.ctl("hook", "confirm", "h", status=1).err
    assert state(node.crash_and_restart()) == OLD


def test_a_restart_neither_forgets_nor_hastens_the_undoing_and_configure_confirms(mesh):
    clock = Clock(mesh)
    node = clock.node
    caller = holder(node, "configure")
    for name in "kept", "undone":
        load(node, name)
        change_all(caller, name, LATE)
    clock.power_cut(0)
    assert state(node, "kept") == state(node, "undone") == NEW
    for scopes in "read", "reload":
        holder(node, scopes).refused("hook", "confirm", "kept")
    caller.ctl("hook", "confirm", "kept")
    clock.power_cut(7200)
    assert (state(node, "kept"), state(node, "undone")) == (NEW, OLD)


def test_configure_cannot_confirm_a_reload_by_adding_a_change_of_its_own(node):
    load(node)
    caller = holder(node, "configure")
    caller.ctl("hook", "set", "h", "level=high", LATE)
    caller.ctl("hook", "confirm", "h")
    node.ctl("hook", "reload", "h", version(node, 2), LATE)
    assert "unconfirmed" in caller.ctl("hook", "set", "h", "a=b", LATE, status=1).err
    caller.ctl("hook", "set", "h", "a=b")
    caller.ctl("map", "set", "h", "m", "key", "value", LATE)
    assert "`reload`" in caller.refused("hook", "confirm", "h")
    assert node.hook("h")["confirm_within"] is not None


def test_an_entry_goes_back_to_its_last_settled_value(node):
    load(node)
    for value in "first", "second":
        node.ctl("map", "set", "h", "m", "changed", value, LATE)
    node.ctl("map", "set", "h", "m", "added", "waiting", LATE)
    node.ctl("map", "set", "h", "m", "added", "settled")
    node.ctl("map", "delete", "h", "m", "deleted", SOON)
    expected = {"changed": "old", "deleted": "old", "added": "settled"}
    wait_for(lambda: entries(node, "h") == expected, "the undoing")


def test_a_later_change_does_not_put_off_the_undoing_of_an_earlier_entry(node):
    load(node)
    node.ctl("map", "set", "h", "m", "changed", "new", LATE)
    node.ctl("map", "set", "h", "m", "added", "new", "--confirm-within=7d")
    assert node.hook("h")["confirm_within"] <= 3600


def test_an_unconfirmed_change_of_protection_is_undone(node):
    load(node)
    node.ctl("hook", "set", "h", "--protect", SOON)
    wait_for(lambda: node.hook("h")["confirm_within"] is None, "the undoing")
    assert not node.hook("h")["protected"]


def test_an_interface_is_switched_back_unless_that_is_confirmed(mesh):
    ports = {name: free_port() for name in "ABC"}
    node = mesh.node({name: server(port) for name, port in ports.items()})
    node.ctl("interface", "disable", "B")
    assert "interface confirm C" in node.ctl("interface", "disable", "C", LATE).err
    assert "unconfirmed" in node.ctl("interface", "enable", "C", LATE, status=1).err
    for outsider in holder(node, "read"), holder(node, "admin", "--hook=guest-*"):
        outsider.refused("interface", "confirm", "C")
    assert 0 < interfaces(node, "confirm_within")["C"] <= 3600
    holder(node).ctl("interface", "confirm", "C")

    node.ctl("interface", "disable", "A", SOON)
    node.ctl("interface", "enable", "B", SOON)
    expected = {"A": True, "B": False, "C": False}
    wait_for(lambda: interfaces(node) == expected, "the undoing")
    wait_for(lambda: {name: listens(port) for name, port in ports.items()} == expected, "the ports")
    assert "no change waiting" in node.ctl("interface", "confirm", "A", status=1).err
    assert interfaces(node.crash_and_restart()) == expected
    assert set(interfaces(node, "confirm_within").values()) == {None}


def test_an_undone_reload_gives_an_interface_its_old_settings(mesh):
    old = free_port()
    new = free_port()
    node = mesh.node({"A": server(old)})
    path = node.folder / "config"
    path.write_text(path.read_text().replace(str(old), str(new)))
    node.ctl("interface", "reload", "A", SOON)
    wait_for(lambda: "is undone" in node.log and listens(old) and not listens(new), "the undoing")

    node.ctl("interface", "reload", "A", LATE)
    node.ctl("interface", "confirm", "A")
    wait_for(lambda: listens(new) and not listens(old), "the new port")


def test_the_time_to_confirm_an_interface_runs_on_across_restarts(mesh):
    clock = Clock(mesh)
    port = free_port()
    node = clock.node
    settings = "".join(f"{key} = {value}\n" for key, value in server(port).items())
    with open(node.folder / "config", "a") as config:
        config.write(f"[[A]]\nenabled = yes\n{settings}")
    clock.power_cut(0)
    node.ctl("interface", "disable", "A", LATE)
    clock.power_cut(7200)
    assert interfaces(node) == {"A": True}

    node.ctl("interface", "disable", "A", LATE)
    clock.power_cut(7200)
    assert interfaces(node) == {"A": False} and not listens(port)
    clock.set(14400)
    # Any change has the node look at its clock.
    node.ticket("read")
    wait_for(lambda: listens(port), "the undoing")
