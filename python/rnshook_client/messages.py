# Made by python/generate.py from the node's schemas. Do not edit.
"""What a node answers with, as dataclasses, and the nested inputs, as typed dictionaries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypedDict

from ._codec import decode as decode


@dataclass(frozen=True, kw_only=True)
class AuditEntry:
    """A change or a refusal."""

    sequence: int = 0
    """Its place in the log."""
    time: int = 0
    """When."""
    by: str = ""
    """`owner`, `node`, `stranger`, or a ticket's id."""
    label: str = ""
    """That ticket's label."""
    operation: str = ""
    """The operation's path."""
    hook: str | None = None
    """The hook that it was about."""
    detail: str = ""
    """What was asked."""
    result: str = ""
    """`ok`, `refused` or `failed`."""
    reason: str | None = None
    """Why not."""
    letter: str | None = None
    """The id of the letter, if the request came by mail."""


@dataclass(frozen=True, kw_only=True)
class BlackholeInfo:
    """An identity whose announces the node does not take."""

    identity: str = ""
    """Its hash."""
    source: str | None = None
    """The one of `blackhole_sources` that lists it; none for the node's own list."""
    until: int | None = None
    """When that ends."""
    reason: str | None = None
    """Why."""


@dataclass(frozen=True, kw_only=True)
class CapturedPacket:
    """One packet of a capture."""

    time_us: int = 0
    """When, in microseconds since 1970."""
    interface: int = 0
    """The interface's id; 0 for a broadcast."""
    interface_name: str = ""
    """Its name."""
    outgoing: bool = False
    """Whether it went out, after all hooks, rather than came in, before any."""
    len: int = 0
    """Its true length."""
    data: bytes = b""
    """Its first 2,048 bytes."""
    listener: str | None = None
    """The listener or device that its interface is a peer or radio of."""
    address: str | None = None
    """That peer's address."""
    rssi: float | None = None
    """How strongly a radio heard it, in dBm."""
    snr: float | None = None
    """Its signal-to-noise ratio, in dB."""


@dataclass(frozen=True, kw_only=True)
class Captured:
    """Some packets of a capture."""

    packets: list[CapturedPacket] = field(default_factory=list, hash=False)
    """The packets. The first item has none, and says that the capture is running."""
    missed: int = 0
    """Packets lost since the item before."""


@dataclass(frozen=True, kw_only=True)
class HubInfo:
    """How a node stands with one of its hubs."""

    address: str = ""
    """The hub's address."""
    name: str = ""
    """The node's name there."""
    connected: bool = False
    """Whether it is connected."""
    problem: str | None = None
    """Why it is not."""


@dataclass(frozen=True, kw_only=True)
class NodeInfo:
    """Who is at the other end."""

    id: str = ""
    """The node's key."""
    version: str = ""
    """Its version."""
    time: int = 0
    """The time by which it judges tickets."""
    clock_ahead: int = 0
    """How many seconds that is ahead of its system's clock, which was set back."""
    routes: list[str] = field(default_factory=list, hash=False)
    """How it can be reached, as routes in text form."""
    relay_connected: bool | None = None
    """Whether it is connected to its relay, if it has one."""
    uses_left: int | None = None
    """The uses that the caller's ticket has left, if they are limited."""
    safe_mode: str | None = None
    """Why it has started with callers' hooks off, if it has."""
    hubs: list[HubInfo] = field(default_factory=list, hash=False)
    """The hubs in its config, for a caller who may see its routes."""


@dataclass(frozen=True, kw_only=True)
class PointCounts:
    """A hook's verdicts at one point."""

    passed: int = 0
    """Calls that ended in Continue, Modify or Halt."""
    dropped: int = 0
    """Calls that ended in Drop."""


