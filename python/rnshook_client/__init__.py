"""A client for rnshook nodes. The blocking one:

    from rnshook_client.blocking import connect
    connect("@beacon.ticket").trigger("beacon", b"back in 5")

The async one has the same methods:

    from rnshook_client import connect
    async with connect("@beacon.ticket") as client:
        await client.trigger("beacon", b"back in 5")

The types of all answers are in `rnshook_client.messages`.
"""

from . import blocking, messages
from .client import Client, connect
from .errors import CallError, Error, Failed, NotAllowed, TicketError, Unreachable
from .messages import HookStats, InterfaceStats, LogRecord, Stats, TriggerResult
from .ticket import Ticket

__all__ = [
    "CallError",
    "Client",
    "Error",
    "Failed",
    "HookStats",
    "InterfaceStats",
    "LogRecord",
    "NotAllowed",
    "Stats",
    "Ticket",
    "TicketError",
    "TriggerResult",
    "Unreachable",
    "blocking",
    "connect",
    "messages",
]
