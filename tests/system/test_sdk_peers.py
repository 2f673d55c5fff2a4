"""Each language's tour on a live node with peers and a radio, and `hook test` beside it."""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
from types import SimpleNamespace

import LXMF
import pytest
from RNS.vendor import umsgpack

from mesh import ctl, wait_for
from mesh.guests import LANGUAGES, build_environment, guest
from mesh.modems import RSSI, SNR, Rnode
from mesh.network import client, server
from mesh.packets import ANNOUNCE, DATA, PATH_REQUEST, Destination, Packet, name_hash
from mesh.system import ROOT, free_port
from mesh.wire import Wire

pytestmark = pytest.mark.timeout(600)

BATTERY = 0x27
RADIO = {
    "type": "RNodeInterface",
    "frequency": 868_000_000,
    "bandwidth": 125_000,
    "txpower": 14,
    "spreadingfactor": 7,
    "codingrate": 5,
}


class Tour:
    """A node that runs a tour. It has a listener for each IP version, a radio and a dead link."""

    def __init__(self, mesh, language):
        self.mesh = mesh
        self.port = free_port()
        self.port6 = free_port()
        self.rnode = Rnode(mesh).plug_in()
        interfaces = {
            "Public": server(self.port),
            "Public six": server(self.port6, listen_ip="::1"),
            "Roof": RADIO | {"port": self.rnode.port},
            "Dead": client(free_port()),
        }
        self.node = mesh.node(interfaces)
        self.node.ctl("hook", "load", guest(language), "--name", "tour")

        def is_up():
            interfaces = self.node.json("interface", "list")
            return any(own["name"] == "Roof" and own["online"] for own in interfaces)

        wait_for(is_up, "the radio")

    def call(self, source):
        target = ("::1", self.port6) if ":" in source else ("127.0.0.1", self.port)
        connection = socket.create_connection(target, source_address=(source, 0))
        return self.mesh.cleanup.enter_context(connection)

    def join(self, source, reading=False):
        """Returns once the node has taken the peer."""
        wire = Wire(self.call(source), reading)
        self.mesh.cleanup.callback(wire.close)
        wire.send(note(b"hello"))
        self.expect(f"from ip={source} port={wire.socket.getsockname()[1]} listener=Public")
        return wire

    def logs(self):
        return self.node.ctl("logs", "tour", "--last", 1000).out

    def expect(self, text):
        wait_for(lambda: text in self.logs(), f"`{text}` in the log")

    def survey(self):
        return self.node.json("trigger", "--payload", "tour")["hooks"][0]["logs"][4:]

    def hear(self, packet):
        self.rnode.write(bytes([RSSI, -101 + 157]), bytes([SNR, int(-5.5 * 4) % 256]))
        self.rnode.send(bytes(packet))


def note(payload):
    return Packet(os.urandom(16), payload)


def wait_until_closed(connection):
    connection.settimeout(30)
    with contextlib.suppress(ConnectionResetError):
        while connection.recv(4096):
            pass


# One node goes through all of the checks, since a module in Go takes long to compile.
@pytest.mark.parametrize("language", LANGUAGES)
def test_a_hook_knows_peers_and_radios_and_has_the_node_act(mesh, language):
    tour = Tour(mesh, language)
    check_refusing_kicking_and_banning(tour)
    check_radio_and_troubles(tour)
    check_sending(tour)
    check_display_names(tour)
    assert tour.node.hook("tour")["faults"] == 0


def check_refusing_kicking_and_banning(tour):
    tour.join("::1")
    tour.expect("connecting ip=::1 listener=Public six near=0")
    first = tour.join("127.0.5.1")
    second = tour.join("127.0.5.2")
    wait_until_closed(tour.call("127.0.5.3"))
    tour.expect("connecting ip=127.0.5.3 listener=Public near=2")

    first.send(note(b"kick me"))
    wait_until_closed(first.socket)
    assert "banned=0" in tour.survey()

    tour.join("127.0.5.4").send(note(b"ban us"))
    wait_until_closed(second.socket)
    [ban] = tour.node.json("peer", "bans")
    assert (ban["range"], ban["until"] - ban["since"]) == ("127.0.5.0/24", 3600)
    assert {"banned=1", "trouble ban|127.0.5.0/24|asked for it"} <= set(tour.survey())


