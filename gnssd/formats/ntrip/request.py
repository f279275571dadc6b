"""What a client or an uploading station asks of a caster."""

from __future__ import annotations

import base64
import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

from gnssd.core.address import NtripAddress, format_endpoint
from gnssd.core.errors import FormatError
from gnssd.formats.ntrip.head import AGENT, VERSION_2, Version, format_head, printable, split_head

# A client that expects a proxy sends a whole URL; a query filters the source table.
# The possessive repeats keep the time linear, whatever a stranger sends.
_REQUEST_LINE = re.compile(
    r"(?P<method>[A-Z]+) ++(?:\w+://[^/ ]*+)?/?(?P<path>[^? ]*+)(?:\?\S*+)?(?: ++HTTP/1\.[01])?"
)
_SOURCE_LINE = re.compile(r"SOURCE (?: *+(?P<password>[^ ]++))?? ++/?(?P<path>[^ ]++)(?: ++HTTP/1\.[01])?")
# Some clients send their position in place of the empty line.
_LAST_LINE_GGA = re.compile(rb"\$[A-Z]{2}GGA,[^*]*+\*[0-9A-Fa-f]{2}\r?")
_TLS_HANDSHAKE = b"\x16\x03"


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
        """pygnssutils discards its second read, and may never find the next chunk if that read cut one."""
        return self.version == 2 and "pygnssutils" not in self.agent

    @property
    def is_from_ntrip_program(self) -> bool:
        """False for a web browser or curl, which understand HTTP alone."""
        agent = self.agent.upper()
        return self.version == 2 or "NTRIP" in agent or not agent.startswith(("MOZILLA/", "CURL/", "WGET/"))


def format_request(address: NtripAddress, version: Version, gga: str | None = None) -> bytes:
    headers = _headers(address, version, {"Ntrip-GGA": gga} if gga else {})
    return format_head(f"GET {_path(address)} HTTP/1.{version - 1}", headers)


def format_upload_request(address: NtripAddress, version: Version) -> bytes:
    """Version 2 then sends its data in chunks."""
    if version == 2:
        headers = _headers(address, version, {"Transfer-Encoding": "chunked"})
        return format_head(f"POST {_path(address)} HTTP/1.1", headers)
    if not suits_version_1(password := address.password or ""):
        raise FormatError("NTRIP 1 needs a password, and one without blanks")
    # No HTTP version may follow: old casters take it for a part of the name.
    return format_head(f"SOURCE {password} {_path(address)}", {"Source-Agent": AGENT})


def suits_version_1(password: str) -> bool:
    """Of an upload."""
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
