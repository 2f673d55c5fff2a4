"""Beside rnsd: `rnstatus -R` and `rnpath -R`, for the allowed identities and for nobody else."""

import json
import os

import pytest

from mesh import wait_for
from mesh.daemon import LISTENER, Daemon
from mesh.network import client, config
from mesh.packets import PATH_RESPONSE, Destination, path_request
from mesh.tools import lasting_mesh, new_identity, tool

MANAGEMENT = "rnstransport.remote.management"

ASK = f"""
def request(link, path, data, identity=None):
    if identity:
        program.links[link].identify(RNS.Identity.from_file(identity))
    receipts.append(program.links[link].request(path, data, timeout=60))
    return len(receipts) - 1

def management_link(destination):
    return link(destination, {MANAGEMENT!r})

receipts = []
"""


def uplink(daemon):
    # Links have the smallest MTU so, as over a radio.
    interfaces = {"Up": client(daemon.ports["Roof"])}
    return daemon.mesh.new_folder(
        config(interfaces, enable_transport="no", link_mtu_discovery="no")
    )


@pytest.fixture(scope="module", params=["rnsd", "rnshook"])
def managed(request, tmp_path_factory):
    """A daemon with two `managers`, and paths to 120 destinations `behind` one of its ends."""
    with lasting_mesh(tmp_path_factory) as mesh:
        daemon = Daemon(mesh, request.param)
        allowed, daemon.managers = zip(new_identity(mesh), new_identity(mesh), strict=True)
        daemon.start(
            {"Roof": LISTENER, "Up": {"announce_rate_target": 60}},
            enable_remote_management="yes",
            remote_management_allowed=", ".join(allowed),
        )
        daemon.behind = [Destination() for _ in range(120)]
        daemon.noisy = Destination()
        for destination in daemon.behind:
            announce = destination.announce(hops=2, via=os.urandom(16))
            daemon["Up"].send(announce.but(context=PATH_RESPONSE))
        daemon["Up"].send(daemon.noisy.announce())
        hashes = {destination.hash for destination in [*daemon.behind, daemon.noisy]}
        wait_for(lambda: hashes <= set(daemon.paths()), "the paths")
        yield daemon


def remote(daemon, program, *args, identity=None, **options):
    identity = identity or daemon.managers[0]
    return tool(program, uplink(daemon), "-R", daemon.id.hex(), "-i", identity, *args, **options)


def last_line_as_json(result):
    return json.loads(result.out.splitlines()[-1])


class Caller:
    """A Python program that makes the requests itself."""

    def __init__(self, mesh, daemon):
        self.peer = mesh.peer_in(uplink(daemon))
        self.to = Destination(MANAGEMENT, daemon.identity)
        self.peer.run(ASK)
        self.peer(f"RNS.Transport.request_path({self.to.hash!r}) and None")
        wait_for(lambda: self.peer(f"has_path({self.to.hash.hex()!r})"), "the path")

    def ask(self, identity, *requests):
        """On one new link. Returns the number of each request."""
        link = self.peer(f"management_link({self.to.hash.hex()!r})")
        wait_for(lambda: self.peer(f"is_active({link!r})"), "the link")
        identity = identity and str(identity)
        return [self.peer(f"request({link!r}, *{own!r}, {identity!r})") for own in requests]

    def answer(self, number):
        return self.peer(f"receipts[{number}].response")


def test_each_allowed_identity_gets_the_status(managed):
    first, second = managed.managers
    out = remote(managed, "rnstatus", "-a", "-l", "-t", "-A", "-P", "-q", "-z", identity=first).out
    assert f"Transport Instance <{managed.id.hex()}> running" in out
    assert all(text in out for text in ("Client on Roof", "MTU", "0 entries in link table"))
    status = remote(managed, "rnstatus", "-j", identity=second).json
    assert set(status) == set(managed.instance.ask(managed, get="interface_stats"))
    assert {"Roof", "Up"} <= {interface["short_name"] for interface in status["interfaces"]}


