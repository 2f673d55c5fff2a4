"""A hub with many members."""

import os
import re
import resource
import subprocess
import time
from pathlib import Path

from mesh import wait_for
from mesh.hubs import Admin, HubServer
from mesh.namespaces import Internet
from mesh.process import resident_kib

from .turns import OURS, table

PATIENT = "--timeout", "120s"


def processor_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def timed(work):
    began = time.monotonic()
    work()
    return f"{time.monotonic() - began:.1f} s"


def many_spokes(mesh):
    count = int(os.environ.get("SPOKES", 1000))
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    internet = Internet(mesh)
    # The members listen only on their own loopback, so every call goes through the relay.
    laptop = internet.host()
    site = internet.host()
    admin = Admin(mesh, laptop, PATIENT)
    hub = admin.add(HubServer(mesh, admin, host=internet.host()).start())

    def memory():
        return f"{resident_kib(hub.process.pid) * 1024 / 1e6:.0f} MB"

    def all_are_here():
        time.sleep(1)
        return sum(own["here"] for own in admin.members().values()) == count

    def everybody(*command, pattern="*"):
        results = admin.json("--node", pattern, *command)
        assert all(own["ok"] for own in results)

    def sent():
        return int(
            re.search(r"TX:.*\n\s*(\d+)", laptop.run("ip", "-s", "link", "show", "uplink"))[1]
        )

    rows = [["The hub's memory with no member", memory()]]
    files = admin.folder / "hubs.yaml", admin.folder / "admin.key"
    command = [*site.prefix, OURS / "spokes", mesh.new_folder(), *files, str(count)]
    spokes = subprocess.Popen(command, stdout=subprocess.PIPE)
    mesh.cleanup.callback(spokes.wait)
    mesh.cleanup.callback(spokes.kill)
    assert spokes.stdout.readline() == b"ready\n"
    wait_for(all_are_here, "all to join", 600)

    before = processor_seconds(hub.process.pid)
    time.sleep(30)
    share = (processor_seconds(hub.process.pid) - before) / 30
    rows += [
        [f"Its memory with {count:,} idle members", memory()],
        ["Its share of one core then", f"{share:.0%}"],
        ["`hub list`", timed(admin.members)],
        ["`--node '*' info`, the day's first command", timed(lambda: everybody("info"))],
        ["`--node '*' hook list` after that", timed(lambda: everybody("hook", "list"))],
        [
            "`--node '*' --queue hook unload x`",
            timed(lambda: everybody("--queue", "hook", "unload", "x")),
        ],
    ]
    module = Path("hook-node/stock/rate_limiter.wasm")
    before = sent()
    seconds = timed(lambda: everybody("hook", "load", module, pattern="spoke-00*"))
    rows += [
        [
            f"Loading a module of {module.stat().st_size:,} bytes on {min(count, 100)} members",
            seconds,
        ],
        ["All that the admin sent for that, handshakes included", f"{sent() - before:,} bytes"],
        ["The hub's memory after all of those", memory()],
    ]
    assert hub.log.count("was stored") == 1
    hub.kill()
    hub.start()
    rows.append(
        [
            "From a `kill -9` of the hub until all are back",
            timed(lambda: wait_for(all_are_here, "all", 600)),
        ]
    )
    table(["One hub", ""], rows)
