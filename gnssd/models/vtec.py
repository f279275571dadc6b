"""The ionospheric delay from a VTEC message (IGS SSR 1.00; RTCM message 1264)."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.ssr import VtecLayer, VtecModel, harmonic_terms
from gnssd.core.time import DAY_S, GpsTime
from gnssd.models.klobuchar import PEAK_S
from gnssd.models.shell import L1_M_PER_TECU, lat_lon_rad
from gnssd.models.sky import View
from gnssd.models.tec_basis import Harmonics
from gnssd.models.tec_maps import UNSTATED_RMS_SHARE

SPHERE_RADIUS_M = 6_370_000.0  # as the format defines it


def harmonics_at(degree: int, order: int, lat_rad: Floats, lon_rad: Floats, day_s: float | Floats) -> Floats:
    """A row for each point, in geocentric latitude, and a column for each of a layer's coefficients."""
    _, values = Harmonics(degree).at(lat_rad, lon_rad + 2 * np.pi * (day_s - PEAK_S) / DAY_S)
    return values[:, [n * n + n + m for n, m in harmonic_terms(degree, order)]]


def vertical_tecu(layer: VtecLayer, lat_rad: Floats, lon_rad: Floats, time: GpsTime) -> Floats:
    values = harmonics_at(layer.degree, layer.order, lat_rad, lon_rad, time.day_s)
    return np.asarray(np.maximum(values @ layer.coefficients_tecu, 0))


def crossing(site_m: Floats, directions: Floats, height_m: float) -> tuple[Floats, Floats, Floats]:
    """Geocentric latitude and longitude at which rays cross a shell, and slant over vertical TEC there."""
    radius_m = SPHERE_RADIUS_M + height_m
    along_m = np.sum(directions * site_m, axis=-1)
    half_chord_m = np.sqrt(along_m**2 + radius_m**2 - np.sum(site_m**2, axis=-1))
    points_m = site_m + (half_chord_m - along_m)[:, None] * directions
    return *lat_lon_rad(points_m), radius_m / half_chord_m


def slant_tecu(model: VtecModel, site_m: Floats, directions: Floats, time: GpsTime) -> Floats:
    """Slant TEC along ECEF unit vectors at the observation's time. The model's age is not checked."""
    return _slant_tecu(model, site_m, directions, time)[0]


def vtec_delay_m(model: VtecModel, view: View) -> tuple[Floats, Floats]:
    """The group delay on L1 along a view's rays, and its sigma."""
    tecu, factor = _slant_tecu(model, view.site.ecef_m, view.direction, view.time)
    sigma_tecu = model.quality_tecu * factor if model.quality_tecu else UNSTATED_RMS_SHARE * tecu
    return L1_M_PER_TECU * tecu, L1_M_PER_TECU * sigma_tecu


def _slant_tecu(model: VtecModel, site_m: Floats, directions: Floats, time: GpsTime) -> tuple[Floats, Floats]:
    """Slant TEC, and the greatest of the layers' slant factors."""
    tecu, greatest = np.zeros(len(directions)), np.ones(len(directions))
    for layer in model.layers:
        if np.linalg.norm(site_m) < SPHERE_RADIUS_M + layer.height_m:
            lat_rad, lon_rad, factor = crossing(site_m, directions, layer.height_m)
            tecu += factor * vertical_tecu(layer, lat_rad, lon_rad, time)
            greatest = np.maximum(greatest, factor)
    return tecu, greatest
