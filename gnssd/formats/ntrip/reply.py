"""What a caster answers, as the caster writes it: always in the version of the request."""

from __future__ import annotations

from email.utils import formatdate
from http import HTTPStatus

from gnssd.formats.ntrip.head import AGENT, VERSION_2, Version, format_head
from gnssd.formats.ntrip.request import Request

# BNC discards one more line after the status, and RTKLIB's decoder skips an empty one.
_ICY = format_head("ICY 200 OK", {})
_SOURCE_ERRORS = {
    HTTPStatus.UNAUTHORIZED: "Bad Password",
    HTTPStatus.NOT_FOUND: "Mount Point Taken or Invalid",
    HTTPStatus.CONFLICT: "Mount Point Taken or Invalid",
}


def format_stream_reply(request: Request) -> bytes:
    if request.version == 1:
        return _ICY
    headers = {
        "Cache-Control": "no-store, no-cache, max-age=0",
        "Pragma": "no-cache",
        "Content-Type": "gnss/data",
    }
    if request.takes_chunks:
        headers["Transfer-Encoding"] = "chunked"
    return format_head("HTTP/1.1 200 OK", _common_headers(2) | headers)


def format_upload_reply(version: Version) -> bytes:
    return _ICY if version == 1 else format_head("HTTP/1.1 200 OK", _common_headers(version))


def format_table_reply(request: Request, table: str) -> bytes:
    if request.version == 2:
        return _format_document("HTTP/1.1 200 OK", 2, table, {"Content-Type": "gnss/sourcetable"})
    status = "SOURCETABLE 200 OK" if request.is_from_ntrip_program else "HTTP/1.0 200 OK"
    return _format_document(status, 1, table, {})


def format_refusal(request: Request | None, status: HTTPStatus, reason: str) -> bytes:
    """`request` is None where none could be read."""
    if request and request.method == "SOURCE":
        # A version 1 source notices a failure only by the word ERROR.
        return f"ERROR - {_SOURCE_ERRORS.get(status, reason)}\r\n".encode()
    version = request.version if request else 1
    headers = {"WWW-Authenticate": 'Basic realm="gnssd"'} if status is HTTPStatus.UNAUTHORIZED else {}
    line = f"HTTP/1.{version - 1} {status.value} {status.phrase}"
    return _format_document(line, version, f"{reason}\r\n", headers)


def _common_headers(version: Version) -> dict[str, str]:
    headers = {"Server": AGENT, "Date": formatdate(usegmt=True), "Connection": "close"}
    return (VERSION_2 if version == 2 else {}) | headers


def _format_document(status: str, version: Version, text: str, headers: dict[str, str]) -> bytes:
    body = text.encode()
    content = {"Content-Type": "text/plain", "Content-Length": str(len(body))}
    return format_head(status, _common_headers(version) | content | headers) + body
