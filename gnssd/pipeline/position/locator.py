"""Chooses a station's antenna position: as stated, if the SPP survey bears that out, else as surveyed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from gnssd.core.arrays import Floats, Vector
from gnssd.core.geodesy import Site, is_on_earth
from gnssd.core.records import Notice
from gnssd.core.saved import Saved, ns_of, time_of
from gnssd.core.station import OTHER_DATUM_M, StationInfo
from gnssd.core.time import GpsTime
from gnssd.estimate.integrity.antenna_move import Ranges
from gnssd.estimate.pairs import Pairs
from gnssd.estimate.spp import solve_position
from gnssd.estimate.survey import Survey
from gnssd.pipeline.position.hold import PositionHold, StatedChange
from gnssd.pipeline.products import Products

Origin = Literal["configured", "sinex", "input", "survey"]

_WHOSE = {"configured": "configured position", "sinex": "SINEX position", "input": "position in the input"}
_DISAGREEMENT_SIGMAS = 3.0  # this and all below are tuned
_UNUSABLE_M = 30.0
_FOLLOWED_M = 0.25
_ROUGH_SIGMA_M = 1.0
_SEEN_FIXES = 3  # a single fix may be far off under a disturbed ionosphere
_CLEARED_SHARE = 0.75
_REPORTED_S = 60.0
PHASE_CENTER_M = 1.0  # from the reference point: an antenna's offset, and decades of plate motion
# The time between fixes, by how long the survey has run.
_SCHEDULE_S = ((3600, 300.0), (60, 30.0), (0, 0.0))


class Locator:
    def __init__(self, products: Products) -> None:
        self.site: Site | None = None
        self.origin: Origin = "survey"
        self.disagreement_m = np.nan
        self.survey, self.hold = Survey(), PositionHold()
        self.on_move: Callable[[], None] = lambda: None  # when a fix has made the hold give way
        self.phase_center_m: Vector | None = None  # a configured one, to check
        self.faults: dict[str, str] = {}  # as in `StationResult`
        self._products = products
        self._stated_m: Floats | None = None
        self._stated_by: Origin = "input"
        self._last_fix: GpsTime | None = None
        self.from_sinex = False  # of the position that is stated next, unless that is configured
        self._has_news = False
        self._fixes = 0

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
            "hold": self.hold.save(),
        }

    def restore(self, saved: Saved) -> None:
        """Restores the survey, the site and the hold: all of them, or none."""
        (survey := Survey()).restore(saved["survey"])
        site = None if saved["site_m"] is None else Site(saved["site_m"])
        hold, last_fix = PositionHold(), time_of(saved["last_fix_ns"])
        if "hold" in saved:
            hold.restore(saved["hold"])
        else:  # a stream has its position from RTCM, though such a file does not say so
            hold.held = StationInfo(placed_by="1005")
        self.survey, self.hold, self.site, self._last_fix = survey, hold, site, last_fix
        self._choose()

    def refutes(self, position_m: Floats | Vector) -> bool:
        """Whether the survey puts the station somewhere else altogether."""
        surveyed_m, limit_m = self.survey.ecef_m, _UNUSABLE_M + _DISAGREEMENT_SIGMAS * self.survey.sigma_m
        return surveyed_m is not None and math.dist(position_m, surveyed_m) > limit_m

    @property
    def is_rough(self) -> bool:
        """The site is that of a young survey, which still wanders by metres."""
        return self.origin == "survey" and self.survey.sigma_m > _ROUGH_SIGMA_M

    @property
    def only_checks(self) -> bool:
        """The site is a stated one that the survey bears out, so the next fix is in no hurry."""
        in_doubt = self.survey.in_doubt or self.hold.claim
        return self.origin != "survey" and self.survey.ecef_m is not None and not in_doubt

    def is_due(self, time: GpsTime) -> bool:
        survey, claim = self.survey, self.hold.claim
        if not self._last_fix or survey.in_doubt or self._has_news or (claim and claim.survey.in_doubt):
            return True
        run_s = min(survey.span_s, claim.age_s) if claim else survey.span_s
        return abs(time - self._last_fix) >= next(wait_s for span_s, wait_s in _SCHEDULE_S if run_s >= span_s)

    def report(self, kind: str, text: str) -> list[Notice]:
        """Sets a fault, or ends it with an empty text. Gives a notice at its start."""
        before, self.faults[kind] = self.faults.get(kind), text
        self._has_news |= bool(before) != bool(text)
        return [Notice(kind, text, _REPORTED_S)] if text and not before else []

    def update(self, pairs: Pairs) -> list[Notice]:
        if not self.is_due(pairs.time):
            return []
        self._last_fix = pairs.time
        sky, ionosphere = self._products.sky(pairs.time), self._products.ionosphere
        if fix := solve_position(pairs, sky, ionosphere, self.survey.ecef_m):
            self._fixes += 1
            self.survey.add(fix)
            if survey := self.hold.weigh(fix, Ranges.of(fix, pairs, sky)):
                self.survey, self._fixes = survey, 1
                self.on_move()
            self._choose()
        notices = [notice for fault in self._faults() for notice in self.report(*fault)]
        self._has_news = False
        return notices

    def _faults(self) -> Iterator[tuple[str, str]]:
        """The faults that there is evidence on, each with an empty text if all is well."""
        if (mismatch := self._mismatch()) is not None:
            yield "position_mismatch", mismatch
        if (mismatch := self._phase_center_mismatch()) is not None:
            yield "phase_center_mismatch", mismatch

    def _against_survey(self, kind: str, position_m: Floats | Vector) -> str | None:
        """How far off it is, if too far. None while the survey cannot tell."""
        survey = self.survey
        if survey.ecef_m is None or (self._fixes < _SEEN_FIXES and not self.refutes(position_m)):
            return None
        if not survey.contradicts(position_m, _CLEARED_SHARE if self.faults.get(kind) else 1):
            return ""
        surveyed = ", ".join(f"{value_m:.1f}" for value_m in survey.ecef_m)
        distance_m, limit_m = math.dist(position_m, survey.ecef_m), survey.limit_m(position_m)
        return f"{distance_m:.1f} m from the survey [{surveyed}], where {limit_m:.1f} m is possible"

    def _mismatch(self) -> str | None:
        if (claim := self.hold.refused) and isinstance(claim, StatedChange) and claim.is_in_header:
            return f"a later header's position is {claim.distance_m:.1f} m off: the earlier one is kept"
        if self._stated_m is None:
            return ""
        far = self._against_survey("position_mismatch", self._stated_m)
        outcome = "the survey is used" if self.origin == "survey" else "check it"
        return far and f"the {_WHOSE[self._stated_by]} is {far}: {outcome}"

    def _phase_center_mismatch(self) -> str | None:
        if (center_m := self.phase_center_m) is None:
            return ""
        far = self._against_survey("phase_center_mismatch", center_m)
        if not far and self.site and self.origin != "survey":
            distance_m, surveyed_m = math.dist(center_m, self.site.ecef_m), self.survey.ecef_m
            # An input's position may be the wrong one of the two.
            trusted = self.origin != "input" or (
                surveyed_m is not None and self.disagreement_m < math.dist(center_m, surveyed_m)
            )
            if trusted and distance_m > (PHASE_CENTER_M if self.origin == "sinex" else OTHER_DATUM_M):
                far = f"{distance_m:.1f} m from the antenna by the {_WHOSE[self.origin]}"
        return far and f"timing.phase_center is {far}: each metre moves REFSYS by up to 3 ns"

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
