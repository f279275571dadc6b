"""Turns the arguments of the Python API into the values that the rest of gnssd takes."""

from __future__ import annotations

import datetime as dt
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from gnssd.core.errors import ConfigError
from gnssd.core.leap import LeapSeconds
from gnssd.core.time import GPS_EPOCH, GpsTime

PathLike = str | os.PathLike[str]
TimeLike = str | dt.date | np.datetime64 | GpsTime

_LAST_YEAR = 2200
_FLAG = re.compile(r"(?<!\S)--(start|only|out|virtual-base)\b(?: (\d[\d-]+))?")


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ConfigError(f"{path!r} is not a path: give text or a pathlib.Path")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser refuses a file named "~name")


def as_time(name: str, value: TimeLike | None) -> GpsTime | None:
    """A time without a zone is GPS time. One with a zone is converted, with the leap seconds."""
    if value is None or isinstance(value, GpsTime):
        return value
    try:
        if not isinstance(value, str | dt.date | np.datetime64):
            raise ValueError
        moment = dt.datetime.fromisoformat(str(value))
        if not GPS_EPOCH.year <= moment.year <= _LAST_YEAR:
            raise ValueError
    except ValueError:
        raise ConfigError(
            f'{name}: {value!r} is not a time from 1980 to {_LAST_YEAR}, such as "2018-07-12T23:37:00"'
        ) from None
    if moment.tzinfo is None:
        return GpsTime.parse(moment.isoformat())
    return LeapSeconds().from_utc(GpsTime.parse(moment.astimezone(dt.UTC).replace(tzinfo=None).isoformat()))


def require(library: str) -> None:
    """Raises ConfigError, with the command that installs it, if a library of the extra is missing."""
    if find_spec(library) is None:
        raise ConfigError(f"this needs {library}: pip install 'gnssd[tables]'")


@contextmanager
def naming_parameters() -> Iterator[None]:
    """Rewrites an error that names a command's flag, so that it names the parameter."""

    def parameter(flag: re.Match[str]) -> str:
        return flag[1].replace("-", "_") + (f'="{flag[2]}"' if flag[2] else "")

    try:
        yield
    except ConfigError as error:
        error.args = (_FLAG.sub(parameter, str(error)),)
        raise
