"""Beside rnsd: every option of rnstatus, rnpath and rnprobe, and every field of the status."""

import contextlib
import os
import re
import socket
from types import SimpleNamespace

import pytest

from mesh import free_port, wait_for
from mesh.daemon import BACKBONE, LISTENER, UDP, Daemon, run_in_background
from mesh.either import NodeDaemon, PythonDaemon
from mesh.far_ends import AccessCode, Stream
from mesh.modems import RSSI, SNR, Rnode, SerialLine
from mesh.namespaces import Host
from mesh.network import client, config, server
from mesh.packets import Destination, Packet, link_request, path_request
from mesh.sam import Keys, SamBridge
from mesh.tools import lasting_mesh, new_identity, parser_of, tool
from mesh.weave import WeaveSwitch
from test_interface_auto import AUTO
from test_interface_flapping import Listener
from test_interface_rnode import SETTINGS as RADIO


def step(command, *shown, hidden=(), status=0):
    """A command, and the patterns that its output has and lacks. See `names` for the braces."""
    return SimpleNamespace(words=command.split(), shown=shown, hidden=hidden, status=status)


ROOF = r"TCPServerInterface\[Roof/127.0.0.1:\d+\]"
PEER = r"\[Client on Roof/127.0.0.1:\d+\]"
UP = r"TCPInterface\[Up/127.0.0.1:\d+\]"
REPLY = "Valid reply from <{echo}>"
REMOTE = "--config {far} -R {id} -i {manager}"
MONITOR = step("rnstatus -m -I 0.2")
CASES = {
    "each tool tells its version": [
        step(f"{program} --version", rf"^{program} \d")
        for program in ("rnstatus", "rnpath", "rnprobe")
    ],
    "rnstatus shows listeners without their peers": [
        step(
            "rnstatus -v",
            ROOF + r"\s+Status +: Up\s+Clients +: [1-9]\d*\s+Mode +: Full\s+Rate .*, MTU \d+",
            r"BackboneInterface\[Spine/127.0.0.1:\d+\]\s+Status +: Up\s+Clients +: 1",
            r"Shared Instance\[\d+\]\s+Status +: Up\s+Serving +: \d+ program",
            r"Network +: club(.*\n)+ +Access +: 128-bit IFAC by <…\w+>",
            UP + r"\s+Status +: Up\s+Mode +: Gateway",
            r"Transport Instance <{id}> running\s+Probe responder at <{responder}> active",
            "Uptime is",
            hidden=[PEER],
        )
    ],
    "rnstatus shows peers with their addresses": [
        step("rnstatus -a", r"\[Client on Roof/{caller}\]", r"LocalInterface\[")
    ],
    "rnstatus filters by name": [step("rnstatus roof", ROOF, hidden=[UP, "Spine"])],
    "rnstatus shows announces and path requests": [
        step("rnstatus -A -P Up/", r"Path Rqs\. :", "Announces :", r"t:1h/p:0s/g:5", hidden=[ROOF])
    ],
    "rnstatus counts links": [step("rnstatus -l", r"1 entry in link table \(1 active\)")],
    "rnstatus shows totals and queues": [
        step(
            "rnstatus -t -p -A -P -q",
            r"Totals +: ↑[1-9].*pps\s+↓[1-9].*pps",
            r"\n Path Rqs\. +: ↑",
            r"\n Announces +: ↑.*\s+↓[1-9]",
            r"Qu\. Pressure : [\d.]+% total",
        )
    ],
    "rnstatus has no burst, blocked address or profile to show": [
        step("rnstatus -B", "Transport Instance", hidden=["Status"]),
        step("rnstatus -b -z", "Spine", hidden=["Blocked"]),
    ],
    "rnstatus sorts both ways": [
        step("rnstatus -s rate", r"(?s)Roof/.*Slow/"),
        step("rnstatus -s rate -r", r"(?s)Slow/.*Roof/"),
    ],
    "rnstatus gives JSON": [step("rnstatus -j", '"transport_id": "{id}"')],
    "rnstatus has discovered nothing": [
        step("rnstatus -d --show-stale --show-unknown", r"^Name +Type +Status.*\n-+$"),
        step("rnstatus -D -j", r"^\[\]$"),
    ],
    "rnstatus manages only what it can": [
        step("rnstatus --attach Roof", "Could not attach", status=1),
        step("rnstatus --attach Nowhere", "does not exist", status=1),
        step("rnstatus --detach Nowhere", "does not exist", status=1),
        step("rnstatus --reload Nowhere", "does not exist", status=1),
    ],
    "rnstatus asks from afar": [step(f"rnstatus {REMOTE} -w 20", ROOF, "Instance <{id}>")],
    "rnpath lists paths": [
        step("rnpath -t", "<{new}> is 3 hops away via <{hop}> on " + UP + " expires 2", "{echo}"),
        step(
            "rnpath -t -m 2", "<{echo}> is 1 hop  away via <{echo}> on .*" + PEER, hidden=["{new}"]
        ),
        step("rnpath -t -j", r'"hash": "{new}", "timestamp": [\d.]+, "via": "{hop}", "hops": 3'),
        step("rnpath -t {unknown}", "No path known", status=1),
    ],
    "rnpath lists announce rates": [
        step("rnpath -r {noisy}", r"^<{noisy}> last heard .* ago, 1 announces/hour in the last"),
        step("rnpath -r -j", r'"hash": "{noisy}", "last": [\d.]+, "rate_violations": 0'),
    ],
    "rnpath finds a path or gives up": [
        step("rnpath -w 0.2 {unknown}", "Path not found", status=1),
        step("rnpath -v {new}", "<{new}> is 3 hops away via <{hop}> on " + UP),
    ],
    "rnpath drops a path": [
        step("rnpath -d {new}", "Dropped path to <{new}>"),
        step("rnpath -d {unknown}", "Unable to drop", status=1),
    ],
    "rnpath drops the paths through a hop": [
        step("rnpath -x {hop}", "Dropped all paths via <{hop}>"),
        step("rnpath -x {unknown}", "Unable to drop", status=1),
    ],
    "rnpath drops queued announces": [step("rnpath -D", "Dropping announce queues")],
    "rnpath blackholes an identity and lifts that": [
        step("rnpath -B {owner} --duration 2 --reason spam", "Blackholed identity {owner}"),
        step("rnpath -B {owner}", "already blackholed"),
        step("rnpath -b", r"<{owner}> blackholed for 1h.*59m.*\(spam\) by <{id}>$"),
        step("rnpath -t", "{echo}", hidden=["{new}"]),
        step("rnpath --config {far} -p {id} spam", r"<{owner}> blackholed .*\(spam\) by <{id}>"),
        step("rnpath -U {owner}", "Lifted blackhole"),
        step("rnpath -U {owner}", "not blackholed"),
        step("rnpath -b", "No blackholed identity", status=20),
    ],
    "rnpath asks from afar": [step(f"rnpath {REMOTE} -W 20 -t", "<{new}> is 3 hops away")],
    "rnprobe gets each of its probes proved": [
        step(
            "rnprobe -v -s 300 -n 2 -w 0.1 test.echo {echo}",
            r"Sent probe 2 \(300 bytes\) to <{echo}> via <{echo}> on .*" + PEER,
            REPLY + r"\nRound-trip time is .* over 1 hop\n",
            "Sent 2, received 2",
        )
    ],
    "rnprobe reaches the daemon itself": [
        step("rnprobe rnstransport.probe {responder}", "Valid reply from <{responder}>")
    ],
    "rnprobe tells of a loss": [step("rnprobe -t 1.5 test.app {new}", "loss 100", status=2)],
}


