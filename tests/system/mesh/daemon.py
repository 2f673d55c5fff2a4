"""Either Python's rnsd or the node, on the same config, seen from the far ends of its interfaces.

A test states the packets that it expects once. The run against rnsd proves the expectation, and
the run against the node holds the node to it.
"""

import contextlib
import socket
import subprocess
import sys
import time
from collections import Counter

import RNS

from .ends import AccessCode, End, UdpEnd, udp_socket
from .instance import SharedInstance
from .network import client, config, server
from .packets import ANNOUNCE, PATH_REQUEST, PATH_RESPONSE, Destination, Packet, noise, path_request
from .programs import command_for
from .system import free_port, wait_for

# The kinds of interface. Each can be joined with further settings by `|`.
CLIENT = {"type": "TCPClientInterface"}
LISTENER = {"type": "TCPServerInterface"}
BACKBONE = {"type": "BackboneInterface"}
UDP = {"type": "UDPInterface"}

# The longest that a daemon waits, at random, before it passes an announce on.
_JITTER = 0.5
# The least that it waits before it tells the network a path.
_GRACE = 0.4
# An end that only the harness uses. `expect` does not look at it.
_MARKER = "Marker"


class Daemon:
    """By each interface's name, the end that is attached to it. `id` is the transport id."""

    def __init__(self, mesh, program):
        self.mesh = mesh
        self.program = program
        self.instance = SharedInstance()
        self.identity = RNS.Identity()
        self.ends = {}
        self.ports = {}
        self._settings = {}
        self._sockets = {}
        self._checked = {}

    def __getitem__(self, name):
        return self.ends[name]

    def start(self, interfaces, transport=True, **reticulum):
        """`interfaces` holds names, or settings by name. Without a type, one is a TCP client."""
        if not isinstance(interfaces, dict):
            interfaces = dict.fromkeys(interfaces, CLIENT)
        self._transport = transport
        for name, own in (interfaces | ({_MARKER: CLIENT} if transport else {})).items():
            self._settings[name] = self._prepare(name, CLIENT | own)
        reticulum |= self.instance.settings | {"enable_transport": "yes" if transport else "no"}
        self.folder = self.mesh.new_folder(config(self._settings, **reticulum))
        (self.folder / "storage").mkdir()
        self.identity.to_file(self.folder / "storage" / "transport_identity")
        self._launch()

    def restart(self):
        """Stops it in good order and starts it again. Every end is a new one afterwards."""
        self._process.terminate()
        self._process.wait(30)
        for name in list(self.ends):
            self.leave(name)
        self._launch()

    def connect(self, listener):
        """A peer of a listener that has sent nothing, and that `expect` does not look at."""
        return self._end(_dial(self.ports[listener]), listener)

    def join(self, listener, name):
        """A further peer of a listener."""
        return self._greet({name: self.connect(listener)})[name]

    def attach(self, name):
        """An end in the place of a program on the shared instance."""
        return self._greet({name: self._end(_dial(self.instance.port))})[name]

    def leave(self, name):
        self.ends.pop(name).close()

    def paths(self):
        """Each path by its destination, as rnpath gets them."""
        table = self.instance.ask(self, get="path_table", max_hops=None)
        return {path["hash"]: path for path in table}

    def learn(self, name, announce):
        """Gives it a new path, by a path response, which it does not pass on to the network."""
        self[name].send(announce.but(context=PATH_RESPONSE))
        wait_for(lambda: announce.destination in self.paths(), f"a path through {name}")
        return announce

    def data(self, to, **fields):
        """A data packet that it is to pass on."""
        return Packet(to, noise(16), via=self.id).but(**fields)

    def relayed(self, announce):
        """An announce from the network, as it passes that on."""
        return announce.but(hops=announce.hops + 1, via=self.id)

    def answer(self, announce):
        """An announce from the network, as it answers a path request with that."""
        return self.relayed(announce).but(context=PATH_RESPONSE)

    def search(self, request):
        """A path request, as it passes that on."""
        return path_request(request.payload[:16], request.payload[-16:], self.id)

    def everywhere(self, *packets, but=()):
        """For `expect`: these packets on each end."""
        return {name: list(packets) for name in self.ends if name not in (_MARKER, *but)}

    def expect(self, about, expected, retries=False):
        """Asserts that these packets, by end, are all that it sends about some destinations.

        A path request is about the destination that it asks for. The order is free. What an
        earlier call has checked does not count, nor does a second copy of an announce unless
        `retries` is set.
        """
        about = {about} if isinstance(about, bytes) else set(about)
        wanted = {name: Counter(map(bytes, packets)) for name, packets in expected.items()}

        def news():
            ends = self.everywhere()
            return {name: list(self._news(self[name], about, retries)) for name in ends}

        def seen(found):
            return {name: Counter(map(bytes, packets)) for name, packets in found.items()}

        def complete():
            got = seen(news())
            return all(wanted[name] <= got[name] for name in wanted)

        # The comparison below says more than a timeout would.
        with contextlib.suppress(AssertionError):
            wait_for(complete, timeout=20)
        self.settle()
        found = news()
        wrong = []
        for name, got in seen(found).items():
            own = wanted.get(name, Counter())
            wrong += [f"{name} lacks {_brief(raw)}" for raw in (own - got).elements()]
            wrong += [f"{name} also got {_brief(raw)}" for raw in (got - own).elements()]
            wrong += [f"{name} got malformed {raw.hex()}" for raw in self[name].malformed]
        assert not wrong, "\n".join([f"{self.program}, with the id {self.id[:4].hex()}:", *wrong])
        self._checked |= {id(packet): packet for packets in found.values() for packet in packets}

    def flush(self):
        """Returns when it has read all that the ends have sent."""
        self._mark([(self[name], self[_MARKER]) for name in self.everywhere()])

    def settle(self):
        """Returns when it has sent all that its input causes at once or within half a second.

        Data can overtake announces and path requests, and a timer sends what those cause. So
        data marks the end of the input, the answer to a path request shows that the timer has
        run since, and data again marks the end of the output.
        """
        self.flush()
        time.sleep(0.05 + _JITTER - (_GRACE if self._transport else 0))
        self._ask_marker()
        mute = [name for name, own in self._settings.items() if own.get("outgoing") == "no"]
        self._mark([(self[_MARKER], self[name]) for name in self.everywhere(but=mute)])

    def outlast_retries(self):
        """Returns when the retry of each announce that it has passed on so far was due."""
        marker = self[_MARKER]
        announce = Destination().announce()
        marker.send(announce)
        wait_for(lambda: len(marker.matching(payload=announce.payload)) >= 2, "a retry")

    def _prepare(self, name, own):
        port = self.ports[name] = free_port()
        if own["type"] == CLIENT["type"]:
            listener = socket.create_server(("127.0.0.1", port))
            self._sockets[name] = self.mesh.cleanup.enter_context(listener)
            listener.settimeout(30)
            return client(port) | own
        if own["type"] == UDP["type"]:
            return server(port, forward_ip="127.0.0.1", forward_port=free_port()) | own
        return server(port) | own

    def _launch(self):
        if self.program == "rnsd":
            self._process = run_in_background(
                self.mesh, self.folder, "rnsd", "--config", self.folder
            )
        else:
            self._process = self.mesh.node_in(self.folder).start().process
        wait_for(self._answers, f"{self.program} to start", 60)
        self._greet({name: self._far_end(name, own) for name, own in self._settings.items()})
        self.id = self.identity.hash
        if not self._transport:
            # Only a program's packets are passed on, and the id is made up at each start.
            self.attach(_MARKER)
            self.id = self._ask_marker().via

    def _answers(self):
        with contextlib.suppress(ConnectionRefusedError):
            return self.paths() is not None

    def _far_end(self, name, own):
        if own["type"] == CLIENT["type"]:
            return self._end(self._sockets[name].accept()[0], name)
        if own["type"] == UDP["type"]:
            end = UdpEnd(udp_socket(own["forward_port"]), self.ports[name], _code(own))
            self.mesh.cleanup.callback(end.close)
            return end
        return self.connect(name)

    def _end(self, connection, interface=None):
        end = End(connection, _code(self._settings.get(interface, {})))
        self.mesh.cleanup.callback(end.close)
        return end

    def _greet(self, ends):
        """A path to an end's resident shows that the interface is up, and serves the markers."""
        for end in ends.values():
            end.send(end.resident.announce().but(context=PATH_RESPONSE))
        residents = {end.resident.hash for end in ends.values()}
        wait_for(lambda: residents <= set(self.paths()), f"paths through {list(ends)}")
        self.ends |= ends
        return ends

    def _mark(self, routes):
        markers = [(source, sink, self.data(sink.resident.hash)) for source, sink in routes]
        for source, _, packet in markers:
            source.send(packet)
        for source, sink, packet in markers:
            if self.program == "rnsd":
                self._await_with_repeats(source, sink, packet)
            else:
                sink.expect(payload=packet.payload)

    def _await_with_repeats(self, source, sink, packet):
        """On a busy machine rnsd now and then fails to pass a marker on. Any later one will do."""
        sent = [packet]
        due = time.monotonic() + 3

        def has_one_arrived():
            nonlocal due
            if time.monotonic() > due:
                sent.append(self.data(sink.resident.hash))
                source.send(sent[-1])
                due = time.monotonic() + 3
            return any(sink.matching(payload=own.payload) for own in sent)

        wait_for(has_one_arrived, "a marker")

    def _ask_marker(self):
        marker = self[_MARKER]
        fields = {"destination": marker.resident.hash, "type": ANNOUNCE}
        before = len(marker.matching(**fields))
        marker.send(path_request(marker.resident.hash))
        return wait_for(lambda: marker.matching(**fields)[before:], "the marker's path")[0]

    def _news(self, end, about, retries):
        earlier = set()
        for packet in list(end.received):
            is_request = packet.destination == PATH_REQUEST
            if (packet.payload[:16] if is_request else packet.destination) in about:
                is_retry = (
                    packet.type == ANNOUNCE and not packet.context and bytes(packet) in earlier
                )
                earlier.add(bytes(packet))
                if id(packet) not in self._checked and (retries or not is_retry):
                    yield packet


