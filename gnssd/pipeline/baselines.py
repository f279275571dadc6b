"""Queues a station's epochs as one end of baselines: thinned, described, and held for stations that lag."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.geodesy import Site
from gnssd.core.time import GpsTime, Sampler
from gnssd.estimate.baseline.model import End
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationPipeline

LONGEST_LAG_S = 1800


class EndQueue:
    def __init__(self, interval_s: float) -> None:
        self.ends: dict[GpsTime, End] = {}  # by the nearest second
        self.latest: GpsTime | None = None
        self._sampler = Sampler(interval_s)
        self._lost_lock: set[int] = set()  # cells, since the last epoch that was taken

    def add(self, epoch: Epoch, station: StationPipeline, products: Products) -> GpsTime | None:
        """Takes an epoch. Gives the time under which it is kept, if it is."""
        if epoch.lli.any():
            self._lost_lock.update(epoch.keys[epoch.lli & LLI_LOST_LOCK > 0].tolist())
        if not self._sampler.accepts(epoch.time):
            return None
        lost, self._lost_lock = list(self._lost_lock), set()
        time = self.latest = epoch.time.round(1)
        if lost:
            epoch = replace(epoch, lli=epoch.lli | LLI_LOST_LOCK * np.isin(epoch.keys, lost))
        while self.ends and not 0 < time - (oldest := next(iter(self.ends))) <= LONGEST_LAG_S:
            del self.ends[oldest]
        info, locator = station.info, station.locator
        if (site := locator.site) is None:
            return None
        if locator.survey.ecef_m is not None and locator.refutes(site.ecef_m):  # configured, but wrongly
            site = Site(locator.survey.ecef_m)
        antenna_enu_m = info.antenna_enu_m or (0, 0, 0)
        self.ends[time] = End(
            epoch,
            site.ecef_m - np.array(antenna_enu_m) @ site.axes,
            antenna_enu_m,
            products.antennas.of_station(info),
            products.ocean_loading(station.settings.name, info),
        )
        return time
