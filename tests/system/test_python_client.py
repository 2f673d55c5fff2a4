"""The JSON encoding, through the async client in Python and through recorded frames."""

import asyncio
import base64
import json
import re
import signal
import socket
import subprocess
import sys
from contextlib import aclosing

import pytest

from mesh import ctl, wat
from mesh.follower import Follower
from mesh.system import ROOT

PROJECT = ROOT / "python"
sys.path.insert(0, str(PROJECT))

from rnshook_client import CallError, Ticket, TicketError, Unreachable, connect  # noqa: E402
from rnshook_client.client import ALPN, dial  # noqa: E402


@pytest.fixture
def echoing(node):
    node.load("echo", wat.echo())
    return node


def session(ticket, work):
    """The result of `work` with a connected client."""

    async def run():
        async with asyncio.timeout(60), connect(Ticket.parse(ticket), connect_timeout=30) as client:
            return await work(client)

    return asyncio.run(run())


def refusal(ticket, work):
    with pytest.raises(CallError) as raised:
        session(ticket, work)
    return raised.value


def command_line(ticket, *args):
    command = [sys.executable, "-B", "-m", "rnshook_client", *args]
    env = {"RNSHOOK_TICKET": ticket, "PYTHONPATH": str(PROJECT)}
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=60)


def test_it_calls_a_member_through_the_relay_of_its_hub(admin, hub_server):
    node = admin.member("roof")
    node.load("echo", wat.echo())
    own = node.ticket("trigger", "--route", hub_server.address)
    place = f"{node.id}@{hub_server.address}"
    admins = admin.ctl("ticket", "create", "--allow", "trigger", "--for", place).out
    for ticket in ctl("ticket", "narrow", own).out, admins:
        assert session(ticket, lambda client: client.trigger())[0].logs == ["pong"]


def test_the_client_passes_strict_type_checks(tmp_path):
    command = [sys.executable, "-m", "mypy", "--strict", "--cache-dir", tmp_path, "."]
    checked = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr


def test_it_triggers_reads_stats_and_follows_logs(mesh):
    node = mesh.hub("Roof").node
    node.load("echo", wat.echo())

    async def work(client):
        async with aclosing(client.follow_logs(last=1)) as records:
            loaded = await anext(records)
            results = await client.trigger("echo", b"\x00\xffping")
            return loaded, results, await anext(records), await client.stats()

    loaded, [result], logged, stats = session(node.ticket("trigger,read,logs"), work)
    assert (loaded.kind, loaded.hook) == ("lifecycle", "echo")
    assert (result.verdict, result.logs, result.reply) == ("continue", ["pong"], b"\x00\xffping")
    assert (logged.kind, logged.hook, logged.text) == ("log", "echo", "pong")
    [hook] = stats.hooks
    [interface] = stats.interfaces
    assert (hook.name, hook.status, hook.faults) == ("echo", "active", 0) and hook.calls > 0
    assert (interface.name, interface.online) == ("Roof", True)


def test_its_command_line_does_the_same_and_has_the_exit_statuses_of_rns_ctl(mesh, echoing):
    ticket = echoing.ticket("trigger,read,logs")
    env = {"RNSHOOK_TICKET": ticket, "PYTHONPATH": str(PROJECT)}
    logs = Follower(mesh, "-B", "-m", "rnshook_client", "logs", program=sys.executable, env=env)
    logs.expect("echo [lifecycle] loaded")
    assert (
        command_line(ticket, "trigger", "--payload", "hi").stdout == "echo: continue, reply b'hi'\n"
    )
    logs.expect("echo [log] pong")
    logs.process.send_signal(signal.SIGINT)
    assert logs.finish() == (0, "")
    assert re.fullmatch(
        r"echo: \d+ calls, 0 dropped, 0 faults\n", command_line(ticket, "stats").stdout
    )

    for status, its_ticket, args in [
        (1, ticket, ["trigger", "absent"]),
        (2, ticket[:-20], ["stats"]),
        (3, echoing.ticket("read"), ["trigger"]),
    ]:
        done = command_line(its_ticket, *args)
        assert (done.returncode, done.stdout) == (status, "")
        assert re.fullmatch("error: .+\n", done.stderr) and its_ticket[-40:] not in done.stderr


def test_its_command_line_ends_quietly_when_its_reader_does(echoing):
    command = [sys.executable, "-B", "-m", "rnshook_client", "stats"]
    env = {"RNSHOOK_TICKET": echoing.ticket(), "PYTHONPATH": str(PROJECT)}
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        run.stdout.close()
        assert (run.stderr.read(), run.wait(60)) == (b"", 0)


