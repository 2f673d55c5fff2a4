"""What the node announces of its interfaces, as Python reads it and as Python would write it."""

import base64
import itertools
import os
import socket
import time

import pytest
import RNS

from mesh import free_port, wait_for
from mesh.daemon import LISTENER, Daemon
from mesh.discovery import (
    DISCOVERY,
    LISTENING,
    announces_on,
    app_data_of,
    emitted,
    fields_of,
    hurried_node,
    listed,
    plain_text,
    stored,
    tool,
)
from mesh.ends import AccessCode, End
from mesh.instance import SharedInstance, identity
from mesh.modems import Rnode, Tnc
from mesh.network import client, config, server
from mesh.packets import Destination, path_request

DISCOVERABLE = {"discoverable": "yes", "discovery_stamp_value": 2}
POSITION = {"latitude": 55.67611, "longitude": -12.5, "height": 14}
CODE = {"network_name": "hidden net", "passphrase": "hunter2 hunter3"}
TUNING = {"frequency": 868_100_000, "bandwidth": 125_000, "spreadingfactor": 9, "codingrate": 6}
BAND = {"discovery_frequency": 144_800_000, "discovery_bandwidth": 12_500}
AS_PYTHON_WOULD = """
def announce_data(name):
    [interface] = [own for own in RNS.Transport.interfaces if own.name == name]
    return RNS.Transport.interface_announcer.get_interface_announce_data(interface)
"""


def listener(name, **settings):
    own = {"discovery_name": name, "reachable_on": "127.0.0.1"}
    return server(free_port(), **DISCOVERABLE | own | settings)


def program(mesh, text):
    path = mesh.new_folder() / "program"
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def network_identity(mesh):
    network = RNS.Identity()
    path = mesh.new_folder() / "network"
    network.to_file(path)
    return network, path


def first_announce(wire):
    return wait_for(lambda: announces_on(wire), "a discovery announce", 90)[0]


def hurried(mesh, interfaces, speed, extra="", **reticulum):
    """A node with fast clocks, and the far end of its uplink."""
    uplink = mesh.cleanup.enter_context(socket.create_server(("127.0.0.1", port := free_port())))
    uplink.settimeout(30)
    node = hurried_node(mesh, config({"Up": client(port)} | interfaces, extra, **reticulum), speed)
    end = End(uplink.accept()[0])
    mesh.cleanup.callback(end.close)
    return node, end


def told(wire, network=None):
    """The fields of each interface that has been announced, by name."""
    every = (fields_of(app_data_of(own), network) for own in announces_on(wire))
    return {fields["name"]: fields for fields in every}


def test_rnstatus_lists_an_interface_that_has_only_the_default_settings(mesh):
    python = Daemon(mesh, "rnsd")
    python.start({"In": LISTENER}, discover_interfaces="yes")
    own = server(port := free_port(), discoverable="yes", reachable_on="hub.example")
    node = mesh.node({"Up": client(python.ports["In"]), "Roof": own})
    wait_for(lambda: stored(python), "the entry", 90)
    [entry] = listed(python).values()
    expected = {"name": "Discovered TCPServerInterface", "reachable_on": "hub.example"}
    expected |= {"port": port, "latitude": None, "transport": True, "impl_name": "rnshook"}
    expected |= dict.fromkeys(["transport_id", "network_id"], node.transport_id.hex())
    assert {key: entry[key] for key in expected} == expected
    assert entry["value"] >= 16
    assert "Discovered TCPServer" in tool("rnstatus", python.folder, "-d")
    assert f"target_port = {port}" in tool("rnstatus", python.folder, "-D")


