"""Small filters, and what the tests of the owner's guards do with them."""

import os
import signal

from . import wat
from .system import wait_for
from .traffic import Route


def on(letter, then):
    """A hook that runs `then` for a payload that starts with `letter`, and passes the others."""
    return wat.when_payload_starts("PreIngress", letter, then)


def dropping(letter):
    return on(letter, f"(i32.const {wat.DROP})")


def new_route(mesh, extra=""):
    return Route(mesh.hub("A", "B", extra=extra), "A", "B")


def passed(route, letters):
    """Sends a packet that starts with each letter, and returns the letters that came out."""
    packets = [route.packet(letter.encode() + os.urandom(8)) for letter in letters]
    carried = route.carries(*packets)
    return "".join(letter for letter, came in zip(letters, carried, strict=True) if came)


def restart(route):
    """Kills the node, and returns a new route through it."""
    hub = route.hub
    hub.node.crash_and_restart()
    hub.accept("A")
    hub.accept("B")
    return Route(hub, "A", "B")


def append_to_config(node, text):
    with open(node.folder / "config", "a") as file:
        file.write(f"{text}\n")


def hang_up(node):
    """Has the node read its config, and returns the line in which it says what came of that."""
    seen = len(node.log)
    node.process.send_signal(signal.SIGHUP)

    def outcome():
        lines = node.log[seen:].split("\n")[:-1]
        return [line for line in lines if "read again" in line or "nothing has changed" in line]

    return wait_for(outcome, "the outcome")[0]


def entries(node, hook, name="m"):
    """A map's values by their keys."""
    return {entry["key"]: entry["value"] for entry in node.json("map", "dump", hook, name)}