@pytest.fixture(scope="module", params=["rnsd", "rnshook"])
def busy(request, tmp_path_factory):
    """A daemon with a Python peer, a link through it, and a folder to reach it from afar."""
    with lasting_mesh(tmp_path_factory) as mesh:
        daemon = Daemon(mesh, request.param)
        (allowed, manager) = new_identity(mesh)
        rates = {"announce_rate_target": 3600, "announce_rate_grace": 5}
        daemon.start(
            {
                "Roof": LISTENER,
                "Spine": BACKBONE,
                "Up": {"mode": "gateway"} | rates,
                "Slow": UDP | {"bitrate": 100_000} | AccessCode.settings,
            },
            respond_to_probes="yes",
            publish_blackhole="yes",
            enable_remote_management="yes",
            remote_management_allowed=allowed,
        )
        uplink = {"Up": client(daemon.ports["Roof"])}
        peer = mesh.peer(uplink)
        noisy = Destination()
        echo = peer("listen('test.echo')")
        peer(f"announce({echo!r})")
        daemon["Up"].send(noisy.announce())
        wait_for(lambda: {bytes.fromhex(echo), noisy.hash} <= set(daemon.paths()), "the paths")
        asked = link_request(daemon["Up"].resident.hash, daemon.id)
        daemon["Spine"].send(asked)
        daemon["Up"].expect(payload=asked.payload)
        daemon["Up"].send(daemon["Up"].resident.link_proof(asked))
        daemon["Spine"].expect(destination=asked.link_id)

        def has_totals():
            # Python's totals leave out what came before its first look at an interface.
            daemon.learn("Up", Destination().announce())
            daemon["Up"].send(path_request(daemon["Spine"].resident.hash))
            totals = daemon.instance.ask(daemon, get="interface_stats")
            return totals["arxb"] and totals["txb"]

        wait_for(has_totals, "the totals")
        daemon.names = {
            "id": daemon.id.hex(),
            "responder": Destination("rnstransport.probe", daemon.identity).hash.hex(),
            "far": mesh.new_folder(config(uplink, enable_transport="no")),
            "manager": manager,
            "caller": "{}:{}".format(*daemon["Roof"].socket.getsockname()),
            "echo": echo,
            "noisy": noisy.hash.hex(),
        }
        yield daemon


