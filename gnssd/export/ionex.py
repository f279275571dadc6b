"""Writes a day of TEC maps to an IONEX file that is whole whenever it is read. Everything here blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

import numpy as np

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.maps import Grid, TecMap
from gnssd.core.signals import GlonassChannels
from gnssd.core.time import DAY_S, GpsTime
from gnssd.export import inventory
from gnssd.export.files import WholeFile, draft_of
from gnssd.formats.ionex.read import read_header, read_maps
from gnssd.formats.ionex.write import PackedMap, file_name, ionex_parts
from gnssd.formats.reading import Reading

_HEIGHT_ROUNDING_M = 51  # the header gives the height to 0.1 km


def map_description(model: str) -> tuple[str, ...]:
    return (
        "Regional real-time map from a Kalman filter on carrier phase and code.",
        f"Model: {model}.",
        "The grid holds the equivalent vertical TEC of a single layer.",
    )


@dataclass(slots=True)
class _Day:
    file: WholeFile
    start: GpsTime
    height_m: float
    maps: dict[GpsTime, PackedMap] = field(default_factory=dict)
    grid: Grid | None = None
    stations: int = 0
    satellites: int = 0
    unsaved: bool = False
    damaged: bool = False

    def add(self, tec_map: TecMap, stations: int, satellites: int) -> None:
        time = tec_map.time.round(1)
        if time not in self.maps:
            self.maps[time] = replace(PackedMap.of(tec_map), time=time, height_m=self.height_m)
            self.grid = tec_map.grid.union(self.grid or tec_map.grid)
            self.stations, self.satellites = max(self.stations, stations), max(self.satellites, satellites)
            self.unsaved = True

    def suits(self, height_m: float) -> bool:
        return abs(height_m - self.height_m) < _HEIGHT_ROUNDING_M

    def resume(self) -> bool:
        """Takes over the maps of an existing file; False if that would lose any of it."""
        reading = Reading(str(self.file.path), LeapSeconds(), GlonassChannels())
        try:
            with self.file.path.open(encoding="latin-1") as file:
                lines = enumerate((line.rstrip("\n") for line in file), 1)
                header = read_header(lines)
                records = list(read_maps(lines, header, reading))
        except FileNotFoundError:
            return True
        except FormatError:
            self.damaged = True
            return False
        maps = [record for record in records if isinstance(record, TecMap)]
        # The empty maps at the ends of a gap are made afresh with each writing.
        self.maps = {m.time: PackedMap.of(m) for m in maps if np.isfinite(m.tecu).any()}
        self.grid, self.stations, self.satellites = header.grid, header.stations, header.satellites
        self.damaged = len(maps) < len(records)
        if not self.suits(header.height_m):
            self.maps = {}
        return self.suits(header.height_m) and not self.damaged


class IonexArchive:
    """Keeps the day's maps, and replaces the day's file at a flush if there are new ones.

    An OSError passes to the caller, and the next flush tries again.
    """

    def __init__(self, folder: Path, interval_s: float, description: Sequence[str] = ()) -> None:
        self._folder = folder
        self._interval_s = interval_s
        self._description = description
        self._day: _Day | None = None

    def add(self, tec_map: TecMap, stations: int, satellites: int) -> bool:
        """Adds a map. False, and no change, if the file already has one of that epoch."""
        time = tec_map.time.round(1)
        start, eve = time.floor(DAY_S), time - DAY_S
        if time == start and self._has_day(eve):
            self._open(eve, tec_map.height_m).add(tec_map, stations, satellites)
        grid = self._day.grid if self._day else None
        day = self._open(start, tec_map.height_m)
        # Some readers take one grid for a series of files, so a new day keeps a grid that still serves.
        if grid and not day.maps and _serves(grid, tec_map.grid):
            tec_map = tec_map.on(grid)
        is_new = time not in day.maps
        day.add(tec_map, stations, satellites)
        return is_new

    def flush(self) -> None:
        day = self._day
        if day and day.file.has_changed():
            day.unsaved = True
        if day and day.unsaved and day.maps:
            counts = day.stations, day.satellites
            day.file.write(ionex_parts(day.maps.values(), self._interval_s, self._description, *counts))
            day.unsaved = False

    def close(self) -> None:
        self.flush()
        self._day = None

    def _has_day(self, start: GpsTime) -> bool:
        return bool(self._day and self._day.start == start) or (self._folder / file_name(start)).exists()

    def _open(self, start: GpsTime, height_m: float) -> _Day:
        if self._day and self._day.start == start and self._day.suits(height_m):
            return self._day
        self.flush()
        for draft in self._folder.glob(draft_of(Path("*i")).name):
            draft.unlink(missing_ok=True)
        # A file that is damaged, or for another shell, stays as it is beside one with the next number.
        days = (_Day(WholeFile(self._folder / file_name(start, n)), start, height_m) for n in count())
        passed = None
        while not (day := next(days)).resume():
            passed = day
        if passed and passed.damaged and not day.maps:
            inventory.report_damage(passed.file.path, f"its readable maps go on in {day.file.path.name}")
            day = replace(passed, file=day.file, unsaved=True) if passed.maps else day
        self._day = day
        return day


def _serves(grid: Grid, needed: Grid) -> bool:
    same_steps = (grid.lat_step_deg, grid.lon_step_deg) == (needed.lat_step_deg, needed.lon_step_deg)
    return same_steps and grid.union(needed) == grid
