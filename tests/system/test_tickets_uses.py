"""Counted uses, and retries."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from mesh import wait_for, wat
from mesh.holder import counter, holder, runs


@pytest.fixture
def node(node):
    node.load("counter", counter())
    return node


def uses_left(caller):
    return caller.json("info")["uses_left"]


def test_of_many_callers_at_once_exactly_as_many_are_served_as_there_are_uses(mesh, node):
    caller = holder(node, "trigger", "--uses", 7)
    outcomes = caller.at_once(mesh.folder, 24, "trigger")
    assert sorted(outcome["status"] for outcome in outcomes) == [0] * 7 + [3] * 17
    assert all(outcome["ok"] or "no uses left" in outcome["error"] for outcome in outcomes)
    assert runs(node) == 7
    [listed] = node.json("ticket", "list")
    assert (listed["used"], listed["status"]) == (7, "used up")


def test_failing_calls_at_the_same_time_cost_no_other_caller_its_use(node):
    caller = holder(node, "trigger", "--uses", 4)
    with ThreadPoolExecutor(12) as pool:
        hooks = ["counter", "absent", "absent"] * 4
        results = list(pool.map(lambda hook: caller.ctl("trigger", hook, status=None), hooks))
    assert [result.status for result in results[::3]] == [0] * 4
    assert runs(node) == 4


def test_narrowed_tickets_draw_on_their_parents_count_and_on_their_own(node):
    parent = holder(node, "trigger", "--uses", 4)
    once = parent.narrow("--uses", 1)
    sibling = parent.narrow()
    once.ctl("trigger")
    assert "no uses left" in once.refused("trigger")
    assert "no uses left" in once.narrow().refused("trigger")
    assert uses_left(parent) == uses_left(sibling) == 3
    for caller in sibling, parent, sibling.narrow():
        caller.ctl("trigger")
    for caller in parent, sibling, parent.narrow():
        assert "no uses left" in caller.refused("trigger")
    assert runs(node) == 4


def test_a_guest_who_narrows_without_end_leaves_room_to_count_its_siblings_uses(node):
    # This far down, a grant has room for 15 records.
    parent = holder(node, "trigger")
    for _ in range(5):
        parent = parent.narrow()
    guest = parent.narrow()
    results = [guest.narrow("--uses=1").ctl("trigger", status=None) for _ in range(16)]
    assert results[0].status == 0 and "no room" in results[-1].err
    assert runs(node) == sum(result.status == 0 for result in results)
    parent.narrow("--uses=1").ctl("trigger")


def test_a_request_that_is_refused_or_fails_uses_none(node):
    caller = holder(node, "trigger,load", "--uses=1", "--hook=count*", "--payload=go")
    injects = wat.module("Tick", "(i32.const 0)", wat.imported("inject_action", "i32 i32", "i32"))
    caller.refused("hook", "list")
    caller.refused("trigger", "other")
    caller.refused("trigger", "--payload", "stop")
    caller.refused("hook", "load", node.file("count-too.wat", injects))
    caller.ctl("trigger", "count-absent", status=1)
    caller.ctl("ops")
    assert uses_left(caller) == 1
    caller.ctl("trigger")
    assert uses_left(caller) == 0


def test_one_use_is_enough_to_load_a_module_that_has_to_be_uploaded(node):
    large = wat.module("Tick", "(i32.const 0)", wat.data(0x9000, "x" * 5000))
    caller = holder(node, "load", "--uses", 1)
    caller.ctl("hook", "load", node.file("large.wat", large))
    assert "no uses left" in caller.refused("hook", "unload", "large")


def test_the_count_is_exact_after_kill_9(node):
    parent = holder(node, "trigger", "--uses", 3)
    child = parent.narrow("--uses", 1)
    child.ctl("trigger")
    node.crash_and_restart()
    assert "no uses left" in child.refused("trigger")
    parent.ctl("trigger")
    parent.ctl("trigger")
    node.crash_and_restart()
    assert "no uses left" in parent.refused("trigger")


def test_kill_9_in_the_middle_of_calls_never_gives_a_use_back(node):
    caller = holder(node, "trigger", "--uses", 1000)
    served = []
    done = threading.Event()

    def keep_calling():
        while not done.is_set():
            # A call that the crash cuts off would otherwise wait for QUIC to give up.
            result = caller.ctl("trigger", status=None, prefix=["timeout", "3"])
            served.append(result.status == 0)

    with ThreadPoolExecutor(4) as pool:
        callers = [pool.submit(keep_calling) for _ in range(4)]
        try:
            for crashes in 1, 2, 3:
                wait_for(lambda enough=5 * crashes: sum(served) >= enough, "calls", timeout=50)
                node.crash_and_restart()
        finally:
            done.set()
    assert [thread.result() for thread in callers] == [None] * 4
    assert sum(served) <= 1000 - uses_left(caller) <= len(served)


def test_a_retry_gets_the_first_answer_and_neither_runs_nor_costs_again(node):
    caller = holder(node, "trigger", "--uses", 2)
    first = caller.json("trigger", "--request-id=monday", "--payload=first")
    assert caller.json("trigger", "--request-id=monday", "--payload=second") == first
    assert (runs(node), uses_left(caller)) == (1, 1)
    last = caller.json("trigger", "--request-id=tuesday")
    assert caller.json("trigger", "--request-id=tuesday") == last
    assert "no uses left" in caller.refused("trigger", "--request-id=wednesday")
    assert runs(node) == 2


def test_retries_at_the_same_time_run_the_trigger_once(mesh, node):
    outcomes = holder(node, "trigger").at_once(mesh.folder, 12, "trigger", "--request-id=once")
    assert all(outcome["ok"] for outcome in outcomes) and runs(node) == 1


def test_a_retry_after_kill_9_does_not_run_again(node):
    caller = holder(node, "trigger")
    first = caller.json("trigger", "--request-id=once", "--payload=hello")
    node.crash_and_restart()
    assert caller.json("trigger", "--request-id=once", "--payload=hello") == first
    assert runs(node) == 0


def test_a_request_that_failed_can_be_retried_under_its_id(node):
    caller = holder(node, "trigger")
    node.ctl("hook", "disable", "counter")
    caller.ctl("trigger", "--request-id=once", status=1)
    node.ctl("hook", "enable", "counter")
    caller.ctl("trigger", "--request-id=once")
    assert runs(node) == 1


def test_a_request_id_gives_no_other_ticket_the_answer_and_none_that_is_revoked(node):
    parent = holder(node, "trigger")
    parent.ctl("trigger", "--request-id=same", "--payload=private")
    answer = parent.narrow().json("trigger", "--request-id=same", "--payload=own")
    assert answer["hooks"][0]["reply_text"] == "own"
    node.ctl("ticket", "revoke", parent.id)
    assert "revoked" in parent.refused("trigger", "--request-id=same")
