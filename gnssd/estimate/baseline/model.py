"""Forms two stations' single differences, observed minus computed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Rows
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.epoch import LLI_HALF_CYCLE, LLI_LOST_LOCK, Epoch
from gnssd.core.geodesy import Site, to_geodetic
from gnssd.core.products import Antenna, OceanLoading
from gnssd.core.signals import (
    BAND_LIMIT,
    SAT_LIMIT,
    SIGNAL_LIMIT,
    System,
    is_geostationary,
    sat_system,
    signal_band,
    signal_name,
)
from gnssd.core.time import GpsTime
from gnssd.estimate.baseline.solution import BaselineSettings
from gnssd.models.sky import Sky
from gnssd.models.station import ReceiverPatterns, reference_point_m, station_terms
from gnssd.models.troposphere import NiellMapping, zenith_delays_m

_SLOW_S = 600  # the difference of two stations' tides changes by under a millimetre in this time
# On each band, the signal that most satellites send and most receivers track comes first.
_RANK = np.full((BAND_LIMIT, 32), 32)
for _band in range(BAND_LIMIT):
    for _rank, _letter in enumerate("WPYDCILXSQ" if _band == 2 else "CWPQIXLSBD"):
        _RANK[_band, ord(_letter) - 64] = _rank


@dataclass(frozen=True, slots=True, eq=False)
class End:
    """One station at one epoch."""

    epoch: Epoch
    marker_m: Floats
    antenna_enu_m: tuple[float, float, float] = (0, 0, 0)
    antenna: Antenna | None = None
    loading: OceanLoading | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Differences(Rows):
    """Rover minus base, observed minus modelled: a row per satellite and band."""

    time: GpsTime
    sat: Ints
    group: Ints  # rows of one group share their receiver biases, so their double differences are whole
    wavelength_m: Floats
    phase_m: Floats
    code_m: Floats  # NaN where there is none
    flagged: Bools  # a receiver has reported a loss of lock
    sin_elevation: Floats
    by_vector: Floats  # partials
    by_troposphere: Floats  # by the rover's zenith delay, both ends', and the rover's two gradients


def group_name(group: int) -> str:
    """Names a group, such as "GPS 2W", or "GAL 1C/1X" where rover and base track different signals."""
    signals = dict.fromkeys(map(signal_name, divmod(group % SIGNAL_LIMIT**2, SIGNAL_LIMIT)))
    return f"{System(group // SIGNAL_LIMIT**2 % len(System)).abbreviation} {'/'.join(signals)}"


def differences(
    time: GpsTime, base: End, rover: End, vector_m: Floats, sky: Sky, settings: BaselineSettings
) -> Differences:
    """Forms rover minus base. The rover is modelled at `vector_m`, and each end at its own time tag."""
    rows = [_one_signal_a_band(end.epoch) for end in (base, rover)]
    _, first, second = np.intersect1d(rows[0][0], rows[1][0], assume_unique=True, return_indices=True)
    first, second = rows[0][1][first], rows[1][1][second]
    sat = base.epoch.sat[first]
    system = sat_system(sat)
    (base_m, base_sine, _, base_wet), (rover_m, sine, by_vector, wet) = (
        _model(end, marker_m, own, sky)
        for end, marker_m, own in ((base, base.marker_m, first), (rover, base.marker_m + vector_m, second))
    )
    wavelength_m = LIGHT_M_S / base.epoch.frequency_hz[first]
    # Receivers of two makes can differ by a fraction of a cycle between BeiDou's kinds of satellite.
    kind = np.where(is_geostationary(sat), 2, sky.beidou_2[sat])
    signals = base.epoch.signal[first] * SIGNAL_LIMIT + rover.epoch.signal[second]
    modelled_m = rover_m - base_m
    seen = Differences(
        time=time,
        sat=sat,
        group=(kind * len(System) + system) * SIGNAL_LIMIT**2 + signals,
        wavelength_m=wavelength_m,
        phase_m=(rover.epoch.phase_cycles[second] - base.epoch.phase_cycles[first]) * wavelength_m
        - modelled_m,
        code_m=rover.epoch.code_m[second] - base.epoch.code_m[first] - modelled_m,
        flagged=(base.epoch.lli[first] | rover.epoch.lli[second]) & LLI_LOST_LOCK > 0,
        sin_elevation=np.minimum(sine, base_sine),
        by_vector=by_vector,
        by_troposphere=np.column_stack([wet[:, 0], wet[:, 0] - base_wet[:, 0], wet[:, 1:]]),
    )
    wanted = np.array([each in settings.systems for each in System])[system]
    high = seen.sin_elevation >= np.sin(np.radians(settings.mask_deg))
    return seen[wanted & high & np.isfinite(seen.phase_m)]


def _one_signal_a_band(epoch: Epoch) -> tuple[Ints, Ints]:
    """Keys of satellite and band, and their rows."""
    usable = np.isfinite(epoch.phase_cycles + epoch.frequency_hz) & (epoch.lli & LLI_HALF_CYCLE == 0)
    rows = np.flatnonzero(usable)
    rows = rows[np.argsort(_RANK.ravel()[epoch.signal[rows]], kind="stable")]
    keys, best = np.unique(epoch.sat[rows] * BAND_LIMIT + signal_band(epoch.signal[rows]), return_index=True)
    return keys, rows[best]


def _model(end: End, marker_m: Floats, rows: Ints, sky: Sky) -> tuple[Floats, Floats, Floats, Floats]:
    """Ranges, sines of the elevation, and partials by the position and by the troposphere."""
    epoch, sat = end.epoch, end.epoch.sat[rows]
    site, mapping, lapse = _slow_terms(
        tuple(marker_m.tolist()), end.antenna_enu_m, end.loading, sky.time.floor(_SLOW_S)
    )
    any_code_m, coded = np.full(SAT_LIMIT, np.nan), np.isfinite(epoch.code_m)
    any_code_m[epoch.sat[coded]] = epoch.code_m[coded]
    view = sky.view(site, epoch.time, sat, any_code_m[sat])
    sine, bands = np.sin(view.elevation_rad), signal_band(epoch.signal[rows])
    view = replace(
        view, elevation_rad=np.fmax(view.elevation_rad, 0.01), azimuth_rad=np.nan_to_num(view.azimuth_rad)
    )
    carriers = list(zip(sat_system(sat).tolist(), bands.tolist(), strict=True))
    patterns = ReceiverPatterns.of(end.antenna, carriers) if end.antenna and carriers else None
    station = station_terms(view, mapping, patterns)
    # A rover that is higher than was thought also has less air above it.
    by_position = np.outer(lapse * station.by_hydrostatic, site.axes[2]) - view.direction
    # The satellite's clock cancels, so an orbit without one will do.
    range_m = view.range_m - np.nan_to_num(view.clock_m) + station.hydrostatic_m + station.wet_m
    return range_m + station.variation_m + station.offset_m, sine, by_position, station.by_troposphere


@lru_cache(maxsize=1024)
def _slow_terms(
    marker_m: tuple[float, ...], antenna_enu_m: tuple[float, ...], loading: OceanLoading | None, mark: GpsTime
) -> tuple[Site, NiellMapping, float]:
    """The antenna's site with its tides, its mapping, and the change of its ZTD per metre of height."""
    marker = Site(np.array(marker_m))
    shift_m = reference_point_m(marker, mark + _SLOW_S / 2, antenna_enu_m, loading)
    site = Site(marker.ecef_m + shift_m @ marker.axes)
    lapse = sum(zenith_delays_m(to_geodetic(site.ecef_m + site.axes[2]))) - sum(zenith_delays_m(site.place))
    return site, NiellMapping(site.place, mark), lapse
