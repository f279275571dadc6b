"""Opens an output folder, and gives its products as pandas tables and xarray maps."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np

from gnssd.api import tables
from gnssd.api.arguments import PathLike, TimeLike, as_path, as_time, require
from gnssd.config.output import known_folders
from gnssd.core.errors import ConfigError, FormatError, GnssdError
from gnssd.core.maps import Grid, TecMap
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.tools.arguments import files_in

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_Stations = str | Iterable[str] | None
_Content = TypeVar("_Content")

# The names of the daily files of each format. A user may have compressed them.
_CSV = r".+_(?P<date>\d{4}-\d\d-\d\d)\.csv"
_LONG_NAME = r".+_(?P<date>\d{7})0000_01D_\w+\.(clk|BIA)"
_CGGTTS = r"[A-Z][MZ].+(?P<mjd>\d\d\.\d{3})"
_IONEX = r"gsdr(?P<day_of_year>\d{3})\d+\.(?P<year>\d\d)i"
_PACKED = r"(?P<packed>\.(gz|Z|bz2|zip))?"
_BIAS_NAME_LETTERS = 9


def open_results(directory: PathLike) -> Results:
    """Opens the output folder of a replay or of a daemon, which may be running. Nothing is read yet."""
    path = as_path(directory)
    if not path.is_dir():
        raise ConfigError(f"{path}: {'this is not a folder' if path.exists() else 'there is no such folder'}")
    return Results(path.absolute())


@dataclass(frozen=True, slots=True, repr=False)
class Results:
    """An output folder. Each method reads the files anew, and returns rows in the order of `gps_time`.

    `station` is a name or several. Rows are from `start`, up to but without `end`.
    """

    directory: Path

    def __repr__(self) -> str:
        return f"<gnssd.Results in {self.directory}: {', '.join(self.folders) or 'nothing yet'}>"

    @property
    def folders(self) -> list[str]:
        """The output folders that hold files."""
        return [
            name
            for name in known_folders()
            if any(p.is_file() for p in (self.directory / name).rglob("[!.]*"))
        ]

    @property
    def stations(self) -> list[str]:
        """The stations that have a product of their own."""
        folders = "clock/code", "clock/systems", "clock/ppp", "cggtts", "tec", "roti", "position", "quality"
        return sorted({p.name for name in folders for p in (self.directory / name).glob("*") if p.is_dir()})

    def tec(
        self, station: _Stations = None, *, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> pd.DataFrame:
        """Slant and vertical TEC, the pierce point and ROTI, with a row per satellite and epoch."""
        return self._table("tec", station, start, end)

    def roti(
        self, station: _Stations = None, *, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> pd.DataFrame:
        """Each station's median and highest ROTI, and whether its sky was disturbed."""
        return self._table("roti", station, start, end)

    def clocks(
        self,
        station: _Stations = None,
        *,
        start: TimeLike | None = None,
        end: TimeLike | None = None,
        kind: Literal["systems", "code", "ppp"] | None = None,
    ) -> pd.DataFrame:
        """The receiver's clock minus `time_system`, as `offset_ns`. Delays are not removed.

        `kind` is the folder below clock/: "systems" has a row per system, "code" and "ppp" a row per epoch.
        The default is "systems", or "code" if only that was written.
        """
        if kind is None:
            is_code_only = self._files("clock/code", _LONG_NAME) and not self._files("clock/systems", _CSV)
            kind = "code" if is_code_only else "systems"
        if kind == "systems":
            return self._table("clock/systems", station, start, end)
        if kind not in ("code", "ppp"):
            raise ConfigError(f'kind: unknown kind of clock "{kind}" (use systems, code or ppp)')
        return self._table(f"clock/{kind}", station, start, end, _LONG_NAME, tables.clock_table)

    def tracks(
        self, station: _Stations = None, *, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> pd.DataFrame:
        """CGGTTS tracks in the files' labels and units, with `refsys_ns`. `gps_time` is at mid-track."""

        def read(path: Path) -> pd.DataFrame | None:
            return tables.track_table(path, self._owner("cggtts", path))

        return self._table("cggtts", station, start, end, _CGGTTS, read)

    def positions(
        self, station: _Stations = None, *, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> pd.DataFrame:
        """PPP solutions: the marker, the clock and the zenith total delay (ZTD)."""
        return self._table("position", station, start, end)

    def baselines(
        self, station: _Stations = None, *, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> pd.DataFrame:
        """Vectors from marker to marker. `station` may be at either end."""
        return self._table("baseline", station, start, end)

    def loops(
        self, station: _Stations = None, *, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> pd.DataFrame:
        """The closures of triangles of baselines. `station` may be at any corner."""
        return self._table("loops", station, start, end)

    def links(
        self, station: _Stations = None, *, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> pd.DataFrame:
        """Time links, A minus B, by `link`, `method` and `signal`. `station` may be at either end."""
        return self._table("link", station, start, end, _CSV, tables.link_table)

    def klobuchar(self, *, start: TimeLike | None = None, end: TimeLike | None = None) -> pd.DataFrame:
        """The Klobuchar sets that were issued, with their errors."""
        return self._table("klobuchar", None, start, end)

    def biases(
        self, station: _Stations = None, *, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> pd.DataFrame:
        """Daily differential code biases (DCB) in ns, OBS1 minus OBS2. A satellite's has no `station`."""
        first = as_time("start", start)
        table = self._table("bias", None, first and first.floor(DAY_S), end, _LONG_NAME, tables.bias_table)
        # The file has names in capitals, cut to nine letters.
        spellings = {name[:_BIAS_NAME_LETTERS].upper(): name for name in self.stations}
        table["station"] = table["station"].replace(spellings)
        if station is None:
            return table
        known = sorted({*self.stations, *table["station"]} - {""})
        names = self._known(station, "bias", known, str.__eq__)
        return table[table["station"].str.upper().isin(names)].reset_index(drop=True)

    def maps(self, *, start: TimeLike | None = None, end: TimeLike | None = None) -> xr.Dataset:
        """`vertical_tecu` and `rms_tecu`, by `time` (GPS), `latitude` and `longitude` in degrees.

        Maps on different grids are put on one that holds them all. NaN is no value.
        """
        require("xarray")
        import xarray as xr

        first, last = as_time("start", start), as_time("end", end)
        files = self._present("ionex", _IONEX)
        by_time: dict[GpsTime, TecMap] = {}
        for records in _read_each(_within(files, first, last) or [*files][-1:], tables.whole_records):
            for found in (record for record in records if isinstance(record, TecMap)):
                # Midnight is in the files of both days.
                if found.time not in by_time or np.isfinite(found.tecu).any():
                    by_time[found.time] = found
        if not by_time:
            raise GnssdError(f"{self.directory / 'ionex'}: it holds no map")
        times = [t for t in sorted(by_time) if (not first or first <= t) and (not last or t < last)]
        grid = reduce(Grid.union, dict.fromkeys(by_time[time].grid for time in times or by_time))
        values = np.full((2, len(times), *grid.shape), np.nan)
        for n, time in enumerate(times):
            tec_map = by_time[time].on(grid)
            values[0, n] = tec_map.tecu
            values[1, n] = np.nan if tec_map.rms_tecu is None else tec_map.rms_tecu
        axes = "time", "latitude", "longitude"
        return xr.Dataset(
            {
                "vertical_tecu": (axes, values[0], {"long_name": "vertical TEC", "units": "TECU"}),
                "rms_tecu": (axes, values[1], {"long_name": "RMS of vertical TEC", "units": "TECU"}),
            },
            {
                "time": ("time", tables.as_datetimes([t.ns for t in times]), {"long_name": "GPS time"}),
                "latitude": ("latitude", grid.lats_deg, {"units": "degrees_north"}),
                "longitude": ("longitude", grid.lons_deg, {"units": "degrees_east"}),
                "shell_height_m": ("time", [by_time[time].height_m for time in times]),
            },
        )

    def _table(
        self,
        folder: str,
        station: _Stations,
        start: TimeLike | None,
        end: TimeLike | None,
        pattern: str = _CSV,
        read: Callable[[Path], pd.DataFrame | None] = tables.csv_table,
    ) -> pd.DataFrame:
        require("pandas")
        import pandas as pd

        first, last = as_time("start", start), as_time("end", end)
        files = self._present(folder, pattern)
        if station is not None:
            is_of = _is_among if folder in ("baseline", "loops", "link") else str.__eq__
            owners = {path: self._owner(folder, path) for path in files}
            names = self._known(station, folder, sorted(set(owners.values())), is_of)
            files = {p: day for p, day in files.items() if any(is_of(n, owners[p].upper()) for n in names)}
        parts = [part for part in _read_each(_within(files, first, last), read) if part is not None]
        # Without a row, any file can give the columns.
        others = (part[:0] for part in _read_each(reversed(files), read) if part is not None)
        if not (parts := parts or list(islice(others, 1))):
            raise GnssdError(f"{self.directory / folder}: its files hold nothing yet")
        table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        if station is not None and (
            ends := [c for c in ("from", "to", "first", "second", "third") if c in table]
        ):
            table = table[np.any([table[column].str.upper().isin(names) for column in ends], axis=0)]
        if first:
            table = table[table["gps_time"] >= tables.as_datetimes([first.ns])[0]]
        if last:
            table = table[table["gps_time"] < tables.as_datetimes([last.ns])[0]]
        return table.sort_values("gps_time", kind="stable", ignore_index=True)

    def _files(self, folder: str, pattern: str) -> dict[Path, GpsTime]:
        """Returns a product's files with their days. Of a file and its compressed copy, one counts."""
        found = {}
        for path in files_in(self.directory / folder):
            name = re.fullmatch(pattern + _PACKED, path.name)
            if name and not (name["packed"] and path.with_suffix("").exists()):
                try:
                    found[path] = _day(name.groupdict())
                except ValueError:
                    raise FormatError("its name has a date that does not exist", file=str(path)) from None
        return found

    def _present(self, folder: str, pattern: str) -> dict[Path, GpsTime]:
        if not (files := self._files(folder, pattern)):
            others = ", ".join(f"{name}/" for name in self.folders if name != folder) or "no other folder"
            raise GnssdError(f"{self.directory}: there are no results in {folder}/ (it has {others})")
        return files

    def _owner(self, folder: str, path: Path) -> str:
        """Returns the subfolder of a file, which is named after its station or stations."""
        return path.relative_to(self.directory / folder).parts[0]

    def _known(
        self,
        station: str | Iterable[str],
        folder: str,
        owners: Sequence[str],
        is_of: Callable[[str, str], bool],
    ) -> list[str]:
        """Returns the names in capitals. A name without results is refused, as it may be misspelt."""
        names = list(map(str, station)) if isinstance(station, Iterable) else []
        names = [station] if isinstance(station, str) else names
        if not names:
            raise ConfigError(f"station: {station!r} is not a name or a list of names")
        for name in names:
            if not any(is_of(name.upper(), owner.upper()) for owner in owners):
                raise ConfigError(
                    f'{self.directory / folder}: nothing is of "{name}" (it has {", ".join(owners)})'
                )
        return [name.upper() for name in names]


def _is_among(name: str, joined: str) -> bool:
    return f"-{name}-" in f"-{joined}-"


def _day(name: dict[str, str]) -> GpsTime:
    if "mjd" in name:
        return GpsTime.from_mjd(int(name["mjd"].replace(".", "")))
    if "year" in name:
        day = dt.datetime.strptime(name["year"] + name["day_of_year"], "%y%j")
    else:
        day = dt.datetime.strptime(name["date"], "%Y-%m-%d" if "-" in name["date"] else "%Y%j")
    return GpsTime.parse(day.isoformat())


def _within(files: dict[Path, GpsTime], first: GpsTime | None, last: GpsTime | None) -> list[Path]:
    """Returns the files that may hold the period, day by day."""
    # A day's last track and last map are in the first minutes of the next day.
    wanted = [
        path
        for path, day in files.items()
        if (not first or first < day + DAY_S + HOUR_S) and (not last or day < last)
    ]
    return sorted(wanted, key=files.__getitem__)


def _read_each(paths: Iterable[Path], read: Callable[[Path], _Content]) -> Iterator[_Content]:
    for path in paths:
        try:
            yield read(path)
        except (FormatError, OSError) as error:
            if not path.exists():
                continue  # the daemon has just removed an old day
            if isinstance(error, OSError):
                raise FormatError(f"cannot be read: {error.strerror}", file=str(path)) from None
            raise error if error.file else error.in_file(path) from None