@dataclass(frozen=True)
class HookInfo:
    """A hook and its totals since it was loaded or the node started."""

    name: str = ""
    """Its name."""
    shadow: bool = False
    """Whether this is a shadow. Its totals then say what it would have done."""
    status: str = ""
    """`active`, `disabled`, `faulted`, `suspended`, `starting` or `failed`."""
    calls: int = 0
    """Calls made."""
    dropped: int = 0
    """Calls that ended in Drop."""
    modified: int = 0
    """Calls that ended in Modify."""
    faults: int = 0
    """Calls that ended in a fault."""
    mean_ns: int | None = None
    """The mean time of a call, from samples."""
    counters: dict[str, int] = field(default_factory=dict, hash=False)
    """The counters that it named."""
    _: KW_ONLY
    points: list[str] = field(default_factory=list, hash=False)
    """Where it is attached."""
    priority: int = 0
    """Higher runs first."""
    role: str = ""
    """Its role."""
    enabled: bool = False
    """False if it was switched off, by someone or for its faults, or did not start."""
    reason: str | None = None
    """Why it is not active."""
    module: str = ""
    """Its module's hash."""
    confirm_within: int | None = None
    """Seconds until an unconfirmed change is undone."""
    continued: int = 0
    """Calls that ended in Continue."""
    halted: int = 0
    """Calls that ended in Halt."""
    ignored: int = 0
    """Verdicts that had no effect where they were given."""
    fuel: int = 0
    """Fuel burnt."""
    injected: int = 0
    """Actions injected."""
    refused_actions: int = 0
    """Actions refused as invalid or past a limit."""
    lost_logs: int = 0
    """Log lines and events lost to limits."""
    suspensions: int = 0
    """Times it was suspended."""
    skipped: int = 0
    """Events that it did not see, while it was stopped or hooks had used up their time."""
    protected: bool = False
    """Whether it runs first, and is beyond the reach of tickets."""
    drops_on_failure: bool = False
    """Whether an event that it fails to judge is dropped."""
    dropped_on_failure: int = 0
    """Events that were dropped for that."""
    lease_until: int | None = None
    """When its lease ends at the latest, if it is one."""
    memory: int = 0
    """The bytes of its memory, code and maps."""
    by_point: dict[str, PointCounts] = field(default_factory=dict, hash=False)
    """Its verdicts at each of its points."""


class SourceBytes(TypedDict):
    """WebAssembly, in binary or text form."""

    bytes: bytes


class SourceHash(TypedDict):
    """The BLAKE3 hash of a module that the node already holds."""

    hash: str


class SourceStock(TypedDict):
    """The name of a hook built into the node."""

    stock: str


class SourceFetch(TypedDict):
    """The BLAKE3 hash of a module that the node is to get from a hub or a fellow member, unless
    it holds it. After `busy`, the same request goes on where this one broke off.
    """

    fetch: str


class HookSpec(TypedDict, total=False):
    """What to load, and how. In a reload, what is not given stays as it is."""

    module: SourceBytes | SourceHash | SourceStock | SourceFetch | None
    """The module. A reload without one reads its path again, or restarts it."""
    path: str | None
    """The file that the module came from, for later reloads. For the node's owner only."""
    points: list[str]
    """Where to attach it; by default where it has exports."""
    priority: int | None
    """Higher runs first."""
    role: str | None
    """Its role; by default the least that it needs."""
    params: Mapping[str, str]
    """Parameters to set."""
    unset: list[str]
    """Parameters to remove."""
    limits: Mapping[str, int]
    """Limits to set."""
    shadow: bool
    """Run it on real traffic with no effect, beside the live hook if there is one."""
    confirm_within: int | None
    """Undo the change unless it is confirmed within this many seconds."""
    protect: bool | None
    """Whether it runs first, and is beyond the reach of tickets. For the node's owner only."""
    on_failure: str | None
    """`pass` or `drop`: what becomes of an event that it fails to judge. It needs `admin`."""
    lease: bool
    """End this version when the caller's ticket expires or is revoked."""
    secrets: Mapping[str, str]
    """Parameters to set that nothing shows. They are cleared when a ticket replaces the module."""


