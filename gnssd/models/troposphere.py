"""Tropospheric delay: the ZTD of a standard atmosphere, and mapping functions."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.geodesy import Geodetic
from gnssd.core.time import GpsTime

_RELATIVE_HUMIDITY = 0.6  # assumed

# The coefficients a, b and c of Niell's continued fractions, by latitude.
_NIELL_LATITUDES_DEG = 15, 30, 45, 60, 75
_NIELL_MEAN = (
    (1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3),
    (2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3),
    (62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3),
)
_NIELL_SWING = (
    (0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5),
    (0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5),
    (0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5),
)
_NIELL_WET = (
    (5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4),
    (1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3),
    (4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2),
)
_NIELL_HEIGHT = 2.53e-5, 5.49e-3, 1.14e-3


@lru_cache(maxsize=1024)
def zenith_delays_m(place: Geodetic) -> tuple[float, float]:
    """The hydrostatic and wet parts of the ZTD in a standard atmosphere (Saastamoinen, 1972)."""
    height_m = min(max(place.height_m, -500), 11_000)
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568
    celsius = 15 - 6.5e-3 * height_m
    vapour_hpa = _RELATIVE_HUMIDITY * 6.112 * math.exp(17.62 * celsius / (243.12 + celsius))
    gravity = 1 - 0.00266 * math.cos(2 * place.lat_rad) - 2.8e-7 * height_m
    return 0.0022768 * pressure_hpa / gravity, 0.002277 * (1255 / (celsius + 273.15) + 0.05) * vapour_hpa


def standard_delay_m(place: Geodetic, elevation_rad: Floats) -> Floats:
    """The slant delay for code solutions (mapping: Black and Eisner, 1984). Good to about 0.1 m at zenith."""
    return slant_delay_m(sum(zenith_delays_m(place)), elevation_rad)


def slant_delay_m(zenith_m: Floats | float, elevation_rad: Floats) -> Floats:
    return np.asarray(zenith_m * 1.001 / np.sqrt(0.002001 + np.sin(elevation_rad) ** 2))


def nato_delay_m(height_m: float, elevation_rad: Floats) -> Floats:
    """The slant delay that CGGTTS prescribes (NATO STANAG 4294)."""
    height_km, surface = height_m / 1000, 324.8
    lapse = -7.32 * math.exp(0.005577 * surface)
    if height_km <= 1:
        zenith_mm = 2162 + surface * (1 - height_km) + 0.5 * lapse * (1 - height_km**2)
    else:
        decay = math.log((surface + lapse) / 105)
        above = math.exp(-decay) - math.exp((1 - height_km) * decay / 8)
        zenith_mm = 732 - 8 * (surface + lapse) / decay * above
    return np.asarray(zenith_mm / 1000 / (np.sin(elevation_rad) + 0.00143 / (np.tan(elevation_rad) + 0.0455)))


class NiellMapping:
    """Slant over zenith delay at one place and season (Niell, 1996; gradients: Chen and Herring, 1997)."""

    def __init__(self, place: Geodetic, time: GpsTime) -> None:
        mean, swing, wet = (
            np.array(
                [np.interp(abs(math.degrees(place.lat_rad)), _NIELL_LATITUDES_DEG, row) for row in table]
            )
            for table in (_NIELL_MEAN, _NIELL_SWING, _NIELL_WET)
        )
        season = 2 * math.pi * (time.calendar().timetuple().tm_yday - 28) / 365.25
        hydrostatic = mean - swing * math.cos(season) * math.copysign(1, place.lat_rad)
        self._terms = np.array([hydrostatic, wet, _NIELL_HEIGHT]).T[..., None]
        self._height_km = place.height_m / 1000

    def __call__(self, elevation_rad: Floats) -> tuple[Floats, Floats, Floats]:
        """The hydrostatic, wet and gradient mapping functions."""
        (a, b, c), sine = self._terms, np.sin(elevation_rad)
        hydrostatic, wet, height = (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))
        return (
            hydrostatic + (1 / sine - height) * self._height_km,
            wet,
            1 / (sine * np.tan(elevation_rad) + 0.0032),
        )