def names(daemon):
    """With a `new` destination of an `owner` behind a `hop`, for a case to do with as it likes."""
    new = Destination()
    hop = os.urandom(16)
    daemon.learn("Up", new.announce(hops=2, via=hop))
    hashes = {"new": new.hash, "owner": new.identity.hash, "hop": hop, "unknown": os.urandom(16)}
    return daemon.names | {name: value.hex() for name, value in hashes.items()}


@pytest.mark.parametrize("program", ["rnstatus", "rnpath", "rnprobe"])
def test_the_cases_cover_every_option_of_the_installed_tool(program):
    steps = [MONITOR, *(own for case in CASES.values() for own in case)]
    commands = [["--config", "folder", *s.words[1:]] for s in steps if s.words[0] == program]
    parser = parser_of(program)
    words = {word for command in commands for word in command}
    parsed = [vars(parser.parse_args(own)) for own in commands if "--version" not in own]

    def is_covered(action):
        if action.option_strings:
            return action.dest == "help" or words & set(action.option_strings)
        return any(arguments[action.dest] for arguments in parsed)

    assert [action.dest for action in parser._actions if not is_covered(action)] == []


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.replace(" ", "-").replace(",", ""))
def test_a_tool_has_the_same_outcome_with_either_daemon(busy, case):
    known = names(busy)
    for own in CASES[case]:
        program, *args = [word.format(**known) for word in own.words]
        out = tool(program, busy.folder, *args, status=own.status).out
        for pattern in own.shown:
            assert re.search(pattern.format(**known), out), f"{args} lacks {pattern}:\n{out}"
        for pattern in [*own.hidden, r"\[Error\]"]:
            assert not re.search(pattern.format(**known), out), f"{args} has {pattern}:\n{out}"


def test_rnstatus_keeps_monitoring(mesh, busy):
    folder = mesh.new_folder()
    (program, *args) = MONITOR.words
    run_in_background(mesh, folder, program, "--config", busy.folder, *args)
    screen = folder.with_suffix(".log")
    wait_for(lambda: screen.read_text().count(f"<{busy.id.hex()}> running") >= 3, "three screens")
    assert "Traceback" not in screen.read_text()


SORT = """
import contextlib, io, sys
from RNS.Utilities import rnstatus

def sorted_by(key):
    sys.argv[1:] = ["--all", "--sort", key]
    with contextlib.redirect_stdout(io.StringIO()) as out:
        rnstatus.main(rns_instance=reticulum)
    return out.getvalue()
"""


def test_rnstatus_sorts_by_every_key_that_its_help_names(mesh, busy):
    [option] = [action for action in parser_of("rnstatus")._actions if action.dest == "sort"]
    keys = re.search(r"\[(.*)\]", option.help)[1].split(", ")
    # One program for all keys, since starting it takes far longer than asking.
    program = mesh.peer_in(busy.folder)
    program.run(SORT)
    assert [key for key in [*keys, "gravity"] if "Roof" not in program(f"sorted_by({key!r})")] == []