@dataclass(frozen=True, kw_only=True)
class MapInfo:
    """A map's size."""

    name: str = ""
    """Its name."""
    entries: int = 0
    """Its entries, some of which may have expired."""
    evicted: int = 0
    """Entries that it lost to its limit."""


@dataclass(frozen=True, kw_only=True)
class FaultInfo:
    """A call that went wrong."""

    at: int = 0
    """When."""
    point: str = ""
    """Where."""
    message: str = ""
    """Why."""
    backtrace: list[str] = field(default_factory=list, hash=False)
    """The hook's functions that were running, innermost first."""


@dataclass(frozen=True, kw_only=True)
class Disagreement:
    """An event on which a shadow differed."""

    point: str = ""
    """Where."""
    interface: int = 0
    """The interface's id."""
    destination: str | None = None
    """The destination or link."""
    live: str = ""
    """The verdict that took effect."""
    shadow: str = ""
    """The shadow's."""


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """A shadow's verdicts against the live ones."""

    agreed: int = 0
    """Events on which they agreed."""
    differed: int = 0
    """Events on which they differed."""
    recent: list[Disagreement] = field(default_factory=list, hash=False)
    """The latest of those."""


@dataclass(frozen=True, kw_only=True)
class HookDetail:
    """All about a hook."""

    name: str = ""
    """Its name."""
    shadow: bool = False
    """Whether this is a shadow. Its totals then say what it would have done."""
    points: list[str] = field(default_factory=list, hash=False)
    """Where it is attached."""
    priority: int = 0
    """Higher runs first."""
    role: str = ""
    """Its role."""
    enabled: bool = False
    """False if it was switched off, by someone or for its faults, or did not start."""
    status: str = ""
    """`active`, `disabled`, `faulted`, `suspended`, `starting` or `failed`."""
    reason: str | None = None
    """Why it is not active."""
    module: str = ""
    """Its module's hash."""
    confirm_within: int | None = None
    """Seconds until an unconfirmed change is undone."""
    calls: int = 0
    """Calls made."""
    continued: int = 0
    """Calls that ended in Continue."""
    dropped: int = 0
    """Calls that ended in Drop."""
    modified: int = 0
    """Calls that ended in Modify."""
    halted: int = 0
    """Calls that ended in Halt."""
    faults: int = 0
    """Calls that ended in a fault."""
    ignored: int = 0
    """Verdicts that had no effect where they were given."""
    fuel: int = 0
    """Fuel burnt."""
    mean_ns: int | None = None
    """The mean time of a call, from samples."""
    injected: int = 0
    """Actions injected."""
    refused_actions: int = 0
    """Actions refused as invalid or past a limit."""
    lost_logs: int = 0
    """Log lines and events lost to limits."""
    suspensions: int = 0
    """Times it was suspended."""
    skipped: int = 0
    """Events that it did not see, while it was stopped or hooks had used up their time."""
    counters: dict[str, int] = field(default_factory=dict, hash=False)
    """The counters that it named."""
    protected: bool = False
    """Whether it runs first, and is beyond the reach of tickets."""
    drops_on_failure: bool = False
    """Whether an event that it fails to judge is dropped."""
    dropped_on_failure: int = 0
    """Events that were dropped for that."""
    lease_until: int | None = None
    """When its lease ends at the latest, if it is one."""
    memory: int = 0
    """The bytes of its memory, code and maps."""
    by_point: dict[str, PointCounts] = field(default_factory=dict, hash=False)
    """Its verdicts at each of its points."""
    about: str = ""
    """What its module says that it does."""
    source: str = ""
    """`stock:NAME`, a path, or `upload`."""
    loaded_by: str = ""
    """`owner`, `config`, or a ticket's id."""
    in_config: bool = False
    """Whether the node's config has a section for it, whoever changed it since."""
    loaded_by_label: str = ""
    """The label of the ticket that loaded it."""
    loaded_at: int = 0
    """When."""
    params: dict[str, str] = field(default_factory=dict, hash=False)
    """The parameters that were set."""
    limits: dict[str, int] = field(default_factory=dict, hash=False)
    """Its limits."""
    maps: list[MapInfo] = field(default_factory=list, hash=False)
    """Its maps."""
    last_fault: FaultInfo | None = None
    """Its latest fault."""
    previous: list[str] = field(default_factory=list, hash=False)
    """The modules that rollbacks would return to, next first."""
    comparison: Comparison | None = None
    """For a shadow: how it compares with the live hook, or with none."""
    candidate: HookDetail | None = None
    """The shadow that runs beside it."""
    secrets: list[str] = field(default_factory=list, hash=False)
    """The names of its secret parameters."""


