"""The estimated code biases: a Bias-SINEX file per day. Everything here blocks."""

from __future__ import annotations

import math
import time as host
from collections.abc import Sequence
from pathlib import Path

from gnssd.core.leap import LeapSeconds
from gnssd.core.products import EstimatedBias
from gnssd.core.time import DAY_S, GpsTime
from gnssd.export.files import write_atomically
from gnssd.formats.bias_sinex.write import format_bias_sinex

_AGENCY = "GSD"
_REWRITE_S = 600


class BiasArchive:
    """A day's file holds the last estimate of that day for each satellite or station and pair of codes."""

    def __init__(self, folder: Path, comments: Sequence[str] = ()) -> None:
        self._folder, self._comments = folder, comments
        self._latest: dict[tuple[object, ...], EstimatedBias] = {}
        self._day: GpsTime | None = None
        self._mark: GpsTime | None = None
        self._unwritten = False

    def add(
        self, time: GpsTime, biases: Sequence[EstimatedBias], comments: Sequence[str] | None = None
    ) -> None:
        """`comments` describe the datum, and replace those given before. A NaN is no estimate."""
        if (day := time.floor(DAY_S)) != self._day:
            self.flush()
            self._day, self._latest = day, {}
        if comments is not None:
            self._comments = comments
        for bias in biases:
            if math.isfinite(bias.delay_s + bias.sigma_s):
                self._latest[bias.sat, bias.station, bias.system, bias.first_signal, bias.second_signal] = (
                    bias
                )
                self._unwritten = True
        if self._unwritten and (mark := time.floor(_REWRITE_S)) != self._mark:
            self.flush()
            self._mark = mark

    def flush(self) -> None:
        if self._unwritten and self._day:
            leaps = LeapSeconds()
            text = format_bias_sinex(
                list(self._latest.values()),
                agency=_AGENCY,
                created=leaps.to_utc(leaps.from_unix(host.time())),
                start=self._day,
                end=self._day + DAY_S,
                comments=self._comments,
            )
            name = f"{_AGENCY}0OPSRTS_{self._day.calendar():%Y%j}0000_01D_01D_DSB.BIA"
            write_atomically(self._folder / name, text)
            self._unwritten = False

    def close(self) -> None:
        self.flush()
