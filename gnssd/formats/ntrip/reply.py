"""What a caster answers, as the caster writes it."""

from __future__ import annotations

from http import HTTPStatus

from gnssd.formats.ntrip.head import AGENT, VERSION_2, Version, format_head


def format_stream_reply(version: Version, date: str) -> bytes:
    """What precedes a stream. In version 2 the stream then comes in chunks."""
    if version == 1:
        # BNC discards one more line after the status, and RTKLIB's decoder skips an empty one.
        return format_head("ICY 200 OK", {})
    headers = {
        "Cache-Control": "no-store, no-cache, max-age=0",
        "Pragma": "no-cache",
        "Content-Type": "gnss/data",
        "Transfer-Encoding": "chunked",
    }
    return format_head("HTTP/1.1 200 OK", _common_headers(version, date) | headers)


def format_table_reply(version: Version, date: str, table: str, *, plain_http: bool = False) -> bytes:
    if version == 2:
        return _format_document("HTTP/1.1 200 OK", version, date, "gnss/sourcetable", table)
    status = "HTTP/1.0 200 OK" if plain_http else "SOURCETABLE 200 OK"
    return _format_document(status, version, date, "text/plain", table)


def format_refusal(version: Version, date: str, status: HTTPStatus, reason: str) -> bytes:
    line = f"HTTP/1.{version - 1} {status.value} {status.phrase}"
    return _format_document(line, version, date, "text/plain", f"{reason}\r\n")


def format_source_refusal(reason: str) -> bytes:
    """A version 1 source notices a failure only by the word ERROR."""
    return f"ERROR - {reason}\r\n".encode()


def _common_headers(version: Version, date: str) -> dict[str, str]:
    return (VERSION_2 if version == 2 else {}) | {"Server": AGENT, "Date": date, "Connection": "close"}


def _format_document(status: str, version: Version, date: str, content_type: str, text: str) -> bytes:
    body = text.encode()
    headers = {"Content-Type": content_type, "Content-Length": str(len(body))}
    return format_head(status, _common_headers(version, date) | headers) + body