@dataclass(frozen=True, kw_only=True)
class ParamInfo:
    """A parameter that a module declares."""

    name: str = ""
    """Its name."""
    default: str = ""
    """Its value if it is not set."""
    help: str = ""
    """What it means."""


@dataclass(frozen=True, kw_only=True)
class StockInfo:
    """A hook that is built into the node."""

    name: str = ""
    """Its name."""
    about: str = ""
    """What it does."""
    role: str | None = None
    """The role that it needs; none if the node's policy does not let it run."""
    points: list[str] = field(default_factory=list, hash=False)
    """Where it attaches."""
    params: list[ParamInfo] = field(default_factory=list, hash=False)
    """The parameters that it takes."""


@dataclass(frozen=True)
class TriggerResult:
    """What one hook did with a trigger."""

    hook: str = ""
    """The hook."""
    verdict: str | None = None
    """`continue`, `drop`, `modify` or `halt`; none after a fault."""
    fault: str | None = None
    """Why there is no verdict."""
    logs: list[str] = field(default_factory=list, hash=False)
    """The lines it wrote."""
    reply: bytes = b""
    """Its reply."""


@dataclass(frozen=True, kw_only=True)
class Triggered:
    """The output of `/hook/trigger`."""

    hooks: list[TriggerResult] = field(default_factory=list, hash=False)
    """One result for each hook, in the order they ran."""


@dataclass(frozen=True, kw_only=True)
class DiscoveredInterface:
    """An interface that another node has announced. All that it says is that node's own claim."""

    name: str = ""
    """Its name."""
    kind: str = ""
    """Its type."""
    status: str = ""
    """`available` if it was heard within a day, `unknown` within three, and else `stale`."""
    last_heard: int = 0
    """When it was last heard."""
    hops: int = 0
    """From how far."""
    stamp_value: int = 0
    """The bits of work in its stamp."""
    transport: bool = False
    """Whether its node is a transport node."""
    transport_id: str = ""
    """That node's identity."""
    network_id: str = ""
    """The identity that signed the announce."""
    software: str | None = None
    """The program that it runs, with its version."""
    host: str | None = None
    """Its address or host name."""
    port: int | None = None
    """Its port."""
    frequency: int | None = None
    """A radio's frequency, in hertz."""
    bandwidth: int | None = None
    """A radio's bandwidth, in hertz."""
    latitude: float | None = None
    """In degrees north."""
    longitude: float | None = None
    """In degrees east."""
    height: float | None = None
    """In metres."""
    operator: str | None = None
    """Its operator's LXMF address."""
    section: str | None = None
    """A section for a config that connects to it. It may hold an access code, so only the owner
    and `admin` get it.
    """


