"""Hooks that take too much time: which miss events, which never do, and whose packets are shed."""

import contextlib
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from mesh import ctl, free_port, hostile, owner, wait_for, wat
from mesh.ends import udp_socket
from mesh.guests import build_environment
from mesh.holder import holder
from mesh.hostile import MIB
from mesh.packets import DATA, Packet
from mesh.traffic import Route, stray


@pytest.fixture
def route(mesh):
    return Route(mesh.hub("A", "B"), "A", "B")


def shed(node, name):
    [interface] = [own for own in node.json("interface", "list") if own["name"] == name]
    return interface["dropped"].get("overload", 0)


def rush(route, count=3000):
    """Sends so many packets, of which each hundredth must get through."""
    packets = [stray() if n % 100 else route.packet() for n in range(count - 1)]
    route.hub["A"].send(*packets)
    route.hub.flush("A", "B", route.to)
    arrived = {packet.payload for packet in route.hub["B"].received}
    assert {packet.payload for packet in packets[::100]} <= arrived
    return count


def test_an_observer_that_is_slow_on_little_fuel_misses_events_and_each_is_counted(route):
    node = route.hub.node
    rushes = []
    node.load("slow", hostile.slow_observer())
    wait_for(lambda: rushes.append(rush(route)) or node.hook("slow")["skipped"], "a missed event")
    rushes.append(rush(route))
    hook = node.hook("slow")
    assert hook["calls"] + hook["skipped"] == sum(rushes)
    assert hook["faults"] == 0 and 9000 < hook["fuel"] / hook["calls"] < 10_000
    assert shed(node, "A") == 0


def test_many_observers_and_shadows_count_what_they_miss_and_a_filter_misses_nothing(route):
    node = route.hub.node
    rushes = []
    module = {"bytes": hostile.slow_observer(MIB).encode()}
    for number in range(12):
        owner.call(node, "/hook/load", name=f"slow-{number}", spec={"module": module})
    node.load(
        "filter", wat.when_payload_starts("PreIngress", "\0", "(i32.const 3)"), "--priority=-1"
    )
    for name in "slow-0", "slow-1", "filter":
        owner.call(node, "/hook/reload", name=name, spec={"module": module, "shadow": True})

    def have_all_missed_some():
        rushes.append(rush(route))
        hooks = node.json("hook", "list")
        return all(own["skipped"] for own in hooks if own["shadow"] or own["name"] != "filter")

    wait_for(have_all_missed_some, "each to miss an event")
    hooks = node.json("hook", "list")
    assert [hook["calls"] + hook["skipped"] for hook in hooks] == [sum(rushes)] * 16
    assert node.hook("filter")["calls"] == sum(rushes) and shed(node, "A") == 0


def assemblyscript_template(folder):
    ctl("hook", "new", "far", "--lang", "assemblyscript", cwd=folder)
    subprocess.run([folder / "far" / "build"], env=build_environment(), check=True)
    return folder / "far" / "far.wasm"


def logging_filter(folder):
    is_far = "(i32.gt_u (i32.load8_u offset=5 (local.get $context)) (i32.const 32))"
    log = "(call $log (i32.const 16) (i32.const 7))"
    work = f"{hostile.repeat(4000)} {hostile.linger(40)} {log}"
    text = hostile.module(f"(if {is_far} (then {work}))", verdict=is_far)
    (folder / "far.wat").write_text(text)
    return folder / "far.wat"


@pytest.mark.parametrize("build", [assemblyscript_template, logging_filter])
def test_a_modest_filter_that_logs_each_drop_lets_none_of_a_flood_in(mesh, route, build):
    node = route.hub.node
    count = 20_000
    node.ctl("hook", "load", build(mesh.folder))
    route.hub["A"].send(*(route.packet(b"far %d" % n, hops=40) for n in range(count)))

    def is_over():
        hook = node.hook("far")
        return hook["calls"] + hook["skipped"] + shed(node, "A") == count

    wait_for(is_over, "the end of the flood", timeout=120)
    assert route.carries(route.packet()) == [True]
    hook = node.hook("far")
    assert (hook["suspensions"], hook["skipped"], hook["faults"]) == (0, 0, 0)
    assert hook["dropped"] == count - shed(node, "A") and hook["lost_logs"] > 0
    assert not any(packet.payload.startswith(b"far") for packet in route.hub["B"].received)


def load_slow_filter(node, name, microseconds, *args):
    """It drops what starts with `d`."""
    text = hostile.module(hostile.linger(microseconds), verdict=hostile.payload_starts("d"))
    node.load(name, text, "--role=filter", "--limit=fuel=100M", *args)


@contextlib.contextmanager
def starved(node):
    """Lets the node run for about a tenth of the time, as a very busy machine would."""
    done = threading.Event()

    def interrupt():
        while not done.wait(0.002):
            node.process.send_signal(signal.SIGSTOP)
            time.sleep(0.02)
            node.process.send_signal(signal.SIGCONT)

    with ThreadPoolExecutor() as pool:
        interrupting = pool.submit(interrupt)
        try:
            yield
        finally:
            done.set()
    interrupting.result()


