"""Assembles dated observation messages into epochs, in order and with their loss-of-lock flags.

Three steps come first: `_Bursts` mends time tags, `_Groups` decides when an epoch is complete, and
`_Order` keeps out the epochs whose time cannot be right.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from gnssd.core.arrays import Ints, Ledger
from gnssd.core.epoch import LLI_HALF_CYCLE, Epoch
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, System, cell_key
from gnssd.core.time import HOUR_S, MINUTE_S, GpsTime
from gnssd.formats.rtcm import legacy, msm
from gnssd.formats.rtcm.legacy import WholeRanges
from gnssd.formats.rtcm.observations import Cells, Part

_Notify = Callable[[Notice], None]
_Burst = list[tuple[GpsTime, Part]]

_MAX_PARTS = 64  # this and the other limits here are our choice
_OWN_SCALES = {
    System.GLONASS: ("leap_second_mismatch", "the leap-second table is out of date here or at the sender"),
    System.BEIDOU: ("time_scale_mismatch", "the sender does not tag BeiDou in BeiDou time"),
}
_MAX_TAG_ERROR_S = 20  # some senders leave the leap seconds out altogether
_LONGEST_REPEAT_S = 5 * MINUTE_S  # a step back within this is data sent again, not a new time line
_USUAL_STEPS = 2.5  # a step of more intervals than this waits for the next epoch to bear it out
_LEAST_DOUBTED_STEP_S = 3
_EPOCHS_TO_GO_BACK = 5
_OPENING_EPOCHS = 20
_MOST_AFTER_LEAP = 300  # epochs, within which a stream may still return from a leap ahead

_NO_SOURCE = -1
_STATE = "seen_s", "least_s", "source", "hz"


@dataclass(slots=True)
class _Group:
    time: GpsTime
    parts: dict[tuple[int, bytes], Part] = field(default_factory=dict)


class Assembler:
    """Calls `emit` with the time and the messages of each epoch that has observations."""

    def __init__(self, emit: Callable[[GpsTime, list[Part]], None], notify: _Notify) -> None:
        self._order = _Order(emit, notify)
        self._groups = _Groups(self._order.add, notify)
        self._bursts = _Bursts(self._groups.add, notify)

    @property
    def doubted_epochs(self) -> int:
        return len(self._order.doubted)

    def add(self, time: GpsTime, part: Part) -> None:
        self._bursts.add(time, part)

    def flush(self) -> None:
        self._bursts.flush()
        self._groups.close()
        self._order.flush()


class _Bursts:
    """Collects the messages that the sender's flag ties together, and compares their time tags.

    GLONASS is tagged in UTC, so a stale leap-second table at either end sets it whole seconds apart from
    the other systems, and some senders tag BeiDou in GPS time. Lost messages look the same once, but not
    twice in a row: so a burst with a new error waits for the next.
    """

    def __init__(self, forward: Callable[[GpsTime, Part], None], notify: _Notify) -> None:
        self._forward, self._notify = forward, notify
        self._burst: _Burst = []
        self._waiting: _Burst = []
        self._numbers: dict[int, GpsTime] = {}
        self._whole = True  # whether the burst began where another one ended by its flag
        self._errors_s: dict[System, float] = {}
        self._suspected_s: dict[System, float] = {}

    def add(self, time: GpsTime, part: Part) -> None:
        if self._numbers.get(part.number, time).ns != time.ns or len(self._burst) >= _MAX_PARTS:
            self._end({})
            self._whole = False
        self._burst.append((time, part))
        self._numbers[part.number] = time
        if not part.more_follow:
            self._end(_tag_errors_s(self._burst) if self._whole else {})
            self._whole = True

    def flush(self) -> None:
        # With no burst before or after it to judge by, the sender's flag is the better evidence.
        for system in self._suspected_s.keys() - self._errors_s.keys():
            self._adopt(system)
        self._end({})

    def _end(self, errors_s: dict[System, float]) -> None:
        burst, self._burst, self._numbers = self._burst, [], {}
        in_doubt = False
        for system, error_s in errors_s.items():
            if error_s in (0, self._errors_s.get(system)):
                self._errors_s[system] = error_s
                self._suspected_s.pop(system, None)
            elif error_s == self._suspected_s.get(system):
                self._adopt(system)
            else:
                self._suspected_s[system], in_doubt = error_s, True
        self._release(self._waiting)
        self._waiting = burst if in_doubt else []
        if not in_doubt:
            self._release(burst)

    def _adopt(self, system: System) -> None:
        self._errors_s[system] = error_s = self._suspected_s.pop(system)
        kind, cause = _OWN_SCALES[system]
        text = f"moved the {system.abbreviation} time tags by {-error_s:+.0f} s to match the others: {cause}"
        self._notify(Notice(kind, text))

    def _release(self, burst: _Burst) -> None:
        """Messages of one instant go on together, so that a wild tag among them does not split the epoch."""
        by_time: dict[int, _Burst] = {}
        for time, part in burst:
            if error_s := self._errors_s.get(part.tag.system):
                time -= error_s
            by_time.setdefault(time.ns, []).append((time, part))
        for same_time in by_time.values():
            for time, part in same_time:
                self._forward(time, part)


def _tag_errors_s(burst: _Burst) -> dict[System, float]:
    """How far the systems with a time scale of their own are ahead, where that is a few whole seconds."""
    times = {part.tag.system: time for time, part in burst}
    on_gps_scale = (system for system in times if system not in _OWN_SCALES)
    reference = next(on_gps_scale, System.BEIDOU)
    if reference not in times:
        return {}
    errors_s = {s: times[s] - times[reference] for s in _OWN_SCALES if s in times and s is not reference}
    return {
        s: error for s, error in errors_s.items() if error.is_integer() and abs(error) <= _MAX_TAG_ERROR_S
    }


class _Groups:
    """Closes an epoch on the sender's flag, or when another begins.

    Some senders clear the flag after each family of messages, or on every message. So the flag of a message
    number counts only once it has been seen to end an epoch, and never after it has failed to.
    """

    def __init__(self, forward: Callable[[_Group], None], notify: _Notify) -> None:
        self._forward, self._notify = forward, notify
        self._group: _Group | None = None
        self._open = False
        self._flagged: int | None = None  # the number of the previous message, if it claimed to be the last
        self._ends_epoch: dict[int, bool] = {}

    def add(self, time: GpsTime, part: Part) -> None:
        key = part.number, part.masks
        if self._group is None or self._group.time.ns != time.ns or self._is_tagged_alike(self._group, part):
            if self._flagged:
                self._ends_epoch.setdefault(self._flagged, True)
            self.close()
            self._group, self._open = _Group(time), True
        elif key in self._group.parts:
            if key == next(iter(self._group.parts)):
                self._notify(Notice("duplicate_epoch", f"the epoch of {time} came twice"))
            return
        else:
            if self._flagged:
                self._ends_epoch[self._flagged] = False
            if not self._open and not part.empty:
                text = f"message {part.number} came after its epoch of {time} had closed, and is dropped"
                self._notify(Notice("late_message", text))
        self._group.parts[key] = part
        self._flagged = None if part.more_follow else part.number
        if self._flagged and self._ends_epoch.get(self._flagged):
            self.close()
        if len(self._group.parts) >= _MAX_PARTS:
            self.close()
            self._group = None

    def _is_tagged_alike(self, group: _Group, part: Part) -> bool:
        """Whether another epoch begins under this one's tag, which must then have been wrong."""
        first = next(iter(group.parts.values()))
        return (first.number, first.masks) == (part.number, part.masks) and first.payload != part.payload

    def close(self) -> None:
        if self._group and self._open:
            self._open = False
            parts = {key: part for key, part in self._group.parts.items() if not part.empty}
            if parts:
                self._forward(_Group(self._group.time, parts))


