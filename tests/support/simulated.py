"""Simulated data for tests. Results are cached and shared between tests, so leave them unchanged.

run = simulated(("BKOK", "NKAI"), duration_s=3600, interval_s=30, systems=(System.GPS,), slips_per_hour=0)
for epoch, truth in zip(run.epochs("BKOK"), run.truths("BKOK")): ...

BKOK and PTUM share a maser, NKAI's clock steps by 1 ms after 31 minutes, and CHPN's is steered.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from gnssd.core.time import GpsTime
from gnssd.simulate.network import Network, Options, Step
from gnssd.simulate.sites import THAILAND
from gnssd.simulate.streams import RtcmStreams

SITES = {site.name: site for site in THAILAND}
AFTERNOON = GpsTime.from_calendar(2024, 3, 20, 6)  # 13:00 in Thailand: high TEC, with crests
EVENING = GpsTime.from_calendar(2024, 3, 20, 14)  # 21:00: bubbles
NIGHT = GpsTime.from_calendar(2024, 3, 20, 20)  # 03:00: low and smooth
NOISELESS = {"code_noise_m": 0, "phase_noise_m": 0, "multipath_m": 0, "slips_per_hour": 0}


@dataclass(frozen=True)
class Run:
    network: Network
    steps: tuple[Step, ...]

    def epochs(self, name):
        return [step.epochs[name] for step in self.steps]

    def truths(self, name):
        return [step.truths[name] for step in self.steps]

    @cached_property
    def chunks(self):
        """For each step, the RTCM bytes by site."""
        streams = RtcmStreams(self.network.sites)
        return [streams.encode(step) for step in self.steps]

    def capture(self, name):
        """A site's whole RTCM stream."""
        return b"".join(chunk[name] for chunk in self.chunks)

    @property
    def ephemerides(self):
        """Every one that was on the air, once, in the order of first transmission."""
        return list(dict.fromkeys(ephemeris for step in self.steps for ephemeris in step.ephemerides))


@cache
def simulated(names=("BKOK",), duration_s=600, interval_s=30, start=AFTERNOON, seed=0, **options):
    """`names` are of SITES, and `options` are the fields of Options. The end is left out."""
    network = Network([SITES[name] for name in names], start, seed, Options(**options))
    return Run(network, tuple(network.step(start + s) for s in np.arange(0, duration_s, interval_s).tolist()))
