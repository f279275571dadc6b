"""The station's side of a range, for PPP and baselines: tides, the receiver's antenna and the troposphere."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.geodesy import Site
from gnssd.core.products import Antenna, OceanLoading, Pole
from gnssd.core.time import GpsTime
from gnssd.models.antennas import combined, on_band, variation_m
from gnssd.models.bodies import sun_and_moon_m
from gnssd.models.sky import View
from gnssd.models.tides import ocean_tide_m, pole_tide_m, solid_tide_m
from gnssd.models.troposphere import NiellMapping, zenith_delays_m


class ReceiverPatterns(NamedTuple):
    """A receiver antenna's phase centre offset (PCO) and variation (PCV) for each ray."""

    offset_m: Floats  # east, north and up
    variation_m: Floats  # a table for each kind of carrier
    table: Ints

    @classmethod
    def of(cls, antenna: Antenna | None, carriers: Sequence[tuple[int, ...]]) -> ReceiverPatterns:
        """Looks up the patterns. A carrier is a system and a band, or two bands for ionosphere-free."""
        distinct = list(dict.fromkeys(carriers))
        table = np.array([distinct.index(each) for each in carriers])
        patterns = [(on_band if len(each) == 2 else combined)(antenna, *each) for each in distinct]
        offset_m = np.array([each.offset_m for each in patterns])[table]
        return cls(offset_m, np.array([each.variation_m for each in patterns]), table)


class StationTerms(NamedTuple):
    """What the station's side adds to each range, and the partials by its troposphere."""

    hydrostatic_m: Floats
    wet_m: Floats
    offset_m: Floats  # of the phase centre from the view's site
    variation_m: Floats
    by_hydrostatic: Floats
    by_troposphere: Floats  # by the wet ZTD and its north and east gradients


def reference_point_m(
    marker: Site,
    time: GpsTime,
    antenna_enu_m: Sequence[float],
    loading: OceanLoading | None,
    pole: Pole | None = None,
) -> Floats:
    """East, north and up from the tide-free marker to the antenna reference point (ARP), with the tides."""
    shift_m: Floats = solid_tide_m(marker, time, *sun_and_moon_m(time)) + antenna_enu_m
    if pole:
        shift_m += pole_tide_m(marker, pole)
    return shift_m + ocean_tide_m(loading, time) if loading else shift_m


def station_terms(
    view: View, mapping: NiellMapping, patterns: ReceiverPatterns | None, shift_m: Floats | float = 0.0
) -> StationTerms:
    """Models the troposphere and the antenna along a view's rays. `shift_m` is the ARP from its site."""
    hydrostatic, wet, gradient = mapping(view.elevation_rad)
    hydrostatic_m, wet_m = zenith_delays_m(view.site.place)
    center_m, pcv_m = np.zeros(3) + shift_m, np.zeros(len(view.sat))
    if patterns:
        center_m, zenith_rad = center_m + patterns.offset_m, np.pi / 2 - view.elevation_rad
        pcv_m = variation_m(patterns.variation_m, patterns.table, view.azimuth_rad, zenith_rad)
    offset_m = -np.vecdot(center_m @ view.site.axes, view.direction)
    partials = np.array([wet, gradient * np.cos(view.azimuth_rad), gradient * np.sin(view.azimuth_rad)]).T
    return StationTerms(hydrostatic_m * hydrostatic, wet_m * wet, offset_m, pcv_m, hydrostatic, partials)
