"""Holds the position and antenna height that an input has stated, until the data bears out a change."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gnssd.core.arrays import Floats, as_vector
from gnssd.core.saved import Saved
from gnssd.core.station import NOWHERE, StationInfo
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.estimate.integrity.antenna_move import Ranges, has_moved
from gnssd.estimate.spp import Fix
from gnssd.estimate.survey import Survey

# Tuned.
SAME_M = 0.01
_FIRST_S = 60.0  # a value that has stood no longer may have been a stray one
_ESTABLISHED_S = HOUR_S
_RECENT_S = 600.0
_OTHER_ANTENNA_M = 0.5  # by so much the reference point may change with the antenna
_HARMLESS_M = 1.0
# As logarithms. The first is no evidence to speak of, and the last what three standard deviations give.
_SLIGHT_ODDS, _LIKELY_ODDS, _SURE_ODDS = 0.5, 1.0, 4.5
_KEPT_FIXES, _KEPT_SPACING_S = 24, 25.0
# These names are the stored ones, and stay if an attribute is renamed.
_INFO_TEXTS = (
    "antenna_type", "antenna_radome", "antenna_serial", "receiver_type", "receiver_firmware",
    "receiver_serial", "placed_by",
)  # fmt: skip
_INFO_VECTORS = "marker_m", "antenna_enu_m"


@dataclass(slots=True)
class StatedChange:
    """A position or antenna height that the input states in place of the held one."""

    stated: StationInfo
    shift_m: Floats  # of the antenna, ECEF
    offset_change_m: float  # of the antenna from the marker
    surveyed_m: Floats | None  # before the input began to differ
    survey: Survey = field(default_factory=Survey)  # since then
    age_s: float = 0.0
    unchanged_s: float = 0.0
    has_stayed: bool = False  # the ranges have shown no move since before it was first stated

    @property
    def distance_m(self) -> float:
        return float(np.linalg.norm(self.shift_m))

    @property
    def is_in_header(self) -> bool:
        return bool(self.stated.marker_m and not self.stated.placed_by)


class PositionHold:
    """Judges each stated change from the held values, so that small steps add up. Times are the data's."""

    def __init__(self) -> None:
        self.held = StationInfo()
        self.claim: StatedChange | None = None
        self.refused: StatedChange | str | None = None  # lately; NOWHERE for a position that is not on Earth
        self.accepted: StatedChange | None = None  # until its owner has acted on it
        self._pending: StatedChange | str | None = None
        self._is_nowhere = False
        self._served = StationInfo()  # what the held values come to, with the configuration and SINEX
        self._stood_s = self._calm_s = 0.0
        self._new_antenna_s = math.inf  # how long ago
        self._time: GpsTime | None = None
        self._ranges: deque[Ranges] = deque(maxlen=_KEPT_FIXES)

    @property
    def in_doubt(self) -> bool:
        """Whether the antenna may well have moved by enough to mislead a rover."""
        if (claim := self.claim) is None or claim.distance_m < _HARMLESS_M:
            return False
        odds = self._odds(claim, claim.survey, self._start_m(claim))
        return claim.survey.ecef_m is None or odds > (_LIKELY_ODDS if claim.has_stayed else 0)

    def save(self) -> Saved:
        return {"held": save_equipment(self.held), "stood_s": self._stood_s}

    def restore(self, saved: Saved) -> None:
        """Restores the held values. What the input has stated since the start must be offered again."""
        self.held, self._stood_s = restore_equipment(saved["held"]), float(saved["stood_s"])

    def offer(
        self, given: StationInfo, resolve: Callable[[StationInfo], StationInfo], survey: Survey
    ) -> None:
        """Takes what the input states. `resolve` gives what is served: an overruled change is not held."""
        self._is_nowhere = given.placed_by == NOWHERE
        self.held, stated = _comparable(self.held, given)
        self._served, offered = resolve(self.held), resolve(stated)
        was_m, now_m = self._served.antenna_m(), offered.antenna_m()
        shift_m = np.zeros(3) if was_m is None or now_m is None else now_m - was_m
        change_m = np.subtract(offered.antenna_enu_m or (0, 0, 0), self._served.antenna_enu_m or (0, 0, 0))
        if offered == self._served:
            self.held, self.claim = stated, None
        elif max(np.linalg.norm(shift_m), np.linalg.norm(change_m)) <= SAME_M:
            self.claim = None
        elif not self.claim or stated != self.claim.stated:
            claim = StatedChange(stated, shift_m, float(np.linalg.norm(change_m)), survey.ecef_m)
            if before := self.claim:
                claim.surveyed_m, claim.survey, claim.age_s = before.surveyed_m, before.survey, before.age_s
            self.claim = claim
            # A header's position is approximate: some receivers write another one each day.
            if claim.is_in_header and self._odds(claim, survey) > -_SURE_ODDS:
                self._accept(claim)

    def note_new_antenna(self) -> None:
        self._new_antenna_s = 0.0

    def advance(self, time: GpsTime) -> None:
        """Moves time on, before each epoch. Accepts a change that needs no evidence from the ranges."""
        step_s, self._time = min(abs(time - (self._time or time)), _FIRST_S), time
        self._new_antenna_s += step_s
        claim = self.claim
        # The ranges have one epoch to bear out a claim. A refusal outlasts it, lest it go unseen.
        self._calm_s = 0.0 if self._pending else self._calm_s + step_s
        self.refused = self._pending or (self.refused if self._calm_s < _FIRST_S else None)
        self._pending = claim or (NOWHERE if self._is_nowhere else None)
        if claim is None:
            self._stood_s += step_s * bool(self.held.marker_m or self.held.antenna_enu_m)
            return
        claim.age_s += step_s
        claim.unchanged_s += step_s
        small = max(claim.distance_m, claim.offset_change_m) < _OTHER_ANTENNA_M
        outlasts = self._stood_s <= _FIRST_S <= claim.unchanged_s
        if claim.age_s < _RECENT_S and (
            (small and self._new_antenna_s < _RECENT_S)
            or (outlasts and self._odds(claim, claim.survey) > -_SLIGHT_ODDS)
        ):
            self._accept(claim)

    def weigh(self, fix: Fix, ranges: Ranges) -> Survey | None:
        """Takes each fix. If that bears out the claim, accepts it and gives the survey to go on with."""
        claim, survey = self.claim, None
        if claim and claim.distance_m > SAME_M:
            claim.survey.add(fix)
            (afresh := Survey()).add(fix)
            if self._has_moved(claim, ranges) and self._odds(claim, afresh) > -_LIKELY_ODDS:
                survey = afresh
            elif self._is_borne_out(claim):
                survey = claim.survey
            if survey:
                self._accept(claim)
        if not self._ranges or abs(fix.time - self._ranges[-1].time) >= _KEPT_SPACING_S:
            self._ranges.append(ranges)
        return survey

    def _has_moved(self, claim: StatedChange, now: Ranges) -> bool:
        """Whether the ranges show the move against every earlier fix. A bad fix shows only against itself."""
        recent = {ago_s: each for each in self._ranges if (ago_s := abs(now.time - each.time)) <= HOUR_S}
        moved = {ago_s: has_moved(each, now, claim.shift_m) for ago_s, each in recent.items()}
        claim.has_stayed |= any(each is False for ago_s, each in moved.items() if ago_s >= claim.age_s)
        told = [each for each in moved.values() if each is not None]  # the oldest first
        return any(told) and told == sorted(told, reverse=True)

    def _is_borne_out(self, claim: StatedChange) -> bool:
        held_m = self._served.antenna_m()
        assert held_m is not None
        if claim.survey.contradicts(held_m + claim.shift_m):
            return False
        outlasts = self._stood_s < min(_RECENT_S, claim.unchanged_s / 2)
        return self._odds(claim, claim.survey, self._start_m(claim)) > (
            _LIKELY_ODDS if outlasts else _SURE_ODDS
        )

    def _start_m(self, claim: StatedChange) -> Floats | None:
        """Where the survey should stay, if not at the held position: that may be in another datum."""
        held_m = self._served.antenna_m()
        if held_m is None or self._stood_s < _ESTABLISHED_S or claim.survey.contradicts(held_m):
            return None
        return claim.surveyed_m

    def _odds(self, claim: StatedChange, survey: Survey, start_m: Floats | None = None) -> float:
        """The log-likelihood ratio of the claim to the held position, or to `start_m` in its place."""
        start_m = self._served.antenna_m() if start_m is None else start_m
        if survey.ecef_m is None or start_m is None or not claim.distance_m:
            return 0.0
        along_m = (survey.ecef_m - start_m) @ claim.shift_m / claim.distance_m
        return float(claim.distance_m * (along_m - claim.distance_m / 2) / survey.error_m(claim.shift_m) ** 2)

    def _accept(self, claim: StatedChange) -> None:
        self.held, self._stood_s, self.accepted = claim.stated, claim.unchanged_s + _FIRST_S, claim
        self.claim = self.refused = self._pending = None
        self._new_antenna_s = math.inf
        self._ranges.clear()


