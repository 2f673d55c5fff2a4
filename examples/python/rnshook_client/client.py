"""A connection to one node, and its calls."""

import asyncio
import base64
import itertools
import json
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Mapping
from contextlib import aclosing, asynccontextmanager, contextmanager, suppress
from typing import Any

import iroh

from .messages import LogRecord, Stats, TriggerResult, decode
from .ticket import Node, Ticket

ALPN = b"rnshook-json/1"


class CallError(Exception):
    """The node refused a call or could not carry it out. `code` is such as `not_allowed`."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class Unreachable(ConnectionError):
    """There is no connection. A call that was under way may or may not have taken effect."""


class Client:
    """Made by `connect`. Calls may run at the same time, and none is ever repeated by itself."""

    def __init__(self, connection: iroh.Connection, timeout: float) -> None:
        self._connection, self._timeout, self._ids = connection, timeout, itertools.count(1)

    async def trigger(
        self, hook: str | None = None, payload: bytes | None = None, request_id: str | None = None
    ) -> list[TriggerResult]:
        """Runs Tick hooks now. Under a `request_id`, a retry within a day runs nothing."""
        text = None if payload is None else base64.b64encode(payload).decode()
        output = await self.call("/hook/trigger", hook=hook, payload=text, request_id=request_id)
        return decode(list[TriggerResult], output["hooks"])

    async def stats(self) -> Stats:
        """The node's totals."""
        return decode(Stats, await self.call("/stats", paths=0))

    async def follow_logs(
        self, hook: str | None = None, last: int = 0, count: int | None = None
    ) -> AsyncGenerator[LogRecord, None]:
        """The `last` records and then new ones, until there were `count` or it is closed."""
        items = self.subscribe("/logs/follow", hook=hook, last=last, count=count)
        async with aclosing(items):
            async for item in items:
                yield decode(LogRecord, item)

    async def call(self, path: str, /, **fields: object) -> Any:
        """Calls any query or mutation, and returns its output's JSON."""
        with _connected():
            async with asyncio.timeout(self._timeout):
                stream = await self._request(path, fields)
                kind, output = await _receive(stream.recv())
        if kind != "call.responded":
            raise CallError("failed", f"the node sent {kind!r} in place of an answer")
        return output

    async def subscribe(self, path: str, /, **fields: object) -> AsyncGenerator[Any, None]:
        """Yields the JSON of any subscription's items. Closing the generator aborts it."""
        with _connected():
            async with asyncio.timeout(self._timeout):
                stream = await self._request(path, fields)
            try:
                while (event := await _receive(stream.recv()))[0] == "call.responded":
                    yield event[1]
            finally:
                # This fails if the call or the connection has ended, and then all is as wanted.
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


@asynccontextmanager
async def connect(
    ticket: Ticket,
    node: Node | None = None,
    *,
    connect_timeout: float = 8,
    call_timeout: float = 60,
) -> AsyncIterator[Client]:
    """Connects to one of a ticket's nodes, by default the first, and shows it the ticket."""
    node = node or ticket.nodes[0]
    async with dial(node, ALPN, connect_timeout, ticket.relay_pass(node)) as (connection, own_id):
        client = Client(connection, call_timeout)
        # This iroh has no TLS exporter. The endpoint's key is as good, being new for each dial.
        shown = base64.b64encode(ticket.present(node, own_id)).decode()
        await client.call("/session/open", ticket=shown, bound_to_endpoint=True)
        yield client


@asynccontextmanager
async def dial(
    node: Node, alpn: bytes, timeout: float, relay_pass: str | None = None
) -> AsyncIterator[tuple[iroh.Connection, bytes]]:
    """A connection that has shown no ticket yet, and the id of this end."""
    if not node.addresses and not node.relays:
        raise Unreachable("the ticket has no address and no relay for the node")
    with _connected():
        endpoint = await iroh.Endpoint.bind(_options(node, relay_pass))
    try:
        with _connected():
            node_id = iroh.EndpointId.from_bytes(node.id)
            address = iroh.EndpointAddr(node_id, next(iter(node.relays), None), node.addresses)
            connection = await asyncio.wait_for(endpoint.connect(address, alpn), timeout)
        yield connection, endpoint.id().to_bytes()
    finally:
        # The node should hear of the close, but waiting for its answer can take seconds.
        with suppress(TimeoutError):
            await asyncio.wait_for(endpoint.close(), 0.2)


def _options(node: Node, relay_pass: str | None) -> iroh.EndpointOptions:
    """Without a preset iroh would use public relays and look-ups. This uses the ticket's alone."""
    relays = iroh.RelayMap.empty()
    for url in node.relays:
        relays.insert(iroh.RelayConfig(url=url, quic_port=_QUIC_PORT, auth_token=relay_pass))
    mode = iroh.RelayMode.custom(relays) if node.relays else iroh.RelayMode.disabled()
    return iroh.EndpointOptions(preset=iroh.preset_minimal(), relay_mode=mode)


async def _send(stream: iroh.SendStream, event: Mapping[str, object]) -> None:
    body = json.dumps(event).encode()
    await stream.write_all(len(body).to_bytes(4, "big") + body)


async def _receive(stream: iroh.RecvStream) -> tuple[str, Any]:
    length = int.from_bytes(await stream.read_exact(4), "big")
    if length > _MAX_FRAME:
        raise CallError("failed", f"the node sent a frame of {length} bytes")
    event = json.loads(await stream.read_exact(length))
    if event["type"] == "call.error":
        raise CallError(event["payload"]["code"], event["payload"]["message"])
    return event["type"], event["payload"]


@contextmanager
def _connected() -> Iterator[None]:
    try:
        yield
    except iroh.IrohError as error:
        raise Unreachable(error.message()) from None
    except TimeoutError:
        raise Unreachable("the node did not answer in time") from None


_MAX_FRAME = 12 << 20
#: Where a relay tells an endpoint its public address.
_QUIC_PORT = 7842
