"""Writes and parses NTRIP 1 and 2 requests, and writes a caster's replies in the version of the request."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from email.utils import formatdate
from http import HTTPStatus
from typing import Literal
from urllib.parse import quote, unquote

from gnssd.core.address import NtripAddress, format_endpoint
from gnssd.core.errors import FormatError
from gnssd.core.version import __version__

Version = Literal[1, 2]

MAX_HEAD_BYTES = 8192  # our limit, and a usual one of web servers
# Casters tell their clients from web browsers by the word NTRIP.
AGENT = f"NTRIP gnssd/{__version__}"
VERSION_2 = {"Ntrip-Version": "Ntrip/2.0"}

_EMPTY_LINE = re.compile(rb"\n\r?\n")

# A client that expects a proxy sends a whole URL; a query filters the source table.
# The possessive repeats keep the time linear, whatever a stranger sends.
_REQUEST_LINE = re.compile(
    r"(?P<method>[A-Z]+) ++(?:\w+://[^/ ]*+)?/?(?P<path>[^? ]*+)(?:\?\S*+)?(?: ++HTTP/1\.[01])?"
)
_SOURCE_LINE = re.compile(r"SOURCE (?: *+(?P<password>[^ ]++))?? ++/?(?P<path>[^ ]++)(?: ++HTTP/1\.[01])?")
# Some clients send their position in place of the empty line.
_LAST_LINE_GGA = re.compile(rb"\$[A-Z]{2}GGA,[^*]*+\*[0-9A-Fa-f]{2}\r?")
_TLS_HANDSHAKE = b"\x16\x03"


class HeadTooLongError(FormatError):
    def __init__(self) -> None:
        super().__init__(f"the headers are longer than {MAX_HEAD_BYTES} bytes")


def format_head(first_line: str, headers: Mapping[str, str]) -> bytes:
    lines = [first_line, *(f"{name}: {value}" for name, value in headers.items()), "", ""]
    return "\r\n".join(lines).encode()


def split_head(received: bytes) -> tuple[str, dict[str, str], bytes] | None:
    """The first line, the headers and what follows them; None until the empty line has arrived."""
    end = _EMPTY_LINE.search(received, 0, MAX_HEAD_BYTES)
    if end is None:
        if len(received) >= MAX_HEAD_BYTES:
            raise HeadTooLongError
        return None
    first_line, *lines = received[: end.start()].split(b"\n")
    return first_line.decode("latin-1").strip(), parse_headers(lines), received[end.end() :]


def parse_headers(lines: Iterable[bytes]) -> dict[str, str]:
    """Values by name in lower case."""
    pairs = (line.decode("latin-1").partition(":") for line in lines)
    return {name.strip().lower(): value.strip() for name, _, value in pairs}


def printable(text: str, limit: int = 80) -> str:
    """A peer's words, made fit for a log line."""
    return re.sub(r"[^ -~]", "?", text[:limit])


@dataclass(frozen=True, slots=True)
class Login:
    user: str | None  # a version 1 source has none
    password: str = field(repr=False)


@dataclass(frozen=True, slots=True)
class Request:
    method: str
    mountpoint: str  # empty for the source table
    version: Version
    headers: dict[str, str] = field(repr=False)  # by name in lower case
    login: Login | None = field(default=None, repr=False)

    @property
    def is_upload(self) -> bool:
        return self.method in ("SOURCE", "POST")

    @property
    def agent(self) -> str:
        return printable(self.headers.get("user-agent", ""))

    @property
    def sentences(self) -> bytes:
        """The lines of the head that hold a GGA: in Ntrip-GGA, in another header, or by themselves."""
        lines = (value or name.upper() for name, value in self.headers.items())
        return "".join(f"{line}\n" for line in lines if "GGA," in line.upper()).encode("latin-1", "replace")

    @property
    def takes_chunks(self) -> bool:
        """Whether to send chunks. pygnssutils discards its second read, and may be lost if it cut a chunk."""
        return self.version == 2 and "pygnssutils" not in self.agent

    @property
    def is_from_ntrip_program(self) -> bool:
        """Whether the client speaks NTRIP. A web browser or curl understands HTTP alone."""
        agent = self.agent.upper()
        return self.version == 2 or "NTRIP" in agent or not agent.startswith(("MOZILLA/", "CURL/", "WGET/"))


def format_request(address: NtripAddress, version: Version, gga: str | None = None) -> bytes:
    headers = _headers(address, version, {"Ntrip-GGA": gga} if gga else {})
    return format_head(f"GET {_path(address)} HTTP/1.{version - 1}", headers)


def format_upload_request(address: NtripAddress, version: Version) -> bytes:
    """The request that begins an upload. Version 2 then sends its data in chunks."""
    if version == 2:
        headers = _headers(address, version, {"Transfer-Encoding": "chunked"})
        return format_head(f"POST {_path(address)} HTTP/1.1", headers)
    if not suits_version_1(password := address.password or ""):
        raise FormatError("NTRIP 1 needs a password, and one without blanks")
    # No HTTP version may follow: old casters take it for a part of the name.
    return format_head(f"SOURCE {password} {_path(address)}", {"Source-Agent": AGENT})


def suits_version_1(password: str) -> bool:
    """Whether an upload in version 1 can carry this password."""
    return password.isprintable() and password.split() == [password]


def split_request(received: bytes) -> tuple[Request, bytes] | None:
    """The request and the bytes that came after it; None until it is complete."""
    if received.startswith(_TLS_HANDSHAKE):
        raise FormatError("this port does not speak TLS")
    head = split_head(received)
    if head is None and _LAST_LINE_GGA.fullmatch(received.removesuffix(b"\n").rpartition(b"\n")[2]):
        head = split_head(received.rstrip() + b"\n\n")
    if head is None:
        return None
    first_line, headers, rest = head
    if line := _SOURCE_LINE.fullmatch(first_line):
        login = Login(None, _as_text((line["password"] or "").encode("latin-1")))
        return Request("SOURCE", unquote(line["path"]), 1, headers, login), rest
    if line := _REQUEST_LINE.fullmatch(first_line):
        version: Version = 2 if headers.get("ntrip-version", "").lower().startswith("ntrip/2") else 1
        return Request(line["method"], unquote(line["path"]), version, headers, _basic_login(headers)), rest
    # The line may hold a password, so it is not repeated.
    raise FormatError("the first line is not an NTRIP request")


def _path(address: NtripAddress) -> str:
    return "/" + quote(address.mountpoint, safe="/+,:=")


def _headers(address: NtripAddress, version: Version, in_version_2: dict[str, str]) -> dict[str, str]:
    headers = {"Host": format_endpoint(address.host.encode("idna").decode(), address.port)}
    if version == 2:
        headers |= VERSION_2
    headers["User-Agent"] = AGENT
    if address.username or address.password:
        login = f"{address.username or ''}:{address.password or ''}"
        headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    if version == 2:
        headers |= in_version_2 | {"Connection": "close"}
    return headers


def _basic_login(headers: dict[str, str]) -> Login | None:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return None
    try:
        # Small encoders leave out the padding, and too much of it does no harm.
        user, _, password = _as_text(base64.b64decode(token + "==")).partition(":")
    except ValueError:
        return None
    return Login(user, password) if user or password else None


def _as_text(typed: bytes) -> str:
    try:
        return typed.decode()
    except UnicodeDecodeError:
        return typed.decode("latin-1")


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
    """The reply that refuses a request. `request` is None where none could be read."""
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
