"""What a station's pipeline is told about the station: its input's facts, improved by SINEX."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from gnssd.core.records import Notice
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.models.coordinates import YEAR_S, CoordinateStore, outside_s, station_at
from gnssd.pipeline.station import StationPipeline

_CODE = re.compile(r"(\w{4})(\d\d[A-Z]{3})?")  # alone, or in a long IGS name
_REVIEW_S = 600
_SAME_SITE_M = 100.0
_SAME_HEIGHT_M = 0.001


class Description:
    """Codes are not unique, so a SINEX station counts only once the survey or the input is near it."""

    def __init__(self, pipeline: StationPipeline, coordinates: CoordinateStore) -> None:
        self._pipeline, self._coordinates = pipeline, coordinates
        self._input = StationInfo()
        self._reviewed: tuple[object, ...] = ()
        self._published: StationInfo | None = None
        self._covers = False  # the solution was made from data of this time
        self._told: set[str] = set()

    @property
    def given(self) -> StationInfo:
        """What the input has said."""
        return self._input

    def take_input(self, info: StationInfo) -> None:
        self._input, self._reviewed = self._input.updated(info), ()
        self._describe()

    def update(self, time: GpsTime) -> list[Notice]:
        """Before each epoch."""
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
        pipeline, info = self._pipeline, self._input
        if pipeline.locator.from_sinex:  # its eccentricity must not outlast its position
            info = replace(info, antenna_enu_m=info.antenna_enu_m or (0.0, 0.0, 0.0))
        pipeline.locator.from_sinex = bool(self._published and not pipeline.settings.info.marker_m)
        pipeline.describe(self._improved(info, self._published) if self._published else info)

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
