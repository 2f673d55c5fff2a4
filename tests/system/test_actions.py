"""The ten actions, by each of the three ways to inject them, and where cascades end."""

import os

import pytest

from mesh import ctl, wait_for, wat
from mesh.instance import SharedInstance, ping
from mesh.packets import PLAIN, PROOF, Destination, Packet
from mesh.probe import Probe, lines
from mesh.puppet import LIMIT_REACHED, NOT_FOUND, Action, Puppet, Sized
from mesh.traffic import Route, stray

NO = b"\0"
YES = b"\1"
NO_INTERFACE = 987_654


def plain():
    return stray(destination_type=PLAIN)


def span(packet):
    return Sized(bytes(packet))


def send(interface, packet):
    return Action([0, interface, span(packet)])


class Stage:
    """A hub with a local program, and one way to inject."""

    def __init__(self, mesh, way, extra=""):
        self.way = way
        self.instance = SharedInstance()
        self.hub = mesh.hub(
            "A", "B", extra=extra, respond_to_probes="yes", **self.instance.settings
        )
        self.node = self.hub.node
        local = self.instance.attach(mesh, self.node)
        self.wires = {"A": self.hub["A"], "B": self.hub["B"], "local": local}
        self.puppet, self.ticket = Puppet(self.node), self.node.ticket("inject")
        self.ids = {i["name"]: i["id"] for i in self.node.json("interface", "list")}
        self.ids["local"] = max(n for name, n in self.ids.items() if name.startswith("Local") and n)

    def inject(self, action, name, packet=None, **options):
        """`action` is for a hook, and the rest says the same on the command line."""
        if self.way == "call":
            assert self.puppet("inject_action", action) == 0
        elif self.way == "result":
            self.puppet.return_actions(action)
        else:
            words = [bytes(packet).hex()] if packet else []
            for key, value in options.items():
                text = value.hex() if isinstance(value, bytes) else value
                words.append(f"--{key.replace('_', '-')}" + ("" if value is True else f"={text}"))
            ctl("--ticket", self.ticket, "inject", name, *words)

    def receivers(self, packet):
        """The wires that got the packet, each as often as it did."""
        last = plain()
        self.puppet.run(*(("inject_action", send(self.ids[name], last)) for name in self.wires))
        for wire in self.wires.values():
            wire.expect(payload=last.payload)
        return [name for name, wire in self.wires.items() for p in wire.received if p == packet]


@pytest.fixture(params=["call", "result", "remote"])
def stage(mesh, request):
    return Stage(mesh, request.param)


def test_the_actions_that_send_reach_just_the_interfaces_that_they_name(stage):
    a = stage.ids["A"]
    local = stage.ids["local"]
    for tag, before, after, name, options, expected in [
        (0, [a], [], "send", {"interface": "A"}, ["A"]),
        (1, [], [a, NO], "broadcast", {}, ["A", "B", "local"]),
        (1, [], [a, YES], "broadcast", {"exclude": "A"}, ["B", "local"]),
        (5, [], [0, NO], "forward-local", {}, ["local"]),
        (5, [], [local, YES], "forward-local", {"exclude": local}, []),
        (6, [], [YES, 0, NO], "forward-plain", {"to_local": True}, ["local"]),
        (6, [], [NO, a, YES], "forward-plain", {"exclude": "A"}, ["B"]),
    ]:
        packet = plain()
        stage.inject(Action([tag, *before, span(packet), *after]), name, packet, **options)
        assert stage.receivers(packet) == expected, (name, options)

    packet = plain()
    action = Action([8, a, Sized(packet.payload), packet.destination])
    options = {"interface": "A", "destination": packet.destination}
    stage.inject(action, "tunnel-synthesize", packet.payload, **options)
    assert stage.receivers(packet) == ["A"]


def test_the_actions_that_address_the_node_itself_have_their_effect(stage):
    node = stage.node
    a = stage.ids["A"]
    packet = ping(node)
    action = Action([2, packet.destination, span(packet), packet.hash, a])
    stage.inject(action, "deliver-local", packet, interface="A")
    stage.hub["A"].expect(type=PROOF, destination=packet.hash[:16])

    them = Destination()
    announce = them.announce(b"app data", hops=2)
    key = them.identity.get_public_key()
    fields = them.hash, them.identity.hash, key, them.name_hash, announce.payload[74:84], b"\3", a
    action = Action([3, *fields, YES, Sized(b"app data")])
    stage.inject(action, "announce-received", announce, interface="A")
    [known] = wait_for(lambda: stage.instance.ask(node, get="known_destinations"), "the identity")
    assert (known["dest_hash"], known["public_key"]) == (them.hash, key)
    assert (known["identity_hash"], known["app_data"]) == (them.identity.hash, b"app data")

    probe = Probe(node, "PathUpdated")
    hop = os.urandom(16)
    options = {"destination": them.hash, "hops": 9, "next_hop": hop, "interface": "A"}
    stage.inject(Action([4, them.hash, b"\x09", hop, a]), "path-updated", **options)
    probe.expect("PathUpdated").check(destination=them.hash, hops=9, interface=a)
    assert node.paths() == {}

    stage.inject(Action([7, announce.hash, span(announce)]), "cache-announce", announce)
    wait_for(
        lambda: any(
            bytes(announce) in f.read_bytes() for f in node.folder.rglob(announce.hash.hex())
        ),
        "the cached announce",
    )