def test_python_lists_each_type_and_would_announce_the_same_of_it(mesh):
    locator = program(mesh, "echo '1.5, -2.25, 30'")
    finder = program(mesh, "echo ' hub.example'")

    def sections():
        radio = {"type": "RNodeInterface", "port": Rnode(mesh).plug_in().port, "txpower": 7}
        far = mesh.cleanup.enter_context(socket.create_server(("127.0.0.1", free_port())))
        return {
            "Nowhere": listener("Nowhere", **CODE),
            "Placed": listener("Placed", **POSITION, discovery_lxmf_address="ab" * 16),
            "Backbone": listener("Backbone", type="BackboneInterface", **CODE, publish_ifac="yes"),
            "Key": listener("Key", passphrase="hunter2", publish_ifac="yes"),
            "Programs": listener("Programs", **POSITION, location_cmd=locator, reachable_on=finder),
            "Radio": radio | TUNING | POSITION,
            "Modem": {"type": "KISSInterface", "port": Tnc(mesh).plug_in().port} | BAND,
            "Soundmodem": client(far.getsockname()[1], kiss_framing="yes", **BAND),
        }

    ours, theirs = (
        {name: DISCOVERABLE | {"discovery_name": name} | own for name, own in sections().items()}
        for _ in range(2)
    )
    hubs = {name: mesh.hub("A", interfaces={name: own}) for name, own in ours.items()}
    model = mesh.peer(theirs, enable_transport="yes")
    model.run(AS_PYTHON_WOULD)
    python = Daemon(mesh, "rnsd")
    python.start(["A"], **LISTENING)

    for name, hub in hubs.items():
        announce = first_announce(hub["A"])
        expected = fields_of(bytes.fromhex(model(f"announce_data({name!r})")))
        expected |= {"transport_id": hub.via, "impl_name": "rnshook"}
        expected["version"] = hub.node.ctl("--version").out.split()[1]
        if "listen_port" in ours[name]:
            expected["port"] = ours[name]["listen_port"]
        assert fields_of(app_data_of(announce)) == expected
        python["A"].send(announce)
        wait_for(lambda name=name: name in stored(python), f"Python to keep {name}")

    entries = listed(python)
    details = tool("rnstatus", python.folder, "-D")
    assert set(entries) == set(ours) and details.count("Configuration Entry") == len(ours)
    assert entries["Backbone"]["ifac_netkey"] == CODE["passphrase"]
    assert not {"ifac_netname", "ifac_netkey"} & set(entries["Nowhere"])
    assert [entries["Programs"][key] for key in ("reachable_on", "height")] == ["hub.example", 30]


def test_an_encrypted_announce_is_signed_by_the_network_and_read_by_its_members(mesh):
    network, path = network_identity(mesh)
    own = listener("Members only", **CODE, publish_ifac="yes", discovery_encrypt="yes")
    hub = mesh.hub("A", interfaces={"Closed": own}, network_identity=path)
    member = Daemon(mesh, "rnsd")
    sources = {"interface_discovery_sources": network.hexhash}
    member.start(["A"], **LISTENING, **sources, network_identity=path)
    announce = first_announce(hub["A"])
    assert announce.destination == Destination(DISCOVERY, network).hash
    assert not [own for own in (b"Members", b"hunter2", b"127.0.0.1") if own in announce.payload]
    member["A"].send(announce)
    [entry] = wait_for(lambda: stored(member), "the entry").values()
    assert (entry["ifac_netkey"], entry["transport_id"]) == (CODE["passphrase"], hub.via.hex())


def test_a_missing_network_identity_is_made_and_a_node_without_transport_says_so(mesh):
    path = mesh.new_folder() / "network"
    settings = {"network_identity": path, "enable_transport": "no"}
    node, wire = hurried(mesh, {"Roof": listener("Roof")}, 10, **settings)
    announce = first_announce(wire)
    assert announce.destination == Destination(DISCOVERY, RNS.Identity.from_file(path)).hash
    assert path.stat().st_mode & 0o077 == 0
    fields = fields_of(app_data_of(announce))
    assert (fields["transport"], fields["transport_id"]) == (False, identity(node).hash)


def test_the_interval_is_in_minutes_and_at_least_five(mesh):
    minutes = {"Seven": 7, "One": 1}
    interfaces = {name: listener(name, announce_interval=own) for name, own in minutes.items()}
    _, wire = hurried(mesh, interfaces | {"Default": listener("Default")}, 100)

    def gaps(name):
        own = [a for a in announces_on(wire) if fields_of(app_data_of(a))["name"] == name]
        return [later - earlier for earlier, later in itertools.pairwise(map(emitted, own))]

    wait_for(lambda: min(sum(gaps(name)) for name in minutes) > 400, "further announces", 60)
    # The node looks once a minute, and then announces one interface.
    assert 7 * 60 - 10 <= gaps("Seven")[-1] <= 10 * 60
    assert 5 * 60 - 10 <= gaps("One")[-1] <= 7 * 60 + 30
    assert "Default" in told(wire) and sum(gaps("Default")) < 5 * 60


def test_a_peer_that_connects_in_the_first_minute_hears_of_the_interface(mesh):
    """As with Python. After a restart peers take seconds to return, and the interval is hours."""
    own = listener("Roof")
    speed = 30
    hurried_node(mesh, config({"Roof": own}), speed)
    time.sleep(20 / speed)
    wire = mesh.connect(own["listen_port"])
    wait_for(lambda: "Roof" in told(wire), "an announce within five minutes", 300 / speed)


