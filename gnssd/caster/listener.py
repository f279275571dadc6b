"""The listening sockets: they admit connections within the limits, and read their requests."""

from __future__ import annotations

import asyncio
import logging
import ssl
from collections import Counter
from collections.abc import Awaitable, Callable
from http import HTTPStatus

from gnssd.caster.connection import LINGER_S, Connection, subscriber
from gnssd.caster.limits import Limits, RefusalError
from gnssd.core.errors import FormatError
from gnssd.formats.ntrip.messages import HeadTooLongError, Request, format_refusal, split_request

log = logging.getLogger(__name__)

# So many connections beyond the limits are told why they are refused; any more are just closed.
_OVERFLOW_CONNECTIONS = 64
_LISTEN_BACKLOG = 1024
_HANDSHAKE_SPACING_S = 0.005

_Handler = Callable[[Connection, Request, bytes], Awaitable[None]]


class Listener:
    """Accepts connections and reads their NTRIP requests.

    `serve` gets each request with the bytes that followed it, and may raise a RefusalError.
    """

    def __init__(self, limits: Limits, serve: _Handler) -> None:
        self.turned_away: Counter[str] = Counter()  # connections refused or dropped, by cause
        self.admitted = 0  # and still open
        self._limits, self._serve = limits, serve
        self._servers: list[asyncio.Server] = []
        self._connections: dict[asyncio.Task[None], Connection] = {}
        self._per_address: Counter[str] = Counter()
        self._shaking: Counter[str] = Counter()  # handshakes begun or due, by address

    async def start(self, host: str, port: int, tls: Callable[[], ssl.SSLContext] | None) -> int:
        def connection() -> Connection:
            return Connection(self._accept, tls() if tls else None, self._limits.stall_s)

        loop = asyncio.get_running_loop()
        server = await loop.create_server(
            connection, host, port, backlog=_LISTEN_BACKLOG, start_serving=False
        )
        self._servers.append(server)
        await server.start_serving()
        return int(server.sockets[0].getsockname()[1])

    async def close(self) -> None:
        while self._servers:
            self._servers.pop().close()
        for connection in self._connections.values():
            connection.end()
        if self._connections:
            await asyncio.wait(self._connections, timeout=LINGER_S)
        for task, connection in self._connections.items():
            connection.close()
            task.cancel()
        await asyncio.gather(*self._connections, return_exceptions=True)

    def count(self, kind: str, host: str) -> None:
        # Anybody can cause these, so only the first of a kind reaches the journal.
        level = logging.DEBUG if self.turned_away[kind] else logging.INFO
        log.log(level, "caster: turned %s away: %s", host, kind.replace("_", " "))
        self.turned_away[kind] += 1

    def _accept(self, connection: Connection) -> None:
        address = subscriber(connection.host)
        refusal = self._refusal(address)
        if not self._servers:
            connection.close()
        elif refusal and len(self._connections) - self.admitted >= _OVERFLOW_CONNECTIONS:
            self.count(refusal.kind, connection.host)
            connection.close()
        else:
            task = asyncio.create_task(self._attend(connection, refusal))
            self._connections[task] = connection
            task.add_done_callback(self._connections.pop)
            if refusal is None:
                self.admitted += 1
                self._per_address[address] += 1
                task.add_done_callback(lambda _: self._release(address))

    def _refusal(self, address: str) -> RefusalError | None:
        limits = self._limits
        if self.admitted >= limits.connections:
            return RefusalError("too_many_connections", HTTPStatus.SERVICE_UNAVAILABLE, "The caster is full")
        if self._per_address[address] >= limits.connections_per_address:
            reason = f"At most {limits.connections_per_address} connections from one address"
            return RefusalError("too_many_from_address", HTTPStatus.TOO_MANY_REQUESTS, reason)
        return None

    def _release(self, address: str) -> None:
        self.admitted -= 1
        _count_down(self._per_address, address)

    async def _attend(self, connection: Connection, refusal: RefusalError | None) -> None:
        try:
            if not await self._secure(connection, LINGER_S if refusal else self._limits.request_s):
                self.count(refusal.kind if refusal else "tls_failed", connection.host)
            elif refusal:
                await self._refuse(connection, refusal, None)
            else:
                await self._answer(connection)
        except Exception:
            log.exception("caster: serving %s failed", connection.host)
        finally:
            connection.close()

    async def _secure(self, connection: Connection, timeout_s: float) -> bool:
        """Handshakes compute on the event loop, so those from one address are spread out."""
        if connection.tls is None:
            return True
        address = subscriber(connection.host)
        delay_s = self._shaking[address] * _HANDSHAKE_SPACING_S
        self._shaking[address] += 1
        try:
            await connection.shake_hands(connection.tls, delay_s, timeout_s)
        except OSError:
            return False
        finally:
            _count_down(self._shaking, address)
        return True

    async def _answer(self, connection: Connection) -> None:
        request = None
        try:
            if parts := await self._read_request(connection):
                request, rest = parts
                await self._serve(connection, request, rest)
        except RefusalError as refusal:
            await self._refuse(connection, refusal, request)

    async def _refuse(self, connection: Connection, refusal: RefusalError, request: Request | None) -> None:
        self.count(refusal.kind, connection.host)
        await connection.say_and_end(format_refusal(request, refusal.status, refusal.reason))

    async def _read_request(self, connection: Connection) -> tuple[Request, bytes] | None:
        """Reads the request. Returns None if the peer leaves first."""
        received = b""
        try:
            async with asyncio.timeout(self._limits.request_s):
                while (parts := split_request(received)) is None and (data := await connection.read()):
                    received += data
        except TimeoutError:
            reason = f"No complete request within {self._limits.request_s:g} s"
            raise RefusalError("slow_request", HTTPStatus.REQUEST_TIMEOUT, reason) from None
        except HeadTooLongError as error:
            status = HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE
            raise RefusalError("long_request", status, error.cause) from None
        except FormatError as error:
            raise RefusalError("bad_request", HTTPStatus.BAD_REQUEST, error.cause) from None
        return parts


def _count_down(counts: Counter[str], address: str) -> None:
    counts[address] -= 1
    if not counts[address]:
        del counts[address]