@dataclass(frozen=True)
class InterfaceInfo:
    """An interface."""

    name: str = ""
    """Its name."""
    online: bool = False
    """Whether it is up."""
    rx_packets: int = 0
    """Packets received."""
    tx_packets: int = 0
    """Packets sent."""
    rx_bytes: int = 0
    """Bytes received."""
    tx_bytes: int = 0
    """Bytes sent."""
    _: KW_ONLY
    id: int | None = None
    """The id that hooks see. A listener, or an interface that is off, may have none."""
    kind: str = ""
    """Its type."""
    enabled: bool = False
    """Whether it is switched on."""
    mode: str = ""
    """Its mode."""
    bitrate: int | None = None
    """Its speed in bits a second, if known."""
    cause: str | None = None
    """Why it is down, if it is enabled."""
    route: str | None = None
    """Of one over iroh: how it is connected now, in words."""
    expires: int | None = None
    """Of a peering by ticket: when that ends."""
    warning: str | None = None
    """What its operator should see to, though it is up."""
    dropped: dict[str, int] = field(default_factory=dict, hash=False)
    """The packets that the node itself dropped on it, by the reason: `access_code`, `malformed`,
    `duplicate`, `unchecked`, `overflow`, `overload`, `announce_queue` or `unsent`.
    """
    confirm_within: int | None = None
    """Seconds until an unconfirmed change is undone."""
    listener: str | None = None
    """The listener or device that it is a peer or radio of."""
    address: str | None = None
    """A peer's address."""
    radio: dict[str, float] = field(default_factory=dict, hash=False)
    """What a radio last reported: `rssi`, `noise_floor` and `interference` in dBm; `snr` in dB;
    `quality`, `airtime_short`, `airtime_long`, `channel_load_short`, `channel_load_long` and
    `battery` in percent; `charging`, 0 or 1; and `temperature` in degrees Celsius.
    """


@dataclass(frozen=True, kw_only=True)
class KeyInfo:
    """An admin key."""

    key: str = ""
    """The public key."""
    label: str = ""
    """Whose it is."""
    since: int = 0
    """Since when it is trusted."""


@dataclass(frozen=True)
class LogRecord:
    """One line of the hooks' log."""

    time_ms: int = 0
    """When, in milliseconds since 1970."""
    kind: str = ""
    """`log`, `event`, `fault`, `warning`, `lifecycle`, or `missed` for a gap."""
    hook: str = ""
    """The hook."""
    shadow: bool = False
    """Whether it runs as a shadow."""
    text: str = ""
    """The line, or an event's kind. It has no control characters."""
    payload: bytes = b""
    """An event's payload."""
    missed: int = 0
    """For a gap: how many records this reader was too slow for."""


@dataclass(frozen=True, kw_only=True)
class MapEntry:
    """One entry of a map."""

    key: bytes = b""
    """The key."""
    value: bytes = b""
    """The value. A number is 8 bytes, little-endian."""
    ttl: int | None = None
    """Seconds until it expires."""
    operator: bool = False
    """Whether an operator set it, rather than the hook."""


@dataclass(frozen=True, kw_only=True)
class MapPage:
    """Some of a map's entries: an operator's first, then the most recently used. Pages of a map
    that is in use may repeat or miss entries.
    """

    entries: list[MapEntry] = field(default_factory=list, hash=False)
    """The entries."""
    next: int | None = None
    """The offset of the next page, if there is one."""


@dataclass(frozen=True, kw_only=True)
class MapWritten:
    """The output of `/map/set`."""

    new_map: bool = False
    """Whether there was no such map before, which may mean that its name is misspelt."""


@dataclass(frozen=True, kw_only=True)
class OpInfo:
    """One operation."""

    path: str = ""
    """Its path."""
    kind: str = ""
    """`query`, `mutation` or `subscription`."""
    scopes: list[str] = field(default_factory=list, hash=False)
    """The scopes of which a ticket needs one; none for any valid ticket."""
    owner_only: bool = False
    """Whether no ticket may call it."""
    about: str = ""
    """What it does."""
    input: Any = None
    """The JSON schema of its input."""
    output: Any = None
    """The JSON schema of its output."""


@dataclass(frozen=True, kw_only=True)
class PathsDropped:
    """The output of `/path/drop`."""

    count: int = 0
    """How many there were."""


@dataclass(frozen=True, kw_only=True)
class PathInfo:
    """A path."""

    destination: str = ""
    """Where it leads."""
    hops: int = 0
    """How far that is."""
    via: str = ""
    """The next hop."""
    interface: str = ""
    """The interface's name."""
    expires: int = 0
    """When any newer announce can replace it. It lasts longer while it is in use."""


