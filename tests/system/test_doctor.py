"""`rns-ctl doctor` says what works and what does not."""

from mesh import ctl, free_port, wait_for
from mesh.clock import Clock
from mesh.namespaces import Internet
from mesh.network import client
from mesh.rnsd import Rnsd, reticulum_route
from mesh.services import Relay


def findings(result):
    """Each check's findings as text, such as `ok: it allows …`."""
    found = {}
    for finding in result.json:
        line = f"{finding['result']}: {finding['detail']}\n"
        found[finding["check"]] = found.get(finding["check"], "") + line
    return found


def doctor(ticket, *args, **options):
    return findings(ctl("--ticket", ticket, "--json", "doctor", *args, **options))


def test_a_good_ticket_has_its_validity_the_clock_and_each_route_reported(node):
    [live] = node.routes
    dead = f"127.0.0.1:{free_port()}"
    ticket = node.ticket("read,trigger", "--uses", 3, "--route", f"{dead},{live}")
    found = doctor(ticket)
    assert found["ticket"].startswith("ok") and "trigger" in found["ticket"]
    assert found["clock"].startswith("ok")
    assert found[f"route {live}"].startswith("ok: round trip")
    assert "direct" in found[f"route {live}"]
    assert found[f"route {dead}"].startswith("warning")
    assert "3 uses left" in found["node"]


def test_a_ticket_that_has_ended_is_told_from_a_node_that_is_down(node):
    good = node.ticket()
    revoked = node.ticket()
    expired = node.ticket("read", "--expires", "1s")
    node.ctl("ticket", "revoke", revoked)
    found = doctor(revoked, status=3)
    assert "revoked" in found["node"] and found[f"route {node.routes[0]}"].startswith("ok")
    wait_for(lambda: ctl("--ticket", expired, "info", status=None).status == 3, "the expiry")
    assert "expired" in doctor(expired, status=3)["ticket"]
    node.stop()
    found = doctor(good, "--timeout", "1s", status=4)
    assert found["ticket"].startswith("ok") and "no route reaches it" in found["node"]
    assert "running" in found["node"]


def test_a_wrong_clock_is_pointed_out(mesh):
    found = doctor(Clock(mesh, 3 * 3600).node.ticket())
    assert found["clock"].startswith("warning") and "from this machine's" in found["clock"]


def test_a_relayed_route_is_told_from_one_that_turns_direct(mesh):
    internet = Internet(mesh)
    relay = Relay(internet).start()
    admin = internet.home().host()

    def route_to(node):
        ticket = node.ticket("read", "--route", relay.url)
        return doctor(ticket, "--timeout", "40s", prefix=admin.prefix)[f"route {relay.url}"]

    hidden = internet.home(random_ports=True).host().node("--relay", relay.url)
    assert f"relayed, through {relay.url}" in route_to(hidden)
    host = internet.host()
    public = host.node("--relay", relay.url)
    wait_for(lambda: f"direct, to {host.address}" in route_to(public), "a direct path", 60)


def test_a_node_behind_nat_without_a_relay_gets_the_flag_named(mesh):
    internet = Internet(mesh)
    ticket = internet.home().host().node().ticket()
    found = doctor(ticket, "--timeout", "1s", prefix=internet.host().prefix, status=4)
    assert "--relay" in found["node"]


def test_the_reticulum_route_is_tried_too(mesh):
    hop = Rnsd(mesh)
    node = hop.node()
    found = doctor(node.ticket(), "--config", hop.folder)[f"route {reticulum_route(node)}"]
    assert found.startswith("ok: round trip") and "Reticulum link" in found


def test_the_local_node_has_its_config_routes_and_interfaces_looked_at(mesh):
    node = mesh.node({"Dead": client(free_port())}, "[rnshook]\nrelais = public")
    found = findings(node.ctl("--json", "doctor"))
    assert "relais" in found["config"] and found["node"].startswith("ok")
    assert "own machine" in found["routes"] and "down" in found["interface Dead"]
    node.stop()
    assert "none is running" in findings(node.ctl("--json", "doctor", status=4))["node"]


def test_the_local_node_says_whether_it_is_connected_to_its_relay(mesh):
    internet = Internet(mesh)
    relay = Relay(internet)
    node = internet.home().host().node("--relay", relay.url)

    def complaints():
        found = node.json("doctor", status=None)
        return [f for f in found if f["result"] != "ok" and "relay" in f["check"] + f["detail"]]

    assert complaints()
    relay.start()
    wait_for(lambda: not complaints(), "the relay to be reported as working", 90)
