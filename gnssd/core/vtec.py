"""The SSR VTEC model: spherical harmonics on shells that follow the Sun (IGS SSR 1.00)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from gnssd.core.time import WEEK_S, GpsTime

HIGHEST_DEGREE = 16
COEFFICIENT_STEP_TECU = 0.005
COEFFICIENT_LIMIT_TECU = 32_767 * COEFFICIENT_STEP_TECU


class VtecLayer(NamedTuple):
    height_m: float
    degree: int
    order: int
    coefficients_tecu: tuple[float, ...]  # in the order of `harmonic_terms`


@dataclass(frozen=True, slots=True, kw_only=True)
class VtecModel:
    """One VTEC message, which names neither a week nor a region."""

    week_s: int
    interval_s: int  # until the next one is due
    layers: tuple[VtecLayer, ...]
    quality_tecu: float = 0.0  # 0 where not stated
    issue: int = 0
    provider: int = 0
    solution: int = 0

    def age_s(self, time: GpsTime) -> float:
        return time - time.nearest(self.week_s, WEEK_S)


def harmonic_terms(degree: int, order: int) -> list[tuple[int, int]]:
    """Each coefficient's degree and order: the cosines, and then the sines, whose orders are negative."""
    cosines = [(n, m) for m in range(order + 1) for n in range(m, degree + 1)]
    return cosines + [(n, -m) for n, m in cosines if m]
