"""Reads RINEX 2, 3 and 4 observation files."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import islice
from math import ceil

import numpy as np

from gnssd.core.constants import LIGHT_M_S
from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.errors import FormatError
from gnssd.core.records import Record
from gnssd.core.time import GpsTime
from gnssd.formats.reading import CUT_SHORT, DAMAGED, EMPTY, EVENT, SKIPPED, Deviations, Reading
from gnssd.formats.rinex.layout import OBSERVATION_WIDTH, VALUE_WIDTH
from gnssd.formats.rinex.read_header import LABELS, ObservationHeader
from gnssd.formats.rinex.read_text import (
    Group,
    Source,
    Version,
    has_label,
    header_line,
    joined_files,
    parse_number,
    parse_time,
)
from gnssd.formats.rinex.read_values import NAME_WIDTH, Cells, ValueParser, ends_inside_value, value_count
from gnssd.formats.text import UnendedLine

_RINEX2_SATS_PER_LINE = 12
_RINEX2_VALUES_PER_LINE = 5
_RINEX2_WIDTH = _RINEX2_VALUES_PER_LINE * OBSERVATION_WIDTH

_RINEX2_NAMES_WIDTH = _RINEX2_SATS_PER_LINE * NAME_WIDTH
_POINT = VALUE_WIDTH - 4

_COUNT = r"(?P<count>  \d| \d\d|\d{3})"
_RINEX2_EPOCH = re.compile(
    r"(?P<time>(?: [ \d]\d){5}[ \d]{3}\.[ \d]{7}| {26}(?=  [2-5]))  (?P<flag>[ 0-6])"
    + _COUNT
    + "(?P<rest>.*)",
    re.ASCII,
)
_RINEX3_EPOCH = re.compile(r">(?P<time>.{28})  (?P<flag>[ 0-6])" + _COUNT + r"(?!\d)(?P<rest>.*)", re.ASCII)
# The parts of the time keep their widths, so a line that has lost a digit does not pass for a moved one.
_MOVED_EPOCH = re.compile(
    r"(?: ?>)? {0,4}(?P<time>(?:\d{4}|\d\d?)(?: [ \d]\d){4} +[ \d]\d\.\d+) +(?P<flag>[0-6])"
    r"(?P<count> +\d{1,3}|\d{3})(?!\d)(?P<rest>.*)",
    re.ASCII,
)
_RINEX2_START = re.compile(
    re.sub(r"\?P<\w+>", "?:", f"{_RINEX2_EPOCH.pattern}|{_MOVED_EPOCH.pattern}"), re.ASCII
)
_PICOSECONDS = re.compile(r"(?<=.{21}) \d{5} *$", re.ASCII)  # of the time, since version 4.02
_OBSERVATIONS = re.compile(r"([A-Za-z][ \d]\d)?( {16})*[ \d-]{10}\.\d{3}", re.ASCII)


class Flag(IntEnum):
    OK = 0
    POWER_FAILURE = 1
    ANTENNA_MOVES = 2
    NEW_SITE = 3
    HEADER = 4
    EXTERNAL_EVENT = 5
    CYCLE_SLIPS = 6


@dataclass(frozen=True, slots=True)
class EpochText:
    label: GpsTime  # in the file's time system
    flag: Flag
    clock_offset_s: float
    lines: list[str]  # one for each satellite: its name, then all of its observations
    numbers: Sequence[int]  # where each begins in the file
    stray_number: int | None  # the first line after them that belongs to no record


class EpochLayout:
    def __init__(self, version: Version, deviations: Deviations | None = None) -> None:
        self.needs_clock = True  # whether an epoch is of no use without its clock offset
        self._deviations = deviations or Deviations()
        self._is_rinex2 = version.number < 3
        self._pattern = _RINEX2_EPOCH if self._is_rinex2 else _RINEX3_EPOCH
        self._default_letter = version.system if version.system not in ("", "M") else "G"

    def starts_record(self, line: str) -> bool:
        starts = _RINEX2_START.match(line) if self._is_rinex2 else ">" in line[:2]
        return bool(starts) and not has_label(line, "COMMENT")

    def flag(self, group: Group) -> Flag:
        return Flag(int(self._head(group)["flag"].strip() or 0))

    def epoch(self, group: Group, columns: int) -> EpochText:
        """Splits an epoch's lines. Raises FormatError unless they are those that the first announces."""
        head = self._head(group)
        label = parse_time(head["time"], group.number)
        count = self._count(group)
        lines: list[str]
        numbers: Sequence[int]
        if self._is_rinex2:
            names, clock = _names_and_clock(head["rest"], count)
            if head["rest"][len(head["rest"]) - len(clock) : _RINEX2_NAMES_WIDTH].strip():
                self._deviations.add("the receiver clock offset begins before its column", group.number)
            lines, numbers, used = self._rinex2_lines(group, names, count, columns)
        else:
            clock = head["rest"] and _PICOSECONDS.sub("", head["rest"])
            filled = [index for index, line in enumerate(group.lines) if index and line.strip()][:count]
            lines, numbers = [group.lines[i] for i in filled], [group.number + i for i in filled]
            if min(lines, default="").startswith(" "):
                lines = list(map(self._named_first, lines, numbers))
            lines = self._in_columns(lines, NAME_WIDTH, group.number + 1)
            used = filled[-1] + 1 if filled else 1
        if len(lines) < count:
            raise FormatError(f"the epoch has {len(lines)} of its {count} satellites", group.number)
        stray = next((i for i in range(used, len(group.lines)) if group.lines[i].strip()), None)
        # Where an epoch line is lost, there is no telling which of the lines belong to this epoch.
        if stray and _OBSERVATIONS.match(group.lines[stray]):
            raise FormatError(f"the epoch has more lines than its {count} satellites need", group.number)
        clock_offset_s = self._clock_offset_s(clock, group.number)
        return EpochText(
            label, self.flag(group), clock_offset_s, lines, numbers, stray and group.number + stray
        )

    def stray_observations(self, event: Group) -> int | None:
        """The number of the first line of observations that follows an event's own lines."""
        numbered = enumerate(event.lines, event.number)
        after = islice(numbered, 1 + self._count(event), None)
        return next((number for number, line in after if _OBSERVATIONS.match(line)), None)

    def _clock_offset_s(self, text: str, number: int) -> float:
        try:
            offset_s = parse_number(text, number) if text.strip() else 0.0
            if abs(offset_s) >= 100:
                raise FormatError(f"{offset_s:g} s is not a receiver clock offset", number)
        except FormatError:
            if self.needs_clock:
                raise
            self._deviations.add("the receiver clock offset cannot be read, and is not needed", number)
            return 0.0
        return offset_s

    def _named_first(self, line: str, number: int) -> str:
        if not (line[0] == " " and line[1:2].isalpha() and line[2:4].isdecimal()):
            return line
        self._deviations.add("a satellite's line begins one column late", number)
        return line[1:]

    def _in_columns(self, lines: list[str], start: int, number: int) -> list[str]:
        """Moves values back that are all one column off. A single such line may have lost a digit."""
        point = lines[0].find(".") if lines else -1
        shift = (point - start - _POINT + 1) % OBSERVATION_WIDTH - 1
        if point < 0 or abs(shift) != 1:
            return lines
        filled = [line for line in lines if line[start:].strip()]
        places = {at % OBSERVATION_WIDTH for line in filled for at, c in enumerate(line) if c == "."}
        if len(filled) < 2 or len(places) > 1 or (shift > 0 and any(x[start] != " " for x in filled)):
            return lines
        self._deviations.add("the values are one column off", number)
        return [line[:start] + (line[start + 1 :] if shift > 0 else f" {line[start:]}") for line in lines]

    def _count(self, group: Group) -> int:
        return int(self._head(group)["count"])

    def _head(self, group: Group) -> re.Match[str]:
        head = self._pattern.match(group.lines[0])
        if head is None and (head := _MOVED_EPOCH.match(group.lines[0])):
            self._deviations.add("the fields of the epoch line are out of their columns", group.number)
        if head is None:
            raise FormatError(f"{group.lines[0][:40].strip()!r} is not an epoch line", group.number)
        return head

    def _rinex2_lines(
        self, group: Group, names: str, count: int, columns: int
    ) -> tuple[list[str], range, int]:
        first = max(1, ceil(count / _RINEX2_SATS_PER_LINE))
        step = ceil(columns / _RINEX2_VALUES_PER_LINE)
        names += "".join(map(_continued_names, group.lines[1:first]))
        used = first + count * step
        values = self._in_columns(group.lines[first:used], 0, group.number + first)
        padded = [line.rstrip().ljust(_RINEX2_WIDTH) for line in values]
        lines = []
        for index in range(len(padded) // step):
            name = names[index * NAME_WIDTH : (index + 1) * NAME_WIDTH]
            name = self._default_letter + name[1:] if name[0] == " " else name
            lines.append(name + "".join(padded[index * step : (index + 1) * step]))
        return lines, range(group.number + first, group.number + used, step), used


def _names_and_clock(rest: str, count: int) -> tuple[str, str]:
    """What follows the count in RINEX 2. Some writers begin the clock offset before its column."""
    rest = rest.lstrip() if rest.lstrip()[:1].isalpha() else rest
    end = NAME_WIDTH * min(count, _RINEX2_SATS_PER_LINE)
    return rest[:end].ljust(_RINEX2_NAMES_WIDTH), rest[end:]


def _continued_names(line: str) -> str:
    names = line.lstrip() if line.lstrip()[:1].isalpha() else line[32:]
    return names[:_RINEX2_NAMES_WIDTH].ljust(_RINEX2_NAMES_WIDTH)


# Enough to spread numpy's cost per call, and few enough to stay in the processor's cache.
_BLOCK_LINES = 1_000
# Headers often round TIME OF LAST OBS up to the end of the hour or day.
_LAST_TIME_SLACK_S = 60

_EVENTS = {
    Flag.ANTENNA_MOVES: "the antenna starts to move",
    Flag.NEW_SITE: "the antenna is set up on a new site",
}


def read_observations(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    """The station, then its epochs, and the station again wherever the header changes it."""
    for source in joined_files(lines):
        yield from _Reader(source, reading).records()


class _Reader:
    """Reads one header and the records under it."""

    def __init__(self, source: Source, reading: Reading) -> None:
        self._source, self._reading = source, reading
        version, lines = source.header(LABELS)
        self._header = ObservationHeader(version, reading)
        self._header_notices = self._header.update(lines)
        self._layout = EpochLayout(version, source.deviations)
        self._layout.needs_clock = self._header.clock_offset_applied
        self._parser = ValueParser(self._header.types())
        self._block: list[EpochText] = []
        self._block_lines = 0
        self._lines_before: list[str] = []
        self._unread_types: set[str] = set()
        self._last_label: GpsTime | None = None
        self._is_cut = False

    def records(self) -> Iterator[Record]:
        yield self._header.station
        yield from self._header_notices
        yield from self._source.deviations.notices(self._reading)
        for group in self._source.groups(self._layout.starts_record):
            yield from self._record(group)
        yield from self._flush()
        if not self._is_cut:
            yield from self._check_end()

    def _record(self, group: Group) -> Iterator[Record]:
        try:
            flag = self._layout.flag(group)
            text = self._layout.epoch(group, self._parser.columns) if flag <= Flag.POWER_FAILURE else None
        except FormatError as error:
            yield from self._flush()
            yield self._left_out(error.cause, group.number, group.ends_file)
            return
        if text:
            yield from self._epoch_text(text, group)
        elif flag != Flag.CYCLE_SLIPS:  # those repeat what the loss-of-lock flags say
            yield from self._flush()
            yield from self._event(flag, group)

    def _left_out(self, cause: str, number: int, ends_file: bool) -> Record:
        if ends_file:
            self._is_cut = True
            return self._reading.notice(CUT_SHORT, f"the last epoch is not whole: {cause}", number)
        return self._reading.notice(DAMAGED, f"{cause}; the epoch is left out", number)

    def _epoch_text(self, text: EpochText, group: Group) -> Iterator[Record]:
        if group.ends_file and text.lines and (cause := self._sign_of_cut(text.lines[-1], group)):
            yield from self._flush()
            yield self._left_out(cause, text.numbers[-1], ends_file=True)
            return
        self._lines_before = text.lines
        self._block.append(text)
        self._block_lines += len(text.lines) + 1
        self._last_label = text.label
        if self._block_lines >= _BLOCK_LINES or text.stray_number:
            yield from self._flush()
        if text.stray_number:
            cause = "not an epoch line; the lines up to the next epoch are left out"
            yield self._reading.notice(CUT_SHORT if group.ends_file else DAMAGED, cause, text.stray_number)

    def _sign_of_cut(self, last: str, group: Group) -> str | None:
        if ends_inside_value(last):
            return "its last line ends inside a value"
        before = next((line for line in self._lines_before if line[:NAME_WIDTH] == last[:NAME_WIDTH]), "")
        if isinstance(group.lines[-1], UnendedLine) and value_count(last) < value_count(before):
            return "its last line has no line end, and fewer values than in the epoch before"
        return None

    def _event(self, flag: Flag, group: Group) -> Iterator[Record]:
        if flag in _EVENTS:
            yield self._reading.notice(EVENT, _EVENTS[flag], group.number)
        lines = (header_line(number, line, LABELS) for number, line in enumerate(group.lines, group.number))
        station = self._header.station
        if changes := [line for line in lines if line]:
            yield from self._header.update(changes)
            self._layout.needs_clock = self._header.clock_offset_applied
            self._parser, self._lines_before = ValueParser(self._header.types()), []
        if self._header.station != station:
            yield self._header.station
        if stray_number := self._layout.stray_observations(group):
            yield self._reading.notice(
                DAMAGED, "observations without an epoch line are left out", stray_number
            )

    def _flush(self) -> Iterator[Record]:
        block, self._block, self._block_lines = self._block, [], 0
        if not block:
            return
        epoch_of_line = np.repeat(np.arange(len(block)), [len(text.lines) for text in block])
        parsed = self._parser.parse([line for text in block for line in text.lines], epoch_of_line)
        numbers = [number for text in block for number in text.numbers]
        for system, error in self._header.short_lists.items():
            if system in parsed.overfull:
                raise error
        for row in parsed.lost_values[:1]:
            cause = "a value that is neither code nor phase is malformed, and is left out"
            self._source.deviations.add(cause, numbers[row])
        yield from self._source.deviations.notices(self._reading)
        for row, cause in sorted(parsed.faults.items()):
            yield self._reading.notice(DAMAGED, f"{cause}; its observations are left out", numbers[row])
        if unread := parsed.unread_types - self._unread_types:
            self._unread_types |= unread
            yield self._reading.notice(SKIPPED, f"these types are not read: {', '.join(sorted(unread))}")
        bounds = np.searchsorted(parsed.cells.epoch, np.arange(len(block) + 1))
        for text, start, end in zip(block, bounds, bounds[1:], strict=False):
            if end > start:
                yield self._epoch(text, parsed.cells.take(np.arange(start, end)))

    def _epoch(self, text: EpochText, cells: Cells) -> Epoch:
        code_m, phase_cycles, doppler_hz, snr_dbhz = cells.values.T.copy()
        epoch = Epoch(
            time=self._header.to_gps_time(text.label),
            sat=cells.sat,
            signal=cells.signal,
            frequency_hz=self._reading.channels.frequency_hz(cells.sat, cells.signal),
            code_m=code_m,
            phase_cycles=phase_cycles,
            doppler_hz=doppler_hz,
            snr_dbhz=snr_dbhz,
            lli=cells.lli | LLI_LOST_LOCK if text.flag == Flag.POWER_FAILURE else cells.lli,
        )
        if self._header.clock_offset_applied and text.clock_offset_s:
            return _with_clock_offset(epoch, text.clock_offset_s)
        return epoch

    def _check_end(self) -> Iterator[Record]:
        announced = self._header.last_label
        if self._last_label is None:
            yield self._reading.notice(EMPTY, "the file has no epochs")
        elif announced and announced - self._last_label > _LAST_TIME_SLACK_S:
            cause = f"the epochs end at {self._last_label}, but the header says {announced}"
            yield self._reading.notice(CUT_SHORT, cause)


def _with_clock_offset(epoch: Epoch, offset_s: float) -> Epoch:
    """Undoes the writer's correction, which took the receiver's clock out of time, code and phase."""
    return replace(
        epoch,
        time=epoch.time + offset_s,
        code_m=epoch.code_m + offset_s * LIGHT_M_S,
        phase_cycles=epoch.phase_cycles + offset_s * epoch.frequency_hz,
    )
