"""Precise point positioning of one station, from the products that are at hand."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.geodesy import Site
from gnssd.core.records import Notice
from gnssd.core.signals import System, sat_system
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.pairs import split_pair
from gnssd.estimate.ppp.filter import Outcome, PppFilter
from gnssd.estimate.ppp.model import Observations, RangeModel
from gnssd.estimate.ppp.solution import SYSTEMS, PppSettings, PppSolution
from gnssd.estimate.ppp.states import CLOCK, POSITION, TROPOSPHERE, States
from gnssd.models.tides import ocean_tide_m, pole_tide_m, solid_tide_m
from gnssd.pipeline.products import Products

_FEWEST_SATELLITES = 4
_RECENTRE_M = 3.0
_CONVERGED_POSITION_M, _CONVERGED_CLOCK_S = 0.3, 1e-9
_REFERENCE_WAIT_S = 600.0


@dataclass(frozen=True, slots=True)
class PppResult:
    solution: PppSolution | None
    withheld: str  # why there is no converged solution, or ""
    notices: list[Notice]


class Ppp:
    def __init__(self, name: str, settings: PppSettings, products: Products) -> None:
        self._name, self._settings, self._products = name, settings, products
        self._model = RangeModel(products.antennas, products.biases, self._shift_m)
        self._filter = PppFilter(States(settings.position, settings.clock))
        self._systems = np.array([system in settings.systems for system in System])
        self._site: Site | None = None  # of the marker, less the filter's offset
        self._info = StationInfo()
        self._reference_seen: GpsTime | None = None
        self._told: set[str] = set()

    def update(self, arcs: Arcs, info: StationInfo, near_m: Floats) -> PppResult:
        """`near_m` is within some tens of metres of the antenna."""
        pairs = arcs.pairs
        sky = self._products.precise_sky(pairs.time)
        if not sky.orbits:
            return PppResult(None, "stale_products" if self._site else "no_products", [])
        self._info, site = info, self._place(info, near_m)
        view = sky.view(site, pairs.time, pairs.sat, pairs.code_m[:, 0])
        rows = view.above(self._settings.mask_deg) & self._systems[sat_system(pairs.sat)]
        rows &= np.isfinite(view.clock_m + pairs.code_m[:, 1] + pairs.phase_m.sum(axis=1))
        if rows.sum() < _FEWEST_SATELLITES:
            return PppResult(None, "too_few_satellites", [])
        antenna = self._products.antennas.of_station(info)
        seen = self._model.observe(arcs[rows], view[rows], sky, antenna)
        if not self._has_reference(seen):
            return PppResult(None, "too_few_satellites", [])
        outcome = self._filter.update(seen, sky)
        notices = self._notices(outcome, site, antenna is not None)
        if outcome.satellites < _FEWEST_SATELLITES:
            return PppResult(None, "no_solution", notices)
        solution = self._solution(pairs.time, site, outcome, sky.producers)
        return PppResult(solution, "" if solution.converged else "converging", notices)

    def _place(self, info: StationInfo, near_m: Floats) -> Site:
        offset_m = self._filter.states.mean[POSITION]
        if self._settings.position == "fixed" and info.marker_m:
            if self._site is None or tuple(self._site.ecef_m) != info.marker_m:
                self._site = Site(np.array(info.marker_m))
        elif self._site is None:
            self._site = Site(near_m)
        elif offset_m @ offset_m > _RECENTRE_M**2:
            self._site = Site(self._site.ecef_m + offset_m)
            offset_m[:] = 0
        return self._site

    def _shift_m(self, site: Site, time: GpsTime) -> Floats:
        shift_m = solid_tide_m(site, time) + (self._info.antenna_enu_m or 0)
        if pole := self._products.pole(time):
            shift_m += pole_tide_m(site, pole)
        if loading := self._products.ocean_loading(self._name, self._info):
            shift_m += ocean_tide_m(loading, time)
        return shift_m

    def _has_reference(self, seen: Observations) -> bool:
        """The clock is that of one pair of codes. If that is gone for good, the filter starts again."""
        states = self._filter.states
        if states.reference_pair in seen.code_pair:
            self._reference_seen = seen.time
        elif self._reference_seen is None or abs(seen.time - self._reference_seen) > _REFERENCE_WAIT_S:
            pairs, counts = np.unique(seen.code_pair, return_counts=True)
            merits = [
                (count < 3, SYSTEMS.index(split_pair(pair)[0]), -count)
                for pair, count in zip(pairs, counts, strict=True)
            ]
            self._filter = PppFilter(States(self._settings.position, self._settings.clock))
            self._filter.states.reference_pair = int(pairs[merits.index(min(merits))])
            self._reference_seen = seen.time
        return self._reference_seen == seen.time

    def _solution(
        self, time: GpsTime, site: Site, outcome: Outcome, producers: dict[System, str]
    ) -> PppSolution:
        states = self._filter.states
        mean, covariance = states.mean, states.covariance
        sigma_enu_m = np.sqrt(
            np.abs(np.einsum("ai,ij,aj->a", site.axes, covariance[POSITION, POSITION], site.axes))
        )
        clock_sigma_s = abs(covariance[CLOCK, CLOCK]) ** 0.5 / LIGHT_M_S
        wet_m, *gradients_m = mean[TROPOSPHERE]
        assert states.reference_pair is not None
        return PppSolution(
            time=time,
            mode=self._settings.position,
            marker_m=site.ecef_m + mean[POSITION],
            sigma_enu_m=sigma_enu_m,
            clock_s=mean[CLOCK] / LIGHT_M_S,
            clock_sigma_s=clock_sigma_s,
            reference_pair=states.reference_pair,
            products=re.sub(r"\W+", " ", producers[split_pair(states.reference_pair)[0]]).strip(),
            zenith_delay_m=sum(self._model.zenith_m) + wet_m,
            zenith_sigma_m=abs(covariance[TROPOSPHERE.start, TROPOSPHERE.start]) ** 0.5,
            gradients_m=np.array(gradients_m),
            satellites=outcome.satellites,
            phase_rms_m=outcome.phase_rms_m,
            converged=bool(
                sigma_enu_m @ sigma_enu_m < _CONVERGED_POSITION_M**2 and clock_sigma_s < _CONVERGED_CLOCK_S
            ),
        )

    def _notices(self, outcome: Outcome, site: Site, calibrated: bool) -> list[Notice]:
        notices = []
        if outcome.moved_m is not None:
            east, north, up = site.axes @ outcome.moved_m
            text = f"the antenna moved {east:+.3f} m east, {north:+.3f} m north and {up:+.3f} m up"
            notices.append(Notice("antenna_moved", text))
        lacking = {
            f'no ANTEX file has the antenna "{self._info.antenna_type or ""}"': not calibrated,
            "no ANTEX file has some of the satellites: their offsets are estimated": self._model.uncalibrated,
        }
        for text in [text for text, lacks in lacking.items() if lacks and text not in self._told]:
            self._told.add(text)
            notices.append(Notice("ppp_model_missing", text))
        return notices
