"""Precise products of the simulator's true orbits and clocks, and a station that does PPP with them.

The simulator knows no tides, wind-up or gravity delay, and they are added here. Its troposphere and its
geometry are its own.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from gnssd.core.constants import LIGHT_M_S
from gnssd.core.geodesy import Site
from gnssd.core.products import Antenna, Pattern, PreciseOrbits
from gnssd.core.signals import SAT_LIMIT, System
from gnssd.estimate.ppp.solution import PppSettings
from gnssd.models.attitude import body_axes, wind_up_cycles
from gnssd.models.bodies import sun_and_moon_m
from gnssd.models.tides import solid_tide_m
from gnssd.pipeline.ppp import Ppp
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationPipeline, StationSettings
from gnssd.simulate.constellation import Constellation
from tests.support.simulated import NIGHT, SITES, simulated

START = NIGHT + 3 * 3600  # an hour before midnight
SYSTEMS = System.GPS, System.GLONASS, System.GALILEO, System.BEIDOU
_DURATION_S = 9000
_GRAVITY_DELAY_M = 0.019, -0.0065  # at the horizon, and with the sine of the elevation


def _run():
    return simulated(("BKOK", "NKAI"), _DURATION_S, start=START, systems=SYSTEMS, mask_deg=10)


@cache
def orbits(start=START, duration_s=_DURATION_S):
    """At every epoch, with clocks."""
    return true_orbits(Constellation(SYSTEMS, start, 0), start, 30, duration_s // 30 + 1)


def true_orbits(constellation, start, interval_s, count):
    """Takes the constellation forward."""
    positions_m, clocks_s = [], []
    for time in (start + interval_s * n for n in range(count)):
        constellation.paths(time, SITES["BKOK"].position_m[None], np.zeros(1))
        states = [issue.truth.at(time, np.array([[-0.5], [0], [0.5]])) for issue in constellation._issues]
        before, now, after = np.concatenate([state.position_m for state in states], axis=1)
        clock_s = np.concatenate([(state.clock_s + state.relativity_s)[1] for state in states])
        positions_m.append(now)
        clocks_s.append(clock_s + 2 * np.vecdot(now, after - before) / LIGHT_M_S**2)
    no = np.zeros(np.shape(clocks_s), bool)
    return PreciseOrbits(
        producer="SIM", start=start, interval_s=interval_s, sat=constellation.sat,
        position_m=np.array(positions_m), clock_s=np.array(clocks_s),
        manoeuvre=no, clock_jump=no, predicted=no,
    )  # fmt: skip


def orbits_between(first, last, **changes):
    """Epochs `first` up to `last`."""
    arrays = "position_m", "clock_s", "manoeuvre", "clock_jump", "predicted"
    cut = {name: getattr(orbits(), name)[first:last] for name in arrays}
    return replace(orbits(), start=START + 30 * first, **cut | changes)


def antenna(offset_m=(0, 0, 0), **fields):
    pattern = Pattern(np.array(offset_m, float), np.zeros((2, 2)))
    return Antenna(**{"model": "SIMULATED"} | fields, step_deg=90, patterns={(System.GPS, 1): pattern})


@cache
def antennas():
    return antenna(), *(antenna(sat=sat) for sat in orbits().sat.tolist())


def lengthened(epoch, by_m):
    cycles = by_m * epoch.frequency_hz / LIGHT_M_S
    return replace(epoch, code_m=epoch.code_m + by_m, phase_cycles=epoch.phase_cycles + cycles)


def _directions(truth):
    azimuth, elevation = truth.azimuth_rad, truth.elevation_rad
    return np.array(
        [np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)]
    ).T


def truth_of(epoch, name="BKOK"):
    return _run().steps[round((epoch.time - START) / 30)].truths[name]


def moved(epoch, enu_m, name="BKOK"):
    return lengthened(epoch, -_directions(truth_of(epoch, name)) @ enu_m)


@cache
def epochs(name="BKOK"):
    site, turns, made = Site(SITES[name].position_m), np.zeros(SAT_LIMIT), []
    for epoch, positions_m in zip(_run().epochs(name), orbits().position_m, strict=False):
        bodies_m, directions = sun_and_moon_m(epoch.time), _directions(truth_of(epoch, name))
        x, y, _ = body_axes(positions_m[np.searchsorted(orbits().sat, epoch.sat)], bodies_m[0])
        wind_up = wind_up_cycles(x, y, directions @ site.axes, site.axes)
        turns[epoch.sat] = wind_up = wind_up + np.round(turns[epoch.sat] - wind_up)
        epoch = lengthened(epoch, _GRAVITY_DELAY_M[0] + _GRAVITY_DELAY_M[1] * directions[:, 2])
        epoch = moved(epoch, solid_tide_m(site, epoch.time, *bodies_m), name)
        made.append(replace(epoch, phase_cycles=epoch.phase_cycles + wind_up))
    return tuple(made)


def true_bias_s(sat, signal):
    """Of a satellite's code."""
    sky = _run().network.constellation
    return sky.cell_bias_m[(sky.cell_sat == sat) & (sky.cell_signal == signal)].item() / LIGHT_M_S


def receiver_bias_s(system, signal, name="BKOK"):
    network = _run().network
    sky, site = network.constellation, network.sites.index(SITES[name])
    cells = (sky.cell_sat // 100 == system) & (sky.cell_signal == signal)
    return network.receiver_bias_m[site, cells][0] / LIGHT_M_S


class Station:
    """With no navigation data. It is GPS alone, unless `systems` says otherwise."""

    def __init__(self, name="BKOK", records=None, **settings):
        self.name, self.info, self.products = name, SITES[name].info, Products()
        for record in [orbits(), *antennas()] if records is None else records:
            self.products.add(record)
        self.pipeline = StationPipeline(
            StationSettings(arcs=True, clock=False, tec=False, tracks=False), self.products
        )
        self.pipeline.describe(self.info)
        self.settings = PppSettings(**{"systems": frozenset([System.GPS])} | settings)
        self.ppp = Ppp(name, self.settings, self.products)
        self.results, self.events = [], []

    def take(self, epochs):
        """Returns their solutions, with None for an epoch without."""
        results = [self.ppp.update(self.pipeline.process(epoch).arcs, self.info) for epoch in epochs]
        self.results += results
        self.events += [event for result in results for event in result.events]
        return [result.solution for result in results]

    def error_m(self, solution):
        """East, north and up."""
        site = Site(SITES[self.name].position_m)
        return site.axes @ (solution.marker_m - site.ecef_m)

    def error_ns(self, solution):
        return (solution.clock_s - truth_of(solution, self.name).clock_s) * 1e9