class _Order:
    """Lets epochs through in increasing time. A jump must be borne out by the epochs that follow it.

    A stream that returns from a leap ahead is let through too: `EarlyEpochs` then drops what was ahead.
    """

    def __init__(self, emit: Callable[[GpsTime, list[Part]], None], notify: _Notify) -> None:
        self._emit, self._notify = emit, notify
        self._last: GpsTime | None = None
        self._interval_s: float = MINUTE_S
        self._shortest_s: float = MINUTE_S
        self.doubted: list[_Group] = []
        self._leapt_from: GpsTime | None = None
        self._since_leap: set[int] = set()  # a hash of each epoch
        self._opening: set[int] = set()

    def add(self, group: _Group) -> None:
        if self._last is None:
            self._accept(group)
            return
        step_s = group.time - self._last
        if step_s <= 0 and self._returns(group):
            self._drop_doubted()
            self._accept(group)
            return
        if -_LONGEST_REPEAT_S <= step_s <= 0 and not self._may_undo_start(group):
            self._notify(
                Notice("duplicate_epoch", f"the epoch of {group.time} came after that of {self._last}")
            )
            return
        if self.doubted and not self._bears_out(group):
            self._drop_doubted()
        if not self.doubted and 0 < step_s <= max(_USUAL_STEPS * self._interval_s, _LEAST_DOUBTED_STEP_S):
            self._accept(group)
            return
        self.doubted.append(group)
        if len(self.doubted) >= (2 if step_s > 0 else _EPOCHS_TO_GO_BACK):
            self._accept_doubted()

    def flush(self) -> None:
        """An epoch after an ordinary gap need not wait for another."""
        if self._last and self.doubted and 0 < self.doubted[0].time - self._last <= HOUR_S:
            self._accept_doubted()

    def _returns(self, group: _Group) -> bool:
        leapt_from = self._leapt_from
        return leapt_from is not None and group.time > leapt_from and _hash(group) not in self._since_leap

    def _may_undo_start(self, group: _Group) -> bool:
        """The first epochs may be the wrong ones. It is then a step back, which must be borne out."""
        return len(self._opening) < _OPENING_EPOCHS and _hash(group) not in self._opening

    def _bears_out(self, group: _Group) -> bool:
        assert self._last
        previous = self.doubted[-1].time
        return group.time > previous and (group.time > self._last) == (previous > self._last)

    def _drop_doubted(self) -> None:
        for group in self.doubted:
            self._notify(Notice("wild_time", f"dropped an epoch of {group.time} that followed {self._last}"))
        self.doubted = []

    def _accept_doubted(self) -> None:
        assert self._last
        groups, self.doubted = self.doubted, []
        if not 0 < groups[0].time - self._last <= HOUR_S:
            self._notify(
                Notice("time_jump", f"the stream's time jumped from {self._last} to {groups[0].time}")
            )
        for group in groups:
            self._accept(group)

    def _accept(self, group: _Group) -> None:
        if self._last and group.time - self._last > 1.5 * self._shortest_s:
            self._leapt_from = self._leapt_from or self._last
        if len(self._opening) < _OPENING_EPOCHS:
            self._opening.add(_hash(group))
        if self._leapt_from:
            self._since_leap.add(_hash(group))
            if len(self._since_leap) > _MOST_AFTER_LEAP:
                self._leapt_from, self._since_leap = None, set()
        if self._last and group.time > self._last:
            self._shortest_s = min(self._shortest_s, group.time - self._last)
            self._interval_s = min(group.time - self._last, HOUR_S)
        self._last = group.time
        self._emit(group.time, list(group.parts.values()))