def test_a_trigger_that_is_interrupted_does_not_report_success(mesh, node):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        silent.settimeout(60)
        ticket = node.ticket("trigger", "--route", f"127.0.0.1:{silent.getsockname()[1]}")
        env = {"RNSHOOK_TICKET": ticket, "PYTHONPATH": str(PROJECT)}
        args = "-B", "-m", "rnshook_client", "trigger"
        trigger = Follower(mesh, *args, program=sys.executable, env=env)
        silent.recv(1)
        trigger.process.send_signal(signal.SIGINT)
        assert trigger.finish()[0] == 130


def test_a_narrowed_ticket_with_every_kind_of_term_works_within_its_terms(echoing):
    parent = echoing.ticket("trigger,read", "--label", "ops", "--default-payload", "unused")
    terms = ["--allow", "trigger", "--hook", "ec*", "--uses", 2, "--payload", "fixed"]
    ticket = ctl("ticket", "narrow", parent, *terms, "--label", "cron").out

    assert refusal(ticket, lambda client: client.stats()).code == "not_allowed"
    assert refusal(ticket, lambda client: client.trigger(payload=b"other")).code == "not_allowed"
    for _ in range(2):
        assert session(ticket, lambda client: client.trigger())[0].reply == b"fixed"
    assert refusal(ticket, lambda client: client.trigger()).code == "not_allowed"


def test_it_reaches_each_node_of_a_ticket_that_an_admin_key_signed(mesh):
    nodes = [mesh.node(), mesh.node()]
    key = ctl("key", "new").out.strip()
    for node in nodes:
        node.ctl("key", "trust", key)
    targets = [f"--for={node.id}@{node.routes[0]}" for node in nodes]
    ticket = Ticket.parse(ctl("ticket", "create", "--allow", "read", *targets).out)

    async def id_of(node):
        async with connect(ticket, node, connect_timeout=30) as client:
            return (await client.call("/node/info"))["id"]

    assert [asyncio.run(id_of(node)) for node in ticket.nodes] == [node.id for node in nodes]


def test_a_retry_under_a_request_id_gets_the_first_answer(echoing):
    async def work(client):
        return [(await client.trigger("echo", text, "once"))[0].reply for text in (b"1", b"2")]

    assert session(echoing.ticket("trigger"), work) == [b"1", b"1"]


def test_a_subscription_completes_after_its_count(echoing):
    async def work(client):
        return [item async for item in client.subscribe("/stats/watch", interval_ms=100, count=3)]

    uptimes = [item["uptime"] for item in session(echoing.ticket("read"), work)]
    assert len(uptimes) == 3 and uptimes == sorted(set(uptimes))


def test_an_abort_frees_a_subscriptions_place_and_leaves_the_others_running(echoing):
    # A narrowed ticket may have 16 subscriptions, which is fewer than a connection has streams.
    ticket = ctl("ticket", "narrow", echoing.ticket(), "--allow", "logs,trigger").out

    async def work(client):
        async def follow():
            records = client.follow_logs(last=1)
            try:
                await anext(records)
            except CallError as error:
                assert error.code == "busy"
                return None
            return records

        first, *others = [await follow() for _ in range(16)]
        assert await follow() is None
        await first.aclose()
        while not (last := await follow()):
            await asyncio.sleep(0.1)
        await client.trigger()
        return [(await anext(records)).text for records in [*others, last]]

    assert session(ticket, work) == ["pong"] * 16


def test_a_revocation_cuts_a_subscription_off_and_refuses_the_next_session(echoing):
    ticket = echoing.ticket("logs")

    async def work(client):
        async for _ in client.follow_logs(last=1):
            echoing.ctl("ticket", "revoke", ticket)

    for error in refusal(ticket, work), refusal(ticket, lambda client: client.call("/node/info")):
        assert error.code == "not_allowed" and "revoked" in str(error)


def test_wrong_calls_get_a_code_and_a_reason_and_the_connection_goes_on(echoing):
    async def work(client):
        for code, reason, path, fields in [
            ("unknown_operation", r"version \d.*/hook/lst.*/hook/list", "/hook/lst", {}),
            ("invalid", "unknown field `dry_run`", "/hook/trigger", {"dry_run": True}),
            ("invalid", "base64", "/hook/trigger", {"payload": "!"}),
            ("not_found", "no hook `absent`", "/hook/show", {"name": "absent"}),
            ("not_allowed", "configure", "/hook/disable", {"name": "echo"}),
            ("not_allowed", "owner", "/ticket/create", {"scopes": "admin"}),
            ("not_allowed", "can only be a module", "/hook/trigger", {"payload": "A" * 2**21}),
        ]:
            with pytest.raises(CallError, match=reason) as raised:
                await client.call(path, **fields)
            assert raised.value.code == code
        return await client.trigger()

    assert session(echoing.ticket("read,trigger"), work)[0].verdict == "continue"


