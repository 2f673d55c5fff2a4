"""What each released format wrote, in tests/fixtures. Every later version must open it."""

import json
import socket
import tarfile
import time
from types import SimpleNamespace

import pytest

from mesh import ctl, free_port, wait_for, wat
from mesh.clock import shifted
from mesh.instance import SharedInstance
from mesh.network import Hub, client, config, server
from mesh.packets import LINK_REQUEST, Destination, Packet, link_request, path_request
from mesh.system import ROOT

FORMATS = ["format-1", "format-2"]
since_format_2 = pytest.mark.parametrize("files", FORMATS[1:], indirect=True)


@pytest.fixture(params=FORMATS)
def files(request):
    return ROOT / "tests/fixtures" / request.param


@pytest.fixture
def old(mesh, files):
    """A node on the old folder, with what was noted when that was made."""
    folder = mesh.new_folder()
    with tarfile.open(files / "folder.tar.xz") as archive:
        archive.extractall(folder)
    facts = json.loads((files / "node.json").read_text())
    return SimpleNamespace(node=mesh.node_in(folder).start(), **facts)


def test_the_format_that_is_written_now_has_fixtures(node):
    assert f"format-{(node.state / 'format').read_text().strip()}" == FORMATS[-1]


def test_an_old_folder_keeps_its_keys_switches_and_audit_log(old):
    assert (old.node.id, old.node.transport_id.hex()) == (old.id, old.transport_id)
    online = {i["name"]: i["online"] for i in old.node.json("interface", "list")}
    assert online == {"In": True, "Switched off": False}
    assert [key["label"] for key in old.node.json("key", "list")] == ["fixture"]
    assert "/ticket/revoke" in [entry["operation"] for entry in old.node.json("audit")]


def test_an_old_folders_hooks_run_with_their_settings_maps_and_earlier_versions(mesh, old, files):
    node = old.node
    added = [] if files.name == "format-1" else ["protected", "closed", "leased"]
    assert {hook["name"]: hook["status"] for hook in node.json("hook", "list")} == {
        "configured": "active",
        "filter": "active",
        "echo": "active",
        "shadow": "active",
        "off": "disabled",
    } | dict.fromkeys(added, "active")
    assert [hook["name"] for hook in node.json("hook", "list") if hook["shadow"]] == ["shadow"]
    echo = node.hook("echo")
    assert (echo["priority"], echo["limits"]["fuel"]) == (7, 2_000_000)
    entries = node.json("map", "dump", "filter", "block")
    assert {e["key_hex"]: e["value"] for e in entries} == {"ab" * 16: "1", "cd" * 16: "a note"}

    spam = Destination("fixture.spam")
    good = Destination("fixture.good")
    mesh.connect(4242).send(spam.announce(), good.announce())
    assert set(wait_for(node.paths, "the path")) == {good.hash.hex()}

    assert "pong" in node.ctl("trigger", "echo").out
    node.ctl("hook", "rollback", "echo")
    assert "pong" not in node.ctl("trigger", "echo").out


def test_old_tickets_allow_and_refuse_what_they_did(old, files):
    def by(name, *args, **options):
        return ctl("--ticket", old.tickets[name], *args, **options)

    by("admin", "hook", "unload", "off")
    by("by_key", "hook", "list")
    by("by_key", "hook", "unload", "echo", status=3)
    assert "fixed" in by("narrowed", "trigger", "echo").out
    by("narrowed", "hook", "list", status=3)
    by("bound", "hook", "list", "--key", files / "admin.key")
    assert by("bound", "hook", "list", status=None).status in (2, 3)
    by("one_use_left", "trigger")
    by("one_use_left", "trigger", status=3)
    for name in "revoked", "under_revoked":
        assert "revoked" in by(name, "hook", "list", status=3).err


@pytest.mark.parametrize("files", ["format-1"], indirect=True)
def test_a_folder_of_format_1_is_brought_up_to_date(old):
    node = old.node
    assert (node.state / "format").read_text().strip() == FORMATS[-1].removeprefix("format-")
    assert (node.state / "reserve").stat().st_size == 1 << 20
    assert node.hook("echo")["limits"]["deadline_ms"] == 100
    # Without `load`, a ticket may not raise a limit above what is on record.
    reload = "--ticket", node.ticket("reload"), "hook", "reload", "filter"
    assert "deadline_ms" in ctl(*reload, "--limit", "deadline_ms=101", status=3).err
    ctl(*reload, "--limit", "deadline_ms=50")
    assert node.crash_and_restart().hook("filter")["limits"]["deadline_ms"] == 50


