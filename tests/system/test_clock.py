"""Tickets on a node whose clock is wrong, or jumps."""

import re
import time
from datetime import datetime

import pytest

from mesh import wait_for
from mesh.clock import Clock, shifted
from mesh.holder import Admin, holder, version

MINUTE = 60
HOUR = 3600
DAY = 86_400
YEAR = 365 * 86_400


@pytest.fixture
def clock(mesh):
    return Clock(mesh)


@pytest.fixture
def node(clock):
    return clock.node


@pytest.fixture
def admin(mesh, node):
    admin = Admin(mesh)
    node.ctl("key", "trust", admin.public)
    return admin


def nodes_time(refusal):
    return datetime.fromisoformat(re.search(r"the node's time is (\S+Z)", refusal)[1]).timestamp()


def test_a_refusal_shows_the_nodes_time(clock, node):
    caller = holder(node, "read", "--expires=1h")
    before = int(time.time())
    clock.set(DAY)
    refusal = caller.refused("hook", "list")
    assert "expired" in refusal and before <= nodes_time(refusal) - DAY <= time.time()


def test_setting_the_clock_back_does_not_revive_an_expired_ticket(clock, node, admin):
    lasting = holder(node, "read", "--expires=30d")
    ended = [
        holder(node, "read", "--expires=1h"),
        lasting.narrow("--expires=1h"),
        admin.sign([node], "read", "--expires=1h"),
    ]
    clock.set(2 * HOUR)
    assert "expired" in ended[0].refused("hook", "list")
    clock.set(0)
    for caller in ended:
        assert "expired" in caller.refused("hook", "list")
    assert lasting.json("info")["clock_ahead"] == pytest.approx(2 * HOUR, abs=2)


def test_nor_does_a_power_cut_after_which_the_clock_is_decades_behind(clock, node):
    brief, lasting = (holder(node, "read", "--expires", span) for span in ("1h", "30d"))
    clock.set(2 * HOUR)
    assert "expired" in brief.refused("hook", "list")
    clock.power_cut(-40 * YEAR)
    assert "expired" in brief.refused("hook", "list")
    lasting.ctl("hook", "list")
    assert "clock reset" in node.log


def test_a_ticket_that_expired_unused_stays_expired_after_a_power_cut(clock, node):
    unused = holder(node, "read", "--expires=3s")
    written = (node.state / "state.redb").stat

    def time_is_on_disk():
        return written().st_mtime >= unused.terms["expires"] - 0.1

    wait_for(time_is_on_disk, "the node to write its time down")
    # Reading the state waits for the write that has begun.
    node.ctl("audit")
    clock.power_cut(-HOUR)
    assert "expired" in unused.refused("hook", "list")


def test_time_goes_on_for_tickets_while_the_clock_is_behind(clock, node):
    clock.set(-YEAR)
    caller = holder(node, "read", "--expires=3s")
    assert caller.terms["expires"] > time.time() - DAY
    wait_for(lambda: "expired" in caller.ctl("info", status=None).err, "the expiry")


def test_a_jump_ahead_ends_an_open_subscription(mesh, clock, node):
    watching = holder(node, "read", "--expires=1h").follow(mesh, "call", "/stats/watch")
    clock.set(2 * HOUR)
    assert "expired" in watching.ending()


def test_a_little_skew_is_tolerated_before_the_start(node, admin):
    admin.sign([node], "read", env=shifted(4 * MINUTE)).ctl("hook", "list")
    before = int(time.time())
    refusal = admin.sign([node], "read", env=shifted(15 * MINUTE)).refused("hook", "list")
    assert "not yet valid" in refusal and before <= nodes_time(refusal) <= time.time()


def test_no_skew_is_tolerated_after_the_expiry(node, admin):
    just_over = admin.sign([node], "read", "--expires=1h", env=shifted(-HOUR - 1))
    assert "expired" in just_over.refused("hook", "list")


def test_a_ticket_for_later_starts_when_its_time_comes(clock, node):
    tomorrow = holder(node, "read", "--starts-in=1d", "--expires=2d")
    assert "not yet valid" in tomorrow.refused("hook", "list")
    clock.set(DAY)
    tomorrow.ctl("hook", "list")


def test_the_owner_recovers_from_a_clock_that_jumped_ahead(clock, node):
    good = holder(node)
    revoked = holder(node)
    spent = holder(node, "read", "--uses=1")
    node.ctl("ticket", "revoke", revoked.id)
    spent.ctl("hook", "list")
    clock.set(10 * YEAR)
    from_the_future = holder(node)
    clock.set(0)
    assert "expired" in good.refused("hook", "list")
    assert "owner" in from_the_future.refused("clock", "reset")

    assert node.json("clock", "reset")["clock_ahead"] == 0
    clock.power_cut(0)
    good.ctl("hook", "list")
    assert "revoked" in revoked.refused("hook", "list")
    assert "no uses left" in spent.refused("hook", "list")
    assert "revoked" in from_the_future.refused("hook", "list")


def test_a_clock_reset_and_the_deadlines_that_it_moved_outlast_a_power_cut(clock, node):
    clock.set(YEAR)
    node.ctl("hook", "load", version(node, 1), "--name", "h", "--confirm-within", "1h")
    node.ctl("map", "set", "h", "notes", "key", "--ttl", "1h")
    clock.set(0)
    node.ctl("clock", "reset")
    clock.power_cut(0)
    assert 0 < node.hook("h")["confirm_within"] <= HOUR + 2
    assert 0 < node.json("map", "get", "h", "notes", "key")["ttl"] <= HOUR + 2
    assert "/clock/reset" in [entry["operation"] for entry in node.json("audit")]


def test_revoke_all_on_a_slow_node_voids_a_ticket_that_was_just_signed(mesh):
    clock = Clock(mesh, -2 * MINUTE)
    admin = Admin(mesh)
    clock.node.ctl("key", "trust", admin.public)
    unseen = admin.sign([clock.node])
    clock.node.ctl("ticket", "revoke", "--all")
    assert "revoked" in unseen.refused("hook", "list")
