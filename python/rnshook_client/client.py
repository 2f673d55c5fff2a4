"""The async client: a connection to one node, and its calls."""

import asyncio
import itertools
import json
import os
import re
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

import iroh

from ._alive import KeptAlive
from ._async_operations import AsyncOperations
from ._codec import T, decode, encode
from .errors import CallError as CallError
from .errors import Failed, NotAllowed
from .errors import Unreachable as Unreachable
from .messages import LogRecord, TriggerResult
from .ticket import Node, Ticket

ALPN = b"rnshook-json/1"


class Client(AsyncOperations):
    """Made by `connect`. Calls may run at the same time, and none is ever repeated by itself."""

    def __init__(self, connection: iroh.Connection, timeout: float) -> None:
        self._connection = connection
        self._timeout = timeout
        self._ids = itertools.count(1)
        self._is_closed = False

    async def trigger(
        self, hook: str | None = None, payload: bytes | None = None, request_id: str | None = None
    ) -> list[TriggerResult]:
        """Runs Tick hooks now. Under a `request_id`, a retry within a day runs nothing.

        A hook's fault is no exception: it is in the `fault` of that hook's result.
        """
        return (await self.hook_trigger(hook=hook, payload=payload, request_id=request_id)).hooks

    def follow_logs(
        self, hook: str | None = None, last: int = 0, count: int | None = None
    ) -> AsyncGenerator[LogRecord, None]:
        """The `last` records and then new ones, until there were `count` or it is closed."""
        return self.logs_follow(hook=hook, last=last, count=count)

    async def call(self, path: str, /, **fields: object) -> Any:
        """Calls any query or mutation, and returns its output's JSON."""
        with self._connected():
            async with asyncio.timeout(self._timeout):
                stream = await self._request(path, fields)
                kind, output = await _receive(stream.recv())
        if kind != "call.responded":
            raise Failed("failed", f"the node sent {kind!r} in place of an answer")
        return output

    def subscribe(self, path: str, /, **fields: object) -> AsyncGenerator[Any, None]:
        """Yields the JSON of any subscription's items. Closing the generator aborts it."""
        return self._items(object, path, **fields)

    async def _items(
        self, kind: type[T], path: str, /, **fields: object
    ) -> AsyncGenerator[T, None]:
        with self._connected():
            async with asyncio.timeout(self._timeout):
                stream = await self._request(path, fields)
            with KeptAlive(stream, self._connection):
                try:
                    while (event := await _receive(stream.recv()))[0] == "call.responded":
                        yield decode(kind, event[1])
                except iroh.IrohError as error:
                    # The stream of a query or a mutation just ends after its answer.
                    if (
                        error.message() == "FinishedEarly(0)"
                        and not self._connection.close_reason()
                    ):
                        raise Failed("invalid", f"`{path}` is not a subscription") from None
                    raise
                finally:
                    # This fails if the call or the connection has ended, which is as wanted.
                    with suppress(iroh.IrohError):
                        await _send(stream.send(), {"type": "call.aborted"})
                        await stream.recv().stop(0)

    async def _request(self, path: str, fields: Mapping[str, object]) -> iroh.BiStream:
        # A node refuses fields that it does not know, so those that are not used are left out.
        given = {name: value for name, value in fields.items() if value is not None}
        payload = {"operationId": path, "input": given}
        request = {"type": "call.requested", "id": str(next(self._ids)), "payload": payload}
        stream = await self._connection.open_bi()
        # A node that refuses a long request stops reading it, and its reason is waiting.
        with suppress(iroh.IrohError):
            await _send(stream.send(), request)
        return stream

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """If a call fails for lack of a connection, says who ended that and why."""
        try:
            with _reachable():
                yield
        except Unreachable:
            if self._is_closed:
                raise Unreachable("the client was closed") from None
            if not (reason := self._connection.close_reason()):
                raise
            if refusal := _REFUSAL.fullmatch(reason):
                raise NotAllowed("not_allowed", refusal[1]) from None
            raise Unreachable(f"the connection was lost: {reason}") from None


