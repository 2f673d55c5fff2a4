"""Sets the scenes for the console's screenshots. The radio is a mock; all else is real."""

import contextlib
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from mesh import Mesh, ctl, free_port, isolate, wat
from mesh.browser import Browser, follow, overflows, press, submit
from mesh.console import Console
from mesh.flood import Flood
from mesh.modems import Rnode
from mesh.network import client, server
from mesh.peering import Public
from mesh.system import ROOT
from mesh.traffic import load_stock
from test_radio_readings import REPORTS, TUNING

LOOKS = {
    "light": {"color_scheme": "light"},
    "dark": {"color_scheme": "dark"},
    "phone-light": {"color_scheme": "light", "width": 390, "height": 844},
    "phone-dark": {"color_scheme": "dark", "width": 390, "height": 844},
}


class Hilltop:
    """A public hub with a radio, whose peers announce at a rate that wanders."""

    def __init__(self, mesh):
        subprocess.run(["ip", "address", "add", "198.51.100.0/24", "dev", "lo"], check=True)
        uplink = free_port()
        rnode = Rnode(mesh).plug_in()
        self.upstream = mesh.node({"In": server(uplink)})
        radio = {"type": "RNodeInterface", "port": rnode.port, "mode": "access_point"} | TUNING
        public = Public(mesh, {"Uplink": client(uplink), "Roof LoRa": radio})
        self.node = public.node
        self.dice = random.Random(1)
        peers = [public.join(f"198.51.100.{number}") for number in (7, 23, 41, 88, 202)]
        for peer in peers:
            peer.start_reading()
        self.usual = [Flood(mesh, peer, 2, hops) for hops, peer in enumerate(peers[:-1])]
        self.flood = Flood(mesh, peers[-1], 0, hops=14)
        rnode.write(*REPORTS)
        load_stock(self.node, "traffic_stats")
        load_stock(self.node, "airtime_guard")
        load_stock(self.node, "beacon")
        self.node.ctl("peer", "ban", "203.0.113.0/24", "--for", "7d", "--reason", "flood")
        self.node.ticket("trigger", "--hook", "beacon", "--uses", "3", "--label", "backup script")
        ctl("fleet", "add", "hilltop", self.node.ticket("admin", "--expires", "30d"))

    def run(self, page, seconds, flood):
        for _ in range(seconds):
            for peer in self.usual:
                peer.rate = self.dice.uniform(1, 5)
            self.flood.rate += (flood * self.dice.uniform(0.8, 1.2) - self.flood.rate) / 2
            page.wait_for_timeout(1000)

    def stop_flood(self, page):
        """A flood begins, and a filter stops it."""
        self.run(page, 15, flood=0)
        self.run(page, 20, flood=60)
        load_stock(self.node, "announce_filter", "--confirm-within", "5m", max_hops=8)
        self.run(page, 20, flood=60)


def others(mesh):
    """49 more nodes, some of them in trouble."""
    places = "relay", "gate", "ridge", "valley", "harbour", "mast", "tower"
    for number in range(49):
        node = mesh.node({"Uplink": client(free_port())} if number in (8, 30) else {})
        lifetime = "20h" if number == 12 else "30d"
        ticket = node.ticket("trigger" if number == 14 else "admin", "--expires", lifetime)
        ctl("fleet", "add", f"{places[number % 7]}-{number // 7 + 1}", ticket)
        if number == 3:
            node.load("filter", wat.module("Tick", "unreachable"), "--limit", "max_faults=1")
        if number == 20:
            node.stop()


def for_readme(mesh, browser):
    hilltop = Hilltop(mesh)
    page = browser.open(Console(mesh).url, 1200, 950, device_scale_factor=1.5)
    follow(page, "hilltop")
    hilltop.stop_flood(page)
    page.screenshot(path=ROOT / "docs" / "console.png", full_page=True)


def every_screen(mesh, browser, folder):
    console = Console(mesh)
    pages = {look: browser.open(console.url, **options) for look, options in LOOKS.items()}

    def shoot(name, act=lambda page: None, whole=True):
        for page in pages.values():
            act(page)
        page.wait_for_timeout(2500)
        for look, page in pages.items():
            page.screenshot(path=folder / f"{name}-{look}.png", full_page=whole)
            assert not overflows(page), (name, look)

    def in_dialog(name, act):
        shoot(name, act, whole=False)
        for page in pages.values():
            page.keyboard.press("Escape")

    shoot("none")
    hilltop = Hilltop(mesh)
    for page in pages.values():
        follow(page, "hilltop")
    hilltop.stop_flood(page)
    shoot("overview")
    shoot("day", lambda page: press(page, "Day"))
    load_stock(hilltop.node, "rate_limiter", "--shadow")
    hilltop.node.ctl("hook", "confirm", "announce_filter")
    for tab in "Pipeline", "Peers", "Paths", "Logs", "Audit", "Tickets":
        shoot(tab.lower(), lambda page, tab=tab: follow(page, tab))
    shoot("narrow", lambda page: press(page, "Narrow"), whole=False)
    in_dialog("qr", lambda page: submit(page, "Make it"))
    shoot("hooks", lambda page: follow(page, "Hooks"))
    shoot("stock", lambda page: press(page, "Load a stock hook"), whole=False)
    in_dialog("load", lambda page: page.get_by_role("button", name="announce_filter").click())
    shoot("shadow", lambda page: follow(page, "rate_limiter"))
    shoot("hook", lambda page: (follow(page, "Hooks"), follow(page, "beacon")))

    hilltop.flood.rate = 0
    for page in pages.values():
        follow(page, "Fleet")
    others(mesh)
    page.get_by_text("Unreachable").or_(page.get_by_text("Stale")).first.wait_for()
    shoot("fleet", whole=False)
    for page in pages.values():
        follow(page, "hilltop")
    page.wait_for_timeout(4000)
    hilltop.node.stop()
    shoot("stale", lambda page: page.get_by_text("Last seen").wait_for())


def main():
    isolate()
    with tempfile.TemporaryDirectory() as home, contextlib.ExitStack() as cleanup:
        for name in [name for name in os.environ if name.startswith(("RNSHOOK_", "XDG_CONFIG"))]:
            del os.environ[name]
        os.environ["HOME"] = home
        mesh = Mesh(Path(home), cleanup)
        browser = Browser(mesh)
        if len(sys.argv) > 1:
            Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
            every_screen(mesh, browser, Path(sys.argv[1]))
        else:
            for_readme(mesh, browser)
        assert browser.errors == []


main()
