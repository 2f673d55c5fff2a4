"""The console for programs: its WebSocket and its metrics."""

import base64
import json
import signal
import subprocess

import pytest

from mesh import ctl, free_port, wait_for, wat
from mesh.console import Console
from mesh.network import client
from mesh.prometheus import checked_samples
from mesh.rnsd import Rnsd


def save(name, node, *terms):
    ticket = node.ticket(*terms)
    ctl("fleet", "add", name, ticket, "--replace")
    return ticket


@pytest.fixture
def session(mesh, node):
    """To a console that has `node` saved as `roof`."""
    save("roof", node)
    return Console(mesh).session()


def test_it_shows_the_local_node_and_the_saved_ones_unless_it_is_given_others(mesh, node):
    other = mesh.node()
    third = mesh.node()
    save("roof", other)
    save("gate", other, "read")
    exported = {"RNSHOOK_TICKET": third.ticket()}
    whole = Console(mesh, "--config", node.folder, env=exported).session()
    assert set(whole.fleet()) == {"local", "roof", "gate", third.id[:10]}
    assert whole.call("/local/node/info")["id"] == node.id
    assert whole.call("/roof/node/info")["id"] == other.id

    chosen = Console(mesh, "--node", "r*", env=exported).session()
    given = Console(mesh, "--ticket", node.ticket()).session()
    assert (set(chosen.fleet()), set(given.fleet())) == ({"roof"}, {node.id[:10]})
    for session in chosen, given:
        assert session.refusal("/gate/node/info") == "not_found"
        assert session.refusal("/@console/fleet/remove", name="gate") == "invalid"
    assert "no node matches" in ctl("web", "--node", "other", status=2).err


def test_calls_run_side_by_side_and_subscriptions_complete_or_are_aborted(node, session):
    module = base64.b64encode(wat.echo().encode()).decode()
    endless = session.start("/roof/stats/watch", interval_ms=100)
    session.call("/roof/hook/load", name="echo", spec={"module": {"bytes": module}})
    [result] = session.call("/roof/hook/trigger", payload="cGluZw==")["hooks"]
    assert result["reply"] == "cGluZw=="
    assert len(session.items("/roof/stats/watch", interval_ms=100, count=3)) == 3

    session.send("aborted", endless)
    while (kind := session.next(endless)[0]) == "responded":
        pass
    assert kind == "aborted"
    # More than a connection has streams, so each must have given its own back.
    for _ in range(40):
        watch = session.start("/roof/stats/watch")
        session.next(watch)
        session.send("aborted", watch)
    burst = [session.start("/roof/node/info") for _ in range(60)]
    assert {session.next(id)[1]["id"] for id in burst} == {node.id}


def test_a_wrong_message_gets_an_error_and_the_socket_goes_on(session):
    assert session.refusal("/hook") == "invalid"
    assert session.refusal("/other/hook/list") == "not_found"
    assert session.refusal("/roof/hook/lost") == "unknown_operation"
    assert session.refusal("/@console/hook/list") == "unknown_operation"
    assert session.refusal("/roof/hook/list", shadow=True) == "invalid"
    assert session.refusal("/@console/fleet/list", all=True) == "invalid"
    assert session.refusal("/roof/ticket/create", scopes="admin") == "not_allowed"
    for text in "", "{", "[]", '{"type": "call.other"}', "[" * 100_000:
        session.socket.send(text)
        assert session.next("")[1]["code"] == "invalid"

    watch = session.start("/@console/fleet/watch")
    session.send("requested", watch, operationId="/roof/node/info")
    while (event := session.next(watch))[0] == "responded":
        assert "nodes" in event[1]
    assert "still open" in event[1]["message"]
    for _ in range(64):
        session.start("/@console/fleet/watch")
    assert session.refusal("/roof/node/info") == "busy"


