"""Hooks that send packets, ask for paths and announce destinations of their own."""

import pytest

from mesh import free_port, wait_for, wat
from mesh.actor import Actor, counts
from mesh.holder import holder
from mesh.network import client, server
from mesh.packets import ANNOUNCE, DATA, PATH_REQUEST, PATH_RESPONSE, Destination, path_request
from mesh.puppet import LIMIT_REACHED, NOT_FOUND, Out

IMPORTS = {
    "request_path": "i32",
    "send": "i32 i32 i32",
    "announce": "i32 i32 i32 i32",
    "get_own_destination": "i32 i32 i32",
    "send_message": "i32 i32 i32 i32 i32",
}


def requests_for(wire, destination):
    return [p for p in wire.matching(destination=PATH_REQUEST) if p.payload[:16] == destination]


def texts(wire, to):
    return [to.identity.decrypt(p.payload) for p in wire.matching(destination=to.hash, type=DATA)]


def test_the_node_finds_a_path_of_three_hops_and_python_decrypts_the_longest_packet(mesh):
    near = free_port()
    far = free_port()
    mesh.peer({"Near": server(near, mode="gateway")}, enable_transport="yes")
    mesh.node({"Up": client(near, mode="gateway"), "Far": server(far)})
    peer = mesh.peer({"Up": client(far)})
    to = peer("listen('test.app')")
    actor = Actor(mesh.node({"Up": client(near)}))
    assert actor("send", bytes.fromhex(to), "x" * 384) == NOT_FOUND
    assert actor("send", bytes.fromhex(to), "x" * 383) == 0
    assert wait_for(lambda: peer("received"), "the packet") == ["x" * 383]
    assert actor.node.paths()[to]["hops"] == 3
    assert counts(actor.node) == {"packets_sent": 1}


def test_a_packet_is_encrypted_for_the_latest_ratchet(mesh):
    port = free_port()
    actor = Actor(mesh.node({"Public": server(port)}))
    peer = mesh.peer({"Up": client(port)})
    to = peer("listen('test.app')")
    peer.run(f"own = program.destinations['{to}']")
    peer.run(f"own.enable_ratchets('{peer.folder}/ratchets'); own.enforce_ratchets()")
    assert actor("send", bytes.fromhex(to), "first") == 0
    wait_for(lambda: peer("received") == ["first"], "the first packet")

    # An announce replaces a path only if its time, in seconds, is later.
    peer.run("import time; time.sleep(1); own.latest_ratchet_time = 0; own.announce()")
    peer.run("del own.ratchets[1:]; own._persist_ratchets()")

    def arrives():
        actor("send", bytes.fromhex(to), "second")
        return "second" in peer("received")

    wait_for(arrives, "a packet for the new ratchet")


def test_packets_leave_in_the_order_of_the_calls_once_the_path_is_found(hub):
    actor = Actor(hub.node)
    to = Destination()
    sent = [f"part {number}" for number in range(16)]
    assert [actor("send", to.hash, text) for text in sent] == [0] * 16
    wait_for(lambda: requests_for(hub["A"], to.hash), "the request")
    hub["A"].send(to.announce())
    wait_for(lambda: len(texts(hub["A"], to)) == 16, "the packets")
    assert [text.decode() for text in texts(hub["A"], to)] == sent
    assert not hub["B"].matching(destination=to.hash, type=DATA)


def test_packets_that_wait_for_one_path_share_a_request(hub):
    actor = Actor(hub.node)
    to = Destination()
    marker = Destination()
    actor.run(*[("send", to.hash, "hello")] * 8)
    wait_for(lambda: requests_for(hub["A"], to.hash), "the request")
    actor("request_path", marker.hash)
    wait_for(lambda: requests_for(hub["A"], marker.hash), "the marker")
    assert len(requests_for(hub["A"], to.hash)) <= 2


