"""Refusals in the audit log: each is recorded, and no caller's flood costs others or the disk."""

import asyncio
import sys
import time

import pytest

from mesh import wait_for, wat
from mesh.holder import Admin, holder
from mesh.system import ROOT

sys.path.insert(0, str(ROOT / "python"))

from rnshook_client import CallError, Ticket, connect  # noqa: E402


def session(caller, work):
    async def run():
        ticket = Ticket.parse(caller.ticket)
        async with asyncio.timeout(90), connect(ticket, connect_timeout=30) as client:
            return await work(client)

    return asyncio.run(run())


def reasons(node, by):
    entries = node.json("audit", "--last", 10_000)
    return [entry["reason"] for entry in entries if entry["by"] == by and entry["reason"]]


def test_a_ticket_that_asks_too_often_pushes_no_other_refusal_out_of_the_audit_log(mesh):
    node = mesh.node(extra="[rnshook]\nrequests_per_second = 1")
    revoked = holder(node, "read")
    greedy = holder(node, "read")
    node.ctl("ticket", "revoke", revoked.id)
    revoked.refused("info")
    Admin(mesh).sign([node]).refused("info")

    async def flood(client):
        refusals = 0
        while refusals < 250:
            try:
                await client.call("/hook/list")
            except CallError:
                refusals += 1

    session(greedy, flood)
    kept = [len(reasons(node, by)) for by in (greedy.id, revoked.id, "stranger")]
    assert kept == [200, 1, 1]


def test_a_stranger_causes_no_write_to_the_disk(mesh, node):
    stranger = Admin(mesh).sign([node])
    store = node.state / "state.redb"
    before = store.read_bytes()
    stranger.refused("info")
    # The node gathers entries for a second before it writes them.
    gathered = time.monotonic() + 3
    wait_for(lambda: time.monotonic() > gathered, "the time of a write to pass")
    assert len(reasons(node, "stranger")) == 1
    assert store.read_bytes() == before


def test_a_subscription_that_is_refused_for_lack_of_room_is_recorded(node):
    node.load("echo", wat.echo())
    child = holder(node, "logs").narrow()

    async def subscribe(client):
        subscriptions = [client.follow_logs(last=1) for _ in range(17)]
        with pytest.raises(CallError):
            for subscription in subscriptions:
                await anext(subscription)

    session(child, subscribe)
    [reason] = reasons(node, child.id)
    assert "too many subscriptions" in reason
