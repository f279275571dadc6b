"""Writes the CSV products: a file per day, whose first column is `gps_time`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from gnssd.core.signals import sat_name
from gnssd.core.time import GpsTime
from gnssd.estimate.code_clock import CodeClock
from gnssd.estimate.disturbance import Activity
from gnssd.estimate.klobuchar.refit import MODELS, Errors, IssuedSet
from gnssd.estimate.pairs import pair_name
from gnssd.estimate.tec import TecSample
from gnssd.export.files import DailyFile, RecordForm
from gnssd.models import klobuchar
from gnssd.models.biases import SOURCES

_BIAS_SOURCES = ["estimated" if source == "none" else source for source in SOURCES]
_NUMBER_COLUMN = re.compile(r"_(m|m2|s|ns|deg|tecu|min)$|\d$")  # by its unit, or as a coefficient
_TIME, _NUMBER, _WORDS = r"\d{4}-\d\d-\d\dT\d\d:\d\d:[\d.]+", r",[-+.\deinfa]*", r",[ -+\--~]*"


class Table(DailyFile):
    """Cells hold numbers and our own names, none of which needs quoting."""

    def __init__(self, folder: Path, stem: str, columns: Sequence[str]) -> None:
        header = ",".join(["gps_time", *columns]) + "\n"
        row = "".join(
            [_TIME, *(_NUMBER if _NUMBER_COLUMN.search(name) else _WORDS for name in columns), "\n"]
        )
        super().__init__(
            lambda time: folder / f"{stem}_{time.calendar():%Y-%m-%d}.csv",
            lambda _: header,
            _time_of,
            RecordForm.matching(re.compile(row.encode())),
        )

    def write_rows(self, time: GpsTime, rows: Iterable[str]) -> bool:
        """Appends rows. False if the file had reached this time already."""
        label = time.iso()
        text = "".join(f"{label},{row}\n" for row in rows)
        return not text or self.write(time, text)


class TecTable(Table):
    def __init__(self, folder: Path, station: str) -> None:
        columns = (
            "station satellite signals arc azimuth_deg elevation_deg pierce_lat_deg pierce_lon_deg stec_tecu "
            "vtec_tecu stec_sigma_tecu roti_tecu_per_min receiver_bias_tecu satellite_bias calibration"
        )
        super().__init__(folder / station, f"{station}_tec", columns.split())
        self._station = station

    def add(self, tec: TecSample) -> bool:
        angles = np.degrees([tec.azimuth_rad, tec.elevation_rad, *tec.rays.pierce()])
        values = (
            tec.slant_tecu,
            tec.vertical_tecu,
            tec.sigma_tecu,
            tec.roti_tecu_per_min,
            tec.receiver_bias_tecu,
        )
        numbers = np.vstack([angles, values]).T.tolist()
        columns = tec.sat, tec.code_pair, tec.arc, tec.bias_source, tec.by_network
        labels = zip(*(column.tolist() for column in columns), strict=True)
        rows = (
            f"{self._station},{sat_name(sat)},{pair_name(pair)},{arc},{_cells('.3f', row)},"
            f"{_BIAS_SOURCES[source]},{'network' if by_network else 'station'}"
            for (sat, pair, arc, source, by_network), row in zip(labels, numbers, strict=True)
        )
        return self.write_rows(tec.time, rows)


class RotiTable(Table):
    def __init__(self, folder: Path, station: str) -> None:
        columns = "station satellites median_tecu_per_min highest_tecu_per_min irregular disturbed"
        super().__init__(folder / station, f"{station}_roti", columns.split())
        self._station = station

    def add(self, activity: Activity) -> None:
        levels = _cells(".3f", (activity.median_tecu_per_min, activity.highest_tecu_per_min))
        irregular = " ".join(map(sat_name, activity.irregular))
        row = f"{self._station},{activity.satellites},{levels},{irregular},{activity.disturbed:d}"
        self.write_rows(activity.time, [row])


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
        errors = [f"{model}_{error}" for model in MODELS for error in Errors._fields]
        extended = [f"extended_{name}" for name in (*klobuchar.NAMES, "night_s")]
        super().__init__(folder, "klobuchar", [*klobuchar.NAMES, "source", *errors, "rays", *extended])

    def add(self, issued: IssuedSet) -> bool:
        standard = _cells(".9e", issued.coefficients)
        errors = _cells(".3f", (error for model in MODELS for error in issued.errors[model]))
        extended = _cells(".9e", (*issued.extended.coefficients, issued.extended.night_s))
        return self.write_rows(issued.time, [f"{standard},{issued.source},{errors},{issued.rays},{extended}"])


def _cells(form: str, values: Iterable[float]) -> str:
    """NaN is an empty cell."""
    return ",".join([format(value, form) for value in values]).replace("nan", "")


def _time_of(line: str) -> GpsTime | None:
    try:
        return GpsTime.parse(line.partition(",")[0])
    except ValueError:
        return None