@pytest.mark.native
@pytest.mark.parametrize(("microseconds", "is_suspended"), [(100, False), (1500, True)])
def test_a_busy_machine_gets_a_slow_filter_suspended_and_never_a_quick_one(
    route, microseconds, is_suspended
):
    node = route.hub.node
    count = 3000
    load_slow_filter(node, "filter", microseconds)

    def is_over():
        hook = node.hook("filter")
        return hook["calls"] + hook["skipped"] + shed(node, "A") == count

    with starved(node):
        route.hub["A"].send(*(route.packet(b"d%d" % n) for n in range(count)))
        wait_for(is_over, "the end of the flood", timeout=120)
    hook = node.hook("filter")
    assert (hook["suspensions"] > 0, hook["faults"]) == (is_suspended, 0)


def test_a_protected_hook_is_not_suspended_for_what_gets_another_suspended(route):
    node = route.hub.node
    load_slow_filter(node, "protected", 5000, "--protect", "--limit=budget_ms=50")
    load_slow_filter(node, "plain", 5000, "--limit=budget_ms=50")
    assert all(route.carries(*(route.packet(b"x%d" % n) for n in range(100))))
    assert route.carries(route.packet(b"d")) == [False]
    protected = node.hook("protected")
    plain = node.hook("plain")
    assert plain["suspensions"] == 1 and plain["skipped"] > 0
    assert (protected["suspensions"], protected["skipped"], protected["calls"]) == (0, 0, 103)


def test_bursts_that_the_node_works_off_one_by_one_are_not_shed(route):
    node = route.hub.node
    count = 20
    load_slow_filter(node, "slow", 30_000, "--protect")
    for burst in range(1, 7):
        route.hub["A"].send(*(stray() for _ in range(count)))
        sent = burst * count
        wait_for(lambda sent=sent: node.hook("slow")["calls"] + shed(node, "A") == sent, "a burst")
    assert shed(node, "A") == 0


def test_a_trigger_says_that_a_protected_observer_was_skipped_and_not_suspended(node):
    is_triggered = "(i32.load offset=8 (local.get $context))"
    text = hostile.module(f"(if {is_triggered} (then {hostile.linger(500_000)}))", points="Tick")
    node.load("slow", text, "--role=trusted", "--protect", "--limit=fuel=1G")

    def budget_fault():
        fault = node.json("trigger", "slow", status=None)["hooks"][0].get("fault")
        return fault if "driver time" in (fault or "") else None

    assert wait_for(budget_fault, "the share to be used up").startswith("it was skipped")
    assert node.hook("slow")["status"] == "active"


def test_a_quiet_interface_is_served_between_any_two_turns_of_those_that_are_behind(mesh):
    hub = mesh.hub("A", "B", *"CDEFGH")
    route = Route(hub, "A", "B")
    work = hostile.only_for("s", hostile.linger(300_000))
    limits = "--limit=fuel=1000M", "--limit=deadline_ms=1000"
    hub.node.load("slow", hostile.module(work), "--role=trusted", "--protect", *limits)
    for name in "CDEFGH":
        hub[name].send(*(route.packet(f"s{name}{n}".encode()) for n in range(4)))
    wait_for(lambda: len(hub["B"].matching(type=DATA)) >= 12, "each to be behind")
    before = len(hub["B"].matching(type=DATA))
    hub["A"].send(route.packet(b"quiet"))
    quiet = hub["B"].expect(payload=b"quiet")
    place = hub["B"].matching(type=DATA).index(quiet)
    # The one that was under way, and one more if this script was held up.
    assert place - before <= 2


@pytest.mark.parametrize("medium", ["tcp", "udp"])
def test_a_node_that_cannot_keep_up_sheds_only_the_flooding_interfaces_packets(mesh, medium):
    port = free_port()
    done = threading.Event()
    lan = {"type": "UDPInterface", "listen_ip": "127.0.0.1", "listen_port": port}
    lan |= {"forward_ip": "127.0.0.1", "forward_port": free_port()}
    hub = mesh.hub("A", "B", "tcp", interfaces={"udp": lan})
    node = hub.node
    quiet = Route(hub, "A", "B")
    datagrams = mesh.cleanup.enter_context(udp_socket(lan["forward_port"]))
    load_slow_filter(node, "slow", 1000, "--protect")

    def flood():
        sent = 0
        while not done.wait(0.02):
            packets = [Packet(bytes(16), b"d%0200d" % (sent + n)) for n in range(100)]
            if medium == "tcp":
                hub["tcp"].send(*packets)
            else:
                for packet in packets:
                    datagrams.sendto(bytes(packet), ("127.0.0.1", port))
            sent += len(packets)
        return sent

    def probe():
        assert all(quiet.carries(*(quiet.packet(b"q" + stray().payload) for _ in range(3))))
        return shed(node, medium)

    with ThreadPoolExecutor() as pool:
        flooding = pool.submit(flood)
        try:
            first = wait_for(probe, "packets to be shed", timeout=60)
            wait_for(lambda: probe() > first, "more to be shed")
            assert holder(node, "read").json("hook", "show", "slow")["status"] == "active"
        finally:
            done.set()
    sent = flooding.result()
    wait_for(
        lambda: node.hook("slow")["dropped"] + shed(node, medium) == sent, "each to be counted"
    )
    assert shed(node, "A") == 0 and node.hook("slow")["skipped"] == 0
