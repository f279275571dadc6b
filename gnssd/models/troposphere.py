"""Tropospheric delay models."""

from __future__ import annotations

import math

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.geodesy import Geodetic

_RELATIVE_HUMIDITY = 0.6


def zenith_delays_m(place: Geodetic) -> tuple[float, float]:
    """Saastamoinen's hydrostatic and wet delays in a standard atmosphere."""
    height_m = min(max(place.height_m, -500), 11_000)
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568
    celsius = 15 - 6.5e-3 * height_m
    vapour_hpa = _RELATIVE_HUMIDITY * 6.112 * math.exp(17.62 * celsius / (243.12 + celsius))
    gravity = 1 - 0.00266 * math.cos(2 * place.lat_rad) - 2.8e-7 * height_m
    return 0.0022768 * pressure_hpa / gravity, 0.002277 * (1255 / (celsius + 273.15) + 0.05) * vapour_hpa


def standard_delay_m(place: Geodetic, elevation_rad: Floats) -> Floats:
    """The slant delay for code solutions, with Black and Eisner's mapping. Good to about 0.1 m at zenith."""
    return np.asarray(sum(zenith_delays_m(place)) * 1.001 / np.sqrt(0.002001 + np.sin(elevation_rad) ** 2))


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
