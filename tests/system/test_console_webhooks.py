"""URLs that trigger one hook."""

import base64
import signal
import time
from concurrent.futures import ThreadPoolExecutor, as_completed

import pytest
from blake3 import blake3

from mesh import ctl, wat
from mesh.console import Console


@pytest.fixture
def console(mesh, node):
    node.load("echo", wat.echo())
    node.load("other", wat.echo())
    ctl("fleet", "add", "roof", node.ticket())
    return Console(mesh)


def create(console, **wish):
    wish = {"node": "roof", "hook": "echo"} | wish
    return console.session().call("/@console/webhook/create", **wish)


def post(console, webhook, body=b"", **headers):
    return console.request(webhook["path"], headers, "POST", body)


def replies(response):
    assert response.status == 200, response.text
    return {own["hook"]: base64.b64decode(own["reply"]) for own in response.json["hooks"]}


def triggers(node):
    return [entry for entry in node.json("audit") if entry["operation"] == "/hook/trigger"]


def test_a_webhook_triggers_its_hook_and_its_secret_opens_nothing_else(node, console):
    webhook = create(console)
    assert replies(post(console, webhook, b"\xffping")) == {"echo": b"\xffping"}
    aimed = {"path": webhook["path"] + "?hook=other"}
    assert set(replies(post(console, aimed, b'{"hook": "other"}'))) == {"echo"}

    secret = webhook["path"].split("/")[-1]
    for path in "/", "/metrics", "/ws", f"/?token={secret}":
        assert console.request(path, {"Authorization": f"Bearer {secret}"}).status == 401
    assert console.request(webhook["path"]).status == 405
    for wrong in webhook["id"], console.token, secret[:-1], f"{secret}/../../ws":
        assert post(console, {"path": f"/webhook/{wrong}"}).status == 404
    assert post(console, webhook, b"x" * 4097).status == 413
    assert post(console, webhook, Origin="http://other.example").status == 403


def test_a_fixed_payload_is_sent_whatever_the_body(console):
    webhook = create(console, payload="open")
    assert replies(post(console, webhook, b"x" * 100_000)) == {"echo": b"open"}


def test_it_outlasts_the_console_until_it_is_deleted_and_its_secret_is_not_kept(mesh, console):
    webhook = create(console)
    file = mesh.folder / ".config" / "rnshook" / "webhooks.yaml"
    assert file.stat().st_mode & 0o777 == 0o600
    console.stop()
    console.start()
    assert replies(post(console, webhook, b"again")) == {"echo": b"again"}
    session = console.session()
    [listed] = session.call("/@console/webhook/list")
    assert webhook["path"].split("/")[-1] not in file.read_text() + "".join(session.heard)
    session.call("/@console/webhook/delete", id=listed["id"])
    assert post(console, webhook).status == 404


def test_a_file_in_the_first_layout_is_read(mesh, node, console):
    (mesh.folder / ".config" / "rnshook" / "webhooks.yaml").write_text(
        f"webhooks:\n- id: '{blake3(b'abc').hexdigest()}'\n  node: roof\n  node_id: '{node.id}'\n"
        "  hook: echo\n  payload: kept\n  created: 1798000000\n"
    )
    assert replies(post(console, {"path": "/webhook/abc"})) == {"echo": b"kept"}


def test_a_repeated_key_runs_once_and_never_gets_another_webhooks_answer(console):
    first = create(console)
    second = create(console, hook="other")
    key = {"Idempotency-Key": "backup-1"}
    assert replies(post(console, first, b"one", **key)) == {"echo": b"one"}
    assert replies(post(console, first, b"two", **key)) == {"echo": b"one"}
    assert replies(post(console, second, b"three", **key)) == {"other": b"three"}


def test_it_needs_a_ticket_that_may_trigger_that_hook(node, console):
    ctl("fleet", "add", "reader", node.ticket("read"))
    ctl("fleet", "add", "confined", node.ticket("trigger", "--hook", "echo"))
    session = console.session()
    session.wait_until("confined", "up")
    for name, hook in ("reader", "echo"), ("confined", "other"):
        assert session.refusal("/@console/webhook/create", node=name, hook=hook) == "not_allowed"
    assert session.refusal("/@console/webhook/create", node="roof", hook="*") == "invalid"
    assert replies(post(console, create(console, node="confined"))) == {"echo": b""}


def test_it_never_reaches_another_node_of_that_name_nor_says_where_its_own_is(mesh, console):
    webhook = create(console)
    other = mesh.node()
    session = console.session()
    other.load("echo", wat.echo())
    session.call("/@console/fleet/add", name="roof", ticket=other.ticket(), replace=True)
    session.wait_until("roof", "up")
    assert post(console, webhook).status == 503
    assert triggers(other) == []

    webhook = create(console)
    other.stop()
    session.wait_until("roof", "stale")
    away = post(console, webhook)
    assert away.status == 503 and "127.0.0.1" not in away.text


def test_a_fault_and_a_missing_hook_have_statuses_of_their_own(node, console):
    node.load("broken", wat.module("Tick", "unreachable"), "--limit", "max_faults=100000")
    assert post(console, create(console, hook="broken")).status == 502
    assert post(console, create(console, hook="absent")).status == 409


def test_a_flood_of_calls_is_cut_to_ten_a_second(console):
    webhook = create(console)
    started = time.monotonic()
    with ThreadPoolExecutor(20) as pool:
        statuses = list(pool.map(lambda _: post(console, webhook).status, range(300)))
    assert set(statuses) == {200, 429}
    assert statuses.count(200) <= 10 * (time.monotonic() - started + 1)


def test_keys_cannot_use_up_the_request_ids_of_the_ticket(console):
    webhook = create(console)
    taken = 0
    while "a day" not in (answer := post(console, webhook, **{"Idempotency-Key": taken})).text:
        taken += answer.status == 200
        assert taken <= 200
        time.sleep(0.02)
    assert (taken, answer.status) == (200, 429)


def test_a_node_that_hangs_holds_up_no_other_nodes_webhooks(mesh, node, console):
    other = mesh.node()
    session = console.session()
    other.load("echo", wat.echo())
    session.call("/@console/fleet/add", name="gate", ticket=other.ticket())
    session.wait_until("roof", "up")
    stuck = create(console)
    free = create(console, node="gate")
    node.process.send_signal(signal.SIGSTOP)
    with ThreadPoolExecutor(5) as pool:
        calls = [pool.submit(post, console, stuck) for _ in range(5)]
        assert next(as_completed(calls)).result().status == 429
        assert replies(post(console, free, b"ping")) == {"echo": b"ping"}
    assert sorted(call.result().status for call in calls) == [429, 504, 504, 504, 504]


def test_forgetting_a_node_deletes_its_webhooks(console):
    create(console)
    session = console.session()
    session.call("/@console/fleet/remove", name="roof")
    assert session.call("/@console/webhook/list") == []
