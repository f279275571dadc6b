"""Writes RINEX 3.05 and 4.02 observation files, and reads enough of our own to continue them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from mmap import mmap
from operator import attrgetter

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import (
    SAT_LIMIT,
    SIGNAL_LIMIT,
    System,
    parse_sat,
    sat_name,
    sat_system,
    signal_id,
    signal_name,
)
from gnssd.core.station import StationInfo
from gnssd.core.time import MINUTE_S, NS_PER_S, GpsTime
from gnssd.formats.columns import (
    BLANK,
    Characters,
    fits,
    join_lines,
    overflows,
    padded_fixed_point,
    text_field,
)
from gnssd.formats.rinex.layout import OBSERVABLES, OBSERVATION_WIDTH, VALUE_WIDTH
from gnssd.formats.rinex.write_header import (
    END_OF_HEADER,
    contents,
    leap_seconds_line,
    line,
    list_lines,
    opening_lines,
)

TIME_RESOLUTION_S = 1e-7  # an epoch's seconds are F11.7
DECIMALS = 3  # an observation is F14.3
HOUR_AND_MINUTE = r"(?:[01]\d|2[0-3]) [0-5]\d"
_VALUE = r"[ \d-]{10}\.\d{3}"
_KINDS = "".join(OBSERVABLES)
_PHASE = _KINDS.index("L")
_PHASE_WRAP_CYCLES = 1e9
_MINUTE_NS = MINUTE_S * NS_PER_S
_STRENGTH_STEPS_DBHZ = np.array([np.nextafter(0, 1), *range(12, 60, 6)])  # the least of each indicator
_SAT_NAMES = np.array([list(sat_name(sat).encode()) for sat in range(SAT_LIMIT)], np.uint8)
_NAME_WIDTH = _SAT_NAMES.shape[1]
_FIELD = np.dtype(f"V{OBSERVATION_WIDTH}")
_FLAG_DIGITS = np.frombuffer(b" 123456789", np.uint8)
_observables = attrgetter(*OBSERVABLES.values())
_EVENT = b">" + b" " * 30 + b"4"
_RECORD_START = re.compile(rb"^>(?P<time>[ \d.]{28})  (?P<flag>[04])(?P<lines>[ \d]{3})\n", re.MULTILINE)

# Facts are text, as they stand in the header, under the names of `StationInfo`. Unknown ones are absent.
Facts = dict[str, str]

_EQUIPMENT = {
    "REC # / TYPE / VERS": {"receiver_serial": 20, "receiver_type": 20, "receiver_firmware": 20},
    "ANT # / TYPE": {"antenna_serial": 20, "antenna_type": 16, "antenna_radome": 4},
    "ANTENNA: DELTA H/E/N": {"antenna_enu_m": 42},
}
_STATION = {
    "MARKER NAME": {"marker_name": 60},
    "MARKER NUMBER": {"marker_number": 20},
    "OBSERVER / AGENCY": {"observer": 20, "agency": 40},
    **_EQUIPMENT,
    "APPROX POSITION XYZ": {"marker_m": 42},
}
_BIASES = {"GLONASS COD/PHS/BIS": {"glonass_biases_m": 52}}
_WIDTHS = {name: width for fields in (_STATION | _BIASES).values() for name, width in fields.items()}
_BIAS_TYPES = ("C1C", "C1P", "C2C", "C2P")
_TYPES_LABEL = "SYS / # / OBS TYPES"
_SHIFT_LABEL = "SYS / PHASE SHIFT"
_SLOT_LABEL = "GLONASS SLOT / FRQ #"


class ObservationTypes:
    """The columns of each system's lines. New types go at the end, so earlier lines stay valid."""

    def __init__(self, names: Mapping[System, Sequence[str]]) -> None:
        self.names = {system: tuple(names[system]) for system in sorted(names)}
        self.most = max(map(len, names.values()), default=0)
        self._columns = np.full((len(System), SIGNAL_LIMIT, len(_KINDS)), -1, np.int16)
        for system, types in names.items():
            for column, name in enumerate(types):
                self._columns[system, signal_id(name[1:]), _KINDS.index(name[0])] = column
        self._sheet: _Sheet | None = None

    def columns(self, sat: Ints, signal: Ints, kind: Ints) -> Ints:
        """The column of each observation; -1 where its type has none."""
        return self._columns[sat_system(sat), signal, kind].astype(np.int64)

    def widened(self, sat: Ints, signal: Ints, kind: Ints) -> ObservationTypes:
        """These types and the given ones, none of which has a column yet."""
        names = dict(self.names)
        new = zip(sat_system(sat).tolist(), signal.tolist(), kind.tolist(), strict=True)
        for system, new_signal, new_kind in sorted(set(new)):
            names[System(system)] = (*names.get(system, ()), _KINDS[new_kind] + signal_name(new_signal))
        return ObservationTypes(names)

    def _sheet_for(self, epoch: Epoch, present: Bools) -> _Sheet:
        """Most epochs of a file have the same values present as the one before."""
        pattern = epoch.sat.tobytes(), epoch.signal.tobytes(), present.tobytes()
        if self._sheet is None or self._sheet.pattern != pattern:
            self._sheet = _Sheet(self, epoch, present, pattern)
        return self._sheet