def test_a_path_table_of_many_packets_arrives_whole(managed):
    table = last_line_as_json(remote(managed, "rnpath", "-t", "-j"))
    listed = {path["hash"]: (path["via"], path["hops"]) for path in table}
    own = managed.paths()
    for destination in managed.behind:
        assert listed[destination.hash.hex()] == (own[destination.hash]["via"].hex(), 3)


def test_paths_are_chosen_by_destination_and_by_hops(managed):
    wanted = managed.behind[7].hash.hex()
    table = last_line_as_json(remote(managed, "rnpath", "-t", "-j", wanted))
    assert [path["hash"] for path in table] == [wanted]
    table = last_line_as_json(remote(managed, "rnpath", "-t", "-j", "-m", 2))
    assert {path["hops"] for path in table} == {1}


def test_announce_rates_are_told(managed):
    noisy = managed.noisy.hash.hex()
    assert f"<{noisy}> last heard" in remote(managed, "rnpath", "-r", noisy).out


def test_a_program_on_the_shared_instance_manages_its_own_daemon(managed):
    args = "-R", managed.id.hex(), "-i", managed.managers[0]
    assert f"<{managed.id.hex()}> running" in tool("rnstatus", managed.folder, *args).out


# One tool at a time: of two path requests for it that arrive together, rnsd answers only the first.
@pytest.mark.parametrize(("command", "status"), [("rnstatus", 2), ("rnpath -t", 10)])
def test_a_tool_tells_another_identity_that_it_is_refused(mesh, managed, command, status):
    _, stranger = new_identity(mesh)
    result = remote(managed, *command.split(), identity=stranger, status=status)
    assert "Likely authentication failure" in result.out


def test_strangers_and_the_nameless_get_nothing_while_a_manager_is_answered(mesh, managed):
    caller = Caller(mesh, managed)
    (_, stranger) = new_identity(mesh)
    requests = ("/status", [True]), ("/path", ["table", None, 1]), ("/path", ["rates"])

    def check_is_answered(manager):
        # On a link each, since rnsd can send two large answers at once, and Python then loses one.
        for request in requests:
            [number] = caller.ask(manager, request)
            wait_for(lambda number=number: caller.answer(number), "a manager's answer")

    check_is_answered(managed.managers[0])
    refused = caller.ask(stranger, *requests) + caller.ask(None, *requests)
    check_is_answered(managed.managers[1])
    assert [caller.answer(number) for number in refused] == [None] * 6


@pytest.mark.parametrize("managed", ["rnshook"], indirect=True)
def test_the_node_answers_each_of_several_requests_on_one_link(mesh, managed):
    caller = Caller(mesh, managed)
    requests = ("/status", [True]), ("/path", ["table", None, None]), ("/path", ["rates"])
    for number in caller.ask(managed.managers[0], *requests):
        wait_for(lambda number=number: caller.answer(number), "the answer")


def test_a_managers_malformed_requests_get_nothing_and_the_next_is_answered(mesh, managed):
    caller = Caller(mesh, managed)
    bad = [(path, data) for path in ("/status", "/path") for data in (None, "text", {}, [])]
    bad += [("/path", ["drop"]), ("/list", None), ("/nowhere", [True])]
    *refused, good = caller.ask(managed.managers[0], *bad, ("/status", [True]))
    assert wait_for(lambda: caller.answer(good), "the answer")[1] == 0
    assert [own for own, n in zip(bad, refused, strict=True) if caller.answer(n) is not None] == []


def test_allowed_identities_alone_do_not_open_remote_management(mesh, daemon):
    daemon.start("A", remote_management_allowed=new_identity(mesh)[0])
    destination = Destination(MANAGEMENT, daemon.identity).hash
    daemon["A"].send(path_request(destination))
    daemon.expect(destination, {})
