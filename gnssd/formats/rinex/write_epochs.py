"""The body of an observation file, which is the same in RINEX 3.05 and 4.02."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from mmap import mmap

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.epoch import Epoch
from gnssd.core.signals import SAT_LIMIT, SIGNAL_LIMIT, System, sat_name, sat_system, signal_id, signal_name
from gnssd.core.time import GpsTime
from gnssd.formats.columns import BLANK, fits, fixed_point, join_lines
from gnssd.formats.rinex.layout import OBSERVABLES, OBSERVATION_WIDTH, VALUE_WIDTH
from gnssd.formats.rinex.write_header import END_OF_HEADER

TIME_RESOLUTION_S = 1e-7
DECIMALS = 3
_KINDS = "".join(OBSERVABLES)
_PHASE = _KINDS.index("L")
_PHASE_WRAP_CYCLES = 1e9
_SAT_NAMES = np.array([list(sat_name(sat).encode()) for sat in range(SAT_LIMIT)], np.uint8)
_FLAG_DIGITS = np.frombuffer(b" 123456789", np.uint8)
_EVENT = b">" + b" " * 30 + b"4"
_RECORD_START = re.compile(rb"^>(?P<time>[ \d.]{28})  (?P<flag>[04])(?P<lines>[ \d]{3})\n", re.MULTILINE)


class ObservationTypes:
    """The columns of each system's lines. New types go at the end, so earlier lines stay valid."""

    def __init__(self, names: Mapping[System, Sequence[str]]) -> None:
        self.names = {system: tuple(names[system]) for system in sorted(names)}
        self.most = max(map(len, names.values()), default=0)
        self._columns = np.full((len(System), SIGNAL_LIMIT, len(_KINDS)), -1, np.int16)
        for system, types in names.items():
            for column, name in enumerate(types):
                self._columns[system, signal_id(name[1:]), _KINDS.index(name[0])] = column

    def columns(self, sat: Ints, signal: Ints, kind: Ints) -> Ints:
        """-1 where the type has no column."""
        return self._columns[sat_system(sat), signal, kind].astype(np.int64)

    def widened(self, sat: Ints, signal: Ints, kind: Ints) -> ObservationTypes:
        """With these types added, none of which has a column yet."""
        names = dict(self.names)
        for system, new_signal, new_kind in np.unique([sat_system(sat), signal, kind], axis=1).T.tolist():
            names[System(system)] = (*names.get(system, ()), _KINDS[new_kind] + signal_name(new_signal))
        return ObservationTypes(names)


def phase_wraps_cycles(phase_cycles: Floats) -> Floats:
    """What to take off a phase that overflows its field: RINEX prescribes multiples of 10^9 cycles."""
    overflows = np.isfinite(phase_cycles) & ~fits(phase_cycles, VALUE_WIDTH, DECIMALS)
    return np.where(overflows, np.trunc(np.rint(phase_cycles) / _PHASE_WRAP_CYCLES) * _PHASE_WRAP_CYCLES, 0)


def overflow_count(epoch: Epoch) -> int:
    """How many values other than phases are too large for their field, and so are left blank."""
    values = np.concatenate([epoch.code_m, epoch.doppler_hz, epoch.snr_dbhz])
    return int(np.count_nonzero(~(fits(values, VALUE_WIDTH, DECIMALS) | np.isnan(values))))


def format_epoch(epoch: Epoch, types: ObservationTypes) -> tuple[bytes, ObservationTypes]:
    """The epoch's record, and the types that it needs: the same object, unless it brings new ones.

    The record is empty if the epoch has no values.
    """
    table = np.array([getattr(epoch, column) for column in OBSERVABLES.values()])
    kind, row = np.nonzero(fits(table, VALUE_WIDTH, DECIMALS))
    if not len(row):
        return b"", types
    sat, signal = epoch.sat[row], epoch.signal[row]
    column = types.columns(sat, signal, kind)
    if (new := column < 0).any():
        types = types.widened(sat[new], signal[new], kind[new])
        column = types.columns(sat, signal, kind)

    fields = np.empty((len(row), OBSERVATION_WIDTH), np.uint8)
    fields[:, :VALUE_WIDTH] = fixed_point(table[kind, row], VALUE_WIDTH, DECIMALS)
    fields[:, VALUE_WIDTH] = _FLAG_DIGITS[np.where(kind == _PHASE, epoch.lli[row] & 7, 0)]
    fields[:, VALUE_WIDTH + 1] = _FLAG_DIGITS[np.where(kind <= _PHASE, _strength(epoch.snr_dbhz)[row], 0)]

    present = np.bincount(sat) > 0
    sats, line_of_sat = np.flatnonzero(present), np.cumsum(present) - 1
    grid = np.full((len(sats), types.most * OBSERVATION_WIDTH), BLANK, np.uint8)
    field = f"V{OBSERVATION_WIDTH}"
    grid.view(field)[line_of_sat[sat], column] = fields.view(field).ravel()
    time = epoch.time.round(TIME_RESOLUTION_S)
    first_line = f"> {time.calendar():%Y %m %d %H %M}{time.minute_s:11.7f}  0{len(sats):3d}\n"
    return first_line.encode() + join_lines(np.hstack([_SAT_NAMES[sats], grid])), types


def _strength(snr_dbhz: Floats) -> Ints:
    """The signal strength indicator: 1 to 9 in steps of 6 dB-Hz, and 0 if unknown."""
    return np.where(snr_dbhz > 0, np.minimum(np.maximum(snr_dbhz / 6, 1), 9), 0).astype(np.int64)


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
    """The length of these last lines of a file, less a record that is cut short."""
    for record in list(_RECORD_START.finditer(lines))[-1:]:
        if lines.count(b"\n", record.end()) < int(record["lines"]):
            return record.start()
    return len(lines)


def epoch_times(lines: bytes) -> list[GpsTime]:
    records = _RECORD_START.finditer(lines)
    return [read_time(record["time"].decode()) for record in records if record["flag"] == b"0"]


def read_time(text: str) -> GpsTime:
    """From year, month, day, hour, minute and second, set apart by blanks."""
    *fields, second = text.split()[:6]
    year, month, day, hour, minute = map(int, fields)
    return GpsTime.from_calendar(year, month, day, hour, minute, float(second))
