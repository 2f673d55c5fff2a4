"""What a node answers with. Fields that are not named here are passed over, as a newer node's are.

`rns-ctl ops PATH` prints an operation's whole schema.
"""

import base64
import dataclasses
from dataclasses import dataclass
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

T = TypeVar("T")


@dataclass(frozen=True)
class TriggerResult:
    """What one hook did with a trigger. After a fault there is no verdict."""

    hook: str
    verdict: str | None
    fault: str | None
    logs: list[str]
    reply: bytes


@dataclass(frozen=True)
class HookStats:
    """A hook's totals. `mean_ns` is the time of a call, once there are samples."""

    name: str
    shadow: bool
    status: str
    calls: int
    dropped: int
    modified: int
    faults: int
    mean_ns: int | None
    counters: dict[str, int]


@dataclass(frozen=True)
class InterfaceStats:
    """An interface's totals."""

    name: str
    online: bool
    rx_packets: int
    tx_packets: int
    rx_bytes: int
    tx_bytes: int


@dataclass(frozen=True)
class Stats:
    """A node's totals. `uptime` is in seconds."""

    uptime: float
    path_count: int
    hooks: list[HookStats]
    interfaces: list[InterfaceStats]


@dataclass(frozen=True)
class LogRecord:
    """`kind` is `log`, `event`, `fault`, `warning`, `lifecycle`, or `missed` for a gap."""

    time_ms: int
    kind: str
    hook: str
    shadow: bool
    text: str
    payload: bytes
    missed: int


def decode(kind: type[T], value: Any) -> T:
    """Makes one of the types above, or a list of one, from its JSON."""
    if kind is bytes:
        value = base64.b64decode(value)
    elif get_origin(kind) is list:
        value = [decode(get_args(kind)[0], item) for item in value]
    elif dataclasses.is_dataclass(kind):
        fields = get_type_hints(kind).items()
        value = kind(**{name: decode(own, value[name]) for name, own in fields})
    decoded: T = value
    return decoded
