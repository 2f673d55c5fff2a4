"""What each released format wrote, in tests/fixtures. Every later version must open it."""

import json
import tarfile
from types import SimpleNamespace

import pytest

from mesh import ctl, wait_for
from mesh.packets import LINK_REQUEST, Destination, link_request
from mesh.system import ROOT

FORMATS = ["format-1"]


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


def test_an_old_folders_hooks_run_with_their_settings_maps_and_earlier_versions(mesh, old):
    node = old.node
    assert {hook["name"]: hook["status"] for hook in node.json("hook", "list")} == {
        "configured": "active",
        "filter": "active",
        "echo": "active",
        "shadow": "active",
        "off": "disabled",
    }
    assert [hook["name"] for hook in node.json("hook", "list") if hook["shadow"]] == ["shadow"]
    echo = node.hook("echo")
    assert (echo["priority"], echo["limits"]["fuel"]) == (7, 2_000_000)
    entries = node.json("map", "dump", "filter", "block")
    assert {e["key_hex"]: e["value"] for e in entries} == {"ab" * 16: "1", "cd" * 16: "a note"}

    spam, good = Destination("fixture.spam"), Destination("fixture.good")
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
