"""Starts Python Reticulum's programs, with two of its races closed.

On loopback an answer can come back before the thread that asked has run again. Python then loses
it in two ways, whether rnsd or the node has answered:

- `rnstatus -R` and `rnpath -R` ask for a link and then set its callback. If the link is up by
  then, they wait for ever.
- `Link.request` sends a request and then notes it. An answer that comes in between is dropped.

Run as a script, this closes both and runs the program that its first argument names. Nothing
changes in what a program sends or accepts.
"""

import runpy
import sys
import threading
from collections.abc import Callable
from pathlib import Path

import RNS

PROGRAMS = Path(sys.executable).parent


def command_for(program: str | Path, *args: object) -> list[str]:
    """The command line for an installed program, such as `rnpath`, or for a script's full path."""
    return [sys.executable, __file__, str(PROGRAMS / program), *map(str, args)]


def _call_late_callbacks() -> None:
    validate_proof = RNS.Link.validate_proof
    set_callback = RNS.Link.set_link_established_callback
    coming_up = threading.RLock()

    def validate_proof_alone(link: RNS.Link, packet: RNS.Packet) -> None:
        with coming_up:
            validate_proof(link, packet)

    def set_or_call(link: RNS.Link, callback: Callable[[RNS.Link], object] | None) -> None:
        with coming_up:
            was_missed = link.status == RNS.Link.ACTIVE and not link.callbacks.link_established
            set_callback(link, callback)
        if was_missed and callback:
            threading.Thread(target=callback, args=[link], daemon=True).start()

    RNS.Link.validate_proof = validate_proof_alone
    RNS.Link.set_link_established_callback = set_or_call


def _hold_early_answers() -> None:
    request = RNS.Link.request
    receive = RNS.Link.receive
    asking = threading.RLock()

    def request_alone(link: RNS.Link, *args: object, **options: object) -> object:
        with asking:
            return request(link, *args, **options)

    def receive_after_requests(link: RNS.Link, packet: RNS.Packet) -> None:
        # Only waits for the lock. Holding it would make requests wait for a program's callbacks.
        with asking:
            pass
        receive(link, packet)

    RNS.Link.request = request_alone
    RNS.Link.receive = receive_after_requests


if __name__ == "__main__":
    _call_late_callbacks()
    _hold_early_answers()
    del sys.argv[0]
    sys.path[0] = str(Path(sys.argv[0]).parent)
    runpy.run_path(sys.argv[0], run_name="__main__")
