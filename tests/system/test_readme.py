"""The README's commands, run as they are written."""

import os
import re
import shlex
import subprocess
from pathlib import Path

from mesh import ctl, wait_for
from mesh.packets import plain_destination
from mesh.system import ROOT

README = (ROOT / "README.md").read_text()


def test_the_first_screen_goes_from_nothing_to_a_hook_loaded_by_ticket(mesh):
    first, *rest = re.findall(r"^```sh\n(.*?)^```", README.split("\n## ")[0], re.M | re.S)
    # The binary under test stands in for the one that this would build.
    install, run = first.split(" && ")
    assert (ROOT / install.split("--path ")[1] / "Cargo.toml").is_file()
    path = f"{Path(os.environ['RNS_CTL']).parent}:{os.environ['PATH']}"
    options = {"cwd": mesh.folder, "env": os.environ | {"PATH": path}, "text": True}

    shown = mesh.folder / "first terminal"
    with open(shown, "w") as out:
        node = subprocess.Popen(["bash", "-c", f"exec {run}"], stdout=out, **options)
    mesh.cleanup.callback(node.wait)
    mesh.cleanup.callback(node.kill)
    wait_for(lambda: "is running" in shown.read_text(), "the node")
    neighbour = mesh.connect(4242)
    wait_for(lambda: "127.0.0.1" in ctl("peer", "list").out, "the neighbour")

    printed = subprocess.check_output(["bash", "-euc", "".join(rest)], **options)
    assert re.search(r"announce_filter .*AnnounceReceived", printed)
    neighbour.expect(destination=plain_destination("rnshook.beacon"), payload=b"all is well")


def test_each_command_on_the_page_of_stock_hooks_is_accepted(mesh):
    node = mesh.hub("Roof LoRa", "Uplink", "Satellite", "Monitor").node
    page = (ROOT / "docs" / "stock-hooks.md").read_text()
    for command in re.findall(r"^rns-ctl ((?:hook load|map|trigger) .*)", page, re.M):
        node.ctl(*shlex.split(command))
    active = {hook["name"] for hook in node.json("hook", "list") if hook["enabled"]}
    assert active > {module.stem for module in (ROOT / "hook-node" / "stock").glob("*.wasm")}


def test_every_link_in_the_docs_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
        return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}

    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (
                page,
                file,
                anchor,
            )
    assert all(f"docs/{page.name}" in README for page in (ROOT / "docs").glob("*.md"))