@pytest.mark.parametrize("way", ["call", "result", "remote"])
def test_an_established_tunnel_is_reported_to_the_driver_which_logs_it(mesh, way):
    stage = Stage(mesh, way, "[logging]\nloglevel = 8")
    tunnel = bytes(range(0x10, 0x30))
    action = Action([9, tunnel, stage.ids["B"]])
    stage.inject(action, "tunnel-established", tunnel_id=tunnel, interface="B")
    line = f"Tunnel established: [10, 11, 12, 13] on interface {stage.ids['B']}"
    wait_for(lambda: line in stage.node.log, "the driver's line")


def bad_actions(a):
    packet = span(plain())
    hash_ = bytes(32)
    nowhere = f"no interface {NO_INTERFACE}"
    announced = hash_, bytes(64), bytes(20), b"\1"
    return [
        (Action([0, NO_INTERFACE, packet]), nowhere),
        (Action([0, 2**64 - 1, packet]), "no interface"),
        (Action([1, packet, NO_INTERFACE, YES]), nowhere),
        (Action([2, hash_[:16], packet, hash_, NO_INTERFACE]), nowhere),
        (Action([3, *announced, NO_INTERFACE, NO]), nowhere),
        (Action([4, hash_[:16], b"\1", hash_[:16], NO_INTERFACE]), nowhere),
        (Action([5, packet, NO_INTERFACE, YES]), nowhere),
        (Action([6, packet, NO, NO_INTERFACE, YES]), nowhere),
        (Action([7, hash_, packet]), "not an announce"),
        (Action([8, NO_INTERFACE, packet, hash_[:16]]), nowhere),
        (Action([8, 2**64 - 1, packet, hash_[:16]]), "no interface"),
        (Action([8, a, Sized(bytes(482)), hash_[:16]]), "more than the limit"),
        (Action([9, hash_, NO_INTERFACE]), nowhere),
        (Action([0, a, Sized(b"")]), "not a Reticulum packet"),
        (Action([2, hash_[:16], Sized(b"\x40" * 20), hash_, a]), "not a Reticulum packet"),
        (Action([1, Sized(bytes(501)), 0, NO]), "more than the limit"),
        (Action([10, a, packet]), "unknown tag"),
    ]


def test_a_bad_action_is_refused_with_its_reason_and_traffic_goes_on(hub):
    node = hub.node
    route = Route(hub, "A", "B")
    puppet = Puppet(node, "--limit", "max_faults=100")
    a = node.interface_id("A")
    cases = [*bad_actions(a), (Action([0, a]), "cut short"), (Sized(b""), "cut short")]
    for action, _ in cases:
        assert puppet("inject_action", action) == NOT_FOUND, action
    wait_for(lambda: len(lines(node, "puppet", "warning")) == len(cases), "the warnings")
    for warning, (_, reason) in zip(lines(node, "puppet", "warning"), cases, strict=True):
        assert reason in warning
    assert node.hook("puppet")["refused_actions"] == len(cases)

    good = plain()
    for action, reason in bad_actions(a):
        assert reason in puppet.fault(actions=[send(a, good), action])
    assert Route(hub, "B", "A").carries(good) == [False] and node.hook("puppet")["injected"] == 0
    assert route.carries(route.packet()) == [True]


def test_a_bad_remote_injection_is_an_error_that_names_the_cause(hub):
    node = hub.node
    route = Route(hub, "A", "B")
    packet = bytes(plain()).hex()
    node.ctl("interface", "disable", "C")
    for words, status, cause in [
        (["send", packet, "--interface=Z"], 1, "no interface `Z`"),
        (["send", packet, "--interface=C"], 1, "no interface `C`"),
        (["send", packet, f"--interface={2**64 - 1}"], 1, "no interface"),
        (["broadcast", packet, "--exclude=Z"], 1, "no interface `Z`"),
        (["send", packet], 1, "needs `interface`"),
        (["broadcast", packet, "--hops=1"], 1, "takes no `hops`"),
        (["broadcast", "0000"], 1, "not a Reticulum packet"),
        (["broadcast", "00" * 501], 1, "more than the limit"),
        (["broadcast", "xyz"], 2, "hexadecimal"),
        (["deliver-local", "00", "--interface=A"], 1, "not a Reticulum packet"),
        (["announce-received", packet, "--interface=A"], 1, "not an announce"),
        (["cache-announce", packet], 1, "not an announce"),
        (["tunnel-established", "--tunnel-id=00", "--interface=A"], 1, "64 hexadecimal"),
    ]:
        result = node.ctl("inject", *words, status=None)
        assert (result.status, cause in result.err) == (status, True), (words, result.err)
    assert route.carries(route.packet()) == [True]
    assert packet not in [bytes(own).hex() for own in hub["B"].received]


