"""The blocking Python client, and the exceptions that both clients raise."""

import asyncio
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from mesh import ctl, wait_for, wat
from mesh.follower import Follower
from mesh.system import ROOT

sys.path.insert(0, str(ROOT / "python"))

import rnshook_client  # noqa: E402
from rnshook_client import (  # noqa: E402
    CallError,
    Error,
    Failed,
    NotAllowed,
    TicketError,
    Unreachable,
    blocking,
)

#: How many subscriptions a narrowed ticket may have at a time.
ROOM = 16


@pytest.fixture
def echoing(node):
    node.load("echo", wat.echo())
    return node


def connect(ticket):
    return blocking.connect(ticket, connect_timeout=30)


def narrowed(node):
    return ctl("ticket", "narrow", node.ticket(), "--allow", "logs,trigger").out


def fill(client):
    """Takes all the room for subscriptions, which succeeds once all earlier ones have ended."""

    def follow():
        records = client.logs_follow(last=1)
        try:
            next(records)
        except Failed as error:
            assert error.code == "busy"
            return None
        return records

    taken = [wait_for(follow, "room for a subscription") for _ in range(ROOM)]
    assert follow() is None
    return taken


def script(ticket, source):
    """The arguments and the environment of a Python that runs `source` with a `client`."""
    start = "from rnshook_client.blocking import connect\nclient = connect(connect_timeout=30)\n"
    env = {"RNSHOOK_TICKET": ticket, "PYTHONPATH": str(ROOT / "python")}
    return ["-B", "-W", "error", "-c", start + source], env


def test_it_triggers_and_follows_each_kind_of_subscription(echoing):
    with connect(echoing.ticket()) as client:
        records = client.follow_logs(last=1, count=2)
        assert next(records).kind == "lifecycle"
        [result] = client.trigger("echo", b"\x00\xffping")
        assert (result.verdict, result.reply) == ("continue", b"\x00\xffping")
        assert [record.text for record in records] == ["pong"]
        watched = list(client.stats_watch(interval_ms=100, count=2))
        assert [stats.hooks[0].name for stats in watched] == ["echo", "echo"]
        assert next(client.capture()).packets == []
        assert client.call("/node/info")["id"] == echoing.id


def test_leaving_a_loop_early_ends_its_subscription(echoing):
    with connect(narrowed(echoing)) as client:
        for _ in client.logs_follow(last=1):
            break
        closed = client.logs_follow(last=1)
        next(closed)
        closed.close()
        taken = fill(client)
        client.trigger()
        assert [next(records).text for records in taken] == ["pong"] * ROOM


def test_an_async_subscription_that_is_left_or_cancelled_ends(echoing):
    ticket = narrowed(echoing)

    async def run():
        async with rnshook_client.connect(ticket, connect_timeout=30) as client:
            async for _ in client.logs_follow(last=1):
                break
            quiet = client.logs_follow(last=1)
            await anext(quiet)
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(quiet), 0.1)
            await asyncio.to_thread(fill, connect(ticket))

    asyncio.run(run())


def test_an_iterator_keeps_its_client_open_and_a_client_that_is_dropped_closes(echoing):
    records = connect(echoing.ticket("logs")).logs_follow(last=1)
    assert next(records).kind == "lifecycle"
    echoing.ctl("trigger", "echo")
    assert next(records).text == "pong"

    client = connect(echoing.ticket("read"))
    connection = client._session.client._connection
    del client
    wait_for(connection.close_reason, "the connection to close")


def test_threads_share_a_client_and_closing_it_wakes_one_that_waits(echoing):
    payloads = [b"%d" % number for number in range(8)]
    with connect(echoing.ticket()) as client, ThreadPoolExecutor(4) as threads:
        replies = threads.map(lambda own: client.trigger("echo", own)[0].reply, payloads)
        assert list(replies) == payloads
        records = client.logs_follow(last=1)
        next(records)
        waiting = threads.submit(list, records)
        client.close()
        assert isinstance(waiting.exception(30), Unreachable)
    with pytest.raises(Unreachable, match="the client was closed"):
        client.stats()


def test_it_works_within_a_running_event_loop_as_in_a_notebook(echoing):
    async def cell():
        return connect(echoing.ticket("trigger")).trigger()

    assert asyncio.run(cell())[0].logs == ["pong"]


