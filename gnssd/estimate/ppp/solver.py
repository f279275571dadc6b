"""One station's PPP filter, with its tests for moves and clock events. Its state is plain data."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.geodesy import Site
from gnssd.core.saved import Saved, fill
from gnssd.core.signals import SAT_LIMIT
from gnssd.core.time import DAY_S, GpsTime
from gnssd.estimate.clock_events import ClockWatch, Event
from gnssd.estimate.pairs import split_pair
from gnssd.estimate.ppp.clock_datum import ClockDatum, ReferenceChooser
from gnssd.estimate.ppp.filter import Outcome, PppFilter
from gnssd.estimate.ppp.model import Observations, Turns
from gnssd.estimate.ppp.moves import MoveWatch
from gnssd.estimate.ppp.solution import BiasState, Oscillator, PositionMode, PppSolution
from gnssd.estimate.ppp.states import CLOCK, POSITION, TROPOSPHERE
from gnssd.models.sky import Sky

FEWEST_SATELLITES = 4

_STATIC_WALK_M2_PER_S = 0.001**2 / DAY_S  # follows the plates and the seasons; this and all below are tuned
_RECENTRE_M = 3.0
_CONVERGED_POSITION_M, _CONVERGED_CLOCK_S = 0.2, 1e-9
_CONVERGED_AGE_S = 1200  # by when a clock's sigma is that of the code biases, which time does not lessen
_STILL_CONVERGED = 2.5


@dataclass(frozen=True, slots=True)
class PppResult:
    solution: PppSolution | None
    withheld: str  # why there is no converged solution, or ""
    events: list[Event] = field(default_factory=list)


class Solver:
    def __init__(
        self, time: GpsTime, site: Site, mode: PositionMode, oscillator: Oscillator, arcs_before: int = 0
    ) -> None:
        self.site = site  # the marker, minus the filter's position
        self.mode, self.turns, self.level = mode, Turns(), ClockDatum()
        self.level.arc = arcs_before
        self._oscillator: Oscillator = oscillator
        self._filter = PppFilter(oscillator, 0.0)
        self._reference, self._moves, self._clock_watch = ReferenceChooser(), MoveWatch(time), ClockWatch()
        self._converged = False
        self._biases: BiasState = "none"
        if mode != "fixed":
            self._free_position()

    @property
    def marker_m(self) -> Floats:
        return self.site.ecef_m + self._filter.states.mean[POSITION]

    def save(self) -> Saved:
        """Saves all but the clock's watch, which begins anew."""
        return {
            "site_m": self.site.ecef_m,
            "mode": self.mode,
            "filter": self._filter.save(),
            "wind_up_cycles": self.turns.wind_up_cycles,
            "recovered_s": self.turns.recovered_s,
            "level": self.level.save(),
            "reference": self._reference.save(),
            "moves": self._moves.save(),
            "converged": self._converged,
            "biases": self._biases,
        }

    @classmethod
    def restored(cls, saved: Saved, oscillator: Oscillator, *, same_arcs: bool) -> Solver:
        """Restores a solver. With `same_arcs`, the arcs' numbers go on from those that it knew."""
        solver = cls(GpsTime(0), Site(saved["site_m"]), saved["mode"], oscillator)
        solver._filter.restore(saved["filter"])
        fill(solver.turns.wind_up_cycles, saved["wind_up_cycles"])
        fill(solver.turns.recovered_s, saved["recovered_s"])
        solver.level.restore(saved["level"])
        solver._reference.restore(saved["reference"])
        solver._moves.restore(saved["moves"])
        solver._converged, solver._biases = saved["converged"], saved["biases"]
        for each in () if same_arcs else (solver._filter, solver._moves.witness):
            each.states.end_arcs(np.arange(SAT_LIMIT))
        return solver

    def relocate(self, time: GpsTime, near_m: Floats) -> list[Event]:
        """Moves the site to an antenna that is too far from it for the filter to find."""
        move_m = near_m - self.marker_m
        self._recentre(near_m - self.site.ecef_m)
        for each in self._filter, self._moves.witness:
            each.states.mean[POSITION] = 0
            each.free_position()
        return [] if self.mode == "kinematic" else [self._moved(time, move_m)]

    def update(self, seen: Observations, sky: Sky) -> PppResult:
        """Solves one epoch. The observations are of `site`, which this call may change."""
        states, events, standing = self._filter.states, [], self.mode != "kinematic"
        reference = self._reference.choose(seen.time, seen.code_pair, states.reference_pair)
        if not states.reference_pair:
            states.refer_to(reference)
        if not standing:
            self._filter.free_position()
        equations = self._filter.predict(seen, sky)
        if self._filter.new_products:
            self._clock_watch.forget()
        if standing and (move_m := self._moves.sudden_move_m(equations)) is not None:
            events.append(self._moved(seen.time, move_m))
            equations.weigh()
        outcome = None if self._moves.in_doubt else self._filter.correct(seen, equations)
        if outcome and outcome.continued < 2:
            self.level.restart()
        if reference != states.reference_pair:
            states.refer_to(reference)
            self.level.restart()
            self._clock_watch.forget()
        if outcome is None or outcome.satellites < FEWEST_SATELLITES:
            return PppResult(None, "no_solution" if outcome else "antenna_moving", events)

        self.level.update(seen.time, outcome.code_shift_m)
        solution = self._solution(seen, outcome, sky)
        if standing and (move_m := self._moves.slow_move_m(seen, sky, self._filter)) is not None:
            self._start_again()
            return PppResult(None, "antenna_moving", [*events, self._moved(seen.time, move_m)])
        if solution.converged:
            sigma_s = math.sqrt(states.covariance[CLOCK, CLOCK]) / LIGHT_M_S
            events += self._clock_watch.update(seen.time, solution.clock_s, sigma_s)
        if math.hypot(*states.mean[POSITION]) > _RECENTRE_M:
            self._recentre(states.mean[POSITION].copy())
        return PppResult(solution, "" if solution.converged else "converging", events)

    def _free_position(self) -> None:
        self._filter.free_position()
        self._filter.position_walk_m2_per_s = _STATIC_WALK_M2_PER_S
        self.mode = "static" if self.mode == "fixed" else self.mode

    def _moved(self, time: GpsTime, move_m: Floats) -> Event:
        self._free_position()
        self._moves.began = time
        self._clock_watch.forget()
        return Event("antenna_moved", time, tuple((self.site.axes @ move_m).tolist()))

    def _start_again(self) -> None:
        """Starts a new filter, since a move that was found late has spoilt every state."""
        self._filter, self._reference = PppFilter(self._oscillator, 0.0), ReferenceChooser()
        self.level.restart()

    def _recentre(self, shift_m: Floats) -> None:
        self.site = Site(self.site.ecef_m + shift_m)
        for each in self._filter, self._moves.witness:
            each.states.mean[POSITION] -= shift_m

    def _solution(self, seen: Observations, outcome: Outcome, sky: Sky) -> PppSolution:
        states, axes = self._filter.states, self.site.axes
        variance = states.covariance.diagonal()
        sigma_enu_m = np.sqrt(np.vecdot(axes @ states.covariance[POSITION, POSITION], axes))
        clock_sigma_s = math.sqrt(variance[CLOCK] + self.level.lag_m**2) / LIGHT_M_S
        slack = _STILL_CONVERGED if self._converged and self.level.age_s else 1
        self._converged = math.hypot(*sigma_enu_m) < slack * _CONVERGED_POSITION_M and (
            clock_sigma_s < slack * _CONVERGED_CLOCK_S or self.level.age_s >= _CONVERGED_AGE_S
        )
        wet_m, north_m, east_m = states.mean[TROPOSPHERE].tolist()
        system = split_pair(states.reference_pair)[0]
        return PppSolution(
            time=seen.time,
            mode=self.mode,
            marker_m=self.marker_m,
            sigma_enu_m=sigma_enu_m,
            clock_s=float(states.mean[CLOCK] - self.level.lag_m) / LIGHT_M_S,
            clock_sigma_s=clock_sigma_s,
            arc=self.level.arc,
            reference_pair=states.reference_pair,
            biases=self._bias_state(seen),
            products=sky.producers.get(system) or next(iter(sky.producers.values())),
            zenith_delay_m=seen.zenith_m + wet_m,
            zenith_sigma_m=math.sqrt(variance[TROPOSPHERE.start]),
            gradients_m=(north_m, east_m),
            satellites=outcome.satellites,
            rejected=outcome.rejected,
            phase_rms_m=outcome.phase_rms_m,
            converged=self._converged,
        )

    def _bias_state(self, seen: Observations) -> BiasState:
        own = seen.code_pair == self._filter.states.reference_pair
        if own.any():
            known = seen.hardware.bias_m[own].any()
            self._biases = (
                "applied" if known else "estimated" if seen.hardware.bias_sigma_m[own].any() else "none"
            )
        return self._biases