def check_radio_and_troubles(tour):
    assert "signal" not in tour.logs()
    tour.rnode.write(bytes([BATTERY, 1, 15]))
    tour.hear(note(b"over the air"))
    tour.expect("signal rssi=-101 snr=-550")
    wait_for(lambda: "trouble battery|Roof|15" in tour.survey(), "the battery's reading")

    lines = "\n".join(tour.survey())
    airtimes = dict(re.findall(r"own name=(.*) airtime=(\d+) listener=-1", lines))
    assert airtimes.keys() == {"Public", "Public six", "Roof", "Dead"}
    # The bits alone take 146 ms. The preamble and the header add to that.
    assert 160_000 < int(airtimes["Roof"]) < 220_000
    assert re.findall("radio .*", lines) == ["radio snr=-550"]
    assert re.search(r"^trouble interface\|Dead\|.", lines, re.MULTILINE)


def check_sending(tour):
    wire = tour.join("127.0.6.1", reading=True)
    friend = Destination("lxmf.delivery")
    wire.send(friend.announce())
    wait_for(lambda: friend.hash.hex() in tour.node.paths(), "the path")
    tour.node.ctl("map", "set", "tour", "friends", "best", friend.hash.hex())
    found, asked = tour.survey()[-2:]
    known, own = found.split(" own=")
    assert known == f"friend key={friend.identity.get_public_key().hex()} wanted=0"
    assert asked == "asked 4 of 5"

    assert wire.expect(destination=PATH_REQUEST).payload[:16] == b"\x77" * 16
    assert " wanted=1 " in tour.survey()[-2]
    announce = wire.expect(destination=bytes.fromhex(own), type=ANNOUNCE).payload
    assert announce[64:74] == name_hash("tour.status") and announce.endswith(b"touring")

    def received():
        packets = wire.matching(destination=friend.hash, type=DATA)
        # The tour appends a byte to each data packet that goes out.
        return [friend.identity.decrypt(packet.payload[:-1]) for packet in packets]

    wait_for(lambda: b"a packet" in received(), "the packet")
    message = wait_for(lambda: [data for data in received() if len(data) > 80], "the message")[0]
    assert umsgpack.unpackb(message[80:])[1:3] == [b"A title", b"A text"]


def announced_by_lxmf(name, stamp_cost=None):
    destination = SimpleNamespace(display_name=name, stamp_cost=stamp_cost)
    router = SimpleNamespace(delivery_destinations={b"": destination})
    return LXMF.LXMRouter.get_announce_app_data(router, b"")


def check_display_names(tour):
    names = ["Alice", "Zoë 李 📻", " padded\0\0", " " * 260 + "far in", "", None]
    genuine = [announced_by_lxmf(name) for name in names] + [announced_by_lxmf("Costly", 12)]
    genuine += [umsgpack.packb([b"Many"] + 15 * [None]), "Öld format".encode(), b""]
    cases = [("lxmf.delivery", own, LXMF.display_name_from_app_data(own)) for own in genuine]
    cut_short = [b"\x90", b"\x91", b"\x91\xc4", b"\x91\xc5\0", b"\x91\xc4\x04Bob", b"\xdc\0\x01"]
    no_text = [b"a\xff", b"a\xc3", b"\xc3a", b"\xc0\xaf", b"\xed\xa0\x80", b"\xf4\x90\x80\x80"]
    cases += [("lxmf.delivery", own, None) for own in cut_short + no_text]
    cases += [
        ("lxmf.delivery", umsgpack.packb(["A string"]), "A string"),
        ("nomadnetwork.node", b"A node", "A node"),
        ("test.app", b"No name", None),
    ]

    wire = tour.join("127.0.7.1")
    expected = {}
    tour.node.ctl("hook", "set", "tour", "verbose=no")
    for app, app_data, name in cases:
        destination = Destination(app)
        wire.send(destination.announce(app_data))
        expected[destination.hash.hex()] = (name or "").encode().hex()

    def shown():
        lines = dict(re.findall(r"shown to=(\w+) name=(\w*)", tour.logs()))
        return expected.keys() <= lines.keys() and {to: lines[to] for to in expected}

    assert wait_for(shown, "every announce") == expected