def _hash(group: _Group) -> int:
    return hash(next(iter(group.parts.values())).payload)


class EpochBuilder:
    def __init__(self, channels: GlonassChannels, whole_ranges: WholeRanges) -> None:
        self._msm = msm.MsmDecoder(channels)
        self._legacy = legacy.LegacyDecoder(channels, whole_ranges)
        self._locks = _Locks()

    def build(self, time: GpsTime, parts: Sequence[Part]) -> Epoch:
        """Where a satellite comes both ways, its MSM count: they have more signals and finer values."""
        modern = [part for part in parts if part.number not in legacy.MESSAGES]
        source: Ints | int = 2 * parts[0].station
        if len(modern) == len(parts):
            cells = self._msm.decode(parts)
        else:
            older = self._legacy.decode(time, [part for part in parts if part.number in legacy.MESSAGES])
            groups = [self._msm.decode(modern)] if modern else []
            in_msm = groups[0].sat if modern else np.empty(0, np.int64)
            cells = Cells.joined([*groups, *(cells[~np.isin(cells.sat, in_msm)] for cells in older)])
            rows = np.unique(cell_key(cells.sat, cells.signal), return_index=True)[1]
            cells, source = cells[rows], source + (rows >= len(in_msm))
        return Epoch(
            time=time,
            sat=cells.sat,
            signal=cells.signal,
            frequency_hz=cells.frequency_hz,
            code_m=cells.code_m,
            phase_cycles=cells.phase_cycles,
            doppler_hz=cells.doppler_hz,
            snr_dbhz=cells.snr_dbhz,
            lli=self._locks.lli(time, cells, source),
            clock_steered=msm.is_clock_steered(modern[0]) if modern else None,
        )


class _Locks:
    """When each signal last had a phase, with what lock time, and from which source.

    A source is a station's family of messages. The rows of the latest layout are held outside the ledger.
    """

    def __init__(self) -> None:
        self._first: GpsTime | None = None
        # Key by signal, not by band: two L2 signals of one satellite lose lock separately.
        self._ledger = Ledger(seen_s=0.0, least_s=0.0, source=_NO_SOURCE, hz=0.0)
        self._sources: set[int] = set()
        self._sat = self._rows = np.empty(0, np.int64)
        self._held = [self._ledger[name] for name in _STATE]

    def lli(self, time: GpsTime, cells: Cells, source: Ints | int) -> Ints:
        """Lock was lost if the lock time fell, or is less than the time since the signal's last phase.

        Nor does a phase carry on from one source, or one GLONASS channel, to another.
        """
        self._first = self._first or time
        now_s = time - self._first
        if cells.sat is not self._sat:
            self._hold(cells)
        seen_s, least_s, sources, hz = self._held
        lost = cells.lock_below_s <= np.maximum(least_s, np.abs(now_s - seen_s))
        if self._has_had_several(source):
            lost |= (sources != source) & (sources != _NO_SOURCE)

        tracked = np.isfinite(cells.phase_cycles)
        lost |= (hz != cells.frequency_hz) & (hz > 0)
        np.putmask(hz, tracked, cells.frequency_hz)
        seen_s[tracked] = now_s
        np.putmask(least_s, tracked, cells.lock_least_s)
        np.putmask(sources, tracked, source)
        return np.asarray((cells.half_cycle * LLI_HALF_CYCLE | lost) * tracked)  # LLI_LOST_LOCK is bit 0

    def _has_had_several(self, source: Ints | int) -> bool:
        self._sources.update([source] if isinstance(source, int) else source.tolist())
        return len(self._sources) > 1

    def _hold(self, cells: Cells) -> None:
        for name, column in zip(_STATE, self._held, strict=True):
            self._ledger[name][self._rows] = column
        self._sat, self._rows = cells.sat, self._ledger.rows(cell_key(cells.sat, cells.signal))
        self._held = [self._ledger[name][self._rows] for name in _STATE]
