"""Two stations' epochs through the baseline solver, and faults to plant in them."""

from dataclasses import dataclass, field, replace
from functools import cache
from itertools import islice

import numpy as np

from gnssd.core.constants import LIGHT_M_S
from gnssd.core.ephemeris import Ephemeris
from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import Site
from gnssd.core.signals import System
from gnssd.core.station import StationInfo
from gnssd.estimate.baseline.model import End
from gnssd.estimate.baseline.solution import WHOLE_RUN, BaselineSettings
from gnssd.estimate.baseline.solver import BaselineSolver
from gnssd.ingest.files import read_records
from gnssd.pipeline.products import Products
from gnssd.simulate.network import Network, Options
from tests.support.simulated import NIGHT, SITES, Run

# From the IGS weekly solution of week 2131.
SINEX_M = {
    "AREQ": (1942826.2885, -5804070.3571, -1796894.1033),
    "AREG": (1942816.4300, -5804077.1654, -1796884.3425),
    "CHPI": (4164613.9080, -4162456.9896, -2445028.6255),
    "CHPG": (4163476.6878, -4163821.9975, -2444511.0773),
}


@dataclass(frozen=True)
class Scene:
    base: list[End]
    rover: list[End]  # of the same instants
    products: Products
    true_m: np.ndarray

    def with_rover(self, change):
        """`change` takes an epoch's number and its End."""
        return replace(self, rover=[change(n, end) for n, end in enumerate(self.rover)])

    def first(self, count):
        return replace(self, base=self.base[:count], rover=self.rover[:count])


@dataclass
class Solved:
    solver: BaselineSolver
    solutions: list = field(default_factory=list)
    tracked: dict = field(default_factory=dict)  # by the epoch's number
    alarms: list = field(default_factory=list)  # numbers of epochs

    @property
    def whole(self):
        return next(each for each in reversed(self.solutions) if each.period_s == WHOLE_RUN)

    def slips(self):
        """The epoch's number, satellite and wavelength of each."""
        return {
            (n, sat, round(wavelength_m, 4))
            for n, each in self.tracked.items()
            for sat, wavelength_m in zip(
                each.seen.sat[each.slipped].tolist(),
                each.seen.wavelength_m[each.slipped].tolist(),
                strict=True,
            )
        }


def solve(scene, periods_s=(WHOLE_RUN,), close=True, **settings):
    solved = Solved(BaselineSolver(BaselineSettings(periods_s=periods_s, **settings)))
    for n, (base, rover) in enumerate(zip(scene.base, scene.rover, strict=True)):
        time = base.epoch.time.round(1)
        result = solved.solver.update(time, base, rover, scene.products.sky(time))
        solved.solutions += result.solutions
        solved.alarms += [n] * result.moved
        if result.tracked:
            solved.tracked[n] = result.tracked
    solved.solutions += solved.solver.advance(None).solutions if close else []
    return solved


@cache
def neighbours(offsets_km, epochs, interval_s=30, systems=(System.GPS, System.GALILEO), **options):
    """Simulated sites A, B, ... The first is BKOK's place, and the others are so far north and east of it."""
    first, clock = replace(SITES["BKOK"], name="A"), SITES["NKAI"].clock
    others = [
        replace(
            first, name=name, lat_deg=first.lat_deg + n / 111, lon_deg=first.lon_deg + e / 108, clock=clock
        )
        for name, (n, e) in zip("BCD", offsets_km, strict=False)
    ]
    network = Network([first, *others], NIGHT, 1, Options(systems=systems, **{"slips_per_hour": 0} | options))
    network._weather_rad[:] = 0  # sites have unrelated weather, however near they are
    return Run(network, tuple(network.step(NIGHT + n * interval_s) for n in range(epochs)))


def simulated_scene(north_km, epochs, **options):
    """The rover's stated position is two metres off."""
    run, products = neighbours(((north_km, 0),), epochs, **options), Products()
    for ephemeris in run.ephemerides:
        products.add(ephemeris)
    base_m, rover_m = (site.position_m for site in run.network.sites)
    base = [End(epoch, base_m) for epoch in run.epochs("A")]
    rover = [End(epoch, rover_m + np.array([1.2, -0.7, 1.5])) for epoch in run.epochs("B")]
    return Scene(base, rover, products, rover_m - base_m)


def real_scene(data, base, rover, epochs):
    """The start of 2020-303, with the headers' positions."""
    folder, products, ends = data / "networks/samerica-2020-303", Products(), []
    for record in read_records(folder / "brdc3030.20n.gz", products.leaps, products.channels):
        if isinstance(record, Ephemeris):
            products.add(record)
    for name in base, rover:
        records = read_records(next(folder.glob(f"{name}*")), products.leaps, products.channels)
        info = next(record for record in records if isinstance(record, StationInfo))
        first = islice((record for record in records if isinstance(record, Epoch)), epochs)
        ends.append({e.time.round(1): End(e, np.array(info.marker_m), info.antenna_enu_m) for e in first})
    times = sorted(ends[0].keys() & ends[1].keys())
    base_ends, rover_ends = ([end[time] for time in times] for end in ends)
    return Scene(base_ends, rover_ends, products, np.subtract(SINEX_M[rover], SINEX_M[base]))


def with_slips(scene, slips):
    """Each is an epoch's number, a satellite, a wavelength and cycles. None is flagged."""

    def slipped(n, end):
        epoch, cycles = end.epoch, end.epoch.phase_cycles.copy()
        wavelengths_m = (LIGHT_M_S / epoch.frequency_hz).round(4)
        for since, sat, wavelength_m, size in slips:
            cycles[(epoch.sat == sat) & (wavelengths_m == wavelength_m)] += size * (n >= since)
        return replace(end, epoch=replace(epoch, phase_cycles=cycles))

    return scene.with_rover(slipped)


def random_slips(clean, every, seed=0):
    """On running arcs of a Solved: in turn one cycle on one band, one on all, 9 with 7, and many."""
    random, slips = np.random.default_rng(seed), []
    for turn, n in enumerate(n for n in range(every, max(clean.tracked), every) if n in clean.tracked):
        now, before = clean.tracked[n], clean.tracked.get(n - 1)
        running = now.seen[np.isin(now.arc, before.arc if before else []) & ~now.slipped]
        if not len(running.sat):
            continue
        sat = int(random.choice(running.sat))
        bands = sorted(running.wavelength_m[running.sat == sat].round(4).tolist())
        sizes = ([-1], [1] * 5, [9, 7], random.integers(2, 5000, 5).tolist())[turn % 4]
        slips += [(n, sat, wavelength_m, size) for wavelength_m, size in zip(bands, sizes, strict=False)]
    return slips


def moved_epoch(epoch, marker_m, enu_m, products):
    site = Site(marker_m)
    code_m = np.where(np.isnan(epoch.code_m), 2.2e7, epoch.code_m)
    view = products.sky(epoch.time).view(site, epoch.time, epoch.sat, code_m)
    further_m = np.nan_to_num(-view.direction @ (np.array(enu_m) @ site.axes))
    cycles = epoch.phase_cycles + further_m * epoch.frequency_hz / LIGHT_M_S
    return replace(epoch, code_m=epoch.code_m + further_m, phase_cycles=cycles)


def with_step(scene, since, enu_m):
    """The rover's antenna moves before this epoch."""
    return scene.with_rover(
        lambda n, end: (
            end
            if n < since
            else replace(end, epoch=moved_epoch(end.epoch, end.marker_m, enu_m, scene.products))
        )
    )