def _comparable(held: StationInfo, given: StationInfo) -> tuple[StationInfo, StationInfo]:
    """The held and the stated place, each with what only the other has: a first value is no change."""
    placed_by = held.placed_by if given.placed_by in (None, NOWHERE) else given.placed_by
    stated = StationInfo(marker_m=given.marker_m, antenna_enu_m=given.antenna_enu_m, placed_by=placed_by)
    held_m, stated_m = held.antenna_m(), stated.antenna_m()
    if held_m is None:
        return stated if stated.marker_m or not held.antenna_enu_m else held, stated
    if stated_m is None:  # the stream has yet to repeat it
        return held, held
    if not placed_by:  # a header's antenna height is from the station's log
        return replace(held, antenna_enu_m=stated.antenna_enu_m), stated
    if (held.placed_by, placed_by) == ("1005", "1006"):  # 1005 has no height
        return stated.with_antenna_at(held_m), stated
    if (held.placed_by, placed_by) == ("1006", "1005"):
        return held, held.with_antenna_at(stated_m)
    return held, stated


def save_equipment(info: StationInfo) -> Saved:
    """The position, the antenna and the receiver, as far as they are stated."""
    texts = {name: text for name in _INFO_TEXTS if (text := getattr(info, name)) is not None}
    return texts | {name: list(vector) for name in _INFO_VECTORS if (vector := getattr(info, name))}


def restore_equipment(saved: Saved) -> StationInfo:
    vectors: Saved = {name: as_vector(saved[name]) for name in _INFO_VECTORS if name in saved}
    return StationInfo(**{name: saved.get(name) for name in _INFO_TEXTS}, **vectors)
