"""Fetches one file over HTTP(S), unless it is unchanged."""

from __future__ import annotations

import ssl
from dataclasses import dataclass
from http import HTTPStatus
from typing import Literal

import aiohttp
from yarl import URL

from gnssd.core.errors import GnssdError
from gnssd.core.time import DAY_S
from gnssd.core.version import __version__
from gnssd.ingest.link import describe

_TIMEOUT = aiohttp.ClientTimeout(total=1800, sock_connect=30, sock_read=60)
_REDIRECTIONS, _MOST_REDIRECTIONS = (301, 302, 303, 307, 308), 10
_NO_WAY = "its address, or one that it redirects to, cannot be followed"
_TRY_LATER = HTTPStatus.UNAUTHORIZED, HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE

# The way there or the server has failed; the server wants no requests for now; this one file is no good.
Fault = Literal["failed", "refused", "unusable"]


class DownloadError(GnssdError):
    """A failed download. Its message holds nothing of the address, and nothing from the server."""

    def __init__(self, fault: Fault, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.fault, self.wait_s = fault, wait_s


@dataclass(frozen=True, slots=True)
class Version:
    """What identifies a copy to the server."""

    etag: str = ""
    modified: str = ""


def open_session(tls: ssl.SSLContext) -> aiohttp.ClientSession:
    # Compressed bodies are kept as they are: the readers undo that, within their own limits.
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(ssl=tls),
        headers={"User-Agent": f"gnssd/{__version__}", "Accept-Encoding": "identity"},
        cookie_jar=aiohttp.CookieJar(unsafe=True),  # also from a server that is known by its IP address
        timeout=_TIMEOUT,
        auto_decompress=False,
    )


async def fetch(
    session: aiohttp.ClientSession,
    url: str,
    authorization: str | None,
    have: Version,
    most_bytes: int,
    login_server: str | None = None,
) -> tuple[bytearray, Version] | Literal["unchanged", "missing"]:
    """Downloads a file. The authorization goes only to the server of `url` and to `login_server`."""
    conditions = {"If-None-Match": have.etag, "If-Modified-Since": have.modified}
    try:
        own = {_server(URL(url)): conditions | {"Authorization": authorization or ""}}
        login = {_server(URL(login_server)): {"Authorization": authorization or ""}} if login_server else {}
        async with await _follow(session, URL(url), login | own, conditions) as response:
            if response.status == HTTPStatus.OK and _server(response.url) in login.keys() - own.keys():
                raise DownloadError("refused", "the login server shows a page: log in once with a browser")
            if response.status == HTTPStatus.UNAUTHORIZED and _server(response.url) not in login | own:
                raise DownloadError(
                    "refused", "it redirects to a login: give username, password and login_server"
                )
            if response.status == HTTPStatus.NOT_MODIFIED:
                return "unchanged"
            if response.status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
                return "missing"
            if response.status != HTTPStatus.OK:
                raise _refusal(response)
            validators = (response.headers.get(name, "") for name in ("ETag", "Last-Modified"))
            version = Version(*(text if text.isascii() and text.isprintable() else "" for text in validators))
            return await _read(response, most_bytes), version
    except (aiohttp.ClientError, OSError, ValueError) as error:
        raise _failure(error) from None


async def _follow(
    session: aiohttp.ClientSession, url: URL, by_server: dict[str, dict[str, str]], elsewhere: dict[str, str]
) -> aiohttp.ClientResponse:
    """Through the redirections, with each server's own headers."""
    for _ in range(_MOST_REDIRECTIONS):
        headers = {key: text for key, text in by_server.get(_server(url), elsewhere).items() if text}
        response = await session.get(url, headers=headers, allow_redirects=False)
        if response.status not in _REDIRECTIONS or "Location" not in response.headers:
            return response
        response.release()
        url = url.join(URL(response.headers["Location"]))
        if url.scheme not in ("http", "https"):
            break
    raise DownloadError("unusable", _NO_WAY)


def _server(url: URL) -> str:
    return f"{url.scheme}://{url.raw_host}:{url.port}"


async def _read(response: aiohttp.ClientResponse, most_bytes: int) -> bytearray:
    body = bytearray()
    async for chunk in response.content.iter_any():
        body += chunk
        if max(len(body), response.content_length or 0) > most_bytes:
            raise DownloadError("unusable", f"it is larger than max_size_mb, {most_bytes / 1e6:g}")
    return body


def _refusal(response: aiohttp.ClientResponse) -> DownloadError:
    status, wait = response.status, response.headers.get("Retry-After", "")
    advice = ": check the user name and password" if status in (401, 403) else ""
    fault: Fault = "refused" if status in _TRY_LATER else "failed" if status >= 500 else "unusable"
    wait_s = min(float(wait), DAY_S) if wait.isdecimal() else 0
    return DownloadError(fault, f"the server answers with status {status}{advice}", wait_s)


def _failure(error: Exception) -> DownloadError:
    """aiohttp's own messages quote the address."""
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return DownloadError("refused", "its certificate is not trusted: name its authority in ca_file")
    if isinstance(error, aiohttp.ClientConnectorError):
        return DownloadError("failed", f"cannot connect: {describe(error.os_error)}")
    if isinstance(error, TimeoutError):
        return DownloadError("failed", "the server takes too long")
    if isinstance(error, ValueError):
        return DownloadError("unusable", _NO_WAY)
    return DownloadError("failed", "the transfer broke off, or the answer is not HTTP")