class _Sheet:
    """The lines of a record, with a place for each value that is present. Codes come first, then phases."""

    def __init__(self, types: ObservationTypes, epoch: Epoch, present: Bools, pattern: object) -> None:
        self.pattern = pattern
        kind, row = np.divmod(present.nonzero()[0], len(epoch))
        sat, signal = epoch.sat[row], epoch.signal[row]
        column = types.columns(sat, signal, kind)
        if (new := column < 0).any():
            types = types.widened(sat[new], signal[new], kind[new])
            column = types.columns(sat, signal, kind)
        self.types = types
        self.phases = slice(*kind.searchsorted([_PHASE, _PHASE + 1]).tolist())
        self.phase_rows, self.range_rows = row[self.phases], row[: self.phases.stop]
        has_line = np.bincount(sat) > 0
        self.names = _SAT_NAMES[has_line.nonzero()[0]]
        self._width = _NAME_WIDTH + types.most * OBSERVATION_WIDTH
        self._starts = (has_line.cumsum()[sat] - 1) * self._width + _NAME_WIDTH + column * OBSERVATION_WIDTH

    def filled(self, fields: Characters) -> bytes:
        lines = np.full((len(self.names), self._width), BLANK, np.uint8)
        lines[:, :_NAME_WIDTH] = self.names
        # Fields start at odd places, so this view has one at every byte: each is then copied whole.
        from_each_byte = np.ndarray(lines.size - OBSERVATION_WIDTH + 1, _FIELD, lines, strides=(1,))
        from_each_byte[self._starts] = fields.view(_FIELD).ravel()
        return join_lines(lines)


def phase_wraps_cycles(phase_cycles: Floats) -> Floats:
    """What to take off a phase that overflows its field: RINEX prescribes multiples of 10^9 cycles."""
    too_long = overflows(phase_cycles, VALUE_WIDTH, DECIMALS)
    if not np.count_nonzero(too_long):
        return np.zeros(len(phase_cycles))
    wraps_cycles = np.trunc(np.rint(phase_cycles) / _PHASE_WRAP_CYCLES) * _PHASE_WRAP_CYCLES
    return np.where(too_long & np.isfinite(phase_cycles), wraps_cycles, 0)


def overflow_count(epoch: Epoch) -> int:
    """How many values other than phases are too large for their field, and so are left blank."""
    values = np.concatenate([epoch.code_m, epoch.doppler_hz, epoch.snr_dbhz])
    return int(np.count_nonzero(overflows(values, VALUE_WIDTH, DECIMALS)))


def format_epoch(epoch: Epoch, types: ObservationTypes) -> tuple[bytes, ObservationTypes]:
    """The epoch's record, and the types that it needs: the same object, unless it brings new ones.

    The record is empty if the epoch has no values.
    """
    values = np.concatenate(_observables(epoch))
    present = fits(values, VALUE_WIDTH, DECIMALS)
    values = values[present]
    if not len(values):
        return b"", types
    sheet = types._sheet_for(epoch, present)
    fields = padded_fixed_point(values, VALUE_WIDTH, DECIMALS, OBSERVATION_WIDTH)
    fields[sheet.phases, VALUE_WIDTH] = _FLAG_DIGITS.take(epoch.lli.take(sheet.phase_rows) & 7)
    strength = _FLAG_DIGITS.take(_strength(epoch.snr_dbhz))
    fields[: sheet.phases.stop, VALUE_WIDTH + 1] = strength.take(sheet.range_rows)
    time = epoch.time.round(TIME_RESOLUTION_S)
    first_line = f"> {_minute_text(time.ns // _MINUTE_NS)}{time.minute_s:11.7f}  0{len(sheet.names):3d}\n"
    return first_line.encode() + sheet.filled(fields), sheet.types


