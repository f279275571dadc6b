"""One connection to NATS, under the cluster's names. After any failure the node makes a new one."""

from __future__ import annotations

import asyncio
import datetime as dt
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from nats import errors
from nats.aio.client import Client, RawCredentials
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.js import api
from nats.js.errors import APIError, NotFoundError, ServiceUnavailableError
from nats.js.kv import KeyValue

from gnssd.config.cluster_login import read_login
from gnssd.core.errors import GnssdError
from gnssd.core.time import HOUR_S
from gnssd.ingest.link import describe
from gnssd.service.cluster.context import Context

FAILURES = errors.Error, OSError, GnssdError  # a timeout is an OSError
INPUTS, MAPS = "in", "map"  # the streams, and the first word of their subjects

_DUPLICATES_S = 600
_STREAM_SIZES = [2**power for power in range(32, 17, -1)]  # bytes, from 4 GiB down
_NO_ROOM = 10002, 10047  # JetStream's codes: in the account, and in the server's store
_HEADER_BYTES = 1024
_CLOSING_S = 2
_PLACEMENTS, _PLACEMENT_S = 8, 1.5

_T = TypeVar("_T")
Handler = Callable[[Msg], Awaitable[None]]


class BrokerError(GnssdError):
    pass


def cause_of(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({error.verify_message}): name its authority in cluster.ca_file"
        )
    if isinstance(error, OSError):
        return describe(error)
    if isinstance(error, APIError):
        silent = isinstance(error, ServiceUnavailableError)
        return (
            f"JetStream: {error.description or ('it is not enabled, or not ready' if silent else 'refused')}"
        )
    return str(error).removeprefix("nats: ")