def test_a_path_is_wanted_from_the_request_to_the_answer_and_then_the_key_is_known(hub):
    actor = Actor(hub.node)
    to = Destination()
    key = Out(64)
    look = ("is_path_wanted", to.hash), ("recall_identity", to.hash, key)
    assert actor.run(*look) == [0, 0]
    assert actor("request_path", to.hash) == 0
    wait_for(lambda: all(requests_for(hub[name], to.hash) for name in "ABC"), "the requests")
    assert actor.run(*look) == [1, 0] and key == bytes(64)
    hub["B"].send(to.announce().but(context=PATH_RESPONSE))
    wait_for(lambda: actor.run(*look) == [0, 1], "the answer")
    assert key == to.identity.get_public_key()


def test_a_forged_answer_gives_no_key_and_leaves_the_path_wanted(hub):
    actor = Actor(hub.node)
    to = Destination()
    actor("request_path", to.hash)
    wait_for(lambda: requests_for(hub["A"], to.hash), "the request")
    hub["A"].send(to.announce(forged=True).but(context=PATH_RESPONSE))
    hub.destination("A")
    assert actor.run(("is_path_wanted", to.hash), ("recall_identity", to.hash, Out(64))) == [1, 0]


def test_python_hears_a_hooks_announce_and_a_latecomer_gets_its_path(mesh):
    port = free_port()
    actor = Actor(mesh.node({"Public": server(port)}, enable_transport="no"))
    early = mesh.peer({"Up": client(port)})
    own = actor.address("weather.report")
    wait_for(lambda: len(actor.node.json("peer", "list")) == 1, "the connection")
    assert actor("announce", "weather.report", "x" * 300) == 0
    recalled = f"RNS.Identity.recall_app_data({own!r})"
    assert wait_for(lambda: early(recalled), "the announce") == (b"x" * 300).hex()
    derived = f"RNS.Destination.hash(RNS.Identity.recall({own!r}), 'weather', 'report')"
    assert early(derived) == own.hex()

    late = mesh.peer({"Up": client(port)})
    late.run(f"RNS.Transport.request_path({own!r})")
    assert wait_for(lambda: late(recalled), "the path response") == (b"x" * 300).hex()


@pytest.mark.parametrize("transport", ["yes", "no"])
def test_an_address_lasts_and_differs_by_name_hook_and_node(mesh, transport):
    node = mesh.node(enable_transport=transport)
    actor = Actor(node)
    own = actor.address("a.b")
    others = actor.address("a.c"), Actor(node, name="other").address("a.b")
    assert len({own, *others, Actor(mesh.node()).address("a.b")}) == 4
    node.ctl("hook", "reload", "actor")
    assert actor.address("a.b") == own
    node.crash_and_restart()
    assert actor.address("a.b") == own


def test_the_node_no_longer_answers_for_a_hook_that_is_unloaded(hub):
    gone = Actor(hub.node, name="gone")
    staying = Actor(hub.node, name="staying")
    addresses = [actor.address("a.b") for actor in (gone, staying)]
    for actor, address in zip((gone, staying), addresses, strict=True):
        actor("announce", "a.b", "")
        hub["A"].expect(destination=address, type=ANNOUNCE)
    hub.node.ctl("hook", "unload", "gone")
    hub["A"].send(*map(path_request, addresses))
    hub["A"].expect(destination=addresses[1], context=PATH_RESPONSE)
    assert not hub["A"].matching(destination=addresses[0], context=PATH_RESPONSE)


def test_invalid_announces_are_refused_and_use_none_of_the_rate(node):
    actor = Actor(node)
    for name in "", "a\nb", "a" * 129:
        calls = ("announce", name, ""), ("get_own_destination", name, Out(16))
        assert actor.run(*calls) == [NOT_FOUND, 0]
    assert actor("announce", "a.b", "x" * 301) == NOT_FOUND
    assert actor.run(*[("announce", "a.b", "")] * 5) == [0] * 4 + [LIMIT_REACHED]


def test_the_rate_of_announces_outlasts_a_reload_a_setting_a_fault_and_a_promotion(node):
    actor = Actor(node)
    call = ("announce", "a.b", "")
    assert actor.run(*[call] * 4) == [0] * 4
    changes = {
        "reload": [("reload", "actor")],
        "set": [("set", "actor", "a=b")],
        "rollback": [("rollback", "actor")],
        "switch": [("disable", "actor"), ("enable", "actor")],
        "promote": [("reload", "actor", "--shadow"), ("promote", "actor")],
    }
    for name, commands in changes.items():
        for command in commands:
            node.ctl("hook", *command)
        assert actor(*call) == LIMIT_REACHED, name
    actor.fault(("fail", "on purpose"))
    assert actor(*call) == LIMIT_REACHED
    assert Actor(node, name="other")(*call) == 0


