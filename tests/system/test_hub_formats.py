"""What a released hub, its member and its admin have stored opens whole."""

import json
import shutil
import tarfile
import time

import pytest

from mesh.clock import shifted
from mesh.hubs import HubServer, node_with, wait_until_joined
from mesh.system import ROOT


@pytest.mark.parametrize("name", ["hub-1"])
def test_members_mail_modules_and_invitations_of_each_format_still_work(mesh, admin, name):
    fixture = ROOT / "tests/fixtures" / name
    unpacked = mesh.new_folder()
    facts = json.loads((fixture / "facts.json").read_text())
    with tarfile.open(fixture / "folders.tar.xz") as archive:
        archive.extractall(unpacked)
    # An hour after they were made, as the letter and the invitation expire.
    then = shifted(facts["made"] + 3600 - int(time.time()))
    shutil.copytree(unpacked / "admin", admin.folder, dirs_exist_ok=True)
    admin.key = admin.json("key")["key"]
    admin.env |= then
    hub = HubServer(mesh, admin, port=facts["port"], env=then)
    shutil.copytree(unpacked / "hub", hub.folder, dirs_exist_ok=True)
    hub.start()

    assert admin.members()["roof"]["id"] == facts["node"]
    assert admin.letter(facts["answered"])["status"] == "applied"
    node = mesh.node_in(unpacked / "node", env=then).start()
    assert admin.answer(facts["waiting"])["status"] == "applied"
    assert admin.json("--node", "roof", "trigger")["hooks"][0]["logs"] == ["pong"]
    newcomer = wait_until_joined(node_with(mesh, facts["invitation"], env=then))
    assert admin.members()["shed"]["id"] == newcomer.id
    # The faked clock leaves files behind unless a process ends in order.
    assert [each.stop() for each in (newcomer, node, hub)] == [0, 0, 0]