class Broker:
    def __init__(self, context: Context) -> None:
        self._context, self.config = context, context.config
        # Short enough that a broker which hangs is given up before any lease can have run out.
        self.timeout_s = self.config.lease_s / 2
        self._client = Client()
        self._js = self._client.jetstream(timeout=self.timeout_s)
        self._error: Exception | None = None
        self._failed = asyncio.Event()

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        try:
            await self._connect()
            await self._keep(self._stream(INPUTS, self.config.replay_h * HOUR_S))
            await self._limit(self._name(INPUTS))
            await self._keep(replace(self._stream(MAPS, HOUR_S), max_msgs_per_subject=1))
            yield
        finally:
            await self.close()

    async def close(self) -> None:
        if not self._client.is_closed:
            with suppress(*FAILURES, AssertionError):
                await asyncio.wait_for(self._client.close(), _CLOSING_S)

    async def watch(self) -> None:
        """Raises when the connection has failed."""
        await self._failed.wait()
        raise self._error or self._client.last_error or BrokerError("it closed the connection")

    @property
    def address(self) -> str:
        url = self._client.connected_url
        return url.geturl() if url else ""

    @property
    def largest_bytes(self) -> int:
        return self._client.max_payload - _HEADER_BYTES

    async def send(self, subject: str, data: bytes) -> None:
        """Sends to whoever listens now."""
        await self._client.publish(self._subject(subject), data)

    async def listen(self, subject: str, handler: Handler) -> Subscription:
        return await self._client.subscribe(self._subject(subject), cb=self._guarded(handler))

    async def ask(self, subject: str, data: bytes) -> bytes:
        return (await self._client.request(self._subject(subject), data, self.timeout_s)).data

    async def store(self, subject: str, data: bytes, key: str | None = None) -> None:
        """Stores a message in a JetStream stream, which takes one for each key, and waits for that."""
        await self._js.publish(self._subject(subject), data, headers={"Nats-Msg-Id": key} if key else None)

    async def follow(self, subject: str, handler: Handler, since_unix_s: float | None = None) -> None:
        """Delivers what a stream holds, and then what it gets. A handler that waits slows the broker."""
        start = api.ConsumerConfig()
        if since_unix_s is not None:
            start.deliver_policy = api.DeliverPolicy.BY_START_TIME
            start.opt_start_time = dt.datetime.fromtimestamp(max(since_unix_s, 1), dt.UTC)
        stream = self._name(subject.partition(".")[0])
        subscribe = partial(self._js.subscribe, self._subject(subject), stream=stream, ordered_consumer=True)
        await self._consume(lambda: subscribe(cb=self._guarded(handler), config=replace(start)))

    async def watch_keys(self, bucket: KeyValue) -> KeyValue.KeyWatcher:
        return await self._consume(lambda: bucket.watch(">"))

    async def _consume(self, begin: Callable[[], Awaitable[_T]]) -> _T:
        """A broker of several servers may put a consumer on one that is down, and then never answers."""
        for _ in range(_PLACEMENTS if self.config.replicas > 1 else 0):
            with suppress(TimeoutError):
                return await asyncio.wait_for(begin(), _PLACEMENT_S)
        return await begin()

    async def bucket(self, name: str, ttl_s: float = 0) -> KeyValue:
        bucket, replicas = self._name(name), self.config.replicas
        try:
            found = (await self._js.stream_info(f"KV_{bucket}")).config
        except NotFoundError:
            return await self._js.create_key_value(bucket=bucket, ttl=ttl_s or None, replicas=replicas)
        if ttl_s:
            found = replace(found, max_age=ttl_s, duplicate_window=min(ttl_s, found.duplicate_window))
        await self._keep(replace(found, num_replicas=replicas))
        return await self._js.key_value(bucket)

    def _guarded(self, handler: Handler) -> Handler:
        """One message must not cost the node its connection, and with it its stations."""

        async def handle(message: Msg) -> None:
            with self._context.reporting_bugs(), suppress(*FAILURES):
                await handler(message)

        return handle

    def _subject(self, subject: str) -> str:
        return f"gnssd.{self.config.name}.{subject}"

    def _name(self, name: str) -> str:
        return f"gnssd_{self.config.name}_{name}"

    def _stream(self, name: str, age_s: float) -> api.StreamConfig:
        return api.StreamConfig(
            name=self._name(name),
            subjects=[self._subject(f"{name}.>")],
            max_age=age_s,
            duplicate_window=_DUPLICATES_S,
            num_replicas=self.config.replicas,
        )

    async def _keep(self, wanted: api.StreamConfig) -> None:
        """Makes the stream, or brings it into line. Limits that an operator has added stay."""
        try:
            found = (await self._js.stream_info(wanted.name or "")).config
        except NotFoundError:
            await self._js.add_stream(wanted)
            return
        if (found.max_age, found.num_replicas) != (wanted.max_age, wanted.num_replicas):
            keys = "max_age", "duplicate_window", "num_replicas"
            await self._js.update_stream(found, **{key: getattr(wanted, key) for key in keys})

    async def _limit(self, name: str) -> None:
        """A full store would also refuse the leases, so a stream without a limit gets at most half of it.

        A client is not told the store's size, but the server refuses a limit that it cannot reserve.
        """
        found = (await self._js.stream_info(name)).config
        for size in _STREAM_SIZES if (found.max_bytes or 0) <= 0 else ():
            try:
                await self._js.update_stream(found, max_bytes=2 * size)
            except APIError as error:
                if error.err_code not in _NO_ROOM:
                    raise
            else:
                await self._js.update_stream(found, max_bytes=size)
                return

    async def _connect(self) -> None:
        config, login = self.config, await asyncio.to_thread(read_login, self.config)
        try:
            await self._client.connect(
                list(config.servers),
                name=f"gnssd {config.name} {config.node}",
                error_cb=self._fail,
                closed_cb=self._closed,
                allow_reconnect=False,
                max_reconnect_attempts=1,  # else it would go round the servers for a minute
                reconnect_time_wait=0,
                connect_timeout=max(round(self.timeout_s / 2), 1),
                tls=login.tls,
                user=config.username,
                password=login.password,
                token=login.token,
                user_credentials=RawCredentials(login.creds) if login.creds else None,
            )
        except errors.NoServersError as error:
            raise self._error or error from None
        self._error = None  # of another server
        self._failed.clear()

    async def _fail(self, error: Exception) -> None:
        if isinstance(error, errors.SlowConsumerError):
            self._context.lose("overflow")
        else:
            self._error = self._error or error
            self._failed.set()

    async def _closed(self) -> None:
        self._failed.set()
