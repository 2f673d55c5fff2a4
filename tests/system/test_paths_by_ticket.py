"""`path` and `probe` through tickets: what rnpath and rnprobe do, without a shell on the node."""

import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from mesh import free_port, wait_for
from mesh.holder import holder
from mesh.network import client, server
from mesh.packets import DATA, PATH_REQUEST, PATH_RESPONSE, Destination
from mesh.tools import lasting_mesh

UNKNOWN = "5f" * 16
CHANGES = ["path", "drop"], ["path", "request"], ["probe"]


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    """With a listener at `port`, and a `caller` whose ticket allows `paths`."""
    with lasting_mesh(tmp_path_factory) as mesh:
        port = free_port()
        hub = mesh.hub("A", "B", interfaces={"Roof": server(port)})
        hub.port = port
        hub.caller = holder(hub.node, "paths")
        yield hub


def behind(hub, name, hop, hops=1):
    destination = Destination()
    hub[name].send(destination.announce(hops=hops, via=hop).but(context=PATH_RESPONSE))
    wait_for(lambda: listed(hub.caller, destination.hash.hex()), "the path")
    return destination.hash.hex()


def listed(caller, *args):
    return [path["destination"] for path in caller.json("path", "list", *args)["paths"]]


def python_destination(mesh, hub, **reticulum):
    """A peer, and a destination of its that it has not announced."""
    peer = mesh.peer({"Up": client(hub.port)}, **reticulum)
    return peer, peer("listen('test.echo')")


def test_paths_are_listed_nearest_first_filtered_and_in_pages(mesh):
    hub = mesh.hub("A", "B")
    hop = os.urandom(16)
    reader = hub.caller = holder(hub.node, "read")
    far = behind(hub, "A", hop, 5)
    near = behind(hub, "B", hop)
    middle = behind(hub, "A", hop, 3)
    assert listed(reader) == [near, middle, far]
    assert listed(reader, "--max-hops", 4) == [near, middle]
    assert listed(reader, "--interface", "A") == [middle, far]
    assert listed(reader, far[:8].upper()) == listed(reader, f"<{far}>") == [far]
    assert listed(reader, "--limit", 1, "--offset", 1) == [middle]
    assert listed(reader, "--offset", 9) == listed(reader, UNKNOWN) == []
    out = reader.ctl("path", "list", "--limit", 1).out
    assert out.splitlines()[1].split() == [near, "2", hop.hex(), "B"] and "1 of 3" in out


def test_a_path_is_dropped_alone_or_with_all_through_its_hop(hub):
    hop = os.urandom(16)
    one, *others = (behind(hub, "A", hop) for _ in range(3))
    kept = behind(hub, "A", os.urandom(16))
    assert hub.caller.json("path", "drop", one) == {"count": 1}
    assert {one, *others, kept} & set(listed(hub.caller)) == {*others, kept}
    assert "dropped 2 paths" in hub.caller.ctl("path", "drop", "--next-hop", hop.hex()).out
    assert {one, *others, kept} & set(listed(hub.caller)) == {kept}
    for again in [one], ["--next-hop", hop.hex()]:
        assert "no such path" in hub.caller.ctl("path", "drop", *again, status=1).err


def test_a_path_to_a_python_peer_is_found_and_found_again_after_a_drop(mesh, hub):
    _, destination = python_destination(mesh, hub)
    for _ in range(2):
        assert listed(hub.caller, destination) == []
        path = hub.caller.json("path", "request", destination)["path"]
        assert (path["destination"], path["hops"]) == (destination, 1)
        assert listed(hub.caller, destination) == [destination]
        hub.caller.ctl("path", "drop", destination)


@pytest.mark.parametrize("command", [["path", "request"], ["probe"]], ids=["request", "probe"])
def test_an_unknown_destination_is_asked_for_everywhere_and_then_given_up(hub, command):
    unknown = os.urandom(16)
    assert "no path" in hub.caller.ctl(*command, unknown.hex(), "--wait", "1s", status=1).out
    for name in "AB":
        assert unknown in [p.payload[:16] for p in hub[name].matching(destination=PATH_REQUEST)]


@pytest.mark.parametrize("implicit", ["yes", "no"], ids=["implicit", "explicit"])
def test_a_python_peer_proves_probes_of_every_size(mesh, hub, implicit):
    peer, destination = python_destination(mesh, hub, use_implicit_proof=implicit)
    peer.run("sizes = []")
    own = f"program.destinations[{destination!r}]"
    peer(f"{own}.set_packet_callback(lambda data, _: sizes.append(len(data)))")
    results = hub.caller.json("probe", destination, "--count", 2)
    assert [0 < result["round_trip_ms"] < 15_000 for result in results] == [True, True]
    for size in 0, 383:
        assert "over 1 hop through" in hub.caller.ctl("probe", destination, "--size", size).out
    wait_for(lambda: peer("sizes") == [16, 16, 0, 383], "the probes")


