"""Triggers, reads stats or follows logs, with the ticket in RNSHOOK_TICKET."""

import argparse
import asyncio
import os
import sys

from . import CallError, Ticket, TicketError, Unreachable, connect


def main() -> int:
    """Returns the exit status, which means what it does for `rns-ctl`."""
    parser = argparse.ArgumentParser(prog="python -m rnshook_client", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    trigger = commands.add_parser("trigger", help="run Tick hooks now")
    trigger.add_argument("hook", nargs="?")
    trigger.add_argument("--payload", type=os.fsencode)
    commands.add_parser("stats", help="print the totals of hooks and interfaces")
    logs = commands.add_parser("logs", help="follow the hooks' log")
    logs.add_argument("hook", nargs="?")
    logs.add_argument("--count", type=int, help="stop after this many records")
    arguments = parser.parse_args()
    try:
        return asyncio.run(_run(arguments))
    except KeyboardInterrupt:
        return 0
    except TicketError as error:
        return _fail(f"RNSHOOK_TICKET: {error}", 2)
    except CallError as error:
        return _fail(str(error), 3 if error.code == "not_allowed" else 1)
    except Unreachable as error:
        return _fail(f"the node is not reachable: {error}", 4)


async def _run(arguments: argparse.Namespace) -> int:
    async with connect(Ticket.parse(os.environ.get("RNSHOOK_TICKET", ""))) as client:
        if arguments.command == "trigger":
            results = await client.trigger(arguments.hook, arguments.payload)
            for result in results:
                _show(f"{result.hook}: {result.verdict or result.fault}, reply {result.reply!r}")
            return int(any(result.fault for result in results))
        if arguments.command == "stats":
            stats = await client.stats()
            for hook in stats.hooks:
                name = hook.name + " (shadow)" * hook.shadow
                _show(f"{name}: {hook.calls} calls, {hook.dropped} dropped, {hook.faults} faults")
            for interface in stats.interfaces:
                _show(f"{interface.name}: {interface.rx_packets} in, {interface.tx_packets} out")
        else:
            async for record in client.follow_logs(arguments.hook, 10, arguments.count):
                _show(f"{record.hook} [{record.kind}] {record.text}")
    return 0


def _show(text: str) -> None:
    print(_printable(text), flush=True)


def _fail(message: str, status: int) -> int:
    print(f"error: {_printable(message)}", file=sys.stderr)
    return status


def _printable(text: str) -> str:
    """Text from a node must not steer the terminal."""
    return "".join(own if own.isprintable() else ascii(own)[1:-1] for own in text)


if __name__ == "__main__":
    sys.exit(main())