def test_a_pattern_gives_an_item_for_each_node(mesh, node, session):
    save("relay-1", node)
    save("relay-2", mesh.node(), "trigger")
    session.wait_until("relay-2", "up")
    items = {item["node"]: item for item in session.items("/relay-*/hook/list")}
    assert items["relay-1"] == {"node": "relay-1", "result": []}
    assert items["relay-2"]["error"]["code"] == "not_allowed" and len(items) == 2


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_a_node_that_goes_away_is_stale_ends_its_calls_and_comes_back(node, session, how):
    session.start("/@console/fleet/watch")
    watch = session.start("/roof/stats/watch")
    assert session.next(watch)[0] == "responded"
    wait_for(lambda: session.fleet()["roof"]["health"], "its stats")
    node.process.send_signal(how)
    stale = session.wait_until("roof", "stale")
    assert stale["last_seen"] and stale["health"] and stale["rates"] is None
    while (event := session.next(watch))[0] == "responded":
        pass
    assert event[0] == "error"
    assert session.refusal("/roof/hook/list") == "failed"

    node.crash_and_restart()
    assert session.wait_until("roof", "up")["connections"] == 2
    assert session.call("/roof/hook/list") == []


def test_the_summary_names_what_is_wrong(mesh):
    node = mesh.node({"Uplink": client(free_port())})
    node.load("broken", wat.module("Tick", "unreachable"), "--limit", "max_faults=1")
    node.load("idle", wat.echo())
    node.ctl("hook", "disable", "idle")
    node.load("trial", wat.echo(), "--confirm-within", "1h")
    wait_for(lambda: node.hook("broken")["status"] == "faulted", "the fault")
    save("roof", node, "read", "--expires", "1h")
    session = Console(mesh).session()
    session.start("/@console/fleet/watch")
    roof = wait_for(lambda: (own := session.fleet()["roof"])["rates"] and own, "rates")
    assert roof["route"].startswith("direct, to 127.0.0.1")
    assert roof["health"]["stopped"] == [{"name": "broken", "why": "faulted"}]
    assert [own["name"] for own in roof["health"]["down"]] == ["Uplink"]
    assert roof["health"]["unconfirmed"] == ["trial"]
    assert roof["ticket"]["allows"] == ["read"]

    node.ctl("ticket", "revoke", roof["ticket"]["id"])
    assert "revoked" in session.wait_until("roof", "refused")["problem"]
    assert session.refusal("/roof/stats") == "not_allowed"
    save("roof", node)
    session.wait_until("roof", "up")


def test_the_saved_nodes_are_followed_and_a_broken_file_loses_none(mesh, node, session):
    file = mesh.folder / ".config" / "rnshook" / "fleet.yaml"
    pasted = f"# for the gate\r\n{node.ticket('read')}\r\n"
    assert session.call("/@console/fleet/add", name="gate", ticket=pasted) == ["gate"]
    assert [own["name"] for own in ctl("fleet", "list", "--json").json] == ["gate", "roof"]
    for name, ticket in ("gate", pasted), ("a/b", pasted), ("peer", pasted), ("cut", pasted[:60]):
        assert session.refusal("/@console/fleet/add", name=name, ticket=ticket) == "invalid"
    ctl("fleet", "remove", "roof")
    wait_for(lambda: set(session.fleet()) == {"gate"}, "roof to go")

    file.write_text(f"nodes:\n  gate: {{ticket:{pasted.split()[-1]}}}\n")
    assert "fleet.yaml" in wait_for(lambda: session.call("/@console/fleet/list")["problem"])
    assert session.call("/gate/hook/list") == []
    assert pasted.split()[-1][20:] not in "".join(session.heard)


def test_watching_and_scraping_spend_none_of_a_tickets_uses(mesh, node):
    save("counted", node, "read", "--uses", "2")
    save("free", node, "read")
    console = Console(mesh)
    session = console.session()
    session.start("/@console/fleet/watch")
    wait_for(lambda: session.fleet()["free"]["rates"], "two rounds")
    samples = checked_samples(console.request("/metrics", console.bearer).text)
    assert samples['rnshook_up{node="counted"}'] == 1
    assert 'rnshook_paths{node="counted"}' not in samples
    assert session.call("/counted/node/info")["uses_left"] == 2


def test_metrics_are_of_the_whole_fleet_and_names_stay_text(mesh):
    odd = mesh.node({'a"b\\c': client(free_port())})
    gone = mesh.node()
    hung = mesh.node()
    ticket = save("odd", odd, "read")
    save("gone", gone, "read")
    save("hung", hung, "read")
    gone.stop()
    console = Console(mesh)
    console.session().wait_until("hung", "up")
    hung.process.send_signal(signal.SIGSTOP)
    scraped = console.request("/metrics", console.bearer)
    assert scraped.headers["Content-Type"].startswith("text/plain; version=0.0.4")
    samples = checked_samples(scraped.text)
    up = [samples[f'rnshook_up{{node="{name}"}}'] for name in ("odd", "gone", "hung")]
    assert up == [1, 0, 0]
    assert any('node="odd",interface="a\\"b\\\\c"' in series for series in samples)
    expires = ctl("ticket", "inspect", ticket, "--json").json["expires"]
    assert samples['rnshook_ticket_expiry_timestamp_seconds{node="odd"}'] == expires


