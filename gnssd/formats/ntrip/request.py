"""What a client asks of a caster."""

from __future__ import annotations

import base64
import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

from gnssd.core.address import NtripAddress, format_endpoint
from gnssd.core.errors import FormatError
from gnssd.formats.ntrip.head import AGENT, VERSION_2, Version, format_head, printable, split_head

# A client that expects a proxy sends a whole URL; a query filters the source table.
_REQUEST_LINE = re.compile(
    r"(?P<method>[A-Z]+) +(?:\w+://[^/ ]*)?/?(?P<path>[^? ]*)(?:\?\S*)?(?: +HTTP/1\.[01])?"
)
_SOURCE_LINE = re.compile(r"(?P<method>SOURCE) +\S* +/?(?P<path>\S+)(?: +HTTP/1\.[01])?")


@dataclass(frozen=True, slots=True)
class Request:
    method: str
    mountpoint: str  # empty for the source table
    version: Version
    headers: dict[str, str] = field(repr=False)  # by name in lower case

    @property
    def agent(self) -> str:
        return printable(self.headers.get("user-agent", ""))

    @property
    def is_from_ntrip_program(self) -> bool:
        """False for a web browser or curl, which understand HTTP alone."""
        agent = self.agent.upper()
        return self.version == 2 or "NTRIP" in agent or not agent.startswith(("MOZILLA/", "CURL/", "WGET/"))


def format_request(address: NtripAddress, version: Version, gga: str | None = None) -> bytes:
    headers = {"Host": format_endpoint(address.host.encode("idna").decode(), address.port)}
    if version == 2:
        headers |= VERSION_2
    headers["User-Agent"] = AGENT
    if address.username or address.password:
        login = f"{address.username or ''}:{address.password or ''}"
        headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    if version == 2:
        if gga:
            headers["Ntrip-GGA"] = gga
        headers["Connection"] = "close"
    return format_head(f"GET /{quote(address.mountpoint, safe='/+,:=')} HTTP/1.{version - 1}", headers)


def split_request(received: bytes) -> tuple[Request, bytes] | None:
    """The request and the bytes that came after it; None until it is complete."""
    head = split_head(received)
    if head is None:
        return None
    first_line, headers, rest = head
    line = _SOURCE_LINE.fullmatch(first_line) or _REQUEST_LINE.fullmatch(first_line)
    if line is None:
        # The line may hold a password, so it is not repeated.
        raise FormatError("the first line is not an NTRIP request")
    version: Version = 2 if headers.get("ntrip-version", "").lower().startswith("ntrip/2") else 1
    return Request(line["method"], unquote(line["path"]), version, headers), rest