@pytest.mark.parametrize("option", ["--drop", "--drop-via"])
def test_a_dropped_path_leaves_the_table_and_the_others_stay(busy, option):
    known = names(busy)
    tool("rnpath", busy.folder, option, known["new" if option == "--drop" else "hop"])
    wait_for(lambda: bytes.fromhex(known["new"]) not in busy.paths(), "the path to go")
    assert busy["Up"].resident.hash in busy.paths()


def test_rnstatus_shows_a_burst_and_a_queue_and_rnpath_empties_the_queue(mesh, either):
    port = free_port()
    limits = {"ingress_control": "yes", "ic_burst_freq_new": 0.1}
    slow = client(Stream(mesh).listen().address[1], bitrate=1000, announce_cap=0.1)
    calm = free_port()
    either.start({"Spine": server(port, **BACKBONE, **limits), "Slow": slow, "Roof": server(calm)})
    either.wait_until_up("Slow")
    for own in port, calm:
        mesh.connect(own).send(*(Destination().announce() for _ in range(5)))
    wait_for(lambda: either.stats("Spine")["burst_active"], "the burst")
    wait_for(lambda: either.stats("Slow").get("announce_queue") == 6, "the queue")
    out = tool("rnstatus", either.folder, "-B", "-A", "-a").out
    assert "burst on 1 for" in out and "Held      : 3 announces" in out and "Roof" not in out
    assert "Queued    : 6 announces" in tool("rnstatus", either.folder, "-A", "Slow").out
    tool("rnpath", either.folder, "-D")
    assert either.stats("Slow")["announce_queue"] == 0


def test_rnstatus_lists_a_blocked_address(either):
    listener = Listener(either, fast_flapping_grace=1)
    assert [listener.visit("127.0.0.2") for _ in range(3)] == [True, True, False]
    assert re.search(r"Blocked +: 1 IPs\s+127.0.0.2\n", tool("rnstatus", either.folder, "-b").out)


def is_open(port):
    with socket.socket() as caller:
        return caller.connect_ex(("127.0.0.1", port)) == 0


# rnsd can stop hearing a Backbone listener's peers when that is reloaded.
@pytest.mark.parametrize(
    ("either", "kind"),
    [("rnsd", LISTENER["type"]), ("rnshook", LISTENER["type"]), ("rnshook", BACKBONE["type"])],
    indirect=["either"],
)
def test_a_listener_is_reloaded_detached_and_attached_by_the_config_of_the_moment(
    mesh, either, kind
):
    first = free_port()
    second = free_port()
    third = free_port()
    either.start({"Roof": server(first, type=kind)})

    def manage(option, **interfaces):
        if interfaces:
            (either.folder / "config").write_text(config(interfaces, **either.instance.settings))
        name = next(iter(interfaces), "Roof")
        assert f"Interface {name} was" in tool("rnstatus", either.folder, option, name).out

    def check_listens(port):
        wait_for(lambda: is_open(port), "the listener")
        either.destination_behind(mesh.connect(port))

    manage("--reload")
    check_listens(first)
    manage("--reload", Roof=server(second, type=kind, mode="gateway"))
    check_listens(second)
    assert not is_open(first)
    assert "Gateway" in tool("rnstatus", either.folder, "Roof").out
    manage("--detach")
    wait_for(lambda: not is_open(second), "the port to close")
    assert "Roof" not in tool("rnstatus", either.folder).out
    manage("--attach")
    check_listens(second)
    manage("--attach", Cellar=server(third, type=kind), Roof=server(second, type=kind))
    check_listens(third)


