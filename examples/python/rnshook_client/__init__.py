"""A client for rnshook nodes, over the protocol's JSON encoding.

async with connect(Ticket.parse(text)) as client:
    [result] = await client.trigger("beacon", b"back in 5")
"""

from .client import CallError, Client, Unreachable, connect
from .messages import HookStats, InterfaceStats, LogRecord, Stats, TriggerResult
from .ticket import Ticket, TicketError

__all__ = [
    "CallError",
    "Client",
    "HookStats",
    "InterfaceStats",
    "LogRecord",
    "Stats",
    "Ticket",
    "TicketError",
    "TriggerResult",
    "Unreachable",
    "connect",
]
