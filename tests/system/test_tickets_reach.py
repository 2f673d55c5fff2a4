"""Where a role or a time is missing or far-fetched, a ticket gains nothing by it."""

import json

from mesh import wait_for
from mesh.clock import Clock, shifted
from mesh.guarding import hang_up
from mesh.holder import Admin, holder, names, version


def test_a_hook_that_never_loaded_takes_the_highest_role_to_change(mesh):
    node = mesh.node(extra="[hook_broken]\npath = missing.wasm")
    assert "`trusted`" in holder(node, "load").refused("hook", "unload", "broken")
    assert names(node.json("hook", "list")) == ["broken"]


def test_a_hook_whose_role_the_policy_has_lost_takes_the_highest_role_to_change(mesh):
    policy = mesh.folder / "policy.yaml"
    roles = [{"name": name, "inherits": "observer"} for name in ("passing", "last")]
    policy.write_text(json.dumps({"roles": roles}))
    node = mesh.node(extra=f"[rnshook]\npolicy = {policy}")
    node.ctl("hook", "load", version(node, 1), "--name=h", "--role=passing")
    config = node.folder / "config"
    config.write_text(config.read_text().replace(f"policy = {policy}", ""))
    assert "read again" in hang_up(node)
    wait_for(lambda: node.hook("h")["status"] == "failed", "the hook to stop")
    assert "`trusted`" in holder(node, "load").refused("hook", "unload", "h")
    holder(node).ctl("hook", "unload", "h")


def test_revoking_all_with_a_time_far_ahead_does_not_lock_admin_keys_out(mesh):
    clock = Clock(mesh)
    admin = Admin(mesh)
    node = clock.node
    node.ctl("key", "trust", admin.public)
    holder(node, "tickets").ctl("call", "/ticket/void", json.dumps({"time": 1 << 35}))
    assert "revoked" in admin.sign([node]).refused("info")
    clock.set(600)
    admin.sign([node], env=shifted(600)).ctl("info")
