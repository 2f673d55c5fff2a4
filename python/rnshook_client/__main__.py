"""Triggers, reads stats or follows logs, with the ticket of --ticket or RNSHOOK_TICKET."""

import argparse
import asyncio
import os
import sys
from typing import NoReturn

from . import Error, Unreachable, connect
from .errors import redact


def main() -> int:
    """Returns the exit status, which means what it does for `rns-ctl`."""
    parser = _Parser(prog="python -m rnshook_client", description=__doc__)
    parser.add_argument("--ticket", help="a ticket, @FILE, or @- for standard input")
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
        # Ctrl-C is how one stops following a log. Any other command has not been seen through.
        return 0 if arguments.command == "logs" else 130
    except BrokenPipeError:
        # The reader, such as `head`, has what it wanted. Python would flush again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Unreachable as error:
        return _fail(f"the node is not reachable: {error}", error.status)
    except Error as error:
        return _fail(str(error), error.status)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # argparse repeats an argument that it does not expect, which may be a ticket.
        super().error(redact(message))


async def _run(arguments: argparse.Namespace) -> int:
    async with connect(arguments.ticket) as client:
        if arguments.command == "trigger":
            results = await client.trigger(arguments.hook, arguments.payload)
            for result in results:
                _show(f"{result.hook}: {result.verdict or result.fault}, reply {result.reply!r}")
            return int(any(result.fault for result in results))
        if arguments.command == "stats":
            stats = await client.stats(paths=0)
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