def test_text_that_is_no_usable_ticket_is_refused_without_being_repeated(node):
    ticket = node.ticket()
    bound = node.ticket("read", "--holder", ctl("key", "new").out.strip())
    for text, reason in [
        ("hello", "not a ticket"),
        (ticket + "aaaaaaaa", "damaged"),
        (ticket[:50] + "é" + ticket[51:], "damaged"),
        ("rnshookam" + ticket[9:], "format version 3"),
        (bound, "bound to a key"),
        *((ticket[:length], "cut short|damaged") for length in range(7, len(ticket))),
    ]:
        with pytest.raises(TicketError, match=reason):
            Ticket.parse(text)
    wrapped = Ticket.parse(f" {ticket[:80].upper()}\n{ticket[80:]}\n")
    assert repr(wrapped) == f"Ticket({ctl('--json', 'ticket', 'inspect', ticket).json['id']})"


def test_a_node_that_is_down_is_unreachable(node):
    ticket = Ticket.parse(node.ticket())
    node.stop()
    with pytest.raises(Unreachable, match="did not answer"):
        asyncio.run(connect(ticket, connect_timeout=0.5).__aenter__())


def test_a_later_version_of_the_protocol_is_told_which_the_node_speaks(node):
    ticket = node.ticket()
    [address] = Ticket.parse(ticket).nodes

    async def reason(alpn):
        async with dial(address, alpn, 30) as (connection, _):
            return await connection.closed()

    for alpn in b"rnshook-json/2", b"rnshook/2":
        assert "speaks only rnshook/1 and rnshook-json/1" in asyncio.run(reason(alpn))
    assert session(ticket, lambda client: client.stats()).hooks == []


def on_the_wire(text, work):
    """The result of `work` with a new connection, and with the proof of a ticket for that."""
    ticket = Ticket.parse(text)
    [node] = ticket.nodes

    async def run():
        async with asyncio.timeout(60), dial(node, ALPN, 30) as (connection, own_id):
            return await work(connection, base64.b64encode(ticket.present(node, own_id)).decode())

    return asyncio.run(run())


async def exchange(connection, *frames):
    """Sends frames on a new stream, ends it, and returns the events that come back."""
    stream = await connection.open_bi()
    for frame in frames:
        await stream.send().write_all(len(frame).to_bytes(4, "big") + frame.encode())
    await stream.send().finish()
    rest = await stream.recv().read_to_end(1 << 20)
    events = []
    while rest:
        end = 4 + int.from_bytes(rest[:4], "big")
        events.append(json.loads(rest[4:end]))
        rest = rest[end:]
    return events


def request(path, **fields):
    return json.dumps({"type": "call.requested", "payload": {"operationId": path, "input": fields}})


def test_a_session_needs_a_proof_that_was_made_for_its_own_connection(node):
    ticket = node.ticket()
    earlier = on_the_wire(ticket, lambda _, proof: asyncio.sleep(0, proof))
    for first in [
        lambda _: request("/stats"),
        lambda _: request("/session/open", ticket=earlier, bound_to_endpoint=True),
        lambda proof: request("/session/open", ticket=proof),
    ]:
        [event] = on_the_wire(ticket, lambda line, proof, first=first: exchange(line, first(proof)))
        assert (event["type"], event["payload"]["code"]) == ("call.error", "not_allowed")


def assert_still_holds(recorded, now, where):
    """A node may add fields. It may not drop one, or change a type, or a value that is settled."""
    if where[-1] == "mean_ns" and None in (recorded, now):
        return
    assert type(now) is type(recorded), where
    if isinstance(recorded, dict):
        for name, value in recorded.items():
            assert name in now, (*where, name)
            assert_still_holds(value, now[name], (*where, name))
    elif isinstance(recorded, list):
        assert len(now) == len(recorded), (where, now)
        for pair in zip(recorded, now, strict=True):
            assert_still_holds(*pair, where)
    elif where[-1] not in VARYING and where[-2:] != ("payload", "id"):
        assert now == recorded, where


VARYING = {
    *("version", "time", "time_ms", "uptime", "routes", "transport_id", "message"),
    *("calls", "continued", "fuel", "mean_ns", "loaded_at", "loaded_by"),
}


def test_the_recorded_frames_of_a_version_1_client_still_get_their_answers(node):
    # The recording stands for clients that are in use. Add to it; never change what is there.
    calls = json.loads((ROOT / "tests/system/recorded/json-1.json").read_text())

    async def replay(connection, proof):
        return [
            await exchange(connection, *(frame.replace("PROOF", proof) for frame in call["sent"]))
            for call in calls
        ]

    for call, events in zip(calls, on_the_wire(node.ticket(), replay), strict=True):
        assert_still_holds(
            [json.loads(frame) for frame in call["received"]], events, (call["sent"][0],)
        )