def test_packets_and_path_requests_share_a_rate_that_refills(hub):
    actor = Actor(hub.node)
    to = hub.destination("A")
    send = ("send", to.hash, "hello")
    ask = ("request_path", bytes(16))
    assert actor.run(*[ask] * 17) == [0] * 16 + [LIMIT_REACHED]
    taken = []

    def is_limited():
        results = actor.run(*[send] * 16)
        taken.extend(result for result in results if result == 0)
        return LIMIT_REACHED in results

    wait_for(is_limited, "the limit")
    wait_for(lambda: actor(*send) == 0, "the rate to refill")
    wait_for(lambda: len(texts(hub["A"], to)) == len(taken) + 1, "all that was accepted")
    assert counts(hub.node) == {"packets_sent": len(taken) + 1}


@pytest.mark.parametrize("name", IMPORTS)
def test_only_the_role_trusted_may_act(node, name):
    module = wat.module("Tick", "(i32.const 0)", wat.imported(name, IMPORTS[name], "i32"))
    for role in "observer", "filter":
        assert f"host_{name}" in node.load("h", module, "--role", role, status=3).err
    file = node.file("h.wat", module)
    holder(node, "load", "--role", "filter").refused("hook", "load", file)
    node.load("h", module)
    assert node.hook("h")["role"] == "trusted"


def test_an_observer_may_look_up_keys_and_wanted_paths(node):
    recall = wat.imported("recall_identity", "i32 i32", "i32")
    wanted = wat.imported("is_path_wanted", "i32", "i32")
    node.load("h", wat.module("Tick", "(i32.const 0)", recall, wanted))
    assert node.hook("h")["role"] == "observer"


def busybody(to, ending="(i32.const 0)", start=""):
    """Does all four things for each packet whose payload starts with `!`."""
    place = "(i32.const 16)"
    name = "(i32.const 32) (i32.const 3)"
    deeds = f"""(func $act
        (drop (call $request_path {place})) (drop (call $send {place} {name}))
        (drop (call $announce {name} {name})) (drop (call $send_message {place} {name} {name})))"""
    parts = [wat.imported(name, params, "i32") for name, params in IMPORTS.items()]
    parts += [deeds, start, wat.data(16, to.hash + b"a.b")]
    return wat.when_payload_starts("PreIngress", "!", f"(call $act) {ending}", *parts)


@pytest.mark.parametrize("kind", ["live", "shadow", "faulting"])
def test_only_a_live_hooks_call_that_ends_well_sends_anything(hub, kind):
    to = hub.destination("A")
    beyond = hub.destination("C")
    module = busybody(to, "unreachable" if kind == "faulting" else "(i32.const 0)")
    hub.node.load("busybody", module, *["--shadow"] * (kind == "shadow"))
    hub["B"].send(hub.packet(beyond, b"!"))
    hub["C"].expect(payload=b"!")
    assert hub.node.hook("busybody")["calls"] > 0

    Actor(hub.node)("send", to.hash, "marker")
    wait_for(lambda: b"marker" in texts(hub["A"], to), "the marker")
    signs = [
        b"a.b" in texts(hub["A"], to),
        bool(requests_for(hub["A"], to.hash)),
        any(p.payload.endswith(b"a.b") for p in hub["A"].matching(type=ANNOUNCE)),
        "messages_waiting" in counts(hub.node),
    ]
    assert signs == [kind == "live"] * 4


def test_start_up_may_not_act_as_a_reload_would_then_get_round_the_rates(hub):
    hub.node.load("busybody", busybody(hub.destination("A"), start="(start $act)"))
    hook = hub.node.hook("busybody")
    assert (hook["injected"], hook["refused_actions"], counts(hub.node)) == (0, 4, {})
