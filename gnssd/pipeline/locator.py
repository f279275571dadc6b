"""Where a station's antenna is: as stated, if the data bears that out, else as surveyed."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from gnssd.core.arrays import Floats, Vector
from gnssd.core.geodesy import Site, is_on_earth
from gnssd.core.records import Notice
from gnssd.core.saved import Saved, ns_of, time_of
from gnssd.core.time import GpsTime
from gnssd.estimate.pairs import Pairs
from gnssd.estimate.position import solve_position
from gnssd.estimate.survey import Survey
from gnssd.pipeline.products import Products

Origin = Literal["configured", "sinex", "input", "survey"]

_WHOSE = {"configured": "configured position", "sinex": "SINEX position", "input": "position in the input"}
_DISAGREEMENT_SIGMAS = 3.0
_UNUSABLE_M = 30.0
_FOLLOWED_M = 0.25
# The time between fixes, by how long the survey has run.
_SCHEDULE_S = ((3600, 300.0), (60, 30.0), (0, 0.0))


class Locator:
    def __init__(self, products: Products) -> None:
        self.site: Site | None = None
        self.origin: Origin = "survey"
        self.disagreement_m = np.nan
        self.survey = Survey()
        self.faults: dict[str, str] = {}  # as in `StationResult`
        self._products = products
        self._stated_m: Floats | None = None
        self._stated_by: Origin = "input"
        self._last_fix: GpsTime | None = None
        self.from_sinex = False  # of the position that is stated next, unless that is configured
        self._warned = False

    def state(self, antenna_m: Floats | None, configured: bool) -> None:
        antenna_m = antenna_m if antenna_m is not None and is_on_earth(antenna_m) else None
        self._stated_m = antenna_m
        self._stated_by = "configured" if configured else "sinex" if self.from_sinex else "input"
        self._choose()

    def save(self) -> Saved:
        return {
            "survey": self.survey.save(),
            "site_m": self.site.ecef_m if self.site else None,
            "last_fix_ns": ns_of(self._last_fix),
        }

    def restore(self, saved: Saved) -> None:
        """All or nothing."""
        (survey := Survey()).restore(saved["survey"])
        site = None if saved["site_m"] is None else Site(saved["site_m"])
        self.survey, self.site, self._last_fix = survey, site, time_of(saved["last_fix_ns"])
        self._choose()

    def refutes(self, position_m: Floats | Vector) -> bool:
        """Whether the survey puts the station somewhere else altogether."""
        surveyed_m, limit_m = self.survey.ecef_m, _UNUSABLE_M + _DISAGREEMENT_SIGMAS * self.survey.sigma_m
        return surveyed_m is not None and math.dist(position_m, surveyed_m) > limit_m

    @property
    def only_checks(self) -> bool:
        """The site is a stated one that the survey bears out, so the next fix is in no hurry."""
        return self.origin != "survey" and self.survey.ecef_m is not None and not self.survey.in_doubt

    def is_due(self, time: GpsTime) -> bool:
        survey = self.survey
        interval_s = next(interval_s for span_s, interval_s in _SCHEDULE_S if survey.span_s >= span_s)
        return not self._last_fix or abs(time - self._last_fix) >= interval_s or survey.in_doubt

    def update(self, pairs: Pairs) -> list[Notice]:
        if not self.is_due(pairs.time):
            return []
        survey = self.survey
        self._last_fix = pairs.time
        fix = solve_position(pairs, self._products.sky(pairs.time), self._products.ionosphere, survey.ecef_m)
        if fix is None:
            return []
        survey.add(fix)
        self._choose()
        if self._warned or not self.disagreement_m > _DISAGREEMENT_SIGMAS * survey.sigma_m:
            self._warned &= self.disagreement_m > survey.sigma_m
            return []
        self._warned = True
        whose = _WHOSE[self._stated_by]
        surveyed = ", ".join(f"{value_m:.1f}" for value_m in fix.ecef_m)
        outcome = "the survey is used" if self.origin == "survey" else "check it"
        text = (
            f"the {whose} is {self.disagreement_m:.1f} m from the survey (last fix [{surveyed}]): {outcome}"
        )
        return [Notice("position_mismatch", text)]

    def _choose(self) -> None:
        stated_m, surveyed_m = self._stated_m, self.survey.ecef_m
        self.disagreement_m = (
            np.nan if stated_m is None or surveyed_m is None else math.dist(stated_m, surveyed_m)
        )
        if stated_m is not None and (self._stated_by == "configured" or not self.refutes(stated_m)):
            self.origin = self._stated_by
            self._move(stated_m, 0)
        elif surveyed_m is not None:
            self.origin = "survey"
            self._move(surveyed_m, _FOLLOWED_M)

    def _move(self, ecef_m: Floats, least_m: float) -> None:
        if self.site is None or np.linalg.norm(ecef_m - self.site.ecef_m) > least_m:
            self.site = Site(ecef_m)