def test_hook_test_on_a_capture_agrees_with_the_node_that_made_it(mesh, tmp_path):
    tour = Tour(mesh, "rust")
    file = tmp_path / "live.pcapng"
    command = [os.environ["RNS_CTL"], "--config", tour.node.folder, "capture", file]
    capture = mesh.cleanup.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE))
    mesh.cleanup.callback(capture.kill)
    assert b"Capturing" in capture.stderr.readline()
    tour.join("127.0.5.1")
    tour.join("::1")
    tour.hear(note(b"over the air"))
    tour.expect("signal ")
    wait_for(lambda: b"over the air" in file.read_bytes(), "the packet in the capture")
    capture.send_signal(signal.SIGINT)
    capture.wait(30)

    events = ctl("hook", "test", guest("rust"), "--capture", file, "--json").json["events"]
    replayed = "\n".join(line for event in events for line in event["logs"])
    of_senders = re.compile(r"(?:from ip|signal rssi)=.*")
    assert of_senders.findall(replayed) == of_senders.findall(tour.logs())
    assert len(of_senders.findall(replayed)) == 3


def test_a_peers_listener_has_a_name_in_hook_test_as_on_a_node(mesh):
    port = free_port()
    node = mesh.node({"Sample listener": server(port)})
    node.ctl("hook", "load", guest("rust"), "--name", "tour")
    mesh.connect(port)
    name = re.compile(r"connecting ip=\S+ listener=(.*) near=")
    live = wait_for(lambda: name.findall(node.ctl("logs", "tour").out), "the peer")
    assert name.findall(ctl("hook", "test", guest("rust")).out) == live == ["Sample listener"]


# Each logs a peer's address and some others, with none of what needs a higher role.
OBSERVERS = {
    "c": """
        #include "rnshook.h"
        RNS_HOOK(PeerConnecting, peer) {
            rns_ip ips[] = {rns_peer_ip(peer), %s};
            for (unsigned i = 0; i < sizeof ips / sizeof *ips; i++)
                if (!rns_is_banned(ips[i])) rns_log_bytes(rns_text(rns_ip_text(ips[i]).text));
            return RNS_CONTINUE;
        }""",
    "assemblyscript": """
        import { Ip, Peer, Verdict, isBanned, log } from "./sdk";
        function from(numbers: u8[]): Ip {
          const bytes = new Uint8Array(16);
          bytes.set(numbers);
          return new Ip(bytes);
        }
        export function on_peer_connecting(peer: Peer): Verdict {
          [peer.ip, %s].forEach((ip) => { if (!isBanned(ip)) log(ip.toString()); });
          return Verdict.Continue;
        }""",
    "go": """
        package main
        import rns "rnshook"
        //go:wasmexport on_peer_connecting
        func connecting(peer *rns.Peer) rns.Verdict {
            for _, ip := range []rns.IP{peer.IP(), %s} {
                if !rns.IsBanned(ip) { rns.Log(ip.String()) }
            }
            return rns.Continue
        }
        func main() { rns.Describe("Observes.", "") }""",
}
ADDRESS_FORMS = {"c": "{{%s}}", "assemblyscript": "from([%s])", "go": "{%s}"}
ADDRESSES = ["::", "fe80::", "2001:db8::a:0:0:1", "1:0:0:2::3", "1:0:20:300:4000:5:6:ffff"]


def imports(module):
    return {name.decode() for name in re.findall(rb"\x03env.(host_[a-z_]+)", module, re.DOTALL)}


@pytest.mark.parametrize("language", OBSERVERS)
def test_an_observer_imports_only_what_it_uses(tmp_path, language):
    project = shutil.copytree(ROOT / "sdk/templates" / language, tmp_path / "project")
    numbers = [",".join(map(str, socket.inet_pton(socket.AF_INET6, own))) for own in ADDRESSES]
    literals = ", ".join(ADDRESS_FORMS[language] % own for own in numbers)
    next(project.glob("hook.*")).write_text(OBSERVERS[language] % literals)
    subprocess.run([project / "build"], env=build_environment(), check=True)

    module = project / "__NAME__.wasm"
    assert imports(module.read_bytes()) - {"host_fail"} == {"host_log", "host_is_banned"}
    [event] = ctl("hook", "test", module, "--role", "observer", "--json").json["events"]
    assert event["logs"] == ["192.0.2.7", *ADDRESSES]


def test_a_rust_hook_imports_only_what_it_uses():
    assert imports(guest("minimal").read_bytes()) <= {"host_fail"}
    ctl("hook", "check", guest("minimal"), "--role", "observer")
