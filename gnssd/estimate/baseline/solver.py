"""Solves one baseline from pairs of epochs. Its state is plain data, and refers to no product."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.geodesy import enu_axes
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.estimate.baseline.equations import EpochEquations
from gnssd.estimate.baseline.model import Differences, End, differences
from gnssd.estimate.baseline.session import Session, Setup
from gnssd.estimate.baseline.slips import SlipTracker, Tracked
from gnssd.estimate.baseline.solution import LONG_M, BaselineSettings, Solution, window_of
from gnssd.estimate.baseline.watch import Watch
from gnssd.models.antennas import on_band
from gnssd.models.sky import Sky

# Tuned.
_SHORT_WATCH_S, _LONG_WATCH_S = 600, HOUR_S
_FEWEST_SATELLITES = 4
_LINEAR_M = 30.0  # the model is set up again if the vector is this far from what it took
_SAME_SETUP_M = 1e-4
_EAGER_EPOCHS = 10  # until the first fix, so many epochs are solved one by one, and then every so many


@dataclass(slots=True)
class BaselineResult:
    solutions: list[Solution] = field(default_factory=list)  # of the periods that have ended
    moved: bool = False
    tracked: Tracked | None = None


class BaselineSolver:
    """Keeps a session for each period, and watches the vector for a move."""

    def __init__(self, settings: BaselineSettings) -> None:
        self.settings, self.watch = settings, Watch(settings.least_move_m)
        self.current: Solution | None = None  # of the last minutes, or of the last hour if it is long
        self.withheld = "no_common_epochs"
        self.first_fix_s = math.nan  # after the first epoch
        self.epochs = self.slips = self.repaired_slips = 0
        self._tracker = SlipTracker()
        self._sessions: dict[int, Session] = {}
        self._setup: Setup | None = None
        self._antennas_m = np.zeros(6)
        self._offset_m = np.zeros(3)  # of the vector from the setup's
        self._first: GpsTime | None = None

    def update(self, time: GpsTime, base: End, rover: End, sky: Sky) -> BaselineResult:
        result = self.advance(time)
        # A model of one end alone would bring in what mostly cancels between the two.
        if not (base.antenna and rover.antenna):
            base, rover = replace(base, antenna=None), replace(rover, antenna=None)
        if not (base.loading and rover.loading):
            base, rover = replace(base, loading=None), replace(rover, loading=None)
        setup = self._set_up(base, rover, result)
        seen = _in_company(differences(time, base, rover, setup.vector_m, sky, self.settings))
        if len(set(seen.sat.tolist())) < _FEWEST_SATELLITES:
            self.withheld = "too_few_satellites" if sky.locates(base.epoch.sat).any() else "no_ephemeris"
            return result
        tracked = result.tracked = self._tracker.update(seen, self._offset_m)
        self._accumulate(tracked, setup)
        watched = self._sessions[self._watch_s]
        eager = self.epochs <= _EAGER_EPOCHS or watched.epochs % _EAGER_EPOCHS == 0
        if eager and not (self.current and self.current.fixed):
            self._publish(_solve(watched, final=False))
        self.withheld = "" if self.current else "converging"
        return result

    def advance(self, time: GpsTime | None) -> BaselineResult:
        """Ends the periods that this time is not in; without a time, all."""
        result = BaselineResult()
        for period_s, session in sorted(self._sessions.items()):
            if time is None or window_of(time, period_s) != window_of(session.start, period_s):
                del self._sessions[period_s]
                wanted = period_s in self.settings.periods_s
                solution = _solve(session, final=wanted)
                if solution and wanted:
                    result.solutions.append(solution)
                if solution and period_s == self._watch_s:
                    self._publish(solution)
                    result.moved = solution.fixed and self.watch.add(solution)
        return result

    @property
    def _watch_s(self) -> int:
        return _LONG_WATCH_S if self._setup and self._setup.length_m > LONG_M else _SHORT_WATCH_S

    def _set_up(self, base: End, rover: End, result: BaselineResult) -> Setup:
        """Starts again when an antenna is described anew, or the vector turns out to be another."""
        antennas_m = np.concatenate(
            [on_band(end.antenna, 0, 1).offset_m + end.antenna_enu_m for end in (base, rover)]
        )
        far = math.hypot(*self._offset_m) > _LINEAR_M
        if self._setup and not far and np.abs(antennas_m - self._antennas_m).max() < _SAME_SETUP_M:
            return self._setup
        if self.epochs > _EAGER_EPOCHS:  # streams describe their antennas within the first minutes
            result.solutions += self.advance(None).solutions
        vector_m: Floats = (
            self._setup.vector_m + self._offset_m if self._setup else rover.marker_m - base.marker_m
        )
        self._setup = Setup(vector_m, enu_axes(base.marker_m), base.antenna is not None, self.settings.ratio)
        self._sessions, self._tracker = {}, SlipTracker()
        self._antennas_m, self._offset_m, self.current = antennas_m, np.zeros(3), None
        return self._setup

    def _accumulate(self, tracked: Tracked, setup: Setup) -> None:
        time, spacing_s = tracked.seen.time, self._tracker.spacing_s
        spacing_s = spacing_s if math.isfinite(spacing_s) else self.settings.interval_s
        equations = EpochEquations.of(tracked.seen, setup.length_m, self._offset_m)
        normals = equations.normals()
        for period_s in {*self.settings.periods_s, self._watch_s}:
            session = self._sessions.get(period_s)
            if session and session.is_full:
                try:
                    session.settle(np.union1d(self._tracker.open_arcs(time.seconds), tracked.arc))
                except np.linalg.LinAlgError:
                    session = None
            self._sessions[period_s] = session = session or Session(period_s, time, setup)
            session.add(tracked, equations, normals, spacing_s)
        self._first, self.epochs = self._first or time, self.epochs + 1
        self.slips += int(tracked.slipped.sum())
        self.repaired_slips += int(tracked.repaired.sum())

    def _publish(self, solution: Solution | None) -> None:
        if solution and self._setup and self._first:
            self.current = solution
            change_m = solution.vector_m - self._setup.vector_m - self._offset_m
            if solution.fixed or math.hypot(*change_m) > 2 * math.hypot(*solution.sigma_enu_m):
                self._offset_m = self._offset_m + change_m
            if solution.fixed and math.isnan(self.first_fix_s):
                self.first_fix_s = solution.time - self._first


def _in_company(seen: Differences) -> Differences:
    """Drops each signal that only one satellite has, since it makes no double difference."""
    company = (seen.group[:, None] == seen.group).sum(axis=1) > 1
    return seen if company.all() else seen[company]


def _solve(session: Session, *, final: bool) -> Solution | None:
    with suppress(np.linalg.LinAlgError):
        return session.solve(final=final)
    return None
