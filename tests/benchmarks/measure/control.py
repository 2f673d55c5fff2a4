"""The control endpoint beside bare iroh."""

import os
import subprocess
import time

from mesh import wait_for
from mesh.namespaces import Internet
from mesh.network import config
from mesh.services import Relay

from . import modules
from .turns import OURS, interleave, ratio, spread, start, table, worker


def cold(*command):
    def turn():
        started = time.perf_counter_ns()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter_ns() - started

    return turn


def triggerable(node):
    node.load("tick", modules.module(export="on_tick"))
    return node.ticket("trigger")


def triggers(mesh):
    settings = config(extra="[rnshook]\nrequests_per_second = 100000")
    ticket = triggerable(mesh.node_in(mesh.new_folder(settings)).start())
    server = start(mesh, OURS / "echo", "serve", stdout=subprocess.PIPE, text=True)
    address = server.stdout.readline().split()
    contenders = {
        "echo": worker(mesh, OURS / "echo", "turns", *address, count=100),
        "trigger": worker(mesh, OURS / "bench", "trigger", ticket, count=100),
        "cold echo": cold(OURS / "echo", "once", *address),
        "cold trigger": cold(os.environ["RNS_CTL"], "--ticket", ticket, "trigger"),
    }
    echo, trigger, cold_echo, cold_trigger = interleave(contenders, 101).values()
    rows = [
        ["on an open connection, µs", spread(echo, 1e3), spread(trigger, 1e3)],
        ["from a new process, ms", spread(cold_echo, 1e6, 1), spread(cold_trigger, 1e6, 1)],
    ]
    rows[0].append(ratio(trigger, echo))
    rows[1].append(ratio(cold_trigger, cold_echo))
    table(["Trigger", "Bare iroh echo", "rnshook", "÷ echo"], rows)


def relayed(mesh):
    internet = Internet(mesh)
    relay, home, admin = Relay(internet).start(), internet.home().host(), internet.home().host()
    admin.rules("output", "meta l4proto udp drop")
    ticket = triggerable(home.node("--relay", relay.url))
    wait_for(lambda: admin.reaches(ticket), "the relay", 90)
    trigger = cold(*admin.prefix, os.environ["RNS_CTL"], "--ticket", ticket, "trigger")
    [figures] = interleave({"relayed": trigger}, 21).values()
    table(["Trigger", "ms"], [["from a new process, through a relay", spread(figures, 1e6)]])


def swap(mesh):
    path = modules.saved(mesh, modules.counting(10_000))
    contenders = {
        hooks: worker(mesh, OURS / "bench", "swap", path, hooks, count=1) for hooks in (1, 100)
    }
    figures = interleave(contenders, 101).items()
    rows = [[hooks, spread(own, 1e3), f"{max(own) / 1e3:.0f}"] for hooks, own in figures]
    table(["Hooks loaded", "A reload holds the driver, µs", "Worst"], rows)