@since_format_2
def test_an_old_folders_hooks_stay_protected_and_drop_on_failure(mesh, old):
    refusal = ctl("--ticket", old.tickets["admin"], "hook", "unload", "protected", status=3)
    assert "is protected" in refusal.err
    mesh.connect(4242).send(Packet(bytes(16), b"! faults"))
    wait_for(lambda: old.node.hook("closed")["dropped_on_failure"] == 1, "the drop")


@since_format_2
def test_an_old_folders_leases_end_with_their_ticket(old):
    node = old.node
    ticket = old.tickets["leases_only"]
    ctl("--ticket", ticket, "hook", "load", node.file("new.wat", wat.always("Tick", wat.CONTINUE)))
    assert sorted(node.json("ticket", "revoke", ticket)["unloaded"]) == ["leased", "new"]
    assert not {"leased", "new"} & {hook["name"] for hook in node.json("hook", "list")}


@since_format_2
def test_an_old_ticket_still_revokes_only_its_own(old):
    own = old.tickets["revokes_own"]
    refusal = ctl("--ticket", own, "ticket", "revoke", old.tickets["admin"], status=3)
    assert "only itself" in refusal.err
    narrowed = ctl("ticket", "narrow", own, "--allow", "read").out.strip()
    ctl("--ticket", narrowed, "hook", "list")
    ctl("--ticket", own, "ticket", "revoke", narrowed)
    ctl("--ticket", narrowed, "hook", "list", status=3)


@since_format_2
def test_a_revocation_that_an_old_reserve_holds_counts(old):
    ticket = old.tickets["revoked_in_reserve"]
    assert "revoked" in ctl("--ticket", ticket, "hook", "list", status=3).err


def test_old_compiled_hooks_load_and_work(hub, files):
    def load(name, setting):
        hub.node.ctl("hook", "load", files / f"hooks/{name}.wasm", "--set", setting)

    load("announce_filter", "block_apps=a.spam")
    load("firewall", "rules=drop in type=link_request")
    load("beacon", "destination=a.beacon")
    spam = Destination("a.spam")
    hub["B"].send(spam.announce())
    to = hub.destination("B")
    assert spam.hash.hex() not in hub.node.paths()
    hub["A"].send(link_request(to.hash, hub.via))
    hub.flush("A", "B", to)
    assert not hub["B"].matching(type=LINK_REQUEST)
    hub.node.ctl("trigger", "beacon", "--payload", "still here")
    hub["A"].expect(payload=b"still here")


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_folder_keeps_its_paths_and_known_destinations(mesh, version):
    files = ROOT / f"tests/fixtures/format-{version}-paths"
    facts = json.loads((files / "facts.json").read_text())
    instance = SharedInstance()
    listeners = {name: socket.create_server(("127.0.0.1", free_port())) for name in "AB"}
    clients = {name: client(own.getsockname()[1]) for name, own in listeners.items()}
    folder = mesh.new_folder(config(clients, **instance.settings))
    with tarfile.open(files / "storage.tar.xz") as archive:
        archive.extractall(folder)
    # A path expires, so the node starts an hour after that one was learnt.
    node = mesh.node_in(folder, env=shifted(facts["made"] + 3600 - int(time.time()))).start()
    hub = Hub(mesh, node, listeners)
    destination = bytes.fromhex(facts["destination"])
    for name, listener in listeners.items():
        mesh.cleanup.enter_context(listener)
        hub.accept(name)

    hub["A"].send(Packet(destination, b"data", via=hub.via), path_request(destination))
    assert hub["B"].expect(payload=b"data").via.hex() == facts["next_hop"]
    answer = hub["A"].expect(destination=destination)
    assert (answer.hops, answer.payload[:64].hex()) == (3, facts["public_key"])
    known = instance.ask(node, get="known_destinations")
    assert facts["public_key"] in [own["public_key"].hex() for own in known]
    assert node.stop() == 0


def test_an_old_rule_still_matches_a_listeners_peers(mesh, files):
    port = free_port()
    hub = mesh.hub("A", "B", interfaces={"In": server(port)})
    to = hub.destination("B")
    peer = mesh.connect(port)
    rule = "rules=drop in interface=TCPServerInterface/Client-*"
    hub.node.ctl("hook", "load", files / "hooks/firewall.wasm", "--set", rule)
    peer.send(hub.packet(to, b"barred"))
    wait_for(lambda: hub.node.hook("firewall")["dropped"], "the drop")
    hub.flush("A", "B", to)
    assert not hub["B"].matching(payload=b"barred")