def test_a_call_injects_sixteen_actions_in_order_and_a_faulting_call_none(hub):
    node = hub.node
    puppet = Puppet(hub.node)
    b = node.interface_id("B")
    lost = plain()
    packets = [plain() for _ in range(17)]
    puppet.fault(("inject_action", send(b, lost)), ("fail", "changed my mind"))
    results = puppet.run(*(("inject_action", send(b, packet)) for packet in packets))
    assert results == [0] * 16 + [LIMIT_REACHED]
    hub.flush("A", "B", hub.destination("B"))
    assert [p for p in hub["B"].received if p in [lost, *packets]] == packets[:16]


def answering(points, action, destination, times=1):
    """A hook that injects `action` whenever it sees `destination`, but for its announces."""
    placed = []

    def place(content):
        placed.append(wat.data(512, content))
        return 512

    encoded = action.encode(place)
    inject = f"(drop (call $inject_action (i32.const 16) (i32.const {len(encoded)})))"
    is_ours = "(i64.eq (i64.load offset=8 (local.get $context)) (i64.load (i32.const 256)))"
    is_no_announce = "(i32.ne (i32.load8_u offset=92 (local.get $context)) (i32.const 1))"
    body = f"(if (i32.and {is_ours} {is_no_announce}) (then {inject * times})) (i32.const 0)"
    imported = wat.imported("inject_action", "i32 i32", "i32")
    return wat.module(
        points, body, imported, wat.data(16, encoded), wat.data(256, destination), *placed
    )


def echo_of(point, packet, interface):
    """The action that fires `point` for the packet's destination."""
    return {
        "BroadcastOnAllInterfaces": Action([1, span(packet), 0, NO]),
        "DeliverLocal": Action([2, packet.destination, span(packet), packet.hash, interface]),
        "PathUpdated": Action([4, packet.destination, b"\1", bytes(16), interface]),
        "TunnelSynthesize": Action([8, interface, Sized(packet.payload), packet.destination]),
    }[point]


def settled(hub, name):
    """The hook's injected and refused actions, once it has had one refused and the node is idle."""
    wait_for(lambda: hub.node.hook(name)["refused_actions"], "the cascade's end")
    hub.flush("A", "B", hub.destination("B"))
    hook = hub.node.hook(name)
    return hook["injected"], hook["refused_actions"]


@pytest.mark.parametrize("point", ["PreDispatch", "SendOnInterface", "PreEgress", "PostDispatch"])
def test_a_hook_that_answers_its_own_sends_ends_at_depth_three(mesh, point):
    hub = mesh.hub("A", "B")
    node = hub.node
    to = hub.destination("B")
    action = send(node.interface_id("B"), Packet(to.hash, b"echo"))
    node.load("echo", answering(point, action, to.hash))
    for events in 1, 2:
        hub["A"].send(hub.packet(to))
        wait_for(lambda n=events: node.hook("echo")["refused_actions"] == n, "the cascade's end")
        assert settled(hub, "echo") == (3 * events, events)
        assert len(hub["B"].matching(payload=b"echo")) == 3 * events


@pytest.mark.parametrize(
    "point, cause",
    [
        *((point, point) for point in ["BroadcastOnAllInterfaces", "DeliverLocal", "PathUpdated"]),
        ("TunnelSynthesize", "TunnelSynthesize"),
        ("PostDispatch", "DeliverLocal"),
        ("PostDispatch", "TunnelSynthesize"),
    ],
)
def test_a_cascade_through_any_other_action_ends_at_depth_three(mesh, point, cause):
    hub = mesh.hub("A", "B")
    packet = plain()
    puppet = Puppet(hub.node)
    action = echo_of(cause, packet, hub.node.interface_id("B"))
    hub.node.load("echo", answering(point, action, packet.destination))
    # The puppet's own action has depth 1.
    for events in 1, 2:
        assert puppet("inject_action", action) == 0
        wait_for(lambda n=events: hub.node.hook("echo")["refused_actions"] == n, "its end")
        assert settled(hub, "echo") == (2 * events, events)


def test_a_cascade_through_the_nodes_own_answers_ends(mesh):
    hub = mesh.hub("A", "B", respond_to_probes="yes")
    node = hub.node
    packet = ping(hub.node)
    action = echo_of("DeliverLocal", packet, node.interface_id("A"))
    node.load("echo", answering("SendOnInterface", action, packet.hash[:16]))
    hub["A"].send(packet)
    assert settled(hub, "echo") == (3, 1)
    assert len(hub["A"].matching(type=PROOF)) == 4


@pytest.mark.parametrize("point", ["SendOnInterface", "PostDispatch"])
def test_a_cascade_that_fans_out_ends_after_256_actions(mesh, point):
    hub = mesh.hub("A", "B")
    packet = plain()
    action = send(hub.node.interface_id("B"), packet)
    hub.node.load("echo", answering(point, action, packet.destination, times=16))
    hub.node.ctl("inject", "send", bytes(packet).hex(), "--interface=B")
    injected, _ = settled(hub, "echo")
    assert 16 < injected <= 256
    assert len(hub["B"].matching(payload=packet.payload)) == injected + 1
