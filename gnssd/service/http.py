"""The daemon's HTTP server. It only reads."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from functools import partial

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from prometheus_client import generate_latest

from gnssd.caster import Rover
from gnssd.core.address import format_endpoint
from gnssd.core.errors import ConfigError
from gnssd.service.api.routes import PREFIX, Api
from gnssd.service.api.status import Status
from gnssd.service.metrics import Metrics
from gnssd.service.page import page_routes

MOST_CONNECTIONS = 256
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A request that is not HTTP has its 400, and must not fill the log with tracebacks."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


log = logging.getLogger(__name__)
log.addFilter(_is_our_fault)


def _admit(server: web.Server) -> web.RequestHandler:
    """At the limit the oldest connection makes way, so that idle ones cannot lock a scrape out."""
    transports = [t for each in server.connections if (t := each.transport) and not t.is_closing()]
    for transport in transports[: max(len(transports) + 1 - MOST_CONNECTIONS, 0)]:
        transport.abort()
    return server()


@asynccontextmanager
async def serve_http(
    listen: tuple[str, int],
    metrics: Metrics,
    is_working: Callable[[], bool],
    rovers: Callable[[], list[Rover]] = list,
    status: Status | None = None,
) -> AsyncIterator[int]:
    """Serves the metrics, the health check, the API and the status page. Gives the port."""

    async def scrape(_: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, metrics.registry)
        return web.Response(body=body, headers={"Content-Type": _METRICS_TYPE})

    async def health(_: web.Request) -> web.Response:
        return (
            web.Response(text="ok\n")
            if is_working()
            else web.Response(status=503, text="the pipeline is stuck\n")
        )

    application = web.Application()
    application.add_routes([web.get("/metrics", scrape), web.get("/healthz", health)])
    application.add_routes(await asyncio.to_thread(page_routes))
    api = Api(metrics.engine, status or Status(metrics.engine, metrics.feeds, is_working, rovers))
    application.router.add_get(PREFIX + "{route:.*}", api.handle)
    runner = web.AppRunner(application, access_log=None, logger=log, shutdown_timeout=1)
    await runner.setup()
    assert runner.server
    try:
        try:
            listener = await asyncio.get_running_loop().create_server(partial(_admit, runner.server), *listen)
        except OSError as error:
            raise ConfigError(
                f"http.listen: cannot listen on {format_endpoint(*listen)}: {error.strerror}"
            ) from None
        with closing(listener):
            yield listener.sockets[0].getsockname()[1]
    finally:
        await runner.cleanup()
