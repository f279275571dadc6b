"""The Klobuchar model: the broadcast ionosphere of GPS and QZSS (IS-GPS-200, 20.3.3.5.2.5)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats, Ints, Rows
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.signals import L1_HZ
from gnssd.core.time import DAY_S
from gnssd.models.shell import metres_per_tecu
from gnssd.models.sky import View

NAMES = tuple(f"{kind}{n}" for kind in ("alpha", "beta") for n in range(4))
RESOLUTION = 2.0 ** np.array([-30, -27, -24, -24, 11, 14, 16, 16])
NIGHT_S = 5e-9
SHORTEST_PERIOD_S = 72_000.0
PEAK_S = 50_400.0
NIGHT_ONLY = (0.0,) * 8
# The model raises a negative amplitude to zero.
_NIGHT_AS_ISSUED = tuple((RESOLUTION * [-1, 0, 0, 0, 36, 0, 0, 0]).tolist())


@dataclass(frozen=True, slots=True, eq=False)
class KlobucharRays(Rows):
    """The terms of the model that depend on the rays alone, and not on the coefficients."""

    powers: Floats  # of the pierce point's geomagnetic latitude in semicircles, from 0 to 3
    from_peak_s: Floats  # its local time after 14:00
    slant: Floats

    @classmethod
    def of(
        cls,
        lat_rad: Floats | float,
        lon_rad: Floats | float,
        azimuth_rad: Floats,
        elevation_rad: Floats,
        day_s: Floats | float,
    ) -> KlobucharRays:
        elevation = np.maximum(elevation_rad, 0) / np.pi
        angle = 0.0137 / (elevation + 0.11) - 0.022
        lat = np.clip(lat_rad / np.pi + angle * np.cos(azimuth_rad), -0.416, 0.416)
        lon = lon_rad / np.pi + angle * np.sin(azimuth_rad) / np.cos(np.pi * lat)
        magnetic = lat + 0.064 * np.cos(np.pi * (lon - 1.617))
        return cls(
            magnetic[..., None] ** np.arange(4),
            (DAY_S / 2 * lon + day_s) % DAY_S - PEAK_S,
            1 + 16 * (0.53 - elevation) ** 3,
        )

    def delay_m(self, coefficients: Sequence[float] | Floats, night_s: float | Floats = NIGHT_S) -> Floats:
        """The delay on L1. A table with a set in each row gives a row of delays for each."""
        sets = np.asarray(coefficients)
        amplitude_s = np.maximum(np.inner(sets[..., :4], self.powers), 0)
        return np.asarray(LIGHT_M_S * self.slant * (night_s + amplitude_s * self.daylight(sets[..., 4:])))

    def daylight(self, beta: Floats) -> Floats:
        """The share of the amplitude that applies: 1 at 14:00 and 0 at night."""
        phase = 2 * np.pi * self.from_peak_s / np.maximum(np.inner(beta, self.powers), SHORTEST_PERIOD_S)
        square = phase * phase
        return np.where(square < 1.57**2, 1 - square / 2 + square * square / 24, 0)


def klobuchar_delay_m(
    coefficients: Sequence[float], view: View, night_s: float = NIGHT_S
) -> tuple[Floats, Floats]:
    """The delay on L1 along a view's rays, and its error: the model removes about half."""
    lat_rad, lon_rad, _ = view.site.place
    rays = KlobucharRays.of(lat_rad, lon_rad, view.azimuth_rad, view.elevation_rad, view.time.day_s)
    delay_m = rays.delay_m(coefficients, night_s)
    return delay_m, delay_m / 2


def vertical_tecu(coefficients: Sequence[float], lat_rad: Floats, lon_rad: Floats, day_s: float) -> Floats:
    """The TEC that a set implies straight above these places."""
    north = np.zeros_like(lat_rad)
    rays = KlobucharRays.of(lat_rad, lon_rad, north, north + np.pi / 2, day_s)
    return rays.delay_m(coefficients) / metres_per_tecu(np.array(L1_HZ))


def never_zero(coefficients: tuple[float, ...]) -> tuple[float, ...]:
    """A set with the same delays that is not all zeros, which readers would replace by a default."""
    return coefficients if any(coefficients) else _NIGHT_AS_ISSUED


def to_bytes(coefficients: Sequence[float] | Floats) -> Ints:
    """The nearest eight signed bytes that the navigation message can carry."""
    return np.asarray(np.clip(np.round(np.asarray(coefficients) / RESOLUTION), -128, 127), np.int64)