def test_a_node_across_the_mesh_is_not_asked_again_and_again(mesh):
    hop = Rnsd(mesh)
    node = hop.node()
    session = Console(mesh, *hop.via(node.ticket())).session()
    session.start("/@console/fleet/watch")
    name = node.id[:10]
    first = wait_for(lambda: (own := session.fleet()[name])["health"] and own, "stats", 90)
    assert first["pace"] == "slow" and "Reticulum" in first["route"]
    # Time passes, in which a node that is reached by QUIC would be asked thrice.
    session.items(f"/{name}/stats/watch", interval_ms=3000, count=3)
    assert session.fleet()[name]["health"] == first["health"]


def test_a_node_that_was_reached_across_the_mesh_is_reached_by_quic_when_that_works(mesh):
    hop = Rnsd(mesh)
    node = hop.node()
    [port] = {route.split(":")[1] for route in node.routes if route.startswith("127.")}
    block = "add table ip t; add chain ip t c { type filter hook input priority 0; }; "
    subprocess.run(["nft", block + f"add rule ip t c udp dport {port} drop"], check=True)
    try:
        session = Console(mesh, "--config", hop.folder, "--ticket", node.ticket()).session()
        assert session.wait_until(node.id[:10], "up")["pace"] == "slow"
    finally:
        subprocess.run(["nft", "delete table ip t"], check=True)
    wait_for(lambda: session.fleet()[node.id[:10]]["pace"] == "live", "QUIC to take over", 150)
    assert session.call(f"/{node.id[:10]}/hook/list") == []


def test_a_narrowed_ticket_does_what_its_sentence_says_and_no_secret_comes_unasked(mesh, node):
    node.load("echo", wat.echo())
    node.load("other", wat.echo())
    own = save("roof", node, "read,trigger")
    session = Console(mesh, "--config", node.folder).session()
    wish = {"scopes": ["trigger"], "hooks": "echo", "uses": 1, "payload": "hi", "expires_in": 60}
    said = session.call("/@console/ticket/preview", node="roof", **wish)["sentence"]
    assert said.startswith(
        "Whoever has this ticket may, on roof, trigger Tick hooks. It reaches only hooks named "
        "“echo”. Its triggers always carry “hi”. It works once, until "
    )
    assert session.call("/@console/ticket/inspect", ticket=own)["scopes"] == ["read", "trigger"]
    session.fleet()
    for wider in {"scopes": ["load"]}, {"expires_in": 10**9}, {"scopes": []}, {"uses": 0}:
        assert session.refusal("/@console/ticket/make", node="roof", **wish | wider) == "invalid"
    assert own[7:40] not in "".join(session.heard)

    for name in "roof", "local":
        made = session.call("/@console/ticket/make", node=name, **wish)["ticket"]
        for refused in ("stats",), ("trigger", "other"), ("trigger", "--payload", "ho"):
            ctl("--ticket", made, *refused, status=3)
        [result] = ctl("--ticket", made, "trigger", "--json").json["hooks"]
        assert (result["hook"], result["reply_text"]) == ("echo", "hi")
        ctl("--ticket", made, "trigger", status=3)
    assert session.call("/@console/ticket/reveal", node="roof")["ticket"] == own


def test_a_ticket_that_is_bound_to_a_key_is_used_and_narrowed_with_it(mesh, node):
    key = ctl("key", "new").out.strip()
    save("roof", node, "admin", "--holder", key)
    session = Console(mesh).session()
    assert key[:10] in session.wait_until("roof", "up")["ticket"]["sentence"]
    made = session.call("/@console/ticket/make", node="roof", scopes=["read"])
    assert json.loads(ctl("ticket", "inspect", made["ticket"], "--json").out)["bound_to"] is None
    ctl("--ticket", made["ticket"], "stats")
