"""The ionospheric delay from a series of TEC maps, as IONEX files carry them."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable
from operator import attrgetter

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.maps import TecMap
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.models.shell import L1_M_PER_TECU, pierce_point, slant_factor
from gnssd.models.sky import View

LONGEST_GAP_S = 6 * HOUR_S  # published maps are up to two hours apart; a missing day is not bridged
UNSTATED_RMS_SHARE = 0.3  # of the TEC, where a map gives no RMS; tuned


class TecMaps:
    """Maps of any grids and heights, added in any order. One replaces an earlier one of its epoch.

    A map that no other follows in time serves for `hold_s` more, turned with the Sun.
    """

    def __init__(self, maps: Iterable[TecMap] = (), hold_s: float = 0) -> None:
        self._hold_s = hold_s
        self._maps: list[TecMap] = []
        for tec_map in maps:
            self.add(tec_map)

    def __len__(self) -> int:
        return len(self._maps)

    def add(self, tec_map: TecMap) -> None:
        place = self._place(tec_map.time)
        self._maps[place : place + self._is_at(place, tec_map.time)] = [tec_map]

    def forget_before(self, time: GpsTime) -> None:
        """Drops the maps that no instant from `time` on needs."""
        del self._maps[: max(self._place(time) - 1, 0)]

    def delay_m(self, view: View) -> tuple[Floats, Floats]:
        """The group delay on L1 and its sigma; NaN off the grid, and at times that the maps do not span.

        Linear between the two neighbouring maps, each turned with the Sun (IONEX 1.0).
        """
        place = self._place(view.time)
        slant_tecu = np.full((2, len(view.sat)), np.nan)
        if self._is_at(place, view.time):
            slant_tecu = _slant_tecu(self._maps[place], view)
        elif place:
            before, after = self._maps[place - 1], self._maps[min(place, len(self._maps) - 1)]
            if 0 < after.time - before.time <= LONGEST_GAP_S:
                weight = (view.time - before.time) / (after.time - before.time)
                slant_tecu = (1 - weight) * _slant_tecu(before, view) + weight * _slant_tecu(after, view)
            elif view.time - before.time <= self._hold_s:
                slant_tecu = _slant_tecu(before, view)
        return L1_M_PER_TECU * slant_tecu[0], L1_M_PER_TECU * slant_tecu[1]

    def _place(self, time: GpsTime) -> int:
        return bisect_left(self._maps, time, key=attrgetter("time"))

    def _is_at(self, place: int, time: GpsTime) -> bool:
        return place < len(self._maps) and self._maps[place].time == time


def _slant_tecu(tec_map: TecMap, view: View) -> Floats:
    """Two rows: the TEC along each ray, and its RMS."""
    site = view.site.place
    pierce = pierce_point(site.lat_rad, site.lon_rad, view.azimuth_rad, view.elevation_rad, tec_map.height_m)
    lat_deg, lon_deg = np.degrees(pierce)
    lon_deg += 360 * (view.time - tec_map.time) / DAY_S
    tecu = tec_map.grid.sample(tec_map.tecu, lat_deg, lon_deg)
    rms_tecu = UNSTATED_RMS_SHARE * np.abs(tecu)
    if tec_map.rms_tecu is not None:
        stated = tec_map.grid.sample(tec_map.rms_tecu, lat_deg, lon_deg)
        rms_tecu = np.where((stated > 0) & np.isfinite(tecu), stated, rms_tecu)
    return np.array([tecu, rms_tecu]) * slant_factor(view.elevation_rad, tec_map.height_m)