@lru_cache(maxsize=16)
def _minute_text(minute: int) -> str:
    return f"{GpsTime(minute * _MINUTE_NS).calendar():%Y %m %d %H %M}"


def _strength(snr_dbhz: Floats) -> Ints:
    """The signal strength indicator: 1 to 9 in steps of 6 dB-Hz, and 0 if unknown."""
    return _STRENGTH_STEPS_DBHZ.searchsorted(np.fmax(snr_dbhz, 0), "right")


def format_event(header_lines: str) -> bytes:
    """A record that changes some of the header from the next epoch on."""
    return _EVENT + f"{len(header_lines.splitlines()):3d}\n{header_lines}".encode()


def last_event(content: bytes | mmap) -> str:
    """The header lines of a file's last event, if it has one."""
    record = _RECORD_START.match(content, content.rfind(b"\n" + _EVENT) + 1)
    if record is None:
        return ""
    return content[record.end() : record.end() + int(record["lines"]) * len(END_OF_HEADER)].decode("latin-1")


def whole_records(lines: bytes) -> int:
    """The length of these last lines of a file, without a record that is cut short."""
    start = len(lines)
    while (start := lines.rfind(b">", 0, start)) >= 0:
        if record := _RECORD_START.match(lines, start):
            return start if lines.count(b"\n", record.end()) < int(record["lines"]) else len(lines)
    return len(lines)


def find_records(content: bytes, types: ObservationTypes, day: GpsTime) -> Iterator[tuple[int, int]]:
    """The start and the end of each record that is as `format_epoch` or `format_event` gives it."""
    field = rf"(?:(?:{_VALUE}| {{{VALUE_WIDTH}}})[ \d]{{2}})"
    starts = [rf"{system.letter}\d\d{field}{{0,{len(names) - 1}}}" for system, names in types.names.items()]
    epoch = rf"> {day.calendar():%Y %m %d} {HOUR_AND_MINUTE} [ 1-5]\d\.\d{{7}}  0[ \d]{{2}}\d\n"
    line = rf"(?:{'|'.join(starts)}){_VALUE}[ \d]{{0,2}}\n"
    event = rf"{_EVENT.decode()}[ \d]{{2}}\d\n(?:[ -~]{{60}}[A-Z#/: ]{{20}}\n)+"
    for record in re.finditer(f"{epoch}(?:{line})+|{event}".encode(), content):
        if record[0][len(_EVENT) : len(_EVENT) + 3] == b"%3d" % (record[0].count(b"\n") - 1):
            yield record.span()


def with_lost_lock(record: bytes, types: ObservationTypes) -> bytes:
    """An epoch's record, with a loss of lock stated for each of its phases."""
    if record.startswith(_EVENT):
        return record
    first_line, *lines = map(bytearray, record.splitlines())
    for row in lines:
        for column, name in enumerate(types.names[System.from_letter(chr(row[0]))]):
            flag = _NAME_WIDTH + column * OBSERVATION_WIDTH + VALUE_WIDTH
            if name[0] == "L" and row[flag - 1 : flag].isdigit():
                row[flag : flag + 1] = b"%d" % (int(row[flag : flag + 1].strip() or 0) | LLI_LOST_LOCK)
    return b"\n".join([first_line, *lines, b""])


def epoch_times(lines: bytes) -> list[GpsTime]:
    records = _RECORD_START.finditer(lines)
    return [read_time(record["time"].decode()) for record in records if record["flag"] == b"0"]


def read_time(text: str) -> GpsTime:
    """Reads year, month, day, hour, minute and second, set apart by blanks."""
    *fields, second = text.split()[:6]
    year, month, day, hour, minute = map(int, fields)
    return GpsTime.from_calendar(year, month, day, hour, minute, float(second))


def _vector(*values_m: float) -> str:
    return "".join(f"{value:14.4f}" for value in values_m)


def _biases(biases_m: dict[str, float]) -> str:
    return "".join(f" {t} {biases_m[t]:8.3f}" if t in biases_m else f" {t} {'':8}" for t in _BIAS_TYPES)


# Mandatory numbers that are unknown are written as zeros.
_UNKNOWN = {"marker_m": _vector(0, 0, 0), "antenna_enu_m": _vector(0, 0, 0), "glonass_biases_m": _biases({})}


