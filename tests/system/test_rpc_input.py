"""What local programs can send to the shared instance's RPC port."""

import contextlib
import os
import pickle
import random
import socket
from multiprocessing import AuthenticationError, connection

import pytest
from RNS.vendor import umsgpack

from mesh import wait_for
from mesh.daemon import Daemon
from mesh.packets import sha256
from mesh.process import descriptors, resident_kib
from mesh.tools import lasting_mesh

LINKS = {"get": "link_count"}


class Port:
    def __init__(self, daemon):
        self.daemon = daemon
        self.pid = daemon._process.pid
        self.address = "127.0.0.1", daemon.instance.control_port
        self.key = sha256(daemon.identity.get_private_key())
        self.known = daemon["A"].resident.hash

    def stranger(self):
        return connection.Client(self.address)

    def member(self):
        return connection.Client(self.address, authkey=self.key)

    def answer(self, message):
        """None if the node hangs up."""
        with self.member() as caller, contextlib.suppress(EOFError, ConnectionError):
            caller.send_bytes(message)
            assert caller.poll(10), "the node neither answers nor hangs up"
            return caller.recv_bytes()


def rest(caller):
    """The messages up to the node's hanging up, which must come soon."""
    messages = []
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            assert caller.poll(10), "the node does not hang up"
            messages.append(caller.recv_bytes())
    return messages


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with lasting_mesh(tmp_path_factory) as mesh:
        daemon = Daemon(mesh, "rnshook")
        daemon.start("A")
        yield Port(daemon)


@pytest.fixture
def port(shared):
    """After each test the node still answers and forwards, and has not grown by much."""
    before = resident_kib(shared.pid)
    yield shared
    assert shared.known in shared.daemon.paths()
    shared.daemon.flush()
    assert resident_kib(shared.pid) - before < 20_000


def test_a_caller_with_another_key_is_refused(port):
    with pytest.raises(AuthenticationError):
        connection.Client(port.address, authkey=os.urandom(32))


@pytest.mark.parametrize("opening", ["request", "nothing", "welcome", "challenge"])
def test_a_caller_that_does_not_answer_the_challenge_is_not_obeyed(port, opening):
    request = umsgpack.packb({"drop": "path", "destination_hash": port.known})
    with port.stranger() as caller:
        challenge = caller.recv_bytes()
        first = {"request": request, "nothing": b"", "welcome": b"#WELCOME#"}
        caller.send_bytes(first.get(opening, challenge))
        assert caller.recv_bytes() == b"#FAILURE#"
        with contextlib.suppress(ConnectionError):
            caller.send_bytes(request)
        assert rest(caller) == []


def test_no_challenge_is_used_twice(port):
    challenges = set()
    for _ in range(20):
        with port.stranger() as caller:
            challenges.add(caller.recv_bytes())
    assert len(challenges) == 20


@pytest.mark.parametrize("who", ["stranger", "member"])
@pytest.mark.parametrize(
    "length", ["00100000", "7fffffff", "80000000", "ffffffff 4000000000000000"]
)
def test_a_huge_message_is_refused_by_its_length_alone(port, who, length):
    with getattr(port, who)() as caller:
        if who == "stranger":
            caller.recv_bytes()
        os.write(caller.fileno(), bytes.fromhex(length))
        assert rest(caller) == []


MALFORMED = {
    "empty": b"",
    "no dict": umsgpack.packb(["get", "link_count"]),
    "cut short": umsgpack.packb(LINKS)[:-1],
    "no request": umsgpack.packb({}),
    "unknown request": umsgpack.packb({"get": "everything"}),
    "request that is no text": umsgpack.packb({"get": 7}),
    "no hash": umsgpack.packb({"drop": "path"}),
    "short hash": umsgpack.packb({"blackhole_identity": b"abc", "until": None, "reason": None}),
    "no name": umsgpack.packb({"manage": "detach_interface", "name": None}),
    "deep lists": b"\x91" * 4000 + b"\xc0",
    "deep dicts": b"\x81\xc0" * 2000 + b"\xc0",
    "endless list": b"\xdd\xff\xff\xff\xff",
    "endless dict": b"\xdf\xff\xff\xff\xff",
    "endless bytes": b"\x81\xa3get\xc6\xff\xff\xff\xff",
    "text that is no UTF-8": b"\x81\xa3get\xa2\xff\xfe",
    "pickle cut short": pickle.dumps(LINKS)[:-1],
    "pickle with endless text": b"\x80\x04}X\xff\xff\xff\xff",
    "pickle that refers to nothing": b"\x80\x04}h\x07h\x07s.",
    "pickle that names a function": pickle.dumps(LINKS | {"call": len}),
    "a megabyte": umsgpack.packb(LINKS | {"padding": bytes(1 << 20)}),
}


