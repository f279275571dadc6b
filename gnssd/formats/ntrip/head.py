"""The first line and the headers, which requests and replies share with HTTP."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Literal

from gnssd.core.errors import FormatError
from gnssd.core.version import __version__

Version = Literal[1, 2]

MAX_HEAD_BYTES = 8192
# Casters tell their clients from web browsers by the word NTRIP.
AGENT = f"NTRIP gnssd/{__version__}"
VERSION_2 = {"Ntrip-Version": "Ntrip/2.0"}

_EMPTY_LINE = re.compile(rb"\n\r?\n")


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
