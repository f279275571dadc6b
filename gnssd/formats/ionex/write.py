"""Writes IONEX 1.0 files, within what RTKLIB can read."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gnssd.core.arrays import Floats
from gnssd.core.maps import Grid, TecMap
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.core.version import __version__
from gnssd.formats.columns import printable
from gnssd.formats.ionex import layout
from gnssd.formats.rinex.layout import LABEL_COLUMN
from gnssd.formats.rinex.write_header import END_OF_HEADER, comment_lines, line
from gnssd.models.shell import EARTH_RADIUS_M

_LONGEST_GAP_S = HOUR_S
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_FIELDS = np.array([b"%5d" % value for value in range(layout.NO_VALUE + 1)])
_COMMENTS = (
    "Epochs are GPS time, not UT.",
    "TEC and RMS are in 0.1 TECU; 9999 where there is no value.",
)


@dataclass(frozen=True, slots=True, eq=False)
class PackedMap:
    """A map at the file's resolution, in a quarter of the memory."""

    time: GpsTime
    grid: Grid
    height_m: float
    layers: tuple[NDArray[np.uint16], ...]  # the TEC, and its RMS if it has any

    @classmethod
    def of(cls, tec_map: TecMap) -> PackedMap:
        layers = (_units(tecu) for tecu in (tec_map.tecu, tec_map.rms_tecu) if tecu is not None)
        return cls(tec_map.time, tec_map.grid, tec_map.height_m, tuple(layers))

    def on(self, grid: Grid) -> TecMap:
        unit_tecu = 10.0**layout.DEFAULT_EXPONENT
        tecu, *rms_tecu = (
            np.where(each == layout.NO_VALUE, np.nan, each * unit_tecu) for each in self.layers
        )
        return TecMap(self.time, self.grid, self.height_m, tecu, rms_tecu[0] if rms_tecu else None).on(grid)


_Map = TecMap | PackedMap


def _units(tecu: Floats) -> NDArray[np.uint16]:
    # RTKLIB takes a TEC of zero or less for a missing value, and an RMS of zero for a perfect one.
    units = np.rint(tecu * 10.0**-layout.DEFAULT_EXPONENT)
    return np.where(np.isfinite(units), units.clip(1, layout.NO_VALUE - 1), layout.NO_VALUE).astype(np.uint16)


def file_name(day: GpsTime, sequence: int = 0) -> str:
    """The short name that IONEX prescribes: RTKLIB ignores a file with the long form's extension."""
    return f"gsdr{day.calendar():%j}{sequence}.{day.calendar():%y}i"


def ionex_text(
    maps: Iterable[TecMap],
    interval_s: float,
    description: Sequence[str] = (),
    stations: int = 0,
    satellites: int = 0,
) -> str:
    """A whole file. The maps may differ in grid; raises ValueError if they differ in height, or are none."""
    return b"".join(ionex_parts(maps, interval_s, description, stations, satellites)).decode()


def ionex_parts(
    maps: Iterable[_Map], interval_s: float, description: Sequence[str], stations: int, satellites: int
) -> Iterator[bytes]:
    """The same file a map at a time, so that a day of maps is never in memory as text."""
    series = sorted({tec_map.time.round(1): tec_map for tec_map in maps}.values(), key=lambda m: m.time)
    if len({tec_map.height_m for tec_map in series}) != 1:
        raise ValueError("an IONEX file needs at least one map, and all at one height")
    series = list(_with_gaps_marked(series, interval_s))
    grid = reduce(Grid.union, dict.fromkeys(tec_map.grid for tec_map in series))
    sheet = _Sheet(grid, series[0].height_m)
    yield _header(series, sheet, description, stations, satellites, interval_s).encode()
    for number, tec_map in enumerate(series, 1):
        yield sheet.block("TEC", number, tec_map.time, tec_map.on(grid).tecu)
    if any(tec_map.on(grid).rms_tecu is not None for tec_map in series):
        for number, tec_map in enumerate(series, 1):
            rms_tecu = tec_map.on(grid).rms_tecu
            yield sheet.block("RMS", number, tec_map.time, _blank(grid) if rms_tecu is None else rms_tecu)
    yield line("", layout.END_OF_FILE).encode()


def _with_gaps_marked(series: Sequence[_Map], interval_s: float) -> Iterator[_Map]:
    """Readers interpolate across a gap of any length, unless an empty map stands at each end of it."""
    yield series[0]
    for before, after in pairwise(series):
        if after.time - before.time > max(_LONGEST_GAP_S, 2.5 * interval_s):
            for time in (before.time + interval_s, after.time - interval_s):
                yield TecMap(time, after.grid, after.height_m, _blank(after.grid))
        yield after