def test_with_an_rpc_key_only_programs_that_have_it_are_answered(mesh, daemon):
    port = free_port()
    settings = daemon.instance.settings
    folder = mesh.new_folder(config({"Roof": server(port)}, rpc_key="ab" * 32, **settings))
    if daemon.program == "rnsd":
        run_in_background(mesh, folder, "rnsd", "--config", folder)
    else:
        mesh.node_in(folder).start()
    wait_for(lambda: is_open(port) and is_open(daemon.instance.control_port), "the daemon")
    elsewhere = mesh.new_folder(config(rpc_key="ab" * 32, **settings))
    wrong = mesh.new_folder(config(rpc_key="cd" * 32, **settings))
    # It has the transport identity, which the key would otherwise come from.
    keyless = mesh.new_folder(config(**settings))
    (keyless / "storage").mkdir()
    identity = folder / "storage/transport_identity"
    wait_for(identity.exists, "the identity")
    (keyless / "storage/transport_identity").write_bytes(identity.read_bytes())
    for refused in wrong, keyless:
        assert "Could not get RNS status" in tool("rnstatus", refused, status=2).out
    assert "Roof" in tool("rnstatus", elsewhere).out


def test_rnprobe_tells_the_signal_of_a_proof_that_came_by_radio(mesh, either):
    rnode = Rnode(mesh).plug_in()
    either.start({"Radio": RADIO | {"port": rnode.port}})
    either.wait_until_up("Radio")
    far = either.destination_behind(rnode)
    answer = rnode.on_frame

    def prove(frame):
        answer(frame)
        if frame[0] == 0 and (probe := Packet.parse(frame[1:])).destination == far.hash:
            rnode.write(bytes([RSSI, 157 - 90]), bytes([SNR, 10]), b"\0" + bytes(far.proof(probe)))

    rnode.on_frame = prove
    out = tool("rnprobe", either.folder, "test.app", far.hash.hex()).out
    assert "[RSSI -90 dBm] [SNR 2.5 dB] [Link Quality 81.6%]" in out


# Airtime and channel load, each short and long, the signal, the noise floor and the interference;
# then the battery, and the temperature.
RADIO_REPORTS = ["25 04d2 0237 0d80 0315 3c 2f 50", "27 02 55", "29 a1"]
WEAVE_REPORTS = {0xE003: "17", 0xE005: "00000300 00000400"}
# The fields whose values the config and the mocks decide.
SETTLED = """
    type status mode gravity bitrate mtu clients peers parent_interface_name announces_to_internal
    ifac_signature ifac_size ifac_netname announce_rate_target announce_rate_penalty
    announce_rate_grace airtime_short airtime_long channel_load_short channel_load_long noise_floor
    interference interference_last_dbm battery_state battery_percent cpu_temp cpu_load mem_load
    i2p_connectable blocked_ips blocked_ip_list
""".split()


class Router(SamBridge):
    """It also tells a session an address of its own, as real routers do."""

    def _reply(self, command, options):
        if (command, options.get("NAME")) == ("NAMING LOOKUP", "ME"):
            return f"NAMING REPLY RESULT=OK NAME=ME VALUE={Keys().public}"
        return super()._reply(command, options)


def status_with_every_interface(mesh, kind):
    """What `rnstatus -j` gives. Each daemon has its own namespace, and so the same ports."""
    here = Host(mesh)
    there = Host(mesh)
    here.ip(f"link add cable type veth peer name cable netns {there.pid}")
    for number, host in enumerate([here, there], 1):
        address = f"address add fe80::{number}/64 dev cable nodad"
        host.ip("link set cable addrgenmode none", address, "link set cable up")
    with there.entered():
        mesh.peer({"Lan": AUTO})
    with here.entered():
        daemon = kind(mesh)
        bridge = Router(mesh).listen()
        daemon.instance.port = 5000
        daemon.instance.control_port = 5001
        daemon.instance.settings |= {"shared_instance_port": 5000, "instance_control_port": 5001}
        rnode = Rnode(mesh)
        mute = Rnode(mesh)
        switch = WeaveSwitch(mesh)
        for port in 5004, 5005:
            Stream(mesh, tcp_port=port).listen()
        daemon.start(
            {
                "Roof": server(5002, mode="gateway", **AccessCode.settings),
                "Spine": server(5003, **BACKBONE),
                "Up": client(5004, announce_rate_target=60),
                "Trunk": client(5005, **BACKBONE),
                "Datagrams": server(5006, **UDP, forward_ip="127.0.0.1", forward_port=5007),
                "Radio": RADIO | {"port": rnode.plug_in().port},
                "Mute radio": RADIO | {"port": mute.plug_in().port},
                "Cable": {"type": "SerialInterface", "port": SerialLine(mesh).plug_in().port},
                "Weave": {"type": "WeaveInterface", "port": switch.plug_in().port},
                "Hidden": {"type": "I2PInterface", "connectable": "yes"},
                "Caller": {"type": "I2PInterface", "peers": bridge.peer.address},
                "Lan": AUTO,
            }
        )
        for name in "Radio", "Mute radio", "Cable", "Weave", "Up", "Trunk":
            daemon.wait_until_up(name)
        mesh.connect(5002), mesh.connect(5003), bridge.answer(), bridge.call()
        rnode.write(*map(bytes.fromhex, RADIO_REPORTS))
        for event, data in WEAVE_REPORTS.items():
            switch._report(event, bytes.fromhex(data))
        switch.report_endpoint()

        def is_complete():
            listed = daemon.ask(get="interface_stats")["interfaces"]
            have_peers = {own.get("parent_interface_name") for own in listed if own["status"]}
            # Those of the shared instance, both listeners, Weave, both of I2P and Auto.
            return len(have_peers - {None}) >= 7 and daemon.stats("Radio")["cpu_temp"]

        with contextlib.suppress(AssertionError):
            # The comparison says more than a timeout would.
            wait_for(is_complete, timeout=20)
        return tool("rnstatus", daemon.folder, "--json").json