def test_a_peer_that_enforces_ratchets_proves_probes_with_each_new_ratchet(mesh, hub):
    peer, destination = python_destination(mesh, hub)
    peer.run(f"""
own = program.destinations[{destination!r}]
own.enable_ratchets(reticulum.configdir + "/ratchets")
own.enforce_ratchets()
own.set_retained_ratchets(1)
""")
    assert "reply in" in hub.caller.ctl("probe", destination).out
    # An announce replaces another only if it was made in a later second.
    peer.run("import time; second = int(time.time())")
    wait_for(lambda: peer("int(time.time()) > second"), "the next second")
    peer.run("own.latest_ratchet_time = 0; own.announce(b'rotated'); del own.ratchets[1:]")
    wait_for(
        lambda: any(p.payload.endswith(b"rotated") for p in hub["A"].matching(context_flag=True)),
        "the new ratchet",
    )
    assert "reply in" in hub.caller.ctl("probe", destination).out


def probe_answered_by(hub, proofs, *args, status):
    """The result of a probe, two hops away, that the far end answers with these packets."""
    far = Destination()
    hop = os.urandom(16)
    hub["A"].send(far.announce(hops=1, via=hop))
    wait_for(lambda: listed(hub.caller, far.hash.hex()), "the path")
    with ThreadPoolExecutor() as pool:
        running = pool.submit(hub.caller.json, "probe", far.hash.hex(), *args, status=status)
        probe = hub["A"].expect(destination=far.hash, type=DATA)
        hub["A"].send(*proofs(far, probe))
    assert probe.via == hop and not hub["B"].matching(destination=far.hash, type=DATA)
    return running.result()[0]


def forgeries(far, probe):
    other = probe.but(payload=b"another packet")
    good = far.proof(probe)
    return [
        Destination().proof(probe),
        Destination().proof(probe, explicit=True),
        far.proof(other).but(destination=good.destination),
        far.proof(other, explicit=True).but(destination=good.destination),
        good.but(payload=good.payload[:-1]),
        good.but(payload=bytes(64)),
    ]


def test_a_forged_proof_is_no_reply(hub):
    result = probe_answered_by(hub, forgeries, "--wait", "2s", status=1)
    assert result["round_trip_ms"] is None and result["path"]["hops"] == 2


def test_a_forged_proof_does_not_keep_the_true_one_out(hub):
    def proofs(far, probe):
        return [*forgeries(far, probe), far.proof(probe)]

    assert probe_answered_by(hub, proofs, status=0)["round_trip_ms"] > 0


def test_a_read_ticket_only_lists_and_another_not_even_that(hub):
    reader = holder(hub.node, "read")
    known = hub.destination("A").hash
    for command in CHANGES:
        assert "`paths`" in reader.refused(*command, known.hex())
    assert listed(reader, known.hex()) == [known.hex()]
    assert not hub["A"].matching(destination=known, type=DATA)
    assert "`read`" in holder(hub.node, "logs,blackhole").refused("path", "list")


def test_beside_a_hook_pattern_a_ticket_must_name_paths(hub):
    known = hub.destination("A").hash.hex()
    admin, named = (holder(hub.node, scope, "--hook", "team-*") for scope in ("admin", "paths"))
    narrowed = holder(hub.node).narrow("--hook", "team-*")
    for command in CHANGES:
        for caller in admin, narrowed:
            caller.refused(*command, known)
    assert "only reduce" in admin.refused("ticket", "narrow", "--allow=paths")
    assert named.json("path", "request", known)["path"]["destination"] == known
    assert named.json("path", "drop", known) == {"count": 1}


def test_bad_input_is_refused_with_its_cause(hub):
    both = json.dumps({"destination": UNKNOWN, "via": UNKNOWN})
    for command, cause in [
        *(([*own, text], "32 hexadecimal") for own in CHANGES for text in ("5f", "z" * 32)),
        (["probe", "é\x1b[2J" * 500], "32 hexadecimal"),
        (["probe", UNKNOWN, "--size", 384], "383"),
        (["probe", UNKNOWN, "--count", 0], "--count"),
        (["probe", UNKNOWN, "--wait", "301s"], "300"),
        (["call", "/path/request", json.dumps({"destination": UNKNOWN, "wait": 0})], "from 1"),
        (["path", "list", "--limit", 10_001], "10,000"),
        (["path", "drop"], "required"),
        (["call", "/path/drop", "{}"], "either"),
        (["call", "/path/drop", both], "either"),
    ]:
        answer = hub.caller.ctl(*command, status=None)
        assert answer.status in (1, 2) and cause in answer.err, (command, answer)
        assert "\x1b" not in answer.err and len(answer.err) < 500


def test_changes_and_refusals_are_in_the_audit_log_and_listings_are_not(mesh, hub):
    _, destination = python_destination(mesh, hub)
    caller = holder(hub.node, "paths")
    reader = holder(hub.node, "read")
    listed(caller)
    for command in reversed(CHANGES):
        caller.ctl(*command, destination)
    caller.ctl("path", "drop", destination, status=1)
    reader.refused("probe", destination)
    entries = hub.node.json("audit", "--last", 1000)
    own, refused = (
        [e for e in entries if who.id in json.dumps(e["by"])] for who in (caller, reader)
    )
    assert [(entry["operation"], entry["result"] == "ok") for entry in own] == [
        ("/path/probe", True),
        ("/path/request", True),
        ("/path/drop", True),
        ("/path/drop", False),
    ]
    assert all(destination in json.dumps(entry) for entry in own)
    assert [(e["operation"], e["result"] == "ok") for e in refused] == [("/path/probe", False)]