def test_a_script_that_closes_nothing_ends_in_silence(echoing):
    args, env = script(echoing.ticket(), "records = client.logs_follow(last=1)\nnext(records)")
    done = subprocess.run([sys.executable, *args], env=env, capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_daemon_thread_that_follows_the_log_ends_in_silence_with_its_program(echoing):
    source = """
import atexit, threading
records = client.logs_follow(last=1)
next(records)
thread = threading.Thread(target=list, args=[records], daemon=True)
thread.start()
atexit._run_exitfuncs()
thread.join()
"""
    args, env = script(echoing.ticket(), source)
    done = subprocess.run([sys.executable, *args], env=env, capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")


def test_subscribing_to_a_query_is_a_mistake_and_not_a_lost_node(echoing):
    with connect(echoing.ticket()) as client:
        with pytest.raises(Failed, match="not a subscription"):
            list(client.subscribe("/hook/list"))
        assert client.trigger()[0].logs == ["pong"]


def test_a_subscription_that_only_the_garbage_collector_finds_ends_without_a_crash(echoing):
    source = """
import asyncio, gc, rnshook_client

async def main():
    async with rnshook_client.connect(connect_timeout=30) as other:
        held = [client.logs_follow(last=1), other.logs_follow(last=1)]
        next(held[0])
        await anext(held[1])
        held.append(held)
        del held
        gc.collect()
        print(client.trigger()[0].verdict, (await other.trigger())[0].verdict)

asyncio.run(main())
"""
    args, env = script(echoing.ticket(), source)
    done = subprocess.run([sys.executable, *args], env=env, capture_output=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"continue continue\n", b"")


def test_ctrl_c_interrupts_a_subscription_and_the_client_goes_on(mesh, echoing):
    source = """
try:
    for record in client.logs_follow(last=1):
        print(record.kind, flush=True)
except KeyboardInterrupt:
    print(client.trigger()[0].verdict)
"""
    args, env = script(echoing.ticket(), source)
    follower = Follower(mesh, *args, program=sys.executable, env=env)
    follower.expect("lifecycle")
    follower.process.send_signal(signal.SIGINT)
    assert follower.finish() == (0, "")
    assert follower.lines[-1] == "continue"


def test_a_forked_process_is_told_what_to_do_rather_than_left_waiting(echoing):
    source = """
import os, warnings
warnings.simplefilter("ignore", DeprecationWarning)
if os.fork() == 0:
    try:
        client.stats()
    except RuntimeError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
client.stats()
"""
    args, env = script(echoing.ticket(), source)
    assert b"`spawn`" in subprocess.check_output([sys.executable, *args], env=env, timeout=60)


def show_blocking(ticket, name, timeout):
    return blocking.connect(ticket, connect_timeout=timeout).hook_show(name)


def show_async(ticket, name, timeout):
    async def run():
        async with rnshook_client.connect(ticket, connect_timeout=timeout) as client:
            return await client.hook_show(name)

    return asyncio.run(run())


@pytest.mark.parametrize("show", [show_blocking, show_async])
def test_each_exit_status_of_rns_ctl_has_its_exception(echoing, show):
    def expect(kind, ticket, name, timeout=30):
        with pytest.raises(Error) as raised:
            show(ticket, name, timeout)
        error = raised.value
        assert type(error) is kind and ticket[-40:] not in f"{error} {error!r}"
        ctl("--ticket", ticket, "hook", "show", name, status=error.status)
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy), vars(copy)) == (kind, str(error), vars(error))
        return error

    reader = echoing.ticket("read")
    failed = expect(Failed, reader, "absent")
    unreadable = expect(TicketError, reader[:-20], "echo")
    refused = expect(NotAllowed, echoing.ticket("logs"), "echo")
    echoing.stop()
    unreachable = expect(Unreachable, reader, "echo", timeout=0.5)

    assert [own.status for own in (failed, unreadable, refused, unreachable)] == [1, 2, 3, 4]
    assert (failed.code, refused.code) == ("not_found", "not_allowed")
    assert isinstance(failed, CallError) and isinstance(refused, CallError)
    assert isinstance(unreadable, ValueError) and isinstance(unreachable, ConnectionError)


def test_a_revoked_ticket_is_not_allowed_even_after_the_node_has_hung_up(echoing):
    ticket = echoing.ticket("logs")
    with connect(ticket) as client:
        with pytest.raises(NotAllowed, match="revoked"):
            for _ in client.logs_follow(last=1):
                echoing.ctl("ticket", "revoke", ticket)
        wait_for(client._session.client._connection.close_reason, "the node to hang up")
        with pytest.raises(NotAllowed, match="revoked"):
            client.node_info()


def test_a_node_that_stops_during_a_subscription_is_unreachable(echoing):
    with connect(echoing.ticket("logs")) as client:
        records = client.logs_follow(last=1)
        next(records)
        echoing.stop()
        with pytest.raises(Unreachable):
            list(records)
