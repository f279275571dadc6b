"""Routes requests to their answers, off the event loop and one at a time."""

from __future__ import annotations

import asyncio
import json
from collections.abc import Callable, Sequence
from http import HTTPStatus

from aiohttp import hdrs, web

from gnssd.core.records import Notice
from gnssd.engine.engine import Engine
from gnssd.engine.outputs import NETWORK
from gnssd.features.ionosphere_map import WithheldError
from gnssd.service.api.answers import Answers, TextFile
from gnssd.service.api.query import Query, RefusedError
from gnssd.service.api.status import Status
from gnssd.service.api.values import Json

PREFIX = "/api/v1"
MOST_WAITING = 64
_STATUS = f"{PREFIX}/status"
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_RETRY_S = {HTTPStatus.SERVICE_UNAVAILABLE: 30, HTTPStatus.TOO_MANY_REQUESTS: 1}
_RAY = "lat_deg", "lon_deg", "azimuth_deg", "elevation_deg"

_Answer = Callable[[Query], Json | TextFile]


class Api:
    def __init__(self, engine: Engine, status: Status) -> None:
        answers = Answers(engine)
        self._routes: dict[str, tuple[_Answer, Sequence[str]]] = {
            PREFIX: (self._index, ()),
            f"{PREFIX}/klobuchar": (answers.klobuchar, ()),
            f"{PREFIX}/navigation": (answers.navigation, ("version",)),
            f"{PREFIX}/ionex": (answers.ionex, ()),
            f"{PREFIX}/ionex/day": (answers.ionex_day, ()),
            f"{PREFIX}/delay": (answers.delay, (*_RAY, "frequency_mhz", "gps_time")),
            _STATUS: (status.overview, ()),
            f"{_STATUS}/station": (status.station, ("name",)),
            f"{_STATUS}/map": (status.map, ()),
        }
        self._journal = engine.journal
        # The loop's few threads also serve scrapes and name look-ups, which a flood must not hold up.
        self._turn, self._waiting = asyncio.Lock(), 0

    async def handle(self, request: web.Request) -> web.StreamResponse:
        try:
            answer = await self._answer(request)
        except RefusedError as refused:
            return _refusal(refused.status, refused.reason, str(refused))
        except WithheldError as withheld:
            return _refusal(HTTPStatus.SERVICE_UNAVAILABLE, withheld.reason, str(withheld))
        except Exception as error:
            self._journal.note(NETWORK, Notice("internal_error", "a bug in an HTTP route"), error)
            return _refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "internal_error", "a bug: see the daemon's log")
        return _download(answer) if isinstance(answer, TextFile) else _json(answer)

    async def _answer(self, request: web.Request) -> str | TextFile:
        if not (route := self._routes.get(request.path.rstrip("/"))):
            raise RefusedError(
                HTTPStatus.NOT_FOUND, "no_route", f"no such route (use {', '.join(self._routes)})"
            )
        answer, names = route
        query = Query(request.query.items(), names)
        if self._waiting >= MOST_WAITING:
            raise RefusedError(HTTPStatus.TOO_MANY_REQUESTS, "busy", f"{MOST_WAITING} requests are waiting")
        self._waiting += 1
        try:
            async with self._turn:
                return await asyncio.to_thread(_encoded, answer, query, request.path.startswith(_STATUS))
        finally:
            self._waiting -= 1

    def _index(self, _: Query) -> Json:
        return {"routes": {path: names for path, (_answer, names) in self._routes.items()}}


def _encoded(answer: _Answer, query: Query, compact: bool) -> str | TextFile:
    """The status of a large network is too long to encode on the loop, or to indent."""
    if isinstance(content := answer(query), TextFile):
        return content
    return json.dumps(content, separators=(",", ":")) if compact else json.dumps(content, indent=2)


def _download(file: TextFile) -> web.StreamResponse:
    headers = _HEADERS | {
        "Content-Type": "text/plain",
        "Content-Disposition": f'attachment; filename="{file.name}"',
    }
    if isinstance(file.content, bytes):
        return web.Response(body=file.content, headers=headers)
    return web.FileResponse(file.content, headers=headers)


def _refusal(status: HTTPStatus, reason: str, text: str) -> web.Response:
    response = _json(json.dumps({"reason": reason, "error": text}, indent=2), status)
    if status in _RETRY_S:
        response.headers[hdrs.RETRY_AFTER] = str(_RETRY_S[status])
    return response


def _json(text: str, status: HTTPStatus = HTTPStatus.OK) -> web.Response:
    return web.json_response(text=text + "\n", status=status, headers=_HEADERS)