def _blank(grid: Grid) -> Floats:
    return np.full(grid.shape, np.nan)


class _Sheet:
    """The text of one grid's rows, into which each map's values are set."""

    def __init__(self, grid: Grid, height_m: float) -> None:
        # RTKLIB takes the direction of an axis from the sign of its last value.
        lat_sense, lon_sense = -1 if grid.south_deg < 0 else 1, 1 if grid.east_deg > 0 else -1
        self._order = np.s_[::lat_sense, ::lon_sense]
        lats, lons = grid.lats_deg[::lat_sense], grid.lons_deg[::lon_sense]
        self.lat_axis = lats[0], lats[-1], lat_sense * grid.lat_step_deg
        self.lon_axis = lons[0], lons[-1], lon_sense * grid.lon_step_deg
        self.height_km = height_m / 1000
        if not np.allclose(axes := self.lat_axis + self.lon_axis, np.round(axes, 1), rtol=0):
            raise ValueError("IONEX holds only grids on whole tenths of a degree")

        slots = textwrap.fill(
            "#" * layout.VALUE_WIDTH * len(lons), layout.VALUE_WIDTH * layout.VALUES_PER_LINE
        )
        rows = (
            line(_decimals(lat, *self.lon_axis, self.height_km), layout.ROW) + slots + "\n" for lat in lats
        )
        self._text = np.frombuffer("".join(rows).encode(), np.uint8).copy()
        self._slots = self._text == ord("#")

    def block(self, kind: str, number: int, time: GpsTime, tecu: Floats) -> bytes:
        self._text[self._slots] = _FIELDS.take(_units(tecu[self._order]).ravel()).view(np.uint8)
        start = line(f"{number:6d}", f"START OF {kind} MAP") + line(_epoch(time), layout.EPOCH)
        return start.encode() + self._text.tobytes() + line(f"{number:6d}", f"END OF {kind} MAP").encode()


def _header(
    series: Sequence[_Map],
    sheet: _Sheet,
    description: Sequence[str],
    stations: int,
    satellites: int,
    interval_s: float,
) -> str:
    steps_s = {round(after.time - before.time) for before, after in pairwise(series)} or {round(interval_s)}
    last = series[-1].time.calendar()  # in place of the host's date, so that a replay gives the same bytes
    date = f"{last:%d}-{_MONTHS[last.month - 1]}-{last:%y %H:%M}"
    records = [
        (f"{'1.0':>8}{'':12}{'IONOSPHERE MAPS':<20}GNSS", layout.VERSION),
        (f"{'gnssd ' + __version__:<40}{date}", layout.PROGRAM),
        *((part, "DESCRIPTION") for text in description for part in _wrapped(text)),
        (_epoch(series[0].time), "EPOCH OF FIRST MAP"),
        (_epoch(series[-1].time), "EPOCH OF LAST MAP"),
        (f"{steps_s.pop() if len(steps_s) == 1 else 0:6d}", "INTERVAL"),
        (f"{len(series):6d}", layout.MAP_COUNT),
        ("  COSZ", "MAPPING FUNCTION"),
        (f"{0:8.1f}", "ELEVATION CUTOFF"),
        ("Geometry-free carrier phase and code", "OBSERVABLES USED"),
        (f"{stations:6d}", layout.STATION_COUNT),
        (f"{satellites:6d}", layout.SATELLITE_COUNT),
        (f"{EARTH_RADIUS_M / 1000:8.1f}", "BASE RADIUS"),
        (f"{2:6d}", layout.DIMENSION),
        (_decimals(sheet.height_km, sheet.height_km, 0), layout.HEIGHTS),
        (_decimals(*sheet.lat_axis), layout.LATITUDES),
        (_decimals(*sheet.lon_axis), layout.LONGITUDES),
        (f"{layout.DEFAULT_EXPONENT:6d}", layout.EXPONENT),
    ]
    return "".join([*(line(*record) for record in records), *map(comment_lines, _COMMENTS), END_OF_HEADER])


def _wrapped(text: str) -> list[str]:
    # Many readers look for the label that ends the header anywhere in a line.
    return textwrap.wrap(printable(text).replace("END OF HEADER", "end of header"), LABEL_COLUMN)


def _decimals(*values: float) -> str:
    return "  " + "".join(f"{value:z6.1f}" for value in values)


def _epoch(time: GpsTime) -> str:
    return "".join(f"{part:6d}" for part in time.round(1).calendar().timetuple()[:6])
