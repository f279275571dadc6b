"""Runs PPP for one station, with the products that are at hand."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats, median
from gnssd.core.geodesy import Site
from gnssd.core.products import Antenna
from gnssd.core.records import Notice
from gnssd.core.saved import Saved
from gnssd.core.signals import System, sat_name, sat_system
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.clock_events import Event
from gnssd.estimate.pairs import Pairs
from gnssd.estimate.ppp.filter import FREE_POSITION_M
from gnssd.estimate.ppp.model import Observations, RangeModel
from gnssd.estimate.ppp.solution import PppSettings
from gnssd.estimate.ppp.solver import FEWEST_SATELLITES, PppResult, Solver
from gnssd.estimate.spp import solve_position
from gnssd.models.antennas import combined
from gnssd.models.sky import Sky, View
from gnssd.models.station import reference_point_m
from gnssd.pipeline.products import Products

_SAME_SETUP_M = 0.01  # a marker follows its velocity, and each week's SINEX
_ELSEWHERE_M = 10.0  # a scatter of the codes that calls for a fix
_STUCK_S = 600.0  # tuned, as are the two above


@dataclass(slots=True)
class PppState:
    """All that a station's PPP remembers. It refers to no product."""

    solver: Solver | None = None
    setup_m: Floats | float = np.inf  # what the solver was told of the antenna
    failing_since: GpsTime | None = None

    def save(self) -> Saved | None:
        return {"solver": self.solver.save(), "setup_m": self.setup_m} if self.solver else None

    @classmethod
    def restored(cls, saved: Saved, settings: PppSettings, *, same_arcs: bool) -> PppState:
        return cls(Solver.restored(saved["solver"], settings.clock, same_arcs=same_arcs), saved["setup_m"])


