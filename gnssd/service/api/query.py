"""Parses a request's parameters, and refuses bad ones."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from http import HTTPStatus

from gnssd.core.time import GpsTime

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_SHOWN_CHARACTERS = 40


class RefusedError(Exception):
    """A refused request. `reason` is a short name for programs; the text is for people."""

    def __init__(self, status: HTTPStatus, reason: str, text: str) -> None:
        self.status, self.reason = status, reason
        super().__init__(text)


class Query:
    """A request's parameters. A misspelt or repeated name raises RefusedError, as a bad value does."""

    def __init__(self, given: Iterable[tuple[str, str]], names: Sequence[str]) -> None:
        self._values: dict[str, str] = {}
        for name, value in given:
            if name not in names:
                advice = f"use {', '.join(names)}" if names else "this route takes none"
                raise _bad(f"unknown parameter {_quoted(name)} ({advice})")
            if name in self._values:
                raise _bad(f"{name}: is given twice")
            # A query's "+" arrives as a space.
            self._values[name] = value.strip()

    def number(self, name: str, least: float, greatest: float, default: float | None = None) -> float:
        wanted = f"a number from {least:g} to {greatest:g}"
        if (text := self._values.get(name)) is None:
            if default is None:
                raise _bad(f"{name}: is missing (give {wanted})")
            return default
        value = float(text) if _NUMBER.fullmatch(text) else math.nan
        if not least <= value <= greatest:
            raise _bad(f"{name}: must be {wanted}, with a decimal point and no unit, not {_quoted(text)}")
        return value

    def text(self, name: str) -> str:
        if not (text := self._values.get(name)):
            raise _bad(f"{name}: is missing")
        return text

    def choice(self, name: str, choices: Sequence[str]) -> str:
        """Returns one of the choices. The first is the default."""
        if (text := self._values.get(name, choices[0])) not in choices:
            raise _bad(f"{name}: must be {' or '.join(choices)}, not {_quoted(text)}")
        return text

    def time(self, name: str) -> GpsTime | None:
        if (text := self._values.get(name)) is None:
            return None
        try:
            return GpsTime.parse(text)
        except ValueError:
            wanted = "GPS time without a zone, such as 2024-03-20T06:00:00"
            raise _bad(f"{name}: must be {wanted}, not {_quoted(text)}") from None


def _bad(text: str) -> RefusedError:
    return RefusedError(HTTPStatus.BAD_REQUEST, "bad_query", text)


def _quoted(text: str) -> str:
    return f'"{text[:_SHOWN_CHARACTERS]}{"..." if len(text) > _SHOWN_CHARACTERS else ""}"'
