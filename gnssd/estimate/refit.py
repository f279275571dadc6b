"""Klobuchar sets refitted to the stations' recent TEC."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Ints
from gnssd.core.time import GpsTime
from gnssd.estimate.klobuchar_fit import Target, fit_bytes
from gnssd.estimate.tec import TecSample
from gnssd.models.klobuchar import RESOLUTION, KlobucharRays
from gnssd.models.shell import L1_M_PER_TECU

_WINDOW_S = 900.0
_MOST_SAMPLES = 24
_FEWEST_RAYS = 8


@dataclass(frozen=True, slots=True)
class IssuedSet:
    time: GpsTime
    coefficients: tuple[float, ...]
    misfit_m: float
    rays: int


class Refitter:
    def __init__(self) -> None:
        self._samples: deque[TecSample] = deque()

    def add(self, sample: TecSample) -> None:
        usable = sample[np.isfinite(sample.slant_tecu)]
        if len(usable):
            self._samples.append(usable)

    def issue(self, time: GpsTime) -> IssuedSet | None:
        self._samples = deque(s for s in self._samples if abs(time - s.time) <= _WINDOW_S)
        samples = [s for s in self._samples if s.time <= time]
        if sum(map(len, samples)) < _FEWEST_RAYS:
            return None
        picks: Ints = np.unique(np.linspace(0, len(samples) - 1, _MOST_SAMPLES).astype(np.int64))
        samples = [samples[n] for n in picks]
        rays = [KlobucharRays.of(*s.place[:2], s.azimuth_rad, s.elevation_rad, s.time.day_s) for s in samples]
        tec = TecSample.join(samples)
        group = np.repeat(np.arange(len(samples)), [len(s) for s in samples])
        weight = np.sin(tec.elevation_rad) / (tec.sigma_tecu**2 + 9)
        target = Target(KlobucharRays.join(rays), tec.slant_tecu * L1_M_PER_TECU, weight, group)
        coefficients = fit_bytes(target) * RESOLUTION
        misfit_m = float(np.linalg.norm(target.misfits(coefficients)))
        return IssuedSet(time, tuple(coefficients.tolist()), misfit_m, len(tec))
