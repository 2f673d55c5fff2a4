"""The node is killed, a client vanishes, or a module will not compile within bounds."""

import contextlib
import itertools
import os
import random
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from mesh import ctl, owner, wait_for, wat
from mesh.owner import sized, varint
from mesh.process import children, descriptors


class Loads:
    """Loads new modules, and unloads the oldest to keep two."""

    def __init__(self, node):
        self.node = node
        self.numbers = itertools.count()
        self.answered = []
        self.asked = []

    def step(self):
        if len(self.answered) > 2:
            self.asked = self.answered[1:]
            owner.call(self.node, "/hook/unload", name=self.answered[0])
        name = f"h{next(self.numbers):05}"
        self.answered = self.asked
        self.asked = [*self.asked, name]
        module = wat.module("PreIngress", "(i32.const 0)", wat.data(16, name))
        owner.call(self.node, "/hook/load", name=name, spec={"module": {"bytes": module.encode()}})
        self.answered = self.asked

    def check(self):
        hooks = owner.call(self.node, "/hook/list")
        assert all(hook["status"] == "active" for hook in hooks), hooks
        names = sorted(hook["name"] for hook in hooks if hook["name"] != "echo")
        assert names in (self.answered, self.asked)
        self.answered = self.asked = names


class Revocations:
    def __init__(self, node):
        self.node = node
        self.allowed = {}

    def step(self):
        made = owner.call(self.node, "/ticket/create", scopes="read", expires_in=3600)
        self.allowed[made["id"]] = {"valid", "revoked"}
        owner.call(self.node, "/ticket/revoke", id=made["id"])
        self.allowed[made["id"]] = {"revoked"}
        self.last = made["ticket"]

    def check(self):
        found = {ticket["id"]: ticket["status"] for ticket in owner.call(self.node, "/ticket/list")}
        assert [id for id, allowed in self.allowed.items() if found.get(id) not in allowed] == []


