# Made by python/generate.py from the node's schemas. Do not edit.
"""A method of the async client for each operation."""

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Mapping
from typing import Any

from ._codec import T, checked, decode
from .messages import (
    AuditEntry,
    BanInfo,
    BlackholeInfo,
    Captured,
    DiscoveredInterface,
    HookDetail,
    HookInfo,
    HookSpec,
    InterfaceInfo,
    KeyInfo,
    LogRecord,
    MapEntry,
    MapPage,
    MapWritten,
    NodeInfo,
    OpInfo,
    PathAnswer,
    PathPage,
    PathsDropped,
    PeerAdded,
    PeerInfo,
    PeersClosed,
    Period,
    Probed,
    Revoked,
    Stats,
    StockInfo,
    TicketCreated,
    TicketInfo,
    Triggered,
)


class AsyncOperations(ABC):
    """An argument that is `None` is not sent, so the node takes its default."""

    @abstractmethod
    async def call(self, path: str, /, **fields: object) -> Any: ...

    @abstractmethod
    def _items(self, kind: type[T], path: str, /, **fields: object) -> AsyncGenerator[T, None]: ...

    async def audit(self, *, last: int | None = None) -> list[AuditEntry]:
        """`/audit`: Changes and refusals.

        It needs the scope `tickets`.

        last: How many of the latest entries: 100 by default.
        """
        return decode(list[AuditEntry], await self.call("/audit", last=last))

    async def blackhole_add(
        self, identity: str, *, seconds: int | None = None, reason: str | None = None
    ) -> None:
        """`/blackhole/add`: Take no announces of an identity.

        It needs the scope `blackhole`.

        identity: The hash of the identity.
        seconds: For how long; by default for good.
        reason: Why, in at most 256 bytes. It is public if the node publishes its list.
        """
        await self.call(
            "/blackhole/add",
            identity=checked("identity", str, identity),
            seconds=seconds,
            reason=checked("reason", str, reason),
        )

    async def blackhole_list(self) -> list[BlackholeInfo]:
        """`/blackhole/list`: The blackholed identities.

        It needs the scope `read` or `blackhole`.
        """
        return decode(list[BlackholeInfo], await self.call("/blackhole/list"))

    async def blackhole_remove(self, identity: str) -> None:
        """`/blackhole/remove`: Take them again.

        It needs the scope `blackhole`.

        identity: The hash of the identity.
        """
        await self.call("/blackhole/remove", identity=checked("identity", str, identity))

    def capture(
        self, *, interface: str | None = None, count: int | None = None
    ) -> AsyncGenerator[Captured, None]:
        """`/capture`: Packets as they come in and go out.

        It needs the scope `capture`.

        interface: Only the interface with this name or id.
        count: Complete after this many packets.
        """
        return self._items(
            Captured, "/capture", interface=checked("interface", str, interface), count=count
        )

    async def clock_reset(self) -> NodeInfo:
        """`/clock/reset`: Take the system's time again after it had jumped ahead.

        It is for the node's owner, so a ticket gets `NotAllowed`.
        """
        return decode(NodeInfo, await self.call("/clock/reset"))

    async def hook_confirm(self, name: str) -> HookInfo:
        """`/hook/confirm`: Keep a change that would be undone.

        It needs the scope `load` or `reload` or `configure`.

        name: The hook.
        """
        return decode(HookInfo, await self.call("/hook/confirm", name=checked("name", str, name)))

    async def hook_disable(self, name: str) -> HookInfo:
        """`/hook/disable`: Switch a hook off.

        It needs the scope `configure`.

        name: The hook.
        """
        return decode(HookInfo, await self.call("/hook/disable", name=checked("name", str, name)))

    async def hook_enable(self, name: str) -> HookInfo:
        """`/hook/enable`: Switch a hook on.

        It needs the scope `configure`.

        name: The hook.
        """
        return decode(HookInfo, await self.call("/hook/enable", name=checked("name", str, name)))

    async def hook_list(self) -> list[HookInfo]:
        """`/hook/list`: The loaded hooks.

        It needs the scope `read`.
        """
        return decode(list[HookInfo], await self.call("/hook/list"))

    async def hook_load(
        self, name: str, *, spec: HookSpec | None = None, disabled: bool | None = None
    ) -> HookInfo:
        """`/hook/load`: Load a hook.

        It needs the scope `load`.

        name: The new hook's name.
        spec: What to load.
        disabled: Load it switched off.
        """
        return decode(
            HookInfo,
            await self.call(
                "/hook/load",
                name=checked("name", str, name),
                spec=checked("spec", HookSpec, spec),
                disabled=disabled,
            ),
        )

    async def hook_promote(self, name: str, *, confirm_within: int | None = None) -> HookInfo:
        """`/hook/promote`: Make a shadow the live hook.

        It needs the scope `load` or `reload`.

        name: The hook.
        confirm_within: Undo the change unless it is confirmed within this many seconds.
        """
        return decode(
            HookInfo,
            await self.call(
                "/hook/promote", name=checked("name", str, name), confirm_within=confirm_within
            ),
        )

    async def hook_reload(self, name: str, *, spec: HookSpec | None = None) -> HookInfo:
        """`/hook/reload`: Replace or restart a hook's module.

        It needs the scope `reload`.

        name: The hook.
        spec: What to change.
        """
        return decode(
            HookInfo,
            await self.call(
                "/hook/reload",
                name=checked("name", str, name),
                spec=checked("spec", HookSpec, spec),
            ),
        )

    async def hook_rollback(self, name: str) -> HookInfo:
        """`/hook/rollback`: Return to a hook's previous version.

        It needs the scope `reload`.

        name: The hook.
        """
        return decode(HookInfo, await self.call("/hook/rollback", name=checked("name", str, name)))

    async def hook_set(
        self,
        name: str,
        *,
        params: Mapping[str, str] | None = None,
        unset: list[str] | None = None,
        priority: int | None = None,
        protect: bool | None = None,
        on_failure: str | None = None,
        confirm_within: int | None = None,
        secrets: Mapping[str, str] | None = None,
    ) -> HookInfo:
        """`/hook/set`: Change a hook's parameters or priority.

        It needs the scope `configure`.

        name: The hook.
        params: Parameters to set. The hook restarts with them, and keeps its maps.
        unset: Parameters to remove.
        priority: Its new priority.
        protect: Whether it runs first, and is beyond the reach of tickets. For the node's
            owner only.
        on_failure: `pass` or `drop`: what becomes of an event that it fails to judge. It
            needs `admin`.
        confirm_within: Undo the change unless it is confirmed within this many seconds.
        secrets: Parameters to set that nothing shows. They are cleared when a ticket replaces
            the module.
        """
        return decode(
            HookInfo,
            await self.call(
                "/hook/set",
                name=checked("name", str, name),
                params=checked("params", Mapping[str, str], params),
                unset=checked("unset", list[str], unset),
                priority=priority,
                protect=protect,
                on_failure=checked("on_failure", str, on_failure),
                confirm_within=confirm_within,
                secrets=checked("secrets", Mapping[str, str], secrets),
            ),
        )

    async def hook_show(self, name: str) -> HookDetail:
        """`/hook/show`: All about one hook.

        It needs the scope `read`.

        name: The hook.
        """
        return decode(HookDetail, await self.call("/hook/show", name=checked("name", str, name)))

    async def hook_stock(self) -> list[StockInfo]:
        """`/hook/stock`: The built-in hooks, with their parameters.

        It needs the scope `read` or `load` or `reload`.
        """
        return decode(list[StockInfo], await self.call("/hook/stock"))

    async def hook_trigger(
        self,
        *,
        hook: str | None = None,
        payload: bytes | None = None,
        request_id: str | None = None,
    ) -> Triggered:
        """`/hook/trigger`: Run Tick hooks now.

        It needs the scope `trigger`.

        hook: The hook; by default every Tick hook that the ticket reaches.
        payload: At most 4,096 bytes; by default the ticket's own.
        request_id: With an id, a retry within a day gets the first answer and runs nothing.
        """
        return decode(
            Triggered,
            await self.call(
                "/hook/trigger",
                hook=checked("hook", str, hook),
                payload=checked("payload", bytes, payload),
                request_id=checked("request_id", str, request_id),
            ),
        )

    async def hook_unload(self, name: str, *, shadow: bool | None = None) -> None:
        """`/hook/unload`: Unload a hook; `reload` can unload only a shadow.

        It needs the scope `load` or `reload`.

        name: The hook.
        shadow: Unload only its shadow.
        """
        await self.call("/hook/unload", name=checked("name", str, name), shadow=shadow)

    async def inject(
        self,
        action: str,
        *,
        data: bytes | None = None,
        interface: str | None = None,
        exclude: str | None = None,
        destination: str | None = None,
        next_hop: str | None = None,
        hops: int | None = None,
        to_local: bool | None = None,
        tunnel_id: str | None = None,
        request_id: str | None = None,
    ) -> None:
        """`/inject`: Have the driver carry out an action.

        It needs the scope `inject`.

        action: `send`, `broadcast`, `deliver_local`, `announce_received`, `path_updated`,
            `forward_local`, `forward_plain`, `cache_announce`, `tunnel_synthesize` or
            `tunnel_established`.
        data: A whole packet; for `tunnel_synthesize` the payload. Not for `path_updated` and
            `tunnel_established`. For `announce_received`, an announce to take the fields
            from.
        interface: An interface's name or id, for `send`, `deliver_local`,
            `announce_received`, `path_updated` and the tunnel actions.
        exclude: An interface to leave out of `broadcast`, `forward_local` or `forward_plain`.
        destination: The destination of `path_updated` and `tunnel_synthesize`.
        next_hop: The next hop of `path_updated`.
        hops: The hops of `path_updated`.
        to_local: Whether `forward_plain` goes to local programs, rather than to all other
            interfaces.
        tunnel_id: The tunnel of `tunnel_established`.
        request_id: With an id, a retry within a day gets the first answer and injects
            nothing.
        """
        await self.call(
            "/inject",
            action=checked("action", str, action),
            data=checked("data", bytes, data),
            interface=checked("interface", str, interface),
            exclude=checked("exclude", str, exclude),
            destination=checked("destination", str, destination),
            next_hop=checked("next_hop", str, next_hop),
            hops=hops,
            to_local=to_local,
            tunnel_id=checked("tunnel_id", str, tunnel_id),
            request_id=checked("request_id", str, request_id),
        )

    async def interface_confirm(self, name: str) -> None:
        """`/interface/confirm`: Keep a change that would be undone.

        It needs the scope `configure`.

        name: Its name in the config.
        """
        await self.call("/interface/confirm", name=checked("name", str, name))

    async def interface_disable(self, name: str, *, confirm_within: int | None = None) -> None:
        """`/interface/disable`: Switch an interface off.

        It needs the scope `configure`.

        name: Its name in the config.
        confirm_within: Undo the change unless it is confirmed within this many seconds.
        """
        await self.call(
            "/interface/disable", name=checked("name", str, name), confirm_within=confirm_within
        )

    async def interface_discovered(self) -> list[DiscoveredInterface]:
        """`/interface/discovered`: The interfaces that other nodes announce.

        It needs the scope `read`.
        """
        return decode(list[DiscoveredInterface], await self.call("/interface/discovered"))

    async def interface_enable(self, name: str, *, confirm_within: int | None = None) -> None:
        """`/interface/enable`: Switch an interface on.

        It needs the scope `configure`.

        name: Its name in the config.
        confirm_within: Undo the change unless it is confirmed within this many seconds.
        """
        await self.call(
            "/interface/enable", name=checked("name", str, name), confirm_within=confirm_within
        )

    async def interface_list(self) -> list[InterfaceInfo]:
        """`/interface/list`: The interfaces.

        It needs the scope `read`.
        """
        return decode(list[InterfaceInfo], await self.call("/interface/list"))

    async def interface_reload(self, name: str, *, confirm_within: int | None = None) -> None:
        """`/interface/reload`: Restart an interface from the config.

        It needs the scope `configure`.

        name: Its name in the config.
        confirm_within: Undo the change unless it is confirmed within this many seconds.
        """
        await self.call(
            "/interface/reload", name=checked("name", str, name), confirm_within=confirm_within
        )

    async def key_list(self) -> list[KeyInfo]:
        """`/key/list`: The admin keys that the node trusts.

        It needs the scope `tickets`.
        """
        return decode(list[KeyInfo], await self.call("/key/list"))

    async def key_trust(self, key: str, *, label: str | None = None) -> None:
        """`/key/trust`: Trust an admin key.

        It is for the node's owner, so a ticket gets `NotAllowed`.

        key: The public key.
        label: Whose it is.
        """
        await self.call(
            "/key/trust", key=checked("key", str, key), label=checked("label", str, label)
        )

    async def key_untrust(self, key: str) -> None:
        """`/key/untrust`: Stop trusting an admin key, and end its tickets.

        It is for the node's owner, so a ticket gets `NotAllowed`.

        key: The public key.
        """
        await self.call("/key/untrust", key=checked("key", str, key))

    async def logs(self, *, hook: str | None = None, last: int | None = None) -> list[LogRecord]:
        """`/logs`: Recent hook logs, events, faults and changes.

        It needs the scope `logs`.

        hook: Only this hook's.
        last: How many of the latest: 100 by default. The node keeps 1,000.
        """
        return decode(
            list[LogRecord], await self.call("/logs", hook=checked("hook", str, hook), last=last)
        )

    def logs_follow(
        self, *, hook: str | None = None, last: int | None = None, count: int | None = None
    ) -> AsyncGenerator[LogRecord, None]:
        """`/logs/follow`: The same, as they happen.

        It needs the scope `logs`.

        hook: Only this hook's.
        last: How many earlier records to start with: none by default.
        count: Complete after this many.
        """
        return self._items(
            LogRecord, "/logs/follow", hook=checked("hook", str, hook), last=last, count=count
        )

    async def map_delete(
        self, hook: str, map: str, key: bytes, *, confirm_within: int | None = None
    ) -> None:
        """`/map/delete`: Remove an entry.

        It needs the scope `configure`.

        hook: The hook.
        map: Its map.
        key: The key.
        confirm_within: Undo the change unless it is confirmed within this many seconds.
        """
        await self.call(
            "/map/delete",
            hook=checked("hook", str, hook),
            map=checked("map", str, map),
            key=checked("key", bytes, key),
            confirm_within=confirm_within,
        )

    async def map_dump(self, hook: str, map: str, *, offset: int | None = None) -> MapPage:
        """`/map/dump`: A page of a hook's map.

        It needs the scope `read`.

        hook: The hook.
        map: Its map.
        offset: Where to start: 0, or the `next` of the page before.
        """
        return decode(
            MapPage,
            await self.call(
                "/map/dump",
                hook=checked("hook", str, hook),
                map=checked("map", str, map),
                offset=offset,
            ),
        )

    async def map_get(self, hook: str, map: str, key: bytes) -> MapEntry:
        """`/map/get`: One entry of a hook's map.

        It needs the scope `read`.

        hook: The hook.
        map: Its map.
        key: The key.
        """
        return decode(
            MapEntry,
            await self.call(
                "/map/get",
                hook=checked("hook", str, hook),
                map=checked("map", str, map),
                key=checked("key", bytes, key),
            ),
        )

    async def map_set(
        self,
        hook: str,
        map: str,
        key: bytes,
        value: bytes,
        *,
        ttl: int | None = None,
        confirm_within: int | None = None,
    ) -> MapWritten:
        """`/map/set`: Set an operator's entry.

        It needs the scope `configure`.

        hook: The hook.
        map: Its map.
        key: At most 64 bytes.
        value: At most 128 bytes.
        ttl: Seconds until it expires; by default never.
        confirm_within: Undo the change unless it is confirmed within this many seconds.
        """
        return decode(
            MapWritten,
            await self.call(
                "/map/set",
                hook=checked("hook", str, hook),
                map=checked("map", str, map),
                key=checked("key", bytes, key),
                value=checked("value", bytes, value),
                ttl=ttl,
                confirm_within=confirm_within,
            ),
        )

    async def node_info(self) -> NodeInfo:
        """`/node/info`: The node's id, version and time.

        Any ticket may call it.
        """
        return decode(NodeInfo, await self.call("/node/info"))

    async def ops_list(self) -> list[OpInfo]:
        """`/ops/list`: The operations, with their schemas.

        Any ticket may call it.
        """
        return decode(list[OpInfo], await self.call("/ops/list"))

    async def path_drop(
        self, *, destination: str | None = None, via: str | None = None
    ) -> PathsDropped:
        """`/path/drop`: Forget a path, or all through one next hop.

        It needs the scope `paths`.

        destination: Drop the path to this destination.
        via: Drop all whose next hop is this transport node.
        """
        return decode(
            PathsDropped,
            await self.call(
                "/path/drop",
                destination=checked("destination", str, destination),
                via=checked("via", str, via),
            ),
        )

    async def path_list(
        self,
        *,
        destination: str | None = None,
        max_hops: int | None = None,
        interface: str | None = None,
        offset: int | None = None,
        limit: int | None = None,
    ) -> PathPage:
        """`/path/list`: A page of the path table.

        It needs the scope `read` or `paths`.

        destination: Only destinations whose hash starts so.
        max_hops: Only those this near.
        interface: Only those through the interface with this name.
        offset: How many to pass over.
        limit: How many to list: 100 by default, at most 10,000.
        """
        return decode(
            PathPage,
            await self.call(
                "/path/list",
                destination=checked("destination", str, destination),
                max_hops=max_hops,
                interface=checked("interface", str, interface),
                offset=offset,
                limit=limit,
            ),
        )

    async def path_probe(
        self, destination: str, *, size: int | None = None, wait: int | None = None
    ) -> Probed:
        """`/path/probe`: Send a packet, and time its proof.

        It needs the scope `paths`.

        destination: A destination that proves its packets, as a node with `respond_to_probes`
            does.
        size: Bytes to send: 16 by default, at most 383.
        wait: Seconds to wait for a path, and then for the proof: 15 by default, at most 300.
        """
        return decode(
            Probed,
            await self.call(
                "/path/probe",
                destination=checked("destination", str, destination),
                size=size,
                wait=wait,
            ),
        )

    async def path_request(self, destination: str, *, wait: int | None = None) -> PathAnswer:
        """`/path/request`: Ask the mesh for a path, unless there is one.

        It needs the scope `paths`.

        destination: The destination.
        wait: Seconds to wait for a path: 15 by default, at most 300.
        """
        return decode(
            PathAnswer,
            await self.call(
                "/path/request", destination=checked("destination", str, destination), wait=wait
            ),
        )

    async def peer_add(
        self, ticket: str, *, name: str | None = None, mode: str | None = None
    ) -> PeerAdded:
        """`/peer/add`: Peer with the node of a ticket, from now on.

        It needs the scope `admin`.

        ticket: A ticket of the other node, with the scope `peer`.
        name: The interface's name; by default `Peer` and the start of that node's id.
        mode: The interface's mode; by default `full`.
        """
        return decode(
            PeerAdded,
            await self.call(
                "/peer/add",
                ticket=checked("ticket", str, ticket),
                name=checked("name", str, name),
                mode=checked("mode", str, mode),
            ),
        )

    async def peer_ban(
        self, range: str, *, duration: int | None = None, reason: str | None = None
    ) -> PeersClosed:
        """`/peer/ban`: Shut addresses out of every listener.

        It needs the scope `bans`.

        range: An IP address, a range such as `2001:db8::/48`, or an I2P, Weave or iroh
            address.
        duration: For how many seconds; by default for good.
        reason: Why.
        """
        return decode(
            PeersClosed,
            await self.call(
                "/peer/ban",
                range=checked("range", str, range),
                duration=duration,
                reason=checked("reason", str, reason),
            ),
        )

    async def peer_bans(self) -> list[BanInfo]:
        """`/peer/bans`: The addresses that are shut out.

        It needs the scope `read` or `bans`.
        """
        return decode(list[BanInfo], await self.call("/peer/bans"))

    async def peer_kick(self, peer: str) -> PeersClosed:
        """`/peer/kick`: Close a peer's connections.

        It needs the scope `bans`.

        peer: A peer's id, an address with or without its port, or a range such as
            `192.0.2.0/24`.
        """
        return decode(PeersClosed, await self.call("/peer/kick", peer=checked("peer", str, peer)))

    async def peer_list(self) -> list[PeerInfo]:
        """`/peer/list`: Those who are connected to the listeners.

        It needs the scope `read` or `bans`.
        """
        return decode(list[PeerInfo], await self.call("/peer/list"))

    async def peer_remove(self, name: str) -> None:
        """`/peer/remove`: End a peering that was added.

        It needs the scope `admin`.

        name: The interface's name.
        """
        await self.call("/peer/remove", name=checked("name", str, name))

    async def peer_unban(self, range: str) -> None:
        """`/peer/unban`: Let them in again.

        It needs the scope `bans`.

        range: As `/peer/bans` gives it.
        """
        await self.call("/peer/unban", range=checked("range", str, range))

    async def stats(self, *, paths: int | None = None) -> Stats:
        """`/stats`: Totals for hooks, interfaces and paths.

        It needs the scope `read`.

        paths: How many paths to list, nearest first: 100 by default, at most 10,000.
        """
        return decode(Stats, await self.call("/stats", paths=paths))

    async def stats_history(
        self, *, hourly: bool | None = None, last: int | None = None
    ) -> list[Period]:
        """`/stats/history`: Traffic over the last day or month, oldest first.

        It needs the scope `read`.

        hourly: A month by the hour, in place of a day by the minute.
        last: How many of the latest periods; by default all.
        """
        return decode(list[Period], await self.call("/stats/history", hourly=hourly, last=last))

    def stats_watch(
        self, *, interval_ms: int | None = None, count: int | None = None
    ) -> AsyncGenerator[Stats, None]:
        """`/stats/watch`: The same, again and again.

        It needs the scope `read`.

        interval_ms: Milliseconds between items: 1,000 by default, at least 100.
        count: Complete after this many.
        """
        return self._items(Stats, "/stats/watch", interval_ms=interval_ms, count=count)

    async def ticket_create(
        self,
        scopes: str,
        *,
        expires_in: int | None = None,
        starts_in: int | None = None,
        hooks: str | None = None,
        role: str | None = None,
        uses: int | None = None,
        holder: str | None = None,
        payload: bytes | None = None,
        payload_is_default: bool | None = None,
        label: str | None = None,
        routes: list[str] | None = None,
        leases_only: bool | None = None,
        revokes_own_only: bool | None = None,
    ) -> TicketCreated:
        """`/ticket/create`: Issue a ticket.

        It is for the node's owner, so a ticket gets `NotAllowed`.

        scopes: Scopes, with commas between.
        expires_in: Seconds until it expires.
        starts_in: Seconds until it starts.
        hooks: The pattern of the hooks that it reaches.
        role: The highest role that it may load.
        uses: How many requests it is good for.
        holder: The key to bind it to.
        payload: The payload of its triggers.
        payload_is_default: Whether a caller may give another payload.
        label: A note.
        routes: Routes in text form, in place of those that the node finds.
        leases_only: Whether each hook that it loads is a lease.
        revokes_own_only: Whether it may revoke only itself, and tickets that were narrowed
            from it.
        """
        return decode(
            TicketCreated,
            await self.call(
                "/ticket/create",
                scopes=checked("scopes", str, scopes),
                expires_in=expires_in,
                starts_in=starts_in,
                hooks=checked("hooks", str, hooks),
                role=checked("role", str, role),
                uses=uses,
                holder=checked("holder", str, holder),
                payload=checked("payload", bytes, payload),
                payload_is_default=payload_is_default,
                label=checked("label", str, label),
                routes=checked("routes", list[str], routes),
                leases_only=leases_only,
                revokes_own_only=revokes_own_only,
            ),
        )

    async def ticket_list(self) -> list[TicketInfo]:
        """`/ticket/list`: The tickets that the node knows of.

        It needs the scope `tickets`.
        """
        return decode(list[TicketInfo], await self.call("/ticket/list"))

    async def ticket_revoke(self, id: str, *, unload: bool | None = None) -> Revoked:
        """`/ticket/revoke`: End a ticket and all narrowed from it.

        It needs the scope `tickets`.

        id: A ticket's id, or at least 6 digits from the start of one that the node knows.
        unload: Also unload the hooks that it loaded. This needs the `load` scope too.
        """
        return decode(
            Revoked, await self.call("/ticket/revoke", id=checked("id", str, id), unload=unload)
        )

    async def ticket_void(self, *, unload: bool | None = None, time: int | None = None) -> Revoked:
        """`/ticket/void`: End all tickets issued so far.

        It needs the scope `tickets`.

        unload: Also unload the hooks that tickets loaded. This needs the `load` scope too.
        time: The caller's time, in seconds since 1970. It counts if it is up to 5 minutes
            ahead of the node's.
        """
        return decode(Revoked, await self.call("/ticket/void", unload=unload, time=time))