def facts_of(info: StationInfo) -> Facts:
    texts = {name: getattr(info, name) for name in _WIDTHS.keys() - _UNKNOWN.keys()}
    if info.marker_m:
        texts["marker_m"] = _vector(*info.marker_m)
    if info.antenna_enu_m:
        east_m, north_m, up_m = info.antenna_enu_m
        texts["antenna_enu_m"] = _vector(up_m, east_m, north_m)
    if info.glonass_biases_m:
        texts["glonass_biases_m"] = _biases(dict(info.glonass_biases_m))
    return {name: text_field(text, _WIDTHS[name]) for name, text in texts.items() if text and text.strip()}


def read_facts(text: str) -> Facts:
    """Reads the station's metadata from a header, or from the lines of an event."""
    facts = {}
    for label, fields in (_STATION | _BIASES).items():
        for content in contents(text, label):
            for name, width in fields.items():
                facts[name], content = content[:width], content[width:]
    return {name: text for name, text in facts.items() if text.strip() and text != _UNKNOWN.get(name)}


def equipment_of(facts: Facts) -> Facts:
    """The facts that must not be backdated: earlier epochs were made with the earlier equipment."""
    return {name: facts[name] for fields in _EQUIPMENT.values() for name in fields if name in facts}


def equipment_lines(facts: Facts) -> str:
    return _fact_lines(_EQUIPMENT, facts)


def _fact_lines(records: dict[str, dict[str, int]], facts: Facts) -> str:
    texts = _UNKNOWN | facts
    return "".join(
        line("".join(texts.get(name, "").ljust(width) for name, width in fields.items()), label)
        for label, fields in records.items()
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class ObservationHeader:
    first: GpsTime
    last: GpsTime
    interval_s: float | None = None
    facts: Facts = field(default_factory=dict)
    types: ObservationTypes = field(default_factory=lambda: ObservationTypes({}))
    phase_shifts: tuple[str, ...] = ()
    channels: dict[int, int] = field(default_factory=dict)

    def text(self, version: str, leaps: LeapSeconds) -> str:
        # RINEX 4 has dropped the need for phase shifts and GLONASS biases, so only known ones are given.
        old = version < "4"
        shifts = self.phase_shifts or [system.letter for system in self.types.names if old]
        slots = [f"{sat_name(sat)} {channel:2d} " for sat, channel in sorted(self.channels.items())]
        agency = self.facts.get("agency")
        return "".join(
            [
                opening_lines(version, "OBSERVATION DATA", "M: MIXED", agency, self.first, leaps),
                _fact_lines(_STATION, self.facts),
                *(
                    list_lines(f"{system.letter}{len(names):5d}", [f" {n}" for n in names], 13, _TYPES_LABEL)
                    for system, names in self.types.names.items()
                ),
                line("DBHZ", "SIGNAL STRENGTH UNIT"),
                line(f"{self.interval_s:10.3f}", "INTERVAL") if self.interval_s else "",
                _time_line(self.first, "TIME OF FIRST OBS"),
                _time_line(self.last, "TIME OF LAST OBS"),
                *(line(shift, _SHIFT_LABEL) for shift in shifts),
                list_lines(f"{len(slots):3d} ", slots, 8, _SLOT_LABEL),
                _fact_lines(_BIASES, self.facts) if old or "glonass_biases_m" in self.facts else "",
                leap_seconds_line(self.first, leaps),
                END_OF_HEADER,
            ]
        )

    @classmethod
    def from_text(cls, text: str) -> ObservationHeader:
        """The inverse of `text`, and not a reader for other programs' files. Raises ValueError."""
        names: dict[System, list[str]] = {}
        current: list[str] = []
        for content in contents(text, _TYPES_LABEL):
            if content[0] != " ":
                current = names[System.from_letter(content[0])] = []
            current += content[6:].split()
        slots = " ".join(content[4:] for content in contents(text, _SLOT_LABEL)).split()
        shifts = tuple(content.rstrip() for content in contents(text, _SHIFT_LABEL))
        return cls(
            first=read_time("".join(contents(text, "TIME OF FIRST OBS"))),
            last=read_time("".join(contents(text, "TIME OF LAST OBS"))),
            interval_s=next(map(float, contents(text, "INTERVAL")), None),
            facts=read_facts(text),
            types=ObservationTypes(names),
            phase_shifts=shifts if any(len(shift) > 1 for shift in shifts) else (),
            channels=dict(zip(map(parse_sat, slots[::2]), map(int, slots[1::2]), strict=True)),
        )


def _time_line(time: GpsTime, label: str) -> str:
    time = time.round(TIME_RESOLUTION_S)
    fields = "".join(f"{value:6d}" for value in time.calendar().timetuple()[:5])
    return line(f"{fields}{time.minute_s:13.7f}     GPS", label)