class Uses:
    def __init__(self, node):
        node.load("echo", wat.echo())
        self.node = node
        self.ticket = node.ticket("trigger", "--uses", 100_000)
        self.answered = self.asked = 0

    def step(self):
        self.asked += 1
        command = [os.environ["RNS_CTL"], "--ticket", self.ticket, "trigger"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as client:
            # A client would take seconds to give up on the dead node.
            while client.poll() is None and self.node.process.returncode is None:
                time.sleep(0.002)
            client.kill()
            self.answered += b"pong" in client.stdout.read()
        if self.node.process.returncode is not None:
            raise ConnectionError
        assert client.returncode == 0

    def check(self):
        (used,) = [t["used"] for t in owner.call(self.node, "/ticket/list") if t["uses"]]
        assert self.answered <= used <= self.asked
        self.answered = self.asked = used


def until_cut(kind, completed):
    with contextlib.suppress(ConnectionError):
        while True:
            kind.step()
            completed.append(kind)


def until_written(node, writes):
    """Returns as the database is written to for the given time, without `wait_for`'s pauses."""
    database = node.state / "state.redb"
    deadline = time.monotonic() + 30
    for _ in range(writes):
        before = database.stat().st_mtime_ns
        while database.stat().st_mtime_ns == before:
            assert time.monotonic() < deadline, "nothing was written"
            time.sleep(0.0002)


@pytest.mark.timeout(900)
def test_nothing_answered_is_lost_to_kill_9_at_200_moments(node):
    seeded = random.Random(9)
    first_id = node.id
    completed = []
    revocations = Revocations(node)
    kinds = Loads(node), revocations, Uses(node)
    with ThreadPoolExecutor() as pool:
        for moment in itertools.count():
            # On a slow machine few requests are answered before the kill, so it takes more moments.
            if moment >= 200 and all(completed.count(kind) >= 5 for kind in kinds):
                break
            work = pool.submit(until_cut, kinds[moment % 3], completed)
            # Counting from writes puts the moments around commits, however slow the machine.
            try:
                until_written(node, seeded.choice([1, 1, 2, 3, 6]))
                time.sleep(seeded.choice([0, 0.002, 0.03]) * seeded.random())
            finally:
                node.kill()
                work.result()
            assert node.start().id == first_id
            for kind in kinds:
                kind.check()
    assert "revoked" in ctl("--ticket", revocations.last, "info", status=3).err


def files_of(node):
    return {path for path in node.state.rglob("*") if "reticulum" not in path.parts}


def test_an_owner_that_vanishes_in_mid_upload_leaves_nothing_behind(node):
    module = wat.always("PreIngress", wat.DROP).encode() + b" " * (1 << 20)
    frame = owner.request("/hook/load", name="big", spec={"module": {"bytes": module}})
    files = files_of(node)
    before = descriptors(node.process.pid)
    # More of them than may upload at once, so a place that was not given back would block.
    for length in (2, 100_000, 500_000, len(frame) - 1):
        with owner.connect(node) as connection:
            connection.sendall(frame[:length])
    wait_for(lambda: descriptors(node.process.pid) <= before, "the sockets to close")
    assert files_of(node) == files and node.json("hook", "list") == []
    assert owner.call(node, "/hook/load", name="big", spec={"module": {"bytes": module}})["enabled"]


@contextlib.contextmanager
def cut_off(port, after):
    """Drops what is sent to a UDP port after so many bytes. Yields whether that has begun."""
    rules = f"""table inet cut {{ chain input {{
        type filter hook input priority 0; udp dport {port} quota over {after} bytes counter drop;
    }}; }}"""
    subprocess.run(["nft", "-f", "-"], input=rules, text=True, check=True)
    try:
        yield lambda: b"packets 0 " not in subprocess.check_output(["nft", "list table inet cut"])
    finally:
        subprocess.run(["nft", "delete table inet cut"], check=True)


def test_a_ticket_holder_that_vanishes_in_mid_upload_leaves_nothing_behind(node):
    padding = f'(memory (export "memory") 32) (data (i32.const 65536) "{"x" * (1 << 20)}")'
    function = '(func (export "on_tick") (param i32) (result i32) (i32.const 0))'
    big = node.file("big.wat", f"(module {padding} {function})")
    load = ("--ticket", node.ticket(), "hook", "load", big)
    files = files_of(node)
    for _ in range(2):
        with cut_off(node.routes[0].rpartition(":")[2], after=300_000) as is_cut:
            client = subprocess.Popen([os.environ["RNS_CTL"], *load])
            try:
                wait_for(is_cut, "the upload")
            finally:
                client.kill()
                client.wait()
    assert files_of(node) == files and node.json("hook", "list") == []
    # Those two hold all of the ticket's places for uploads until the node has given them up.
    ctl(*load)
    assert [hook["name"] for hook in node.json("hook", "list")] == ["big"]


def vector(items):
    return varint(len(items)) + b"".join(items)


def hard_to_compile(functions, variables, blocks, use):
    """The compiler keeps a table of blocks for each variable. A read makes it walk them all."""
    branch = b"\x20\x00\x0d\x00"
    uses = b"".join(use % varint(n) for n in range(1, variables))
    code = b"\x02\x40" + branch * blocks + uses + branch + uses + b"\x0b\x41\x00\x0b"
    body = vector([varint(variables) + b"\x7f"]) + code
    sections = {
        1: [b"\x60\x01\x7f\x01\x7f"],
        3: [b"\0"] * functions,
        5: [b"\0\x01"],
        7: [sized(b"memory") + b"\x02\0", sized(b"on_pre_ingress") + b"\0\0"],
        10: [sized(body)] * functions,
    }
    return b"\0asm\x01\0\0\0" + b"".join(bytes([n]) + sized(vector(s)) for n, s in sections.items())


READ = b"\x20%b\x1a"
WRITE = b"\x20\x00\x21%b"
TOO_HARD = {"30 s": (80, 8_000, 8_000, READ), "1 GiB": (1, 20_000, 8_000, WRITE)}


# Among other tests, the node or the caller could stop waiting before the compiler reaches a limit.
@pytest.mark.alone
@pytest.mark.parametrize("limit", TOO_HARD)
def test_a_module_too_hard_to_compile_is_stopped_and_the_node_lives(hub, limit):
    node = hub.node
    to = hub.destination("B")
    path = node.folder.parent / "hard.wasm"
    path.write_bytes(hard_to_compile(*TOO_HARD[limit]))
    with ThreadPoolExecutor() as pool:
        load = pool.submit(node.ctl, "hook", "load", path, status=1)
        wait_for(lambda: children(node.process.pid) or load.done(), "the compiler")
        hub.flush("A", "B", to)
        assert f"more than {limit}" in load.result().err
    assert children(node.process.pid) == [] and list(node.state.glob("modules/*")) == []
    node.load("easy", wat.always("PreIngress", wat.CONTINUE))
    hub.flush("A", "B", to)


def is_compiling(worker):
    """One that only reads the module never takes 0.3 s of processor time."""
    try:
        return int(Path(f"/proc/{worker}/schedstat").read_text().split()[0]) > 300_000_000
    except (ProcessLookupError, FileNotFoundError):
        return False


@pytest.mark.alone
def test_time_in_which_the_compiler_gets_no_processor_is_not_held_against_a_module(node):
    path = node.folder.parent / "long.wasm"
    path.write_bytes(hard_to_compile(1, 8_000, 8_000, READ))
    with ThreadPoolExecutor() as pool:
        load = pool.submit(node.ctl, "hook", "load", path)
        [worker] = wait_for(lambda: list(filter(is_compiling, children(node.process.pid))))
        os.kill(worker, signal.SIGSTOP)
        time.sleep(31)
        os.kill(worker, signal.SIGCONT)
        load.result()
    assert node.hook("long")["status"] == "active"