@dataclass(frozen=True, kw_only=True)
class PathPage:
    """Some paths, nearest first."""

    paths: list[PathInfo] = field(default_factory=list, hash=False)
    """The paths."""
    total: int = 0
    """How many match, on all pages together."""


@dataclass(frozen=True, kw_only=True)
class Probed:
    """The output of `/path/probe`."""

    path: PathInfo | None = None
    """The path that it took. Without one, nothing was sent."""
    round_trip_ms: float | None = None
    """The time until its proof, if that came in time."""


@dataclass(frozen=True, kw_only=True)
class PathAnswer:
    """The output of `/path/request`."""

    path: PathInfo | None = None
    """The path, if there was one in time."""


@dataclass(frozen=True, kw_only=True)
class PeerAdded:
    """The output of `/peer/add`."""

    name: str = ""
    """The interface's name."""
    connected: bool = False
    """Whether the two are connected already. If not, the node keeps trying."""
    problem: str | None = None
    """Why they are not, if that is known."""
    expires: int = 0
    """When the ticket ends."""


@dataclass(frozen=True, kw_only=True)
class PeersClosed:
    """The output of `/peer/kick` and `/peer/ban`."""

    closed: int = 0
    """How many connections were closed."""


@dataclass(frozen=True, kw_only=True)
class BanInfo:
    """Addresses that are shut out."""

    range: str = ""
    """Which."""
    since: int = 0
    """Since when."""
    until: int | None = None
    """Until when, unless it is for good."""
    reason: str = ""
    """Why."""
    hook: str | None = None
    """The hook that made it, unless an operator did."""
    refused: int = 0
    """The connections and datagrams that it has turned away since the node started."""


@dataclass(frozen=True, kw_only=True)
class PeerInfo:
    """Somebody who is connected to one of the node's listeners."""

    id: int = 0
    """The id of its interface."""
    name: str = ""
    """The name of that."""
    listener: str = ""
    """The listener's name."""
    address: str = ""
    """Its address."""
    age: int = 0
    """Seconds since it connected."""
    rx_rate: float = 0.0
    """Bits a second from it, over the last few seconds."""
    tx_rate: float = 0.0
    """Bits a second to it."""
    rx_packets: int = 0
    """Packets from it."""
    tx_packets: int = 0
    """Packets to it."""
    announces: int = 0
    """Genuine announces from it that hooks have let pass."""
    dropped: dict[str, int] = field(default_factory=dict, hash=False)
    """Its packets that were dropped, by the reason. `hook` is for those that a hook dropped."""
    route: str | None = None
    """Of a peer over iroh: how it is reached now, in words."""
    expires: int | None = None
    """Of a peer by ticket: when that ends."""


@dataclass(frozen=True, kw_only=True)
class AnnounceStats:
    """What the checks of announces' signatures found."""

    verified: int = 0
    """Signatures checked and found good."""
    forged: int = 0
    """Announces found forged or malformed."""
    repeated: int = 0
    """Announces whose signature had been checked before."""
    shed: int = 0
    """Announces left unchecked, and dropped, because too many of their interface's were waiting."""
    shed_by_interface: dict[str, int] = field(default_factory=dict, hash=False)
    """Those by the name of the interface, while it is up."""


@dataclass(frozen=True, kw_only=True)
class SendingStats:
    """What became of the packets and messages that hooks had the node send."""

    packets_sent: int = 0
    """Packets that went out."""
    packets_failed: int = 0
    """Packets for which there was no path, or no room."""
    messages_delivered: int = 0
    """LXMF messages that their receiver has proven."""
    messages_retried: int = 0
    """Further tries at messages."""
    messages_failed: int = 0
    """Messages that were given up."""
    messages_waiting: int = 0
    """Messages that are still being tried."""


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """What a node has carried, over all its interfaces, those that are gone included."""

    rx_packets: int = 0
    """Packets received."""
    tx_packets: int = 0
    """Packets sent."""
    rx_bytes: int = 0
    """Bytes received."""
    tx_bytes: int = 0
    """Bytes sent."""
    announces: int = 0
    """Announces that came to the check of their signature."""
    dropped_by_hooks: int = 0
    """Packets and other events that hooks dropped."""
    dropped_by_node: int = 0
    """Packets that the node itself dropped, but for duplicates."""


