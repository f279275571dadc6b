"""RINEX 2, 3 and 4 observation files."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gnssd.core.constants import LIGHT_M_S
from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.errors import FormatError
from gnssd.core.records import Record
from gnssd.core.time import GpsTime
from gnssd.formats.reading import CUT_SHORT, DAMAGED, EMPTY, EVENT, SKIPPED, Reading
from gnssd.formats.rinex.read_epochs import EpochLayout, EpochText, Flag
from gnssd.formats.rinex.read_header import LABELS, ObservationHeader
from gnssd.formats.rinex.read_text import Group, Source, header_line, joined_files
from gnssd.formats.rinex.read_values import NAME_WIDTH, Cells, ValueParser, ends_inside_value, value_count
from gnssd.formats.text import UnendedLine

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