def run_in_background(mesh, folder, program, *args, stdin=subprocess.DEVNULL):
    """One of Python's programs. Its output is kept beside the folder, and shown on a failure."""
    path = folder.with_suffix(".log")
    with open(path, "a") as log:
        command = command_for(program, *args)
        process = subprocess.Popen(command, stdin=stdin, stdout=log, stderr=log)
    mesh.cleanup.callback(lambda: print(f"--- {program}\n{path.read_text()}", file=sys.stderr))
    mesh.cleanup.callback(process.wait)
    mesh.cleanup.callback(process.kill)
    return process


def _dial(port):
    def attempt():
        with contextlib.suppress(ConnectionRefusedError):
            return socket.create_connection(("127.0.0.1", port))

    return wait_for(attempt, f"port {port} to open", 60)


def _code(settings):
    return AccessCode(**settings) if {"network_name", "passphrase"} & set(settings) else None


def _brief(raw):
    packet = Packet.parse(raw)
    kind = ("data", "announce", "link request", "proof")[packet.type]
    kind = "path request" if packet.destination == PATH_REQUEST else kind
    return (
        f"{kind} {packet.destination[:4].hex()} hops={packet.hops}"
        f" via={packet.via and packet.via[:4].hex()} context={packet.context:#x}"
        f" flag={packet.context_flag:d} payload={packet.payload[:4].hex()}"
        f"..{packet.payload[-4:].hex()} ({len(packet.payload)} bytes)"
    )
