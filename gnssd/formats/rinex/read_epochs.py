"""The layout of one epoch's lines, in RINEX 2 and in later versions."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import islice
from math import ceil

from gnssd.core.errors import FormatError
from gnssd.core.time import GpsTime
from gnssd.formats.reading import Deviations
from gnssd.formats.rinex.layout import OBSERVATION_WIDTH, VALUE_WIDTH
from gnssd.formats.rinex.read_text import Group, Version, has_label, parse_number, parse_time
from gnssd.formats.rinex.read_values import NAME_WIDTH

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
        """Raises FormatError unless the lines are those that the first one announces."""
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
