"""Parses the addresses of streams (NTRIP, TCP, serial), of NATS brokers and of listeners.

An address may hold a password, so no message here repeats the text that it was given.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import parse_qsl, quote, unquote

NTRIP_PORT = 2101  # each protocol's usual port
NTRIP_TLS_PORT = 443
NATS_PORT = 4222
DEFAULT_BAUD = 115_200  # a common default of receivers

_HOST_AND_PORT = re.compile(
    r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|(?P<name>[\w.-]*))(?::(?P<port>.*))?"
)
_HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?")
_SERIAL_OPTIONS = {
    "baud": (r"[1-9][0-9]{1,7}", "a number of bits per second, such as 115200"),
    "framing": (r"[78][NEO][12]", "data bits, parity and stop bits, such as 8N1"),
    "flow": (r"none|rtscts", "none or rtscts"),
}


def format_endpoint(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@dataclass(frozen=True, slots=True)
class NtripAddress:
    host: str
    port: int
    mountpoint: str
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        # The user name stays out as well: some services put a token there.
        scheme = "ntrips" if self.tls else "ntrip"
        return f"{scheme}://{format_endpoint(self.host, self.port)}/{quote(self.mountpoint)}"


@dataclass(frozen=True, slots=True)
class TcpAddress:
    host: str
    port: int

    def __str__(self) -> str:
        return f"tcp://{format_endpoint(self.host, self.port)}"


@dataclass(frozen=True, slots=True)
class SerialAddress:
    path: str
    baud: int = DEFAULT_BAUD
    framing: str = "8N1"
    flow: Literal["none", "rtscts"] = "none"
    finds_rate: bool = field(default=False, compare=False)  # none was given, so `baud` is only tried first

    def __str__(self) -> str:
        return f"serial://{self.path}" + ("" if self.finds_rate else f"?baud={self.baud}")


@dataclass(frozen=True, slots=True)
class Upload:
    """Stands in place of an address when the station calls the daemon's own caster."""

    def __str__(self) -> str:
        return "upload"


Address = NtripAddress | TcpAddress | SerialAddress


def parse_address(text: str) -> Address:
    """Reads an ntrip://, ntrips://, tcp:// or serial:// address; raises ValueError for anything else."""
    parts = re.fullmatch(r"([A-Za-z][\w+-]*)://(.*)", text.strip())
    if parts is None:
        raise ValueError("an address is one line that begins with ntrip://, ntrips://, tcp:// or serial://")
    scheme, rest = parts[1].lower(), parts[2]
    if scheme in ("ntrip", "ntrips"):
        return _parse_ntrip(rest, tls=scheme == "ntrips")
    if scheme == "tcp":
        if "@" in rest:
            raise ValueError("a tcp address takes no user or password")
        return TcpAddress(*_parse_endpoint(rest.removesuffix("/"), None))
    if scheme == "serial":
        return _parse_serial(rest)
    raise ValueError(f'unknown scheme "{parts[1]}" (use ntrip, ntrips, tcp or serial)')


def parse_listen(text: str) -> tuple[str, int]:
    """Reads "127.0.0.1:9710" or "[::1]:9710". Port 0 asks for any free port."""
    return _parse_endpoint(text.strip(), None, lowest_port=0)


def parse_broker(text: str) -> str:
    """Reads a nats:// or tls:// address, and gives it with its port."""
    scheme, _, rest = text.strip().partition("://")
    if scheme.lower() not in ("nats", "tls"):
        raise ValueError("a broker's address begins with nats:// or tls://")
    if "@" in rest:
        raise ValueError("a broker's address takes no login: use the keys username and password, or token")
    return f"{scheme.lower()}://{format_endpoint(*_parse_endpoint(rest.removesuffix('/'), NATS_PORT))}"


def _parse_ntrip(text: str, tls: bool) -> NtripAddress:
    # Splitting at the last "@" lets e-mail addresses and passwords with "/" or "#" go unescaped.
    login, _, place = text.rpartition("@")
    username, colon, password = login.partition(":")
    endpoint, _, path = place.partition("/")
    host, port = _parse_endpoint(endpoint, NTRIP_TLS_PORT if tls else NTRIP_PORT)
    mountpoint = unquote(path.removesuffix("/"))
    if not mountpoint:
        raise ValueError("the mountpoint is missing (write ntrip://host:port/MOUNTPOINT)")
    if not mountpoint.isprintable() or re.search(r"[?#]", path):
        raise ValueError('the mountpoint has a control character, "?" or "#"')
    return NtripAddress(
        host, port, mountpoint, tls, unquote(username) or None, unquote(password) if colon else None
    )


def _parse_serial(text: str) -> SerialAddress:
    escaped, _, query = text.partition("?")
    path = unquote(escaped)
    if not (path.startswith("/") and path.isprintable()):
        raise ValueError("a serial address needs an absolute path (write serial:///dev/ttyUSB0?baud=115200)")
    options = dict(parse_qsl(query, keep_blank_values=True))
    for name, value in options.items():
        if name not in _SERIAL_OPTIONS:
            raise ValueError(f'unknown serial option "{name}" (use baud, framing or flow)')
        pattern, meaning = _SERIAL_OPTIONS[name]
        if not re.fullmatch(pattern, value):
            raise ValueError(f'{name} must be {meaning}, not "{value}"')
    return SerialAddress(
        path,
        int(options.get("baud", DEFAULT_BAUD)),
        options.get("framing", "8N1"),
        "rtscts" if options.get("flow") == "rtscts" else "none",
        finds_rate="baud" not in options,
    )


def _parse_endpoint(text: str, default_port: int | None, lowest_port: int = 1) -> tuple[str, int]:
    parts = _HOST_AND_PORT.fullmatch(text)
    if parts is None or not (parts["ipv6"] or _HOST_NAME.fullmatch(parts["name"])):
        raise ValueError("the host must be a name, an IPv4 address, or an IPv6 address in brackets")
    host, port = (parts["ipv6"] or parts["name"]).replace("%25", "%"), parts["port"]
    if port is None:
        if default_port is None:
            raise ValueError("the port is missing (write host:port)")
        return host, default_port
    if not (re.fullmatch(r"[0-9]{1,5}", port) and lowest_port <= int(port) <= 65_535):
        raise ValueError(f"the port must be a number from {lowest_port} to 65535")
    return host, int(port)
