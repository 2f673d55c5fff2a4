"""The blocking client. It has the async client's methods, and needs no event loop of the caller."""

import asyncio
import atexit
import os
import threading
import weakref
from collections.abc import AsyncGenerator, Generator
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from typing import Any, Self

from . import _background
from . import client as asynchronous
from ._alive import KeptAlive
from ._blocking_operations import BlockingOperations
from ._codec import T, decode
from .errors import Unreachable
from .messages import LogRecord, TriggerResult
from .ticket import Node, Ticket

__all__ = ["Client", "connect"]


def connect(
    ticket: Ticket | str | os.PathLike[str] | None = None,
    node: Node | None = None,
    *,
    connect_timeout: float = 8,
    call_timeout: float = 60,
) -> "Client":
    """Connects to one of a ticket's nodes, by default the first, and shows it the ticket.

    The ticket may be anything that `Ticket.load` reads, such as its text or `@FILE`.
    """
    if not isinstance(ticket, Ticket):
        ticket = Ticket.load(ticket)
    connecting = asynchronous.connect(
        ticket, node, connect_timeout=connect_timeout, call_timeout=call_timeout
    )
    return Client(_background.run(_Session.open(connecting)))


class Client(BlockingOperations):
    """Made by `connect`. Threads may share one, and no call is ever repeated by itself.

    It closes at the end of a `with` block, when nothing refers to it, or when the program ends.
    """

    def __init__(self, session: "_Session") -> None:
        self._session = session
        weakref.finalize(self, lambda: _background.start(session.close())).atexit = False

    def trigger(
        self, hook: str | None = None, payload: bytes | None = None, request_id: str | None = None
    ) -> list[TriggerResult]:
        """Runs Tick hooks now. Under a `request_id`, a retry within a day runs nothing.

        A hook's fault is no exception: it is in the `fault` of that hook's result.
        """
        return self.hook_trigger(hook=hook, payload=payload, request_id=request_id).hooks

    def follow_logs(
        self, hook: str | None = None, last: int = 0, count: int | None = None
    ) -> Generator[LogRecord, None, None]:
        """The `last` records and then new ones, until there were `count` or it is closed."""
        return self.logs_follow(hook=hook, last=last, count=count)

    def call(self, path: str, /, **fields: object) -> Any:
        """Calls any query or mutation, and returns its output's JSON."""
        return _background.run(self._session.client.call(path, **fields))

    def subscribe(self, path: str, /, **fields: object) -> Generator[Any, None, None]:
        """Yields the JSON of any subscription's items. Closing the generator aborts it."""
        return self._items(object, path, **fields)

    def close(self) -> None:
        """Ends the connection. Calls that other threads are waiting for raise `Unreachable`."""
        _background.run(self._session.close())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _items(self, kind: type[T], path: str, /, **fields: object) -> Generator[T, None, None]:
        subscription = _Subscription(self._session.client.subscribe(path, **fields))
        with KeptAlive(subscription):
            try:
                while (item := _background.run(subscription.next())) is not _END:
                    yield decode(kind, item)
            except Unreachable:
                if _EXITING.is_set() and threading.current_thread().daemon:
                    # This ends the thread without a traceback.
                    raise SystemExit from None
                raise
            finally:
                _background.start(subscription.close())


class _Session:
    """An async client that stays open between calls. Its methods run on the background loop."""

    def __init__(self, client: asynchronous.Client, cleanup: AsyncExitStack) -> None:
        self.client = client
        self._cleanup = cleanup
        self._closing = asyncio.Lock()

    @classmethod
    async def open(cls, connecting: AbstractAsyncContextManager[asynchronous.Client]) -> Self:
        cleanup = AsyncExitStack()
        session = cls(await cleanup.enter_async_context(connecting), cleanup)
        _OPEN.add(session)
        return session

    async def close(self) -> None:
        async with self._closing:
            await self._cleanup.aclose()
            _OPEN.discard(self)


class _Subscription:
    """An async generator that can be closed while a cancelled read is still winding up."""

    def __init__(self, items: AsyncGenerator[Any, None]) -> None:
        self._items = items
        self._turn = asyncio.Lock()

    async def next(self) -> Any:
        async with self._turn:
            return await anext(self._items, _END)

    async def close(self) -> None:
        async with self._turn:
            await self._items.aclose()


async def _close_all() -> None:
    await asyncio.gather(*(session.close() for session in _OPEN))


@atexit.register
def _close_at_exit() -> None:
    """A node allows a ticket only so many connections, and would keep these until they time out."""
    _EXITING.set()
    if _background.is_running():
        _background.run(_close_all())


_OPEN: set[_Session] = set()
_EXITING = threading.Event()
_END = object()
