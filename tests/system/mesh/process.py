"""What the system says about a running process."""

import subprocess
from pathlib import Path


def listening(pid):
    """Its listening sockets, such as `tcp 127.0.0.1:4242` and `u_str @rns/default`."""
    table = subprocess.run(["ss", "-Hlnptux"], capture_output=True, text=True, check=True).stdout
    rows = [line.split() for line in table.splitlines() if f"pid={pid}," in line]
    return {f"{row[0]} {row[4]}" for row in rows}


def resident_kib(pid):
    return int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0])


def descriptors(pid):
    return len(list(Path(f"/proc/{pid}/fd").iterdir()))


def children(pid):
    found = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True)
    return [int(child) for child in found.stdout.split()]
