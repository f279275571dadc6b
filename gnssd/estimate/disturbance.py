"""Detects a disturbed ionosphere over a station, from ROTI.

0.5 TECU/min is the usual threshold for irregularities that scintillate. A noisy signal passes it
too, so a second satellite must agree, and one of them must be of a system with quiet phases.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools
from gnssd.core.records import Notice
from gnssd.core.signals import System, sat_system
from gnssd.core.time import MINUTE_S, GpsTime, Sampler
from gnssd.estimate.roti import MASK_RAD
from gnssd.estimate.tec import TecSample

THRESHOLD_TECU_PER_MIN = 0.5
PERIOD_S = 5 * MINUTE_S  # ROTI's own window, so that no rate counts twice
_HOLD_S = 30 * MINUTE_S  # tuned: plasma bubbles come in trains
_TRUSTED = System.GPS, System.GALILEO, System.QZSS


@dataclass(frozen=True, slots=True)
class Activity:
    """ROTI in the five minutes up to `time`, from the satellites above 30 degrees."""

    time: GpsTime
    satellites: int
    irregular: tuple[int, ...]  # the satellites over the threshold
    median_tecu_per_min: float
    highest_tecu_per_min: float
    disturbed: bool


class DisturbanceWatch:
    def __init__(self) -> None:
        self._periods = Sampler(PERIOD_S)
        self._span: tuple[GpsTime, GpsTime] | None = None  # the first and last evidence

    def update(self, sample: TecSample) -> tuple[Activity | None, list[Notice]]:
        """An activity for each period that has a ROTI, and a notice when a disturbance starts or ends."""
        usable = (sample.elevation_rad >= MASK_RAD) & np.isfinite(sample.roti_tecu_per_min)
        if not self._periods.accepts(sample.time) or not usable.any():
            return None, []
        high = sample[usable]
        roti = high.roti_tecu_per_min
        over = roti > THRESHOLD_TECU_PER_MIN
        notices = self._end(sample.time)
        if _is_evidence(high, over):
            if self._span is None:
                text = (
                    f"the ionosphere is disturbed from {sample.time}: ROTI reaches {roti.max():.1f} TECU/min"
                )
                notices.append(Notice("disturbance_start", text))
            self._span = self._span[0] if self._span else sample.time, sample.time
        irregular, disturbed = tuple(high.sat[over].tolist()), self._span is not None
        levels = float(np.median(roti)), float(roti.max())
        return Activity(sample.time, len(high), irregular, *levels, disturbed), notices

    def _end(self, time: GpsTime) -> list[Notice]:
        if self._span is None or abs(time - self._span[1]) < _HOLD_S - PERIOD_S / 2:
            return []
        (first, last), self._span = self._span, None
        return [Notice("disturbance_end", f"the ionosphere was disturbed from {first} to {last}")]


def _is_evidence(high: TecSample, over: Bools) -> bool:
    trusted = np.isin(sat_system(high.sat), _TRUSTED)
    return bool(over.sum() >= 2 and ((over & trusted).any() or not trusted.any()))
