"""Reads the clock series in a CGGTTS file, a clock RINEX file or a table."""

from __future__ import annotations

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssd.analysis.clock_series import ClockSeries, Delays
from gnssd.analysis.raw_clock import signal_of
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, System, sat_system
from gnssd.core.time import DAY_S, NS_PER_S
from gnssd.formats.cggtts import Track, read_cggtts
from gnssd.formats.clock_table import MOST_ROWS, TableOptions, read_clock_table
from gnssd.formats.kinds import Kind, UnknownKindError
from gnssd.formats.reading import Reading
from gnssd.formats.rinex.read_clocks import Method, read_station_clocks
from gnssd.ingest.compression import CutShortError
from gnssd.ingest.files import identify, read_bytes, read_whole_lines

log = logging.getLogger(__name__)

_MID_TRACK_S = 390  # also of a short track, so that two receivers' tracks have the same time
_MOST_OTHER_LINES = 10_000  # of a table, beside its rows
_MOST_WARNINGS = 20  # for a file


@dataclass(frozen=True, slots=True)
class Selection:
    station: str | None = None  # in clock RINEX that holds several
    signal: str | None = None  # "L3P", "GPS" or "GPS L3P"
    table: TableOptions = field(default_factory=TableOptions)


class Part(NamedTuple):
    path: Path
    series: ClockSeries
    is_frequency: bool = False  # then `offset_s` holds fractional frequencies, with NaN in gaps


def read_parts(path: Path, selection: Selection, leaps: LeapSeconds) -> list[Part]:
    try:
        kind = identify(path)
    except (UnknownKindError, CutShortError):
        kind = None
    cuts: list[Notice] = []
    lines = read_whole_lines(path, cuts)
    try:
        if kind is Kind.CGGTTS:
            return [Part(path, series) for series in _tracks(path, lines, leaps)]
        if kind is Kind.CLOCK:
            return [Part(path, series) for series in _station_clock(path, lines, selection.station, leaps)]
        if kind:
            raise FormatError(f"this is {kind.value}: give CGGTTS, clock RINEX or columns of numbers")
        _check_length(path)
        table = read_clock_table(lines, selection.table, leaps)
    except FormatError as error:
        raise error.in_file(path) from None
    finally:
        _warn(path, cuts)
    for text, line in table.warnings:
        log.warning("%s%s: %s", path, f":{line}" if line else "", text)
    if table.cut_line:
        cause = "the last row looks cut short, and is left out: if it is whole, end its line"
        log.warning("%s:%d: %s", path, table.cut_line, cause)
    series = ClockSeries.of(table.time_ns, table.value, name=path.name, source="table", dated=table.dated)
    is_frequency = table.quantity == "frequency"
    return [Part(path, series if is_frequency else series[np.isfinite(table.value)], is_frequency)]


def _check_length(path: Path) -> None:
    """Counting lines takes a hundredth of the time that reading them does."""
    lines = 0
    with suppress(CutShortError):
        for chunk in read_bytes(path) if path.is_file() else ():
            lines += max(chunk.count(b"\n"), chunk.count(b"\r"))
            if lines > MOST_ROWS + _MOST_OTHER_LINES:
                raise FormatError(f"it has more than {MOST_ROWS:,} rows: thin it, or take a part")


def _tracks(path: Path, lines: Iterable[str], leaps: LeapSeconds) -> Iterator[ClockSeries]:
    file = read_cggtts(lines, str(path))
    _warn(path, file.notices)
    header = file.header
    delays = Delays(
        dict(header.internal_delays_ns), header.cable_delay_ns, header.reference_delay_ns, header.delay_kind
    )
    signals: dict[tuple[str, str], list[Track]] = defaultdict(list)
    for track in file.tracks:
        if math.isfinite(track.refsys_s):
            signals[System(sat_system(track.sat)).abbreviation, track.code].append(track)
    for (system, code), tracks in signals.items():
        columns = "sat", "elevation_deg", "ephemeris_id", "ionosphere_s"
        yield ClockSeries.of(
            np.array([(leaps.from_utc(track.start) + _MID_TRACK_S).ns for track in tracks]),
            np.array([track.refsys_s for track in tracks]),
            name=" ".join([header.lab, *re.sub(r"\(.*?\)", " ", header.receiver).split()[:3]]).strip()
            or "CGGTTS",
            source="CGGTTS",
            signal=f"{system} {code}",
            time_scale=system,
            delays=(delays,),
            **{column: np.array([getattr(track, column) for track in tracks]) for column in columns},
        )


def _station_clock(
    path: Path, lines: Iterable[str], wanted: str | None, leaps: LeapSeconds
) -> Iterator[ClockSeries]:
    clocks = read_station_clocks(lines, Reading(str(path), leaps, GlonassChannels()), wanted)
    _warn(path, clocks.notices)
    if not clocks.stations:
        raise FormatError("it holds no clock of a station")
    if wanted and not clocks.records:
        # One day without the station must not stop the study of a month.
        log.warning("%s: it has no clock of %s, only of %s", path, wanted, ", ".join(sorted(clocks.stations)))
    elif len(choices := clocks.records if wanted else clocks.stations) > 1:
        raise FormatError(f"it has clocks of {', '.join(sorted(choices))}: choose one with --station")
    methods = clocks.methods or [Method(0, clocks.producer, "")]
    for station, records in clocks.records.items():
        time_ns, offset_s = (np.array(column) for column in zip(*records, strict=True))
        starts_s = [method.day_s for method in methods[1:]]
        in_force = np.searchsorted(starts_s, time_ns // NS_PER_S % DAY_S, side="right")
        for place in np.unique(in_force):
            method, rows = methods[place], in_force == place
            signal, codes = signal_of(method.text)
            yield ClockSeries.of(
                time_ns[rows],
                offset_s[rows],
                name=station,
                source="clock RINEX",
                signal=signal,
                time_scale=method.time_scale,
                is_ppp=not method.text or method.text.startswith("PPP"),
                delays=(Delays(dict.fromkeys(codes, 0.0)),),
            )


def _warn(path: Path, notices: list[Notice]) -> None:
    for notice in islice(notices, _MOST_WARNINGS):
        log.warning("%s", notice.text)
    if len(notices) > _MOST_WARNINGS:
        log.warning("%s: and %d more such faults", path, len(notices) - _MOST_WARNINGS)