class Ppp:
    def __init__(
        self, name: str, settings: PppSettings, products: Products, state: PppState | None = None
    ) -> None:
        self.state = state or PppState()
        self._name, self._settings, self._products = name, settings, products
        self._model = RangeModel(products.antennas, products.biases, self._shift_m)
        self._systems = np.array([system in settings.systems for system in System])
        self._info = StationInfo()
        self._notices: list[Notice] = []
        self._told: set[str] = set()

    def take_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def update(self, arcs: Arcs, info: StationInfo) -> PppResult:
        """Solves one epoch. The marker in `info` counts only for a fixed position."""
        self._info, pairs, state = info, arcs.pairs, self.state
        sky = self._products.precise_sky(pairs.time)
        if not sky.orbits:
            return PppResult(None, "stale_products" if state.solver else "no_products")
        usable = self._systems[sat_system(pairs.sat)] & np.isfinite(pairs.phase_m.sum(axis=1))
        if not usable.any() and np.isnan(pairs.code_m[:, 1]).all():
            return PppResult(None, "one_frequency")
        usable &= sky.knows(pairs.sat)
        if usable.sum() < FEWEST_SATELLITES:
            return PppResult(None, "too_few_satellites")
        antenna = self._products.antennas.of_station(info)
        if (solver := self._solver(pairs, sky, antenna)) is None:
            return PppResult(None, "no_position")
        view, events = self._view(solver, pairs, sky)
        usable &= view.above(self._settings.mask_deg)
        if usable.sum() < FEWEST_SATELLITES:
            return PppResult(None, "too_few_satellites", events)
        if not usable.all():
            arcs, view = arcs[usable], view[usable]
        seen = self._model.observe(arcs, view, sky, antenna, solver.turns)
        self._report_missing_models(seen, antenna)
        result = self._solve(solver, seen, sky)
        result.events.extend(events)
        return result

    def _solver(self, pairs: Pairs, sky: Sky, antenna: Antenna | None) -> Solver | None:
        """The solver. A new one starts when the antenna is described anew, which is no move."""
        state, info, mode = self.state, self._info, self._settings.position
        fixed_m = info.marker_m if mode == "fixed" else None
        loaded = self._products.ocean_loading(self._name, info) is not None
        center_m = combined(antenna, System.GPS, 1, 2).offset_m + (info.antenna_enu_m or 0)
        setup_m = np.array([*center_m, *(fixed_m or (0, 0, 0)), loaded], float)
        if state.solver and (np.abs(setup_m - state.setup_m) < _SAME_SETUP_M).all():
            if fixed_m and state.solver.mode == "fixed" and (setup_m != state.setup_m).any():
                state.solver.site, state.setup_m = Site(np.array(fixed_m)), setup_m
            return state.solver
        site_m = np.array(fixed_m) if fixed_m else self._fix_m(pairs, sky)
        if site_m is None:
            return None
        if mode == "fixed" and not fixed_m:
            mode = "static"
            self._notify_once("no position is stated that could be held fixed: it is estimated")
        arcs_before = state.solver.level.arc if state.solver else 0
        state.solver = Solver(pairs.time, Site(site_m), mode, self._settings.clock, arcs_before)
        state.setup_m = setup_m
        return state.solver

    def _view(self, solver: Solver, pairs: Pairs, sky: Sky) -> tuple[View, list[Event]]:
        view = sky.view(solver.site, pairs.time, pairs.sat, pairs.code_m[:, 0])
        misfit_m = pairs.ionosphere_free(pairs.code_m) - view.modelled_m
        misfit_m = misfit_m[np.isfinite(misfit_m)]
        if median(np.abs(misfit_m - median(misfit_m))) > _ELSEWHERE_M:
            fix_m = self._fix_m(pairs, sky, solver.site.ecef_m)
            if fix_m is not None and math.dist(fix_m, solver.site.ecef_m) > FREE_POSITION_M:
                events = solver.relocate(pairs.time, fix_m)
                return sky.view(solver.site, pairs.time, pairs.sat, pairs.code_m[:, 0]), events
        return view, []

    def _fix_m(self, pairs: Pairs, sky: Sky, guess_m: Floats | None = None) -> Floats | None:
        fix = solve_position(pairs, sky, self._products.ionosphere, guess_m)
        return fix.ecef_m if fix and fix.redundancy else None

    def _solve(self, solver: Solver, seen: Observations, sky: Sky) -> PppResult:
        """Updates the solver, and starts it again if it breaks or stays without a solution."""
        state = self.state
        try:
            result = solver.update(seen, sky)
            state.failing_since = None if result.solution else state.failing_since or seen.time
            if not state.failing_since or abs(seen.time - state.failing_since) < _STUCK_S:
                return result
            cause = f"it has had no solution since {state.failing_since}"
        except np.linalg.LinAlgError as error:
            cause = str(error)
        state.setup_m, state.failing_since = np.inf, None
        self._notices.append(Notice("ppp_restart", f"PPP starts again at {seen.time}: {cause}"))
        return PppResult(None, "no_solution")

    def _shift_m(self, site: Site, time: GpsTime) -> Floats:
        products, info = self._products, self._info
        loading = products.ocean_loading(self._name, info)
        return reference_point_m(site, time, info.antenna_enu_m or (0, 0, 0), loading, products.pole(time))

    def _report_missing_models(self, seen: Observations, antenna: Antenna | None) -> None:
        if antenna is None:
            name = f'the antenna "{self._info.antenna_type}"' if self._info.antenna_type else "its antenna"
            self._notify_once(f"no ANTEX file has {name}: the height can be off by 0.1 m")
        if seen.hardware.uncalibrated.any():
            names = " ".join(map(sat_name, seen.sat[seen.hardware.uncalibrated].tolist()))
            self._notify_once(
                f"no ANTEX file has {names}: the offsets of such satellites are estimated", "satellites"
            )

    def _notify_once(self, text: str, topic: str = "") -> None:
        """Gives one notice for each topic or text."""
        if (topic or text) not in self._told:
            self._told.add(topic or text)
            self._notices.append(Notice("ppp_model_missing", text))