def differences(where, pythons, ours):
    def kind(value):
        return type(value).__name__

    for field, value in pythons.items():
        own = ours.get(field)
        # Where Python has a fraction, it has a whole 0 until it has measured something.
        is_idle = {kind(value), kind(own)} == {"int", "float"} and 0 in (value, own)
        if field not in ours:
            yield f"{where} lacks {field}, which is {value!r}"
        elif (kind(own) != kind(value) and not is_idle) or (field in SETTLED and own != value):
            yield f"{where} has {field} = {own!r}, not {value!r}"


def by_name(status):
    """Without what chance decides: a caller's port, and the addresses of I2P and Weave."""
    chance = r"(?<=:)[3-6]\d{4}\b|(?<=LocalInterface\[)\d+|\w{52}|(\w\w:){7}\w\w"
    return {re.sub(chance, "*", own["name"]): own for own in status["interfaces"]}


def test_the_status_has_pythons_fields_and_types_for_every_kind_of_interface(mesh):
    pythons, ours = (status_with_every_interface(mesh, kind) for kind in (PythonDaemon, NodeDaemon))
    expected = by_name(pythons)
    assert {own["type"] for own in expected.values()} >= {
        *("TCPServerInterface", "TCPClientInterface", "BackboneInterface", "UDPInterface"),
        *("BackboneClientInterface", "RNodeInterface", "WeaveInterface", "WeaveInterfacePeer"),
        *("I2PInterface", "I2PInterfacePeer", "AutoInterface", "AutoInterfacePeer"),
        *("LocalServerInterface", "LocalClientInterface", "SerialInterface"),
    }
    assert expected["RNodeInterface[Radio]"]["airtime_short"] == 12.34
    check_same(pythons, ours)


def test_the_status_has_pythons_fields_and_types_for_what_is_absent(mesh):
    interfaces = {
        "Up": client(free_port()),
        "Trunk": client(free_port(), **BACKBONE),
        "Radio": RADIO | {"port": Rnode(mesh).port},
        "Weave": {"type": "WeaveInterface", "port": WeaveSwitch(mesh).port},
        "Hidden": {"type": "I2PInterface", "connectable": "yes", "peers": Keys().address},
    }
    python = PythonDaemon(mesh)
    node = NodeDaemon(mesh)
    node.instance = python.instance
    statuses = []
    for daemon in python, node:
        daemon.start(interfaces)
        statuses.append(tool("rnstatus", daemon.folder, "--json").json)
        assert tool("rnstatus", daemon.folder).out.count(": Down") >= 4
        daemon.stop()
    check_same(*statuses)


def check_same(pythons, ours):
    expected = by_name(pythons)
    found = by_name(ours)
    # Python knows its memory only where psutil is installed.
    wrong = list(differences("the status", pythons | {"rss": pythons["rss"] or 1}, ours))
    wrong += [f"{name} is listed too" for name in found.keys() - expected.keys()]
    for name, own in expected.items():
        wrong += differences(name, own, found[name]) if name in found else [f"{name} is missing"]
    assert not wrong, "\n".join(wrong)