@asynccontextmanager
async def connect(
    ticket: Ticket | str | os.PathLike[str] | None = None,
    node: Node | None = None,
    *,
    connect_timeout: float = 8,
    call_timeout: float = 60,
) -> AsyncIterator[Client]:
    """Connects to one of a ticket's nodes, by default the first, and shows it the ticket.

    The ticket may be anything that `Ticket.load` reads, such as its text or `@FILE`.
    """
    if not isinstance(ticket, Ticket):
        ticket = Ticket.load(ticket)
    node = node or ticket.nodes[0]
    async with dial(node, ALPN, connect_timeout, ticket.relay_pass(node)) as (connection, own_id):
        client = Client(connection, call_timeout)
        # This iroh has no TLS exporter. The endpoint's key is as good, being new for each dial.
        shown = ticket.present(node, own_id)
        await client.call("/session/open", ticket=shown, bound_to_endpoint=True)
        try:
            yield client
        finally:
            client._is_closed = True


@asynccontextmanager
async def dial(
    node: Node, alpn: bytes, timeout: float, relay_pass: str | None = None
) -> AsyncIterator[tuple[iroh.Connection, bytes]]:
    """A connection that has shown no ticket yet, and the id of this end."""
    if not node.addresses and not node.relays:
        raise Unreachable(f"the ticket has no address and no relay for the node{_advice(node)}")
    with _reachable():
        endpoint = await iroh.Endpoint.bind(_options(node, relay_pass))
    with KeptAlive(endpoint):
        try:
            with _reachable(_advice(node)):
                node_id = iroh.EndpointId.from_bytes(node.id)
                address = iroh.EndpointAddr(node_id, next(iter(node.relays), None), node.addresses)
                connection = await asyncio.wait_for(_keep_calling(endpoint, address, alpn), timeout)
            yield connection, endpoint.id().to_bytes()
        finally:
            # The node should hear of the close, but waiting for its answer can take seconds.
            with suppress(TimeoutError):
                await asyncio.wait_for(endpoint.close(), 0.2)


async def _keep_calling(
    endpoint: iroh.Endpoint, address: iroh.EndpointAddr, alpn: bytes
) -> iroh.Connection:
    """QUIC gives a call up after 30 s of silence, which iroh tells only as text."""
    while True:
        try:
            return await endpoint.connect(address, alpn)
        except iroh.IrohError as error:
            if not error.message().endswith("timed out"):
                raise


def _advice(node: Node) -> str:
    """The end of an error's message, if `rns-ctl` would have had other routes to try."""
    if not node.other_routes:
        return ""
    kinds = ", ".join(dict.fromkeys(node.other_routes))
    return (
        f"; this client cannot take the ticket's other routes ({kinds}), so use rns-ctl,"
        " or give it an address with `rns-ctl ticket narrow --route IP:PORT`"
    )


def _options(node: Node, relay_pass: str | None) -> iroh.EndpointOptions:
    """Without a preset iroh would use public relays and look-ups. This uses the ticket's alone."""
    relays = iroh.RelayMap.empty()
    for url in node.relays:
        relays.insert(iroh.RelayConfig(url=url, quic_port=_QUIC_PORT, auth_token=relay_pass))
    mode = iroh.RelayMode.custom(relays) if node.relays else iroh.RelayMode.disabled()
    return iroh.EndpointOptions(preset=iroh.preset_minimal(), relay_mode=mode)


async def _send(stream: iroh.SendStream, event: Mapping[str, object]) -> None:
    body = encode(event)
    await stream.write_all(len(body).to_bytes(4, "big") + body)


async def _receive(stream: iroh.RecvStream) -> tuple[str, Any]:
    """The type and payload of the next event. An error is raised."""
    length = int.from_bytes(await stream.read_exact(4), "big")
    if length > _MAX_FRAME:
        raise Failed("failed", f"the node sent a frame of {length} bytes")
    frame = await stream.read_exact(length)
    try:
        event = json.loads(frame)
        if event["type"] != "call.error":
            return event["type"], event["payload"]
        code = str(event["payload"]["code"])
        message = str(event["payload"]["message"])
    except (KeyError, RecursionError, TypeError, ValueError):
        raise Failed("uncertain", "the node sent a frame that is not an event") from None
    raise (NotAllowed if code == "not_allowed" else Failed)(code, message)


@contextmanager
def _reachable(advice: str = "") -> Iterator[None]:
    """Turns iroh's errors into this package's."""
    try:
        yield
    except iroh.IrohError as error:
        raise Unreachable(error.message() + advice) from None
    except TimeoutError:
        raise Unreachable(f"the node did not answer in time{advice}") from None


_MAX_FRAME = 12 << 20
#: Where a relay tells an endpoint its public address.
_QUIC_PORT = 7842
#: A node closes with code 3 once the ticket is expired or revoked. iroh gives that only as text.
_REFUSAL = re.compile(r"closed by peer: (.*) \(code 3\)", re.DOTALL)