@dataclass(frozen=True)
class Stats:
    """A node's totals."""

    uptime: float = 0.0
    """Seconds since it started."""
    path_count: int = 0
    """How many paths it knows."""
    hooks: list[HookInfo] = field(default_factory=list, hash=False)
    """The hooks that the ticket reaches."""
    interfaces: list[InterfaceInfo] = field(default_factory=list, hash=False)
    """Its interfaces."""
    _: KW_ONLY
    transport_id: str | None = None
    """Its Reticulum transport identity."""
    paths: list[PathInfo] = field(default_factory=list, hash=False)
    """The nearest of them."""
    announces: AnnounceStats = field(default_factory=AnnounceStats)
    """The checks of announces' signatures."""
    paths_evicted: int = 0
    """How many paths gave way to newer ones, as the table was full."""
    hook_memory: int = 0
    """The bytes that all hooks take, with their maps, code and earlier versions."""
    hook_memory_limit: int | None = None
    """The most that they may take, if there is a limit."""
    sending: SendingStats = field(default_factory=SendingStats)
    """What became of the packets and messages that hooks had the node send."""
    traffic: Traffic = field(default_factory=Traffic)
    """What it has carried since it started."""


@dataclass(frozen=True, kw_only=True)
class Period:
    """One minute or hour of a node's history. The latest is still under way."""

    start: int = 0
    """When it began, by the node's present clock."""
    seconds: float = 0.0
    """How long it was."""
    traffic: Traffic = field(default_factory=Traffic)
    """What the node carried in it."""
    paths: int = 0
    """How many paths the node knew at its end."""


@dataclass(frozen=True, kw_only=True)
class TicketCreated:
    """The output of `/ticket/create`."""

    ticket: str = field(default="", repr=False)
    """The ticket, secret and all."""
    id: str = ""
    """Its id."""
    expires: int = 0
    """When it expires."""


@dataclass(frozen=True, kw_only=True)
class TicketInfo:
    """A ticket that the node issued or has seen."""

    id: str = ""
    """Its id."""
    parent: str | None = None
    """The ticket that it was narrowed from."""
    issuer: str | None = None
    """The admin key that issued it, if the node did not."""
    label: str = ""
    """Its own label."""
    scopes: list[str] = field(default_factory=list, hash=False)
    """Its scopes."""
    hooks: str | None = None
    """Its hook pattern."""
    role: str = ""
    """Its highest role."""
    expires: int = 0
    """When it expires."""
    uses: int | None = None
    """How many requests it is good for."""
    used: int = 0
    """How many of those are spent."""
    status: str = ""
    """`valid`, `expired`, `revoked` or `used up`."""
    leases_only: bool = False
    """Whether each hook that it loads is a lease."""
    revokes_own_only: bool = False
    """Whether it may revoke only itself, and tickets that were narrowed from it."""


@dataclass(frozen=True, kw_only=True)
class Revoked:
    """What a revocation did."""

    ids: list[str] = field(default_factory=list, hash=False)
    """The tickets that it ended, not counting those narrowed from them."""
    unseen: bool = False
    """Whether the node had never seen the ticket. It will refuse it all the same."""
    unloaded: list[str] = field(default_factory=list, hash=False)
    """The hooks that it unloaded."""
    restored: list[str] = field(default_factory=list, hash=False)
    """The hooks that it put back to the config's version, or to the one before a lease."""
    trusted_keys: list[str] = field(default_factory=list, hash=False)
    """After voiding all: the admin keys. A ticket of theirs that is dated ahead, and that the
    node has not seen, ends only with `/key/untrust`.
    """


# The names that these had in the first release.
HookStats = HookInfo
InterfaceStats = InterfaceInfo
