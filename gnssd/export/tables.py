"""The CSV products: a file per day, whose first column is `gps_time`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from gnssd.core.signals import sat_name
from gnssd.core.time import GpsTime
from gnssd.estimate.code_clock import CodeClock
from gnssd.estimate.pairs import pair_name
from gnssd.estimate.refit import IssuedSet
from gnssd.estimate.tec import TecSample
from gnssd.export.files import DailyFile
from gnssd.models import klobuchar
from gnssd.models.biases import SOURCES

_BIAS_SOURCES = ["estimated" if source == "none" else source for source in SOURCES]


class Table(DailyFile):
    """Cells hold numbers and our own names, none of which needs quoting."""

    def __init__(self, folder: Path, stem: str, columns: Sequence[str]) -> None:
        header = ",".join(["gps_time", *columns]) + "\n"
        super().__init__(
            lambda time: folder / f"{stem}_{time.calendar():%Y-%m-%d}.csv", lambda _: header, _time_of
        )

    def write_rows(self, time: GpsTime, rows: Iterable[str]) -> None:
        label = time.iso()
        if text := "".join(f"{label},{row}\n" for row in rows):
            self.write(time, text)


class TecTable(Table):
    def __init__(self, folder: Path, station: str) -> None:
        columns = (
            "station satellite signals arc azimuth_deg elevation_deg pierce_lat_deg pierce_lon_deg stec_tecu "
            "vtec_tecu stec_sigma_tecu roti_tecu_per_min receiver_bias_tecu satellite_bias"
        )
        super().__init__(folder / station, f"{station}_tec", columns.split())
        self._station = station

    def add(self, tec: TecSample) -> None:
        angles = np.degrees([tec.azimuth_rad, tec.elevation_rad, *tec.rays.pierce()])
        values = (
            tec.slant_tecu,
            tec.vertical_tecu,
            tec.sigma_tecu,
            tec.roti_tecu_per_min,
            tec.receiver_bias_tecu,
        )
        numbers = np.vstack([angles, values]).T.tolist()
        labels = zip(tec.sat.tolist(), tec.code_pair.tolist(), tec.arc.tolist(), tec.bias_source, strict=True)
        rows = (
            f"{self._station},{sat_name(sat)},{pair_name(pair)},{arc},{_cells('.3f', row)},"
            + _BIAS_SOURCES[source]
            for (sat, pair, arc, source), row in zip(labels, numbers, strict=True)
        )
        self.write_rows(tec.time, rows)


class SystemClockTable(Table):
    def __init__(self, folder: Path, station: str) -> None:
        columns = "station time_system signals offset_ns sigma_ns satellites rejected"
        super().__init__(folder / station, f"{station}_clock", columns.split())
        self._station = station

    def add(self, clocks: Sequence[CodeClock]) -> None:
        rows = (
            f"{self._station},{clock.system.abbreviation},{pair_name(clock.code_pair)},"
            f"{_cells('.3f', (clock.offset_s * 1e9, clock.sigma_s * 1e9))},{clock.satellites},"
            + " ".join(map(sat_name, clock.rejected))
            for clock in clocks
        )
        self.write_rows(clocks[0].time, rows)


class KlobucharTable(Table):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder, "klobuchar", [*klobuchar.NAMES, "misfit_m", "rays"])

    def add(self, issued: IssuedSet) -> None:
        self.write_rows(
            issued.time, [f"{_cells('.9e', issued.coefficients)},{issued.misfit_m:.3f},{issued.rays}"]
        )


def _cells(form: str, values: Iterable[float]) -> str:
    """NaN is an empty cell."""
    return ",".join([format(value, form) for value in values]).replace("nan", "")


def _time_of(line: str) -> GpsTime | None:
    try:
        return GpsTime.parse(line.partition(",")[0])
    except ValueError:
        return None
