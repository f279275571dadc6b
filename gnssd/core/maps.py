"""Maps of vertical TEC on a grid of latitude and longitude."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.time import GpsTime

STEPS_DEG = (0.5, 1.0, 2.5, 5.0)
MAX_POINTS = 7_000  # our choice, as are the steps
_EDGE_TENTHS = 50  # edges lie on multiples of 5 degrees, so that a new station seldom moves them
_SLACK = 1e-6  # for rounding errors


@dataclass(frozen=True, slots=True)
class Grid:
    """A latitude-longitude grid with nodes on all edges. Across the date line, `east_deg` is over 180."""

    south_deg: float
    north_deg: float
    west_deg: float
    east_deg: float
    lat_step_deg: float
    lon_step_deg: float

    def __post_init__(self) -> None:
        if not (-90 <= self.south_deg < self.north_deg <= 90 and 0 < self.east_deg - self.west_deg <= 360):
            raise ValueError("the grid's edges enclose no part of the globe")
        for span, step in (
            (self.north_deg - self.south_deg, self.lat_step_deg),
            (self.east_deg - self.west_deg, self.lon_step_deg),
        ):
            if not (0 < step <= span + _SLACK and abs(math.remainder(span, step)) < _SLACK):
                raise ValueError(f"a grid step of {step:g} degrees does not divide {span:g} degrees")

    @classmethod
    def covering(
        cls,
        lat_deg: Floats | Sequence[float],
        lon_deg: Floats | Sequence[float],
        reach_deg: float,
        step_deg: float | None = None,
    ) -> Grid:
        """Reaches `reach_deg` of arc past each station. The default step is the finest that keeps it small.

        Raises ValueError for a step that is not whole tenths of a degree, or does not divide 90 degrees.
        """
        lat, lon = np.atleast_1d(lat_deg), np.atleast_1d(lon_deg)
        unit = _edge_unit_deg(step_deg or STEPS_DEG[0])
        south, north = _widened(max(lat.min() - reach_deg, -90), min(lat.max() + reach_deg, 90), unit)
        if np.abs(lat).max() + reach_deg >= 90:
            west, east = -180.0, 180.0
        else:
            half = np.degrees(np.arcsin(math.sin(math.radians(reach_deg)) / np.cos(np.radians(lat))))
            west, east = _around(lon - half, lon + half, unit)
        grids = [cls(south, north, west, east, s, s) for s in ((step_deg,) if step_deg else STEPS_DEG)]
        return next((grid for grid in grids if math.prod(grid.shape) <= MAX_POINTS), grids[-1])

    @property
    def shape(self) -> tuple[int, int]:
        return (
            round((self.north_deg - self.south_deg) / self.lat_step_deg) + 1,
            round((self.east_deg - self.west_deg) / self.lon_step_deg) + 1,
        )

    @property
    def lats_deg(self) -> Floats:
        return np.linspace(self.south_deg, self.north_deg, self.shape[0])

    @property
    def lons_deg(self) -> Floats:
        return np.linspace(self.west_deg, self.east_deg, self.shape[1])

    def union(self, other: Grid) -> Grid:
        """The smallest grid that holds both, with the coarser steps."""
        if other == self:
            return self
        lat_step = max(self.lat_step_deg, other.lat_step_deg)
        lon_step = max(self.lon_step_deg, other.lon_step_deg)
        south, north = min(self.south_deg, other.south_deg), max(self.north_deg, other.north_deg)
        wests, easts = np.array([[self.west_deg, other.west_deg], [self.east_deg, other.east_deg]])
        return Grid(*_widened(south, north, lat_step), *_around(wests, easts, lon_step), lat_step, lon_step)

    def sample(self, values: Floats, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Bilinear interpolation; NaN off the grid, and where a node that counts has no value."""
        if abs(self.east_deg + self.lon_step_deg - self.west_deg - 360) < _SLACK:
            values = np.hstack(
                [values, values[:, :1]]
            )  # a global grid that does not repeat its first meridian
        east_of_edge = (lon_deg - self.west_deg + _SLACK) % 360 - _SLACK
        rows = _neighbours((lat_deg - self.south_deg) / self.lat_step_deg, values.shape[0])
        columns = _neighbours(east_of_edge / self.lon_step_deg, values.shape[1])
        return np.asarray(sum(a * b * values[row, column] for row, a in rows for column, b in columns))


@dataclass(frozen=True, slots=True, eq=False)
class TecMap:
    """Vertical TEC on a thin shell, indexed [latitude, longitude] from the south-west. NaN is no value."""

    time: GpsTime
    grid: Grid
    height_m: float
    tecu: Floats
    rms_tecu: Floats | None = None

    def __post_init__(self) -> None:
        for values in (self.tecu, self.rms_tecu):
            if values is not None and values.shape != self.grid.shape:
                raise ValueError(f"a map of shape {values.shape} is not on a grid of {self.grid.shape}")

    def on(self, grid: Grid) -> TecMap:
        """The map on another grid, with NaN where it does not reach."""
        if grid == self.grid:
            return self
        nodes = grid.lats_deg[:, None], grid.lons_deg
        rms_tecu = None if self.rms_tecu is None else self.grid.sample(self.rms_tecu, *nodes)
        return replace(self, grid=grid, tecu=self.grid.sample(self.tecu, *nodes), rms_tecu=rms_tecu)


def _edge_unit_deg(step_deg: float) -> float:
    tenths = round(step_deg * 10)
    if tenths < 1 or abs(step_deg * 10 - tenths) > _SLACK or 900 % tenths:
        raise ValueError(f"a grid step must be whole tenths of a degree and divide 90, unlike {step_deg:g}")
    return math.lcm(tenths, _EDGE_TENTHS) / 10


def _widened(low: float, high: float, unit: float) -> tuple[float, float]:
    first = math.floor(low / unit + _SLACK)
    last = max(math.ceil(high / unit - _SLACK), first + 1)
    return round(float(first * unit), 6), round(float(last * unit), 6)


def _around(wests: Floats, easts: Floats, unit: float) -> tuple[float, float]:
    """The shortest span of longitude that holds all of these spans."""
    starts = (wests + 180) % 360 - 180
    lengths = ((starts - starts[:, None]) % 360 + easts - wests).max(axis=1)
    best = lengths.argmin()
    west, east = _widened(starts[best], starts[best] + lengths[best], unit)
    return (west, east) if east - west < 360 else (-180.0, 180.0)


def _neighbours(place: Floats, count: int) -> tuple[tuple[Ints, Floats], ...]:
    """The nodes either side of each fractional index, with weights. On a node, both are that node."""
    inside = (place >= -_SLACK) & (place <= count - 1 + _SLACK)
    place = np.where(inside, place, 0)
    below, above = np.floor(place + _SLACK).astype(np.int64), np.ceil(place - _SLACK).astype(np.int64)
    weight = np.where(inside, place - below, np.nan)
    return (below, 1 - weight), (above, weight)
