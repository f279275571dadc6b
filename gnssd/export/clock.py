"""Writes a station's receiver clock as daily clock RINEX."""

from __future__ import annotations

import math
from pathlib import Path

from gnssd.core.leap import LeapSeconds
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S, GpsTime
from gnssd.export.files import RecordForm, last_line
from gnssd.export.rinex_file import RinexFile
from gnssd.formats.rinex.names import start_code, station_id
from gnssd.formats.rinex.write_clock import (
    CLOCK_TIME_RESOLUTION_S,
    ClockHeader,
    clock_record,
    record_pattern,
    record_time,
)


class ClockArchive:
    """A station's clock files. Blocks; after an OSError it can be called again."""

    def __init__(self, folder: Path, station: str, leaps: LeapSeconds) -> None:
        self._folder = folder / station
        self._station = station
        self._site = station_id(station, StationInfo())[:4]
        self._leaps = leaps
        self._info = StationInfo()
        self._day: tuple[RinexFile, ClockHeader] | None = None
        self._last: GpsTime | None = None

    def describe(self, info: StationInfo) -> None:
        """The header follows by the next flush."""
        self._info = info

    def add(self, time: GpsTime, offset_s: float, sigma_s: float, method: str, time_system: str) -> bool:
        """Appends `offset_s`: the receiver's clock minus the time of `time_system`, or of a producer.

        False if the offset is not finite, or the day's file already reaches this time.
        """
        time = time.round(CLOCK_TIME_RESOLUTION_S)
        file, header = self._day if self._day and self._day[1].day.mjd == time.mjd else self._open(time)
        if not math.isfinite(offset_s) or (self._last is not None and time <= self._last):
            return False
        if (noted := header.with_method(time, method, time_system)) is not header:
            self._set_header(file, noted)
        file.write(clock_record(self._site, time, offset_s, sigma_s))
        self._last = time
        return True

    def _open(self, time: GpsTime) -> tuple[RinexFile, ClockHeader]:
        self.close()
        day = time.floor(DAY_S)
        path = self._folder / f"{self._station}_{start_code(day)}_01D_CLK.clk"
        file = RinexFile(path, form=RecordForm.matching(record_pattern(self._site, day)))
        tail = file.resume(lambda lines: ClockHeader.from_text(self._site, day, lines).text(self._leaps))
        self._last = record_time(last_line(tail))
        self._day = file, ClockHeader.from_text(self._site, day, file.header)
        return self._day

    def _set_header(self, file: RinexFile, header: ClockHeader) -> None:
        header = header.with_station(self._info)
        file.set_header(header.text(self._leaps))
        self._day = file, header

    def flush(self) -> None:
        if self._day:
            self._day[0].flush()
            self._set_header(*self._day)

    def close(self) -> None:
        try:
            self.flush()
        finally:
            day, self._day = self._day, None
            if day:
                day[0].close()
