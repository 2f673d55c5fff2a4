"""The event loop on which all blocking clients run, in a thread of its own.

It is never stopped: iroh's threads may call back into it after a connection has closed.
"""

import asyncio
import os
import sys
import threading
from collections.abc import Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


def run(work: Coroutine[Any, Any, T]) -> T:
    """Waits for the result. If the wait is interrupted, as by Ctrl-C, the work is cancelled."""
    if _LOOP.is_inherited():
        work.close()
        raise RuntimeError(
            "rnshook_client cannot be used after a fork of a process that has connected;"
            " start worker processes with the method `spawn`"
        )
    future = _LOOP.submit(work)
    try:
        return future.result()
    finally:
        future.cancel()


def start(work: Coroutine[Any, Any, None]) -> None:
    """Does not wait, so a finaliser may call it in any thread, even the loop's own."""
    if sys.is_finalizing() or _LOOP.is_inherited():
        work.close()
    else:
        _LOOP.submit(work)


def is_running() -> bool:
    """Whether this process has started the loop."""
    return _LOOP.process == os.getpid()


class _Loop:
    """Started by its first use, so that importing the package starts no thread."""

    def __init__(self) -> None:
        self.process: int | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._starting = threading.Lock()

    def is_inherited(self) -> bool:
        """A forked process has neither this thread nor iroh's, so a call would wait for ever."""
        return self.process not in (None, os.getpid())

    def submit(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._loop or self._start())

    def _start(self) -> asyncio.AbstractEventLoop:
        with self._starting:
            if self._loop is None:
                loop = asyncio.new_event_loop()
                threading.Thread(target=loop.run_forever, name="rnshook", daemon=True).start()
                self.process = os.getpid()
                self._loop = loop
            return self._loop


_LOOP = _Loop()
