"""A small internet of network namespaces. It has no way out, so nothing public can be reached."""

import contextlib
import ctypes
import itertools
import json
import subprocess

from .network import config
from .node import ctl

_CLONE_NEWNET = 0x40000000


class Host:
    """A namespace without a name, which lasts as long as the process that holds it."""

    def __init__(self, mesh):
        self.mesh = mesh
        self.address = None
        holder = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "echo; exec cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        mesh.cleanup.callback(holder.wait)
        mesh.cleanup.callback(holder.kill)
        assert holder.stdout.readline(), "no network namespace could be made"
        self.pid = holder.pid
        self._path = f"/proc/{holder.pid}/ns/net"
        self.prefix = ("nsenter", f"--net={self._path}")
        self.ip("link set lo up")

    def run(self, *command, stdin=""):
        done = subprocess.run([*self.prefix, *command], input=stdin, capture_output=True, text=True)
        assert done.returncode == 0, f"{command} {stdin}: {done.stderr}"
        return done.stdout

    def ip(self, *commands):
        self.run("ip", "-batch", "-", stdin="\n".join(commands))

    def rules(self, hook, *rules, kind="filter"):
        """Adds nftables rules."""
        chain = f"inet test {kind}_{hook}"
        lines = [
            "add table inet test",
            f"add chain {chain} {{type {kind} hook {hook} priority 0;}}",
        ]
        lines += [f"add rule {chain} {rule}" for rule in rules]
        self.run("nft", "-f", "-", stdin="\n".join([*lines, ""]))

    def count(self, match):
        """Returns a function that says how many such packets the host has sent from now on."""
        self.rules("output", f"{match} counter")

        def packets():
            listing = json.loads(self.run("nft", "--json", "list", "ruleset"))["nftables"]
            parts = [part for item in listing for part in item.get("rule", {}).get("expr", [])]
            [counter] = [part["counter"] for part in parts if "counter" in part]
            return counter["packets"]

        return packets

    @contextlib.contextmanager
    def entered(self):
        """Sockets and threads that are made meanwhile belong to this host."""
        with open("/proc/thread-self/ns/net") as home, open(self._path) as there:
            _enter(there)
            try:
                yield
            finally:
                _enter(home)

    def node(self, *args, settings="", interfaces=None):
        """A running node. `settings` are those of `[rnshook]`."""
        folder = self.mesh.new_folder(config(interfaces, f"[rnshook]\n{settings}"))
        return self.mesh.node_in(folder, args=args, prefix=self.prefix).start()

    def ctl(self, ticket, *args, **options):
        return ctl("--ticket", ticket, *args, prefix=self.prefix, **options)

    def reaches(self, ticket, *args, **options):
        """The id of the node that answers, if one does."""
        result = self.ctl(ticket, "--json", "info", *args, status=None, **options)
        assert result.status in (0, 4), result.err
        return result.json["id"] if result.status == 0 else None


class Router(Host):
    """A host that is the switch and the gateway of a /24, at its first address."""

    def __init__(self, mesh, subnet):
        super().__init__(mesh)
        self.subnet = subnet
        self.gateway = f"{subnet}.1"
        self._numbers = itertools.count(2)
        self.ip(
            # Left alone, its own address would change with new ports, and hosts would keep the old.
            "link add lan address 02:00:00:00:00:01 type bridge mcast_snooping 0",
            f"address add {self.gateway}/24 dev lan",
            "link set lan up",
        )

    def host(self):
        return self.plug(Host(self.mesh))

    def plug(self, host):
        number = next(self._numbers)
        self.ip(
            f"link add port{number} type veth peer name uplink netns {host.pid}",
            f"link set port{number} master lan up",
        )
        host.ip("link set uplink up")
        self._assign(host, number)
        return host

    def renumber(self, host):
        """Takes the host's address away, and gives it a new one."""
        host.ip(f"address delete {host.address}/24 dev uplink")
        self._assign(host, next(self._numbers))

    def _assign(self, host, number):
        host.address = f"{self.subnet}.{number}"
        host.ip(
            f"address add {host.address}/24 dev uplink", f"route replace default via {self.gateway}"
        )


class Internet(Router):
    """Its addresses are reserved for documentation. Services run on it, at `gateway`."""

    def __init__(self, mesh):
        super().__init__(mesh, "198.51.100")
        self._homes = itertools.count(1)

    def region(self):
        """A further public /24, from the range that is reserved for tests."""
        router = self.plug(Router(self.mesh, f"198.18.{next(self._homes)}"))
        for own in self, router:
            own.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
        self.ip(f"route add {router.subnet}.0/24 via {router.address}")
        return router

    def home(self, random_ports=False, region=None):
        """A private network behind NAT, which lets in only answers.

        The public addresses of all homes are in one /24, unless they are in regions.
        """
        router = (region or self).plug(Router(self.mesh, f"192.168.{next(self._homes)}"))
        router.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
        how = "fully-random" if random_ports else ""
        router.rules("postrouting", f"oifname uplink masquerade {how}", kind="nat")
        router.rules("input", "iifname uplink ct state new drop")
        router.rules("forward", "ct status dnat accept", "iifname uplink ct state new drop")
        return router


def _enter(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "cannot enter the namespace")


def with_hosts_file(hosts):
    """A command's prefix, under which names are looked up in the file `hosts`, or fail quickly."""
    script = f'mount --bind {hosts} /etc/hosts && RES_OPTIONS="timeout:0 attempts:1" exec "$@"'
    return "unshare", "--mount", "sh", "-c", script, "-"
