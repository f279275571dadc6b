"""An equatorial ionosphere as an electron density in three dimensions.

It shares no assumption with the estimators: there is no shell and no basis, and every TEC is an integral
along a ray. It has the look of the real one, and predicts nothing.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gnssd.core.arrays import Floats
from gnssd.core.time import HOUR_S, GpsTime

_RADIUS_M = 6_371e3
_TECU_M2 = 1e16

# A tilted dipole, whose equator is furthest north over Thailand.
_DIP_EQUATOR_RAD, _DIP_EQUATOR_LON_RAD = np.radians([8.0, 100.0])
_CREST_LAT_RAD, _CREST_WIDTH_RAD = np.radians([13.0, 7.0])

# These, and the bubbles' values, are chosen to look like the equatorial ionosphere.
_NIGHT_PEAK_M3, _DAY_PEAK_M3 = 0.05e12, 1.5e12
_SCALE_HEIGHT_M = 62e3
_PLASMASPHERE_M3, _PLASMASPHERE_SCALE_M = 1.0e10, 3_000e3

_BUBBLE_DRIFT_M_S = 100.0
_BUBBLE_TOP_M = 1_100e3  # the apex of the highest field line that they empty
_BUBBLE_TILT = 0.25  # westward, per unit of apex height
_BUBBLE_COUNT = 90  # round the Earth
_BUBBLE_SAMPLES = 2**15


def _quadrature() -> tuple[Floats, Floats]:
    """Heights and weights: Gauss-Legendre panels that crowd round the peak and end below the satellites."""
    heights_m, weights_m = [], []
    for low_m, high_m, count in (150e3, 650e3, 12), (650e3, 1_500e3, 4), (1_500e3, 19_000e3, 5):
        nodes, weights = np.polynomial.legendre.leggauss(count)
        heights_m.append(low_m + (high_m - low_m) * (nodes + 1) / 2)
        weights_m.append((high_m - low_m) * weights / 2)
    return np.concatenate(heights_m), np.concatenate(weights_m)


_HEIGHTS_M, _WEIGHTS_M = _quadrature()


class Ionosphere:
    """The electron density, scaled by `activity`. Latitudes are geocentric, as in IONEX."""

    def __init__(self, random: np.random.Generator, activity: float = 1.0, bubbles: bool = True) -> None:
        self._activity = activity
        self._depletion = _depletion_round_the_earth(random) if bubbles else None

    def slant_tecu(self, time: GpsTime, origins_m: Floats, directions: Floats) -> Floats:
        """TEC from ECEF points near the ground along unit vectors, a row each."""
        along_m = (origins_m * directions).sum(axis=-1, keepdims=True)
        miss_m2 = (origins_m**2).sum(axis=-1, keepdims=True) - along_m**2
        radius_m = _RADIUS_M + _HEIGHTS_M
        beyond_m = np.sqrt(radius_m**2 - miss_m2)
        x, y, z = (origins_m[:, [k]] + directions[:, [k]] * (beyond_m - along_m) for k in range(3))
        density = self.density_m3(time, np.arcsin(z / radius_m), np.arctan2(y, x), _HEIGHTS_M)
        return np.asarray((density * radius_m / beyond_m * _WEIGHTS_M).sum(axis=-1) / _TECU_M2)

    def vertical_tecu(self, time: GpsTime, lat_rad: ArrayLike, lon_rad: ArrayLike) -> Floats:
        """TEC straight up, as far as the satellites. Latitudes and longitudes broadcast."""
        lat, lon = (np.asarray(angle, float)[..., None] for angle in (lat_rad, lon_rad))
        return np.asarray((self.density_m3(time, lat, lon, _HEIGHTS_M) * _WEIGHTS_M).sum(axis=-1) / _TECU_M2)

    def density_m3(self, time: GpsTime, lat_rad: Floats, lon_rad: Floats, height_m: Floats) -> Floats:
        """Electrons per cubic metre: a Chapman layer under a plasmasphere."""
        hour = time.day_s / HOUR_S + lon_rad * (12 / np.pi)
        dip_lat_rad = lat_rad - _DIP_EQUATOR_RAD * np.cos(lon_rad - _DIP_EQUATOR_LON_RAD)
        equatorial = np.exp(-((dip_lat_rad / _CREST_LAT_RAD) ** 2))
        cos2_lat = np.cos(dip_lat_rad) ** 2

        # The fountain lifts plasma at the dip equator from late morning until after sunset, and it
        # settles along the field in a crest on either side.
        fountain = _daily_peak(hour, 18.0, sharpness=1.3)
        crests = sum(
            strength * np.exp(-(((dip_lat_rad - side * _CREST_LAT_RAD) / _CREST_WIDTH_RAD) ** 2))
            for side, strength in ((1, 0.85), (-1, 0.7))
        )
        peak_m3 = _NIGHT_PEAK_M3 + _DAY_PEAK_M3 * _daily_peak(hour, 15.0, sharpness=1.1)
        peak_m3 = peak_m3 * (0.25 + 0.75 * cos2_lat) * (1 + fountain * (crests - 0.15 * equatorial))
        z = (height_m - 320e3 - 110e3 * fountain * equatorial) / _SCALE_HEIGHT_M
        layer_m3 = peak_m3 * np.exp(0.5 * (1 - z - np.exp(-z)))

        apex_m = (_RADIUS_M + height_m) / np.maximum(cos2_lat, 1e-3) - _RADIUS_M
        plasmasphere_m3 = _PLASMASPHERE_M3 * cos2_lat * np.exp(-height_m / _PLASMASPHERE_SCALE_M)
        remaining = 1 - self._bubbles(time, hour, lon_rad, apex_m)
        return np.asarray(self._activity * (layer_m3 * remaining + plasmasphere_m3))

    def _bubbles(self, time: GpsTime, hour: Floats, lon_rad: Floats, apex_m: Floats) -> Floats | float:
        """The share of the plasma that is missing. Whole field lines empty, from 19:30 to 01:30."""
        if self._depletion is None:
            return 0.0
        since_sunset_h = (hour - 19.5) % 24
        growth = np.clip(np.minimum(since_sunset_h, (6 - since_sunset_h) / 3), 0, 1)
        reach = np.clip((_BUBBLE_TOP_M - apex_m) / 300e3, 0, 1)
        east_m = _BUBBLE_TILT * apex_m - _BUBBLE_DRIFT_M_S * time.seconds
        place = (lon_rad + east_m / _RADIUS_M) / (2 * np.pi) % 1 * _BUBBLE_SAMPLES
        return np.asarray(growth * reach * np.interp(place, np.arange(_BUBBLE_SAMPLES), self._depletion))


def _daily_peak(hour: Floats, peak_hour: float, sharpness: float) -> Floats:
    """1 at the peak, and smoothly down to nearly 0 half a day later."""
    return np.asarray(np.exp(sharpness * (np.cos((hour - peak_hour) * (np.pi / 12)) - 1)))


def _depletion_round_the_earth(random: np.random.Generator) -> Floats:
    """Steep-walled bubbles about 100 km wide, filled with irregularities that follow a power law."""
    spacing_m = 2 * np.pi * _RADIUS_M / _BUBBLE_COUNT
    bubble, within = np.divmod(np.arange(_BUBBLE_SAMPLES) * _BUBBLE_COUNT / _BUBBLE_SAMPLES, 1)
    centre, half_width_m, depth = (
        random.uniform(low, high, _BUBBLE_COUNT)[bubble.astype(int)]
        for low, high in ((0.3, 0.7), (35e3, 80e3), (0.4, 0.8))
    )
    walls = np.exp(-(((within - centre) * spacing_m / half_width_m) ** 4))

    cycles_per_m = np.fft.rfftfreq(_BUBBLE_SAMPLES, 2 * np.pi * _RADIUS_M / _BUBBLE_SAMPLES)
    spectrum = np.fft.rfft(random.normal(size=_BUBBLE_SAMPLES)) / np.hypot(1, cycles_per_m * 40e3)
    roughness = np.fft.irfft(spectrum)
    return np.asarray(np.clip(depth * walls * (1 + 0.35 * roughness / roughness.std()), 0, 0.95))
