"""The control endpoint beside bare iroh."""

import os
import subprocess
import time

from mesh import free_port, wait_for, wat
from mesh.namespaces import Internet
from mesh.network import client, config, server
from mesh.radio import Radio
from mesh.rnsd import OVER_RETICULUM, Rnsd, reticulum_route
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
    echo = start(mesh, OURS / "echo", "serve", stdout=subprocess.PIPE, text=True)
    address = echo.stdout.readline().split()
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
    relay = Relay(internet).start()
    home = internet.home().host()
    admin = internet.home().host()
    admin.rules("output", "meta l4proto udp drop")
    ticket = triggerable(home.node("--relay", relay.url))
    wait_for(lambda: admin.reaches(ticket), "the relay", 90)
    trigger = cold(*admin.prefix, os.environ["RNS_CTL"], "--ticket", ticket, "trigger")
    [figures] = interleave({"relayed": trigger}, 21).values()
    table(["Trigger", "ms"], [["from a new process, through a relay", spread(figures, 1e6)]])


def slow_link(mesh):
    port = free_port()
    node = mesh.node({"Radio": server(port, bitrate=1200)}, OVER_RETICULUM)
    node.load("echo", wat.echo())
    radio = Radio(mesh, port, bitrate=1200)
    ticket = node.ticket("trigger", "--payload", "ping")
    hop = Rnsd(mesh, {"Radio": client(radio.port, bitrate=1200, fixed_mtu=500)})
    rows = []

    def settle():
        while True:
            before = radio.bytes
            time.sleep(8)
            if radio.bytes == before and radio.is_quiet:
                return before

    def measure(name, work):
        before = settle()
        started = time.monotonic()
        work()
        seconds = time.monotonic() - started
        rows.append([name, f"{settle() - before:,}", f"{seconds:.1f}"])

    settle()
    forget = ["rnpath", "--config", hop.folder, "-d", reticulum_route(node).split(":")[1]]
    subprocess.run(forget, check=True, stdout=subprocess.DEVNULL)
    measure("from a new process, with finding the path", lambda: hop.ctl(ticket, "trigger"))
    measure("from a new process", lambda: hop.ctl(ticket, "trigger"))
    further = worker(mesh, OURS / "bench", "trigger", ticket, hop.folder, count=1)
    further()
    measure("a further one on the same connection", further)
    table(["A trigger at 1,200 bit/s", "Bytes", "Seconds"], rows)


def swap(mesh):
    path = modules.saved(mesh, modules.counting(10_000))
    contenders = {
        hooks: worker(mesh, OURS / "bench", "swap", path, hooks, count=1) for hooks in (1, 100)
    }
    figures = interleave(contenders, 101).items()
    rows = [[hooks, spread(own, 1e3), f"{max(own) / 1e3:.0f}"] for hooks, own in figures]
    table(["Hooks loaded", "A reload holds the driver, µs", "Worst"], rows)