@pytest.mark.parametrize(
    ("setting", "script", "cause"),
    [
        ("reachable_on", "echo hub.example; exit 1", "has failed"),
        ("reachable_on", "echo no such host", "`reachable_on` gives neither"),
        ("reachable_on", "exec sleep 9999", "did not end"),
        ("reachable_on", "exec yes", "is not announced"),
        ("location_cmd", "echo 91, 0, 0", "`location_cmd` does not print"),
        ("location_cmd", "echo 1, 2", "`location_cmd` does not print"),
        ("location_cmd", "echo nan, 0, 0", "`location_cmd` does not print"),
        ("discovery_encrypt", None, "needs a `network_identity`"),
        ("discovery_name", None, "too long"),
    ],
)
def test_an_interface_that_cannot_be_described_is_left_out_and_the_next_goes_on(
    mesh, setting, script, cause
):
    plain = {"discovery_encrypt": "yes", "discovery_name": "x" * 300}
    broken = listener("Broken") | {setting: program(mesh, script) if script else plain[setting]}
    node, wire = hurried(mesh, {"Broken": broken, "Sound": listener("Sound")}, 20)
    wait_for(lambda: "Sound" in told(wire), "the other interface's announce")
    assert cause in node.log
    assert list(told(wire)) == ["Sound"]


def test_no_secret_and_no_local_path_of_the_config_leaves_the_node(mesh):
    network, path = network_identity(mesh)
    modem = Tnc(mesh).plug_in()
    rpc_key = os.urandom(32)
    relay = free_port()
    programs = {"reachable_on": program(mesh, "echo hub.example")}
    programs["location_cmd"] = program(mesh, "echo 1, 2, 3")
    other = {"networkname": "second net", "pass_phrase": "correct horse"}
    interfaces = {
        "Missing": listener("Missing", reachable_on=mesh.folder / "missing-program"),
        "Talkative": listener("Talkative", reachable_on=program(mesh, 'echo "$0"')),
        "Unasked": listener("Unasked", **CODE, **programs),
        "Declined": listener("Declined", **other, publish_ifac="no", discovery_encrypt="yes"),
        "Modem": {"type": "KISSInterface", "port": modem.port, "discovery_name": "Modem"},
        "Undiscoverable": server(free_port(), passphrase="battery staple", publish_ifac="yes"),
        "Relay": server(relay),
    }
    interfaces["Modem"] |= DISCOVERABLE | {"location_cmd": mesh.folder / "missing-locator"}
    offers = dict.fromkeys(["enable_remote_management", "respond_to_probes"], "yes")
    offers |= {"publish_blackhole": "yes", "remote_management_allowed": "ab" * 16}
    offers |= SharedInstance().settings | {"rpc_key": rpc_key.hex(), "network_identity": path}
    node, wire = hurried(mesh, interfaces, 20, "[rnshook]\nreticulum = yes", **offers)
    inside = socket.create_connection(("127.0.0.1", interfaces["Unasked"]["listen_port"]))
    member = End(inside, AccessCode(**CODE))
    stranger = mesh.connect(relay)
    mesh.cleanup.callback(member.close)

    expected = {"Unasked", "Declined", "Modem"}
    wait_for(lambda: set(told(wire, network)) >= expected, "each interface's announce", 60)
    assert set(told(wire, network)) == expected
    stranger.send(path_request(Destination(DISCOVERY, network).hash))
    stranger.expect(context=0x0B)

    left = [bytes(packet) for end in (wire, member, stranger) for packet in end.received]
    left += [plain_text(app_data_of(own), network) for own in announces_on(wire)]
    left = b"".join([*left, bytes(modem.bytes)])
    assert b"hub.example" in left and member.received and modem.packets
    texts = [*CODE.values(), *other.values(), "battery staple", "missing-"]
    texts += [str(mesh.folder.parent), mesh.folder.name, str(modem.port), "/dev/"]
    keys = [rpc_key, AccessCode(**CODE).key, network.get_private_key()]
    keys.append(identity(node).get_private_key())
    halves = [key[start : start + 15] for key in keys for start in range(0, len(key), 32)]
    forms = [form for own in halves for form in (own, own.hex().encode(), base64.b64encode(own))]
    assert [secret for secret in (*map(str.encode, texts), *forms) if secret in left] == []
