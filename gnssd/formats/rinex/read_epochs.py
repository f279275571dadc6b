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
from gnssd.formats.rinex.layout import OBSERVATION_WIDTH
from gnssd.formats.rinex.read_text import Group, Version, has_label, parse_number, parse_time
from gnssd.formats.rinex.read_values import NAME_WIDTH

_RINEX2_SATS_PER_LINE = 12
_RINEX2_VALUES_PER_LINE = 5
_RINEX2_WIDTH = _RINEX2_VALUES_PER_LINE * OBSERVATION_WIDTH

_RINEX2_EPOCH = re.compile(
    r"(?P<time>(?: [ \d]\d){5}[ \d]{3}\.[ \d]{7}| {26}(?=  [2-5]))  (?P<flag>[ 0-6])(?P<count>[ \d]{2}\d)"
    r"(?P<sats>.{0,36})(?P<clock>.*)",
    re.ASCII,
)
_RINEX3_EPOCH = re.compile(r">(?P<time>.{28})  (?P<flag>[ 0-6])(?P<count>[ \d]{2}\d)(?P<clock>.*)", re.ASCII)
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
    def __init__(self, version: Version) -> None:
        self._is_rinex2 = version.number < 3
        self._pattern = _RINEX2_EPOCH if self._is_rinex2 else _RINEX3_EPOCH
        self._default_letter = version.system if version.system not in ("", "M") else "G"

    def starts_record(self, line: str) -> bool:
        starts = _RINEX2_EPOCH.match(line) if self._is_rinex2 else line.startswith(">")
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
            lines, numbers, used = self._rinex2_lines(group, count, columns)
        else:
            filled = [index for index, line in enumerate(group.lines) if index and line.strip()][:count]
            lines, numbers = [group.lines[i] for i in filled], [group.number + i for i in filled]
            used = filled[-1] + 1 if filled else 1
        if len(lines) < count:
            raise FormatError(f"the epoch has {len(lines)} of its {count} satellites", group.number)
        stray = next((i for i in range(used, len(group.lines)) if group.lines[i].strip()), None)
        # Where an epoch line is lost, there is no telling which of the lines belong to this epoch.
        if stray and _OBSERVATIONS.match(group.lines[stray]):
            raise FormatError(f"the epoch has more lines than its {count} satellites need", group.number)
        clock_offset_s = parse_number(head["clock"][:21].strip() or "0", group.number)
        if abs(clock_offset_s) >= 100:
            raise FormatError(f"{clock_offset_s:g} s is not a receiver clock offset", group.number)
        return EpochText(
            label, self.flag(group), clock_offset_s, lines, numbers, stray and group.number + stray
        )

    def stray_observations(self, event: Group) -> int | None:
        """The number of the first line of observations that follows an event's own lines."""
        numbered = enumerate(event.lines, event.number)
        after = islice(numbered, 1 + self._count(event), None)
        return next((number for number, line in after if _OBSERVATIONS.match(line)), None)

    def _count(self, group: Group) -> int:
        return int(self._head(group)["count"].replace(" ", "0"))

    def _head(self, group: Group) -> re.Match[str]:
        head = self._pattern.match(group.lines[0])
        if head is None:
            raise FormatError(f"{group.lines[0][:40].strip()!r} is not an epoch line", group.number)
        return head

    def _rinex2_lines(self, group: Group, count: int, columns: int) -> tuple[list[str], range, int]:
        first = max(1, ceil(count / _RINEX2_SATS_PER_LINE))
        step = ceil(columns / _RINEX2_VALUES_PER_LINE)
        names = "".join(line[32:68].ljust(36) for line in group.lines[:first])
        used = first + count * step
        padded = [line.rstrip().ljust(_RINEX2_WIDTH) for line in group.lines[first:used]]
        lines = []
        for index in range(len(padded) // step):
            name = names[index * NAME_WIDTH : (index + 1) * NAME_WIDTH]
            name = self._default_letter + name[1:] if name[0] == " " else name
            lines.append(name + "".join(padded[index * step : (index + 1) * step]))
        return lines, range(group.number + first, group.number + used, step), used
