"""Series of positions from the tables of one or more runs."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gnssd.analysis.accuracy import ErrorSeries, time_at
from gnssd.core.arrays import Floats, Rows, Vector, as_vector
from gnssd.core.errors import ConfigError, FormatError
from gnssd.core.geodesy import enu_axes
from gnssd.core.time import GpsTime
from gnssd.formats.csv_table import COLUMNS, read_positions
from gnssd.ingest.files import read_lines
from gnssd.tools.arguments import files_in, split_name
from gnssd.tools.rover.paths import is_table


@dataclass(frozen=True, slots=True, eq=False)
class Run(Rows):
    station: str
    time_s: Floats
    ecef_m: Floats
    clock_s: Floats

    @property
    def span(self) -> tuple[GpsTime, GpsTime]:
        return time_at(self.time_s[0]), time_at(self.time_s[-1])

    def errors(self, truth_m: Vector) -> ErrorSeries:
        return ErrorSeries(self.time_s, (self.ecef_m - truth_m) @ enu_axes(np.array(truth_m)).T)


def are_runs(arguments: Sequence[str]) -> bool:
    """Whether they are folders and tables of positions, and so hold no observations."""
    paths = [Path(split_name(argument)[1]) for argument in arguments]
    return bool(paths) and (
        all(map(Path.is_dir, paths)) or any(is_table(path, COLUMNS[::2]) for path in paths)
    )


def read_runs(arguments: Sequence[str], station: str | None) -> dict[str, Run]:
    """Reads a run per argument. Those of one NAME join, and so do the daily files of one folder."""
    tables: dict[str, list[Path]] = defaultdict(list)
    for name, place in map(split_name, dict.fromkeys(arguments)):
        tables[name or _run_name(Path(place))] += _tables(Path(place))
    runs = {name: _read_run(name, paths, station) for name, paths in tables.items()}
    if len(stations := sorted({run.station.upper() for run in runs.values()})) > 1:
        raise ConfigError(f"the runs are of several stations, {', '.join(stations)}: give those of one")
    return runs


def last_position_m(path: Path, station: str) -> Vector:
    return as_vector(_read_run(str(path), _tables(path), station).ecef_m[-1])


def _run_name(path: Path) -> str:
    daily = path.is_file() and path.match("*_????-??-??.csv*")
    return str(path.parent if daily else path)


def _tables(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    if tables := files_in(path, "position/**/*") or [
        p for p in files_in(path, "**/*.csv*") if is_table(p, COLUMNS)
    ]:
        return tables
    raise ConfigError(
        f"{path}: it holds no table of positions (to compare corrections, add an observation file)"
    )


def _read_run(name: str, paths: list[Path], wanted: str | None) -> Run:
    stations: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for path in paths:
        try:
            for row in read_positions(read_lines(path)):
                values = stations[row.station.upper()]
                if wanted is None or row.station.upper() == wanted.upper():
                    values.extend((row.time.seconds, *row.ecef_m, row.clock_s))
        except FormatError as error:
            raise error.in_file(path) from None
    if not stations:
        raise ConfigError(f"{name}: it holds no positions")
    station = wanted.upper() if wanted else next(iter(stations))
    if station not in stations or (wanted is None and len(stations) > 1):
        raise ConfigError(f"{name}: it has positions of {', '.join(sorted(stations))}: choose with --station")
    table = np.array(stations[station]).reshape(-1, 5)
    _, firsts, owners = np.unique(table[:, 0], return_index=True, return_inverse=True)
    if (differing := (table[:, 1:4] != table[firsts[owners], 1:4]).any(axis=1)).any():
        time = time_at(table[differing, 0][0])
        raise ConfigError(f"{name}: it has two positions for {time}: give each run as an argument of its own")
    return Run(station, table[firsts, 0], table[firsts, 1:4], table[firsts, 4])
