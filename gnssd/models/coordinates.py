"""Station coordinates from SINEX: which solution holds when, and where it puts the marker."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import as_vector
from gnssd.core.products import Coordinates
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S, GpsTime

YEAR_S = 365.25 * DAY_S


class CoordinateStore:
    def __init__(self) -> None:
        self.revision = 0
        self._by_station: dict[str, dict[tuple[GpsTime, GpsTime], Coordinates]] = {}

    def __len__(self) -> int:
        return sum(map(len, self._by_station.values()))

    def add(self, solution: Coordinates) -> None:
        self.revision += 1
        self._by_station.setdefault(solution.station, {})[solution.start, solution.end] = solution

    def forget_before(self, time: GpsTime) -> None:
        """Drops old solutions. Each station keeps the one that serves at that time, however old."""
        for station, solutions in self._by_station.items():
            best = self.best(station, time)
            self._by_station[station] = {key: s for key, s in solutions.items() if s is best or s.end >= time}

    def best(self, station: str, time: GpsTime) -> Coordinates | None:
        """The one whose data is nearest in time. Of several that cover it, the one that began last."""
        solutions = self._by_station.get(station, {}).values()
        return min(solutions, key=lambda s: (outside_s(s, time), -s.start.ns), default=None)


def outside_s(solution: Coordinates, time: GpsTime) -> float:
    return max(solution.start - time, time - solution.end, 0)


def station_at(solution: Coordinates, time: GpsTime) -> StationInfo:
    """The marker at noon, so that it stands still for a day, and the equipment of the moment."""
    years = (time.floor(DAY_S) + DAY_S / 2 - solution.epoch) / YEAR_S
    marker_m = np.array(solution.marker_m) + years * np.array(solution.velocity_m_per_year or 0.0)
    info = StationInfo(marker_m=as_vector(marker_m.round(4)))
    # The latest installed by then has the last word. Ends are passed over: some are those of the data.
    ages_s = [(time - (item.installed or GpsTime(0)), item) for item in solution.equipment]
    for _, item in sorted(ages_s, key=lambda entry: (entry[0] >= 0, -abs(entry[0]))):
        info = info.updated(item.info)
    return info
