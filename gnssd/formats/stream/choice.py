"""Takes a port's epochs from one format, when it carries them in several.

Formats differ in their phases' whole cycles and often in their clock, so they must not take turns.
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from itertools import pairwise
from statistics import median

import numpy as np

from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.records import Notice, Record
from gnssd.core.time import GpsTime

_KEPT_EPOCHS = 20
_TRIAL_EPOCHS = 3  # by when the other formats have shown the first, even if they close it late
_MISSED_EPOCHS = 3  # of the chosen format, before another stands in
_RICHER = 1.2
_LONGEST_OVERLAP_S = 3_600
_SAME_EPOCH_S = 0.02  # RTCM may round a tag that the maker's format leaves as it is


class _Series:
    def __init__(self) -> None:
        self.epochs: deque[Epoch] = deque(maxlen=_KEPT_EPOCHS)
        self.unanswered = 0  # epochs since the chosen format's last

    @property
    def interval_s(self) -> float:
        """At least a second: faster epochs add nothing to a reference station."""
        steps_s = [later.time - earlier.time for earlier, later in pairwise(self.epochs)]
        return max(median(steps_s or [0]), 1.0)

    @property
    def values(self) -> float:
        """Codes and phases in an epoch."""
        return median(int(np.isfinite([e.code_m, e.phase_cycles]).sum()) for e in self.epochs)


class FormatChoice:
    def __init__(self, last_resort: str) -> None:
        self.chosen: str | None = None
        self._last_resort = last_resort  # loses a tie
        self._series: dict[str, _Series] = {}
        self._last: GpsTime | None = None
        self._changed = False  # and the new format has not given an epoch yet

    def add(self, name: str, epoch: Epoch, *, contested: bool) -> list[Record]:
        """`contested` says whether the port may have another format, so that the first epochs wait."""
        if name not in self._series:
            self._series[name] = _Series()
        series = self._series[name]
        epoch = epoch.sharing_layout(series.epochs[-1] if series.epochs else None)
        series.epochs.append(epoch)
        if self.chosen is None:
            return [] if contested and len(series.epochs) < _TRIAL_EPOCHS else self.flush()
        if name == self.chosen:
            for other in self._series.values():
                other.unanswered = 0
            return self._give(epoch)
        series.unanswered += not self._has_passed(epoch)
        return self._challenge(name, series, self._series[self.chosen])

    def flush(self) -> list[Record]:
        """Ends the trial."""
        if self.chosen or not self._series:
            return []
        # A series of one epoch has no rate to compare yet.
        by_rate = all(len(series.epochs) > 1 for series in self._series.values())

        def merit(name: str) -> tuple[float, bool]:
            series = self._series[name]
            return series.values / (round(series.interval_s) if by_rate else 1), name != self._last_resort

        self.chosen = max(self._series, key=merit)
        epochs = self._series[self.chosen].epochs
        eldest = min(self._series.values(), key=lambda series: series.epochs[0].time)
        earlier = [epoch for epoch in eldest.epochs if epochs[0].time - epoch.time > _SAME_EPOCH_S]
        self._changed = bool(earlier)
        return [*earlier, *(given for epoch in epochs for given in self._give(epoch))]

    def _challenge(self, name: str, series: _Series, chosen: _Series) -> list[Record]:
        if series.unanswered > _MISSED_EPOCHS * max(chosen.interval_s / series.interval_s, 1):
            return self._change(name, f"those in {self.chosen} have stopped")
        if len(series.epochs) == _KEPT_EPOCHS and (
            series.values / series.interval_s > _RICHER * chosen.values / chosen.interval_s
        ):
            return self._change(name, f"it has more observations than {self.chosen}")
        return []

    def _change(self, name: str, cause: str) -> list[Record]:
        # What the former format gave is forgotten, so it has to earn its place again.
        del self._series[self.chosen or ""]
        self.chosen, self._changed = name, True
        epochs = [given for epoch in self._series[name].epochs for given in self._give(epoch)]
        return [Notice("format_changed", f"the epochs now come from {name}: {cause}"), *epochs]

    def _has_passed(self, epoch: Epoch) -> bool:
        return self._last is not None and -_LONGEST_OVERLAP_S < epoch.time - self._last < _SAME_EPOCH_S

    def _give(self, epoch: Epoch) -> list[Record]:
        if self._changed:
            if self._has_passed(epoch):
                return []
            epoch, self._changed = replace(epoch, lli=epoch.lli | LLI_LOST_LOCK), False
        self._last = epoch.time
        return [epoch]
