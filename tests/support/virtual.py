"""Virtual bases on simulated stations, without the map or the service.

rig = Rig(run, "BKOK", "KNBR"); place = rig.open(SITES["PTUM"].position_m); rig.play(); rig.epochs(place)
"""

from collections import defaultdict

import numpy as np

from gnssd.core.signals import sat_system
from gnssd.pipeline.station import StationPipeline, StationSettings
from gnssd.pipeline.vrs.master_selection import MasterSelection
from gnssd.pipeline.vrs.positions import VrsPosition
from gnssd.pipeline.vrs.streams import VrsPipeline
from tests.support import rtcm
from tests.support.pipeline import products_of


class Rig:
    def __init__(self, run, *names):
        self.run, self.products, self.sources = run, products_of(run), MasterSelection()
        self.pipeline = VrsPipeline(self.products, self.sources, 1e6)
        self.stations = {
            name: StationPipeline(StationSettings(tec=False, tracks=False), self.products) for name in names
        }
        for site in run.network.sites:
            if site.name in names:
                self.stations[site.name].describe(site.info)
        self.places, self.sent = (), defaultdict(list)

    def open(self, ecef_m):
        self.places += (place := VrsPosition(ecef_m, len(self.places) + 1),)
        return place

    def play(self, first=0, end=None, spoil=lambda name, n, epoch: epoch):
        """`spoil` returns the epoch that a station sends at step n, or None."""
        for n, step in list(enumerate(self.run.steps))[first:end]:
            for name, station in self.stations.items():
                if epoch := spoil(name, n, step.epochs[name]):
                    result = station.process(epoch)
                    self.pipeline.observe(name, epoch, result)
                    self.sources.observe(name, result, station.locator, epoch.time.seconds)
                    self.pipeline.assign(self.places, epoch.time.seconds)
                    for place, data in self.pipeline.serve(name, station.info):
                        self.sent[place].append(data)

    def epochs(self, place):
        return rtcm.epochs(rtcm.decode(b"".join(self.sent[place]), self.run.steps[0].time))


def double_differences(ours, theirs, column, truth=None, mask_deg=0):
    """Ours less theirs, less the same for the first satellite with that signal."""
    _, a, b = np.intersect1d(ours.keys, theirs.keys, return_indices=True)
    values = getattr(ours, column)[a] - getattr(theirs, column)[b]
    kept = np.isfinite(values) & (truth is None or truth.elevation_rad[b] > np.radians(mask_deg))
    channel = (sat_system(ours.sat[a]) * 1000 + ours.signal[a])[kept]
    _, first, group = np.unique(channel, return_index=True, return_inverse=True)
    return values[kept] - values[kept][first][group]