@pytest.mark.parametrize("kind", MALFORMED, ids=lambda kind: kind.replace(" ", "-"))
def test_a_malformed_request_is_not_answered(port, kind):
    assert port.answer(MALFORMED[kind]) is None


def test_damaged_requests_are_answered_in_good_form_or_not_at_all(port):
    chance = random.Random(1)
    request = {"get": "next_hop", "destination_hash": bytes(16), "n": 1.5}
    outcomes = set()
    for encode, decode in (umsgpack.packb, umsgpack.unpackb), (pickle.dumps, pickle.loads):
        for _ in range(30):
            message = bytearray(encode(request))
            message[chance.randrange(len(message))] = chance.randrange(256)
            answer = port.answer(message)
            outcomes.add("refused" if answer is None else decode(answer))
    assert outcomes == {"refused", None}


def test_silent_callers_are_cut_off_and_keep_nobody_out(port):
    before = descriptors(port.pid)
    with contextlib.ExitStack() as held:
        first = held.enter_context(port.member())
        for number in range(400):
            caller = held.enter_context(socket.create_connection(port.address, 10))
            assert caller.recv(1)
            caller.sendall(b"\0\0\0\x10half"[: number % 9])
        assert umsgpack.unpackb(port.answer(umsgpack.packb(LINKS))) == 0
        assert rest(first) == []
        wait_for(lambda: descriptors(port.pid) < before + 200, "most callers to be cut off", 10)
    wait_for(lambda: descriptors(port.pid) <= before, "the connections to be closed", 10)


@pytest.mark.parametrize("protocol", [2, 3, 4, 5])
def test_a_pickled_request_is_answered_in_a_pickle(port, protocol):
    assert pickle.loads(port.answer(pickle.dumps(LINKS, protocol))) == 0
    for hops in None, 0, 300, 1 << 40:
        request = pickle.dumps({"get": "path_table", "max_hops": hops}, protocol)
        listed = {path["hash"] for path in pickle.loads(port.answer(request))}
        assert listed == (set() if hops == 0 else set(port.daemon.paths()))
    status = pickle.loads(port.answer(pickle.dumps({"get": "interface_stats"}, protocol)))
    assert status["transport_id"] == port.daemon.id
    assert "A" in [interface["short_name"] for interface in status["interfaces"]]


@pytest.mark.parametrize("protocol", [3, 4, 5])
def test_a_pickled_request_can_hold_hashes_times_and_text(port, protocol):
    def ask(**request):
        answer = port.answer(pickle.dumps(request, protocol))
        assert answer, f"{request} is refused"
        return pickle.loads(answer)

    assert ask(get="next_hop", destination_hash=port.known) == port.known
    # A text that is also a key is pickled as a reference to that.
    for reason in "größer", "reason":
        identity = os.urandom(16)
        assert ask(blackhole_identity=identity, until=4e9 + 0.5, reason=reason) is True
        entry = ask(get="blackholed_identities")[identity]
        assert entry == {"source": port.daemon.id, "until": 4e9 + 0.5, "reason": reason}


@pytest.mark.parametrize("protocol", [2, 3, 4, 5])
@pytest.mark.parametrize(
    "pair", [list, tuple, lambda two: dict(enumerate(two))], ids=["lists", "tuples", "dicts"]
)
def test_a_pickle_that_grows_exponentially_is_refused(port, protocol, pair):
    part = "leaf"
    for _ in range(60):
        part = pair([part, part])
    message = pickle.dumps(LINKS | {"more": part}, protocol)
    assert len(message) < 1000
    assert port.answer(message) is None
