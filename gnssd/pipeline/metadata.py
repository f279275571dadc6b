"""Merges a station's metadata from its input, its configuration and SINEX, and reports where they differ."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from gnssd.core.records import Notice
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.models.coordinates import YEAR_S, CoordinateStore, outside_s, station_at
from gnssd.pipeline.position.hold import SAME_M, StatedChange
from gnssd.pipeline.station import StationPipeline

_CODE = re.compile(r"(\w{4})(\d\d[A-Z]{3})?")  # alone, or in a long IGS name
_REVIEW_S = 600
_SAME_SITE_M = 100.0  # tuned
_SAME_HEIGHT_M = 0.001


class Description:
    """Describes one station to its pipeline. Codes are not unique, so SINEX counts only if it is near."""

    def __init__(self, pipeline: StationPipeline, coordinates: CoordinateStore) -> None:
        self._pipeline, self._coordinates = pipeline, coordinates
        self._input = StationInfo()
        self._reviewed: tuple[object, ...] = ()
        self._published: StationInfo | None = None
        self._covers = False  # the solution was made from data of this time
        self._told: set[str] = set()
        self.stream_mismatch = ""  # how the input's RTCM differs from the configuration
        self._told_mismatch = False
        pipeline.locator.on_move = self._describe
        pipeline.locator.phase_center_m = pipeline.settings.timing.phase_center_m

    @property
    def given(self) -> StationInfo:
        """What the input has said."""
        return self._input

    def resume(self, before: Description) -> None:
        """Goes on holding what was held before a reload. The input's facts must then be given again."""
        self._pipeline.resume(before._pipeline)
        self._pipeline.locator.hold = before._pipeline.locator.hold

    def take_input(self, info: StationInfo) -> None:
        before, self._input, self._reviewed = self._input, self._input.updated(info), ()
        if _is_other(before.antenna_type, info.antenna_type) or _is_other(
            before.antenna_serial, info.antenna_serial
        ):
            self._pipeline.locator.hold.note_new_antenna()
        self._describe()

    def update(self, time: GpsTime) -> list[Notice]:
        """Reviews the held position and SINEX. Call it before each epoch."""
        notices = self._follow_hold(time) + self._follow_sinex(time)
        if self.stream_mismatch and not self._told_mismatch:
            notices.append(Notice("stream_mismatch", self.stream_mismatch))
        self._told_mismatch = bool(self.stream_mismatch)
        return notices

    def _follow_hold(self, time: GpsTime) -> list[Notice]:
        locator = self._pipeline.locator
        hold = locator.hold
        hold.advance(time)
        notices = locator.report("position_jump", _refusal(hold.refused))
        if claim := hold.accepted:
            hold.accepted = None
            self._describe()
            if not claim.is_in_header:
                notices.append(Notice("position_changed", f"{_change(claim)}: the new one is used"))
        return notices

    def _follow_sinex(self, time: GpsTime) -> list[Notice]:
        surveyed = self._pipeline.locator.survey.ecef_m is not None
        state = time.floor(_REVIEW_S), self._coordinates.revision, surveyed
        if state == self._reviewed:
            return []
        self._reviewed, before = state, (self._published, self._covers)
        texts = self._review(time, surveyed)
        if (self._published, self._covers) != before:
            self._describe()
        fresh, self._told = [text for text in texts if text not in self._told], set(texts)
        return [Notice("sinex_mismatch", text) for text in fresh]

    def _review(self, time: GpsTime, surveyed: bool) -> list[str]:
        self._published = None
        names = self._pipeline.settings.name, self._input.marker_name or ""
        codes = [found[1] for name in names if (found := _CODE.fullmatch(name.upper()))]
        solution = next(filter(None, (self._coordinates.best(code, time) for code in codes)), None)
        stated_m = self._pipeline.settings.info.marker_m or self._input.marker_m
        if solution is None or not (surveyed or stated_m):
            return []
        published = station_at(solution, time)
        assert published.marker_m
        if surveyed and self._pipeline.locator.refutes(published.marker_m):
            return [f"the SINEX station {solution.station} is somewhere else, and is not used"]
        if not surveyed and stated_m and math.dist(stated_m, published.marker_m) > _SAME_SITE_M:
            return []
        self._published, self._covers = published, not outside_s(solution, time)
        texts = []
        if not solution.velocity_m_per_year and outside_s(solution, time) > YEAR_S:
            day = solution.epoch.calendar().date()
            texts.append(f"the SINEX position is of {day} and has no velocity: it may be decimetres off")
        ours, theirs = self._antenna_type(), published.antenna_type
        if ours and theirs and ours != theirs:
            texts.append(f'the antenna is taken as "{ours}", but SINEX has "{theirs}"')
        return texts

    def _antenna_type(self) -> str:
        return (self._pipeline.settings.info.antenna_type or self._input.antenna_type or "").upper()

    def _describe(self) -> None:
        pipeline, locator = self._pipeline, self._pipeline.locator
        configured, had_sinex = pipeline.settings.info, locator.from_sinex
        locator.from_sinex = bool(self._published and not configured.marker_m)
        locator.hold.offer(
            self._input, lambda place: self._resolve(place).updated(configured), locator.survey
        )
        info = self._resolve(locator.hold.held)
        if had_sinex:  # its eccentricity must not outlast its position
            info = replace(info, antenna_enu_m=info.antenna_enu_m or (0.0, 0.0, 0.0))
        pipeline.describe(info)
        self.stream_mismatch = _stream_mismatch(self._input, configured, info.updated(configured))

    def _resolve(self, place: StationInfo) -> StationInfo:
        """The input's facts with this marker and antenna offset."""
        info = replace(self._input, marker_m=place.marker_m, antenna_enu_m=place.antenna_enu_m)
        offset_m, antenna_m = self._pipeline.settings.info.antenna_enu_m, place.antenna_m()
        if offset_m and place.placed_by and antenna_m is not None:  # RTCM has stated the antenna's point
            info = replace(info, antenna_enu_m=offset_m).with_antenna_at(antenna_m)
        return self._improved(info, self._published) if self._published else info

    def _improved(self, info: StationInfo, published: StationInfo) -> StationInfo:
        if self._antenna_type() in ("", published.antenna_type):
            radome = info.antenna_radome or published.antenna_radome
            info = info.updated(StationInfo(antenna_type=published.antenna_type, antenna_radome=radome))
        if not self._pipeline.locator.from_sinex:
            return info
        # A stream's height is often left at zero, and it has no east and north. Any other height that
        # differs from that of an older or later solution is taken for a change of the antenna.
        offset_m, height_m = published.antenna_enu_m, (info.antenna_enu_m or (0, 0, 0))[2]
        if offset_m and height_m and abs(height_m - offset_m[2]) > _SAME_HEIGHT_M and not self._covers:
            offset_m = None
        return info.updated(StationInfo(marker_m=published.marker_m, antenna_enu_m=offset_m))


