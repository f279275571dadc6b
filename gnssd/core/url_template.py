"""The address of a series of files on a web server, with fields for each file's date."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from gnssd.core.time import DAY_S, HOUR_S, WEEK_S, GpsTime

# Each with the time for which it stays the same.
_FIELDS: dict[str, tuple[int, Callable[[GpsTime], str]]] = {
    "yyyy": (365 * DAY_S, lambda time: f"{time.calendar():%Y}"),
    "yy": (365 * DAY_S, lambda time: f"{time.calendar():%y}"),
    "mm": (28 * DAY_S, lambda time: f"{time.calendar():%m}"),
    "dd": (DAY_S, lambda time: f"{time.calendar():%d}"),
    "doy": (DAY_S, lambda time: f"{time.calendar():%j}"),
    "hh": (HOUR_S, lambda time: f"{time.calendar():%H}"),
    "week": (WEEK_S, lambda time: f"{time.week:04}"),
    "dow": (DAY_S, lambda time: f"{time.week_s // DAY_S:.0f}"),
    "mjd": (DAY_S, lambda time: str(time.mjd)),
}
_FIELD = re.compile(r"\{([^{}]*)\}")
_SAMPLE = GpsTime.from_calendar(2021, 1, 1)


@dataclass(frozen=True, slots=True)
class UrlTemplate:
    """A URL with date fields. Only the server is ever shown: a path or a query may hold a token."""

    server: str
    rest: str = field(repr=False)
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return self.server

    @property
    def step_s(self) -> int:
        """A step of time that is short enough to meet every address of the series."""
        return min([DAY_S, *(_FIELDS[name.lower()][0] for name in _FIELD.findall(self.rest))])

    def at(self, time: GpsTime) -> str:
        return self.server + _FIELD.sub(lambda found: _FIELDS[found[1].lower()][1](time), self.rest)

    def file_name(self, time: GpsTime) -> str:
        """The server's, after the differing part of the date if two addresses would share a name."""
        others = (_SAMPLE + span_s for span_s in (HOUR_S, DAY_S, WEEK_S, 31 * DAY_S, 365 * DAY_S))
        if any(self.at(t) != self.at(_SAMPLE) and self._name(t) == self._name(_SAMPLE) for t in others):
            names = dict.fromkeys(name.lower() for name in _FIELD.findall(self.rest))
            return "_".join([*(_FIELDS[name][1](time) for name in names), self._name(time)])
        return self._name(time)

    def _name(self, time: GpsTime) -> str:
        last = unquote(urlsplit(self.at(time)).path.rpartition("/")[2])
        return re.sub(r"[^A-Za-z0-9_.+-]", "_", last).lstrip(".")[-200:] or "product"


def parse_url_template(text: str) -> UrlTemplate:
    """Parses a template. Raises ValueError, which never repeats the text."""
    text = text.strip()
    if not text.isprintable() or " " in text:
        raise ValueError("holds a space or a control character (write a space as %20)")
    try:
        parts = urlsplit(text)
        host, _ = parts.hostname, parts.port
    except ValueError:
        raise ValueError(
            'the host or port is malformed (in a password, write "/" as %2F and "#" as %23)'
        ) from None
    if parts.scheme not in ("http", "https") or not host:
        raise ValueError("must begin with http:// or https:// and a host")
    server = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
    rest = parts.path + f"?{parts.query}" * bool(parts.query)
    if {*"{}"} & {*server, *_FIELD.sub("", rest)} or {n.lower() for n in _FIELD.findall(rest)} - {*_FIELDS}:
        fields = ", ".join(f"{{{name}}}" for name in _FIELDS)
        raise ValueError(f"has an unknown field (after the host, use {fields})")
    if parts.path.endswith("/") or not parts.path:
        raise ValueError("must name a file, not a folder")
    username, password = (part and unquote(part) for part in (parts.username, parts.password))
    return UrlTemplate(server, rest, username, password)
