"""Writes the estimated code biases (DCB) as a Bias-SINEX file per day. Everything here blocks."""

from __future__ import annotations

import math
import time as host
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gnssd.core.leap import LeapSeconds
from gnssd.core.products import EstimatedBias
from gnssd.core.time import DAY_S, GpsTime
from gnssd.export.files import WholeFile
from gnssd.formats.bias_sinex import format_bias_sinex, take_up
from gnssd.formats.columns import text_field

_AGENCY = "GSD"
_REWRITE_S = 600  # our choice


_Key = tuple[object, ...]


def _key(bias: EstimatedBias) -> _Key:
    return bias.sat, bias.station, bias.system, bias.first_signal, bias.second_signal


def _key_in_file(bias: EstimatedBias) -> _Key:
    return _key(replace(bias, station=text_field(bias.station, 9)))


class BiasArchive:
    """A day's file holds the last estimate of that day for each satellite or station and pair of codes.

    What an earlier run has left there stays until it is estimated again, and without `updates` for good.
    """

    def __init__(self, folder: Path, comments: Sequence[str] = (), *, updates: bool = True) -> None:
        self._folder, self._comments, self._updates = folder, comments, updates
        self._file: WholeFile | None = None
        self._found: list[EstimatedBias] = []
        self._latest: dict[_Key, EstimatedBias] = {}
        self._day: GpsTime | None = None
        self._mark: GpsTime | None = None
        self._unwritten = False

    def add(
        self, time: GpsTime, biases: Sequence[EstimatedBias], comments: Sequence[str] | None = None
    ) -> None:
        """Takes the latest estimates; a NaN is none. `comments` describe the datum, and replace the last."""
        if (day := time.floor(DAY_S)) != self._day:
            self.flush()
            self._open(day)
        if comments is not None:
            self._comments = comments
        fixed = set() if self._updates else set(map(_key_in_file, self._found))
        for bias in biases:
            if math.isfinite(bias.delay_s + bias.sigma_s) and not (fixed and _key_in_file(bias) in fixed):
                self._latest[_key(bias)], self._unwritten = bias, True
        if self._unwritten and (mark := time.floor(_REWRITE_S)) != self._mark:
            self.flush()
            self._mark = mark

    def _open(self, day: GpsTime) -> None:
        file = WholeFile(self._folder / f"{_AGENCY}0OPSRTS_{day.calendar():%Y%j}0000_01D_01D_DSB.BIA")
        found, is_whole = (
            take_up(file.path.read_bytes().decode("latin-1")) if file.path.exists() else ([], True)
        )
        if not is_whole:
            file.set_aside()
        self._file, self._day, self._found, self._latest, self._unwritten = file, day, found, {}, not is_whole

    def flush(self) -> None:
        if self._file and self._file.has_changed():
            self._unwritten = True
        if self._unwritten and self._file and self._day:
            renewed = set(map(_key_in_file, self._latest.values()))
            leaps = LeapSeconds()
            text = format_bias_sinex(
                [
                    *self._latest.values(),
                    *(bias for bias in self._found if _key_in_file(bias) not in renewed),
                ],
                agency=_AGENCY,
                created=leaps.to_utc(leaps.from_unix(host.time())),
                start=self._day,
                end=self._day + DAY_S,
                comments=self._comments,
            )
            self._file.write([text.encode()])
            self._unwritten = False

    def close(self) -> None:
        self.flush()