def _is_other(one: str | None, other: str | None) -> bool:
    return bool(one and other and one.upper() != other.upper())


def _change(claim: StatedChange) -> str:
    if claim.offset_change_m > max(claim.distance_m - SAME_M, SAME_M):
        return f"the antenna height in the input has changed by {claim.offset_change_m:.2f} m"
    return f"the position in the input has changed by {claim.distance_m:.2f} m"


def _refusal(refused: StatedChange | str | None) -> str:
    if isinstance(refused, str):
        return "the position in the input is no longer on Earth: the earlier one is kept"
    if refused is None or refused.is_in_header:
        return ""
    advice = "If the change is right, configure position or antenna.offset_enu_m"
    return f"{_change(refused)}, which the ranges do not bear out: the earlier one is kept. {advice}"


def _stream_mismatch(stream: StationInfo, configured: StationInfo, served: StationInfo) -> str:
    """What a rover on the stream itself would take otherwise than it is configured."""
    stated_m, served_m = stream.antenna_m(), served.antenna_m()
    if not stream.placed_by or stated_m is None or served_m is None:
        return ""
    texts = []
    if configured.marker_m and (distance_m := math.dist(stated_m, served_m)) > SAME_M:
        texts.append(f"puts the antenna {distance_m:.2f} m from the configured position")
    if _is_other(stream.antenna_type, configured.antenna_type) or _is_other(
        stream.antenna_radome, configured.antenna_radome
    ):
        texts.append(f'names the antenna "{stream.antenna_name}", not "{served.antenna_name}" as configured')
    return f"the stream {', and '.join(texts)}" if texts else ""
