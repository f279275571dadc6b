"""Holds back epochs from the future, which would shut out a station's true ones until their time came."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median_low

import numpy as np

from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.records import Notice, Record
from gnssd.core.time import GpsTime

_AGREES_S = 60  # this and the other limits here are our choice
_PATIENCE_S = 120
# The epochs that bear a leap out: live, in a recording, and against a host's clock that had agreed.
_MOST_LIVE, _MOST_RECORDED, _MOST_HELD = 20, 300, 1200
_LEAP_INTERVALS = 1.5
_LONGEST_INTERVAL_S = 60.0  # assumed until the stream shows its own
_JITTER_S, _LEAST_LEAD_S = 0.5, 3
_SILENT_INTERVALS, _LEAST_SILENCE_S = 3, 5
_STANDS_S = 600


class EarlyEpochs:
    """Holds a stream's records from a leap of its time, unless the host's clock shows an ordinary gap.

    If the stream comes back, the epochs that were ahead are dropped. If it goes on, all are given out.
    """

    def __init__(self) -> None:
        self.received: GpsTime | None = None  # by the host's clock; None for a recording
        self.last: GpsTime | None = None  # of the epochs given out
        self._steps_s: deque[float] = deque(maxlen=9)
        self._leads_s: deque[float] = deque(maxlen=100)  # over the host's clock
        self._held: list[Record] = []
        self._ahead: list[Epoch] = []  # the epochs among them
        self._behind: Epoch | None = None  # either the stream's return, or a stray
        self._held_since = self._heard = GpsTime(0)
        self._against_host = False

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def sift(self, records: list[Record]) -> list[Record]:
        """Passes on what is due. Call it without any too, or a silent stream is held for ever."""
        sifted: list[Record] = []
        for record in records:
            if isinstance(record, Epoch):
                sifted += self._add(record)
            else:
                (self._held if self._held and not isinstance(record, Notice) else sifted).append(record)
        if self._held and (now := self.received):
            if self._against_host:
                waited = abs(now - self._held_since) >= _PATIENCE_S
            else:
                waited = abs(now - self._heard) > max(_SILENT_INTERVALS * self._interval_s, _LEAST_SILENCE_S)
            if waited:
                sifted += self._release()
        return sifted

    def finish(self) -> list[Record]:
        """Ends the stream. Only the host's clock can now speak against what is held."""
        dropped = (
            self._drop(0, "they are ahead of the host's clock") if self._held and self._against_host else []
        )
        return dropped + self._release()

    @property
    def _interval_s(self) -> float:
        return median_low(self._steps_s) if self._steps_s else _LONGEST_INTERVAL_S

    def _add(self, epoch: Epoch) -> list[Record]:
        self._heard = self.received or self._heard
        if not self._ahead:
            if not self._leaps(epoch):
                return [self._give(epoch)]
            self._held_since, self._against_host = self._heard, self._contradicts_host(epoch)
        elif epoch.time <= self._ahead[-1].time:
            return self._go_back(epoch)
        stray, self._behind = self._behind, None
        self._held.append(epoch)
        self._ahead.append(epoch)
        notices: list[Record] = [self._left_out(stray)] if stray else []
        if self.received is None:
            # Only the first leap is borne out by now.
            return notices + (self._release(self._run_end()) if len(self._ahead) > _MOST_RECORDED else [])
        most = _MOST_HELD if self._against_host else _MOST_LIVE
        return notices + (self._release() if len(self._ahead) > most or self._is_on_time(epoch) else [])

    def _leaps(self, epoch: Epoch) -> bool:
        if self.last is None or epoch.time - self.last <= _LEAP_INTERVALS * self._interval_s:
            return False
        if self.received is None:
            return True
        return not self._is_on_time(epoch) and (bool(self._steps_s) or self._contradicts_host(epoch))

    def _is_on_time(self, epoch: Epoch) -> bool:
        """It has come no sooner than the stream's epochs do."""
        if self.received is None or not self._leads_s:
            return False
        return epoch.time - self.received <= max(self._leads_s) + max(self._interval_s / 2, _JITTER_S)

    def _contradicts_host(self, epoch: Epoch) -> bool:
        """The stream had agreed with it, and is now far ahead, or ahead for the first time."""
        if self.received is None or not self._leads_s or abs(self._leads_s[-1]) > _AGREES_S:
            return False
        was_never_ahead = max(self._leads_s) < _JITTER_S
        return epoch.time - self.received > (_LEAST_LEAD_S if was_never_ahead else 2 * _AGREES_S)

    def _go_back(self, epoch: Epoch) -> list[Record]:
        """The stream has returned if this epoch is the one that is due, or if the next goes on from it."""
        assert self.last
        if 0 <= self.last - epoch.time < _PATIENCE_S or any(_is_copy(epoch, held) for held in self._ahead):
            return [self._left_out(epoch)]
        behind, self._behind = self._behind, None
        returned = [behind, epoch] if behind and behind.time < epoch.time else [epoch]
        first = next(n for n, held in enumerate(self._ahead) if held.time >= returned[0].time)
        while first and not self._is_leap(first):
            first -= 1
        before = self._ahead[first - 1].time if first else self.last
        due_s = (len(self._ahead) - first + 1) * self._interval_s
        is_due = abs(epoch.time - before - due_s) < _LEAP_INTERVALS * self._interval_s
        if len(returned) == 2 and behind and behind.time < self.last:  # a step back, and no return
            return [*self._release(), *map(self._give, returned)]
        if len(returned) == 1 and not (is_due or (self._against_host and self._is_on_time(epoch))):
            self._behind = epoch
            return [self._left_out(behind)] if behind else []
        # A loss of lock is stated only once, and may have been in an epoch that is dropped.
        slipped = np.concatenate([e.keys[e.lli & LLI_LOST_LOCK > 0] for e in self._ahead[first:]])
        flags = np.isin(returned[0].keys, slipped) * LLI_LOST_LOCK
        returned[0] = replace(returned[0], lli=returned[0].lli | flags)
        records = self._drop(first, f"the stream has come back to {returned[0].time}") + self._release()
        return [*records, *map(self._give, returned)]

    def _is_leap(self, index: int) -> bool:
        return self._ahead[index].time - self._ahead[index - 1].time > _LEAP_INTERVALS * self._interval_s

    def _run_end(self) -> int:
        return next((n for n in range(1, len(self._ahead)) if self._is_leap(n)), len(self._ahead))

    def _drop(self, first: int, cause: str) -> list[Record]:
        self._ahead, dropped = self._ahead[:first], self._ahead[first:]
        gone = set(map(id, dropped))
        self._held = [record for record in self._held if id(record) not in gone]
        text = f"{len(dropped)} epochs from {dropped[0].time} are left out: {cause}"
        return [Notice("early_epochs", text, _STANDS_S)]

    def _release(self, epochs: float = math.inf) -> list[Record]:
        """All that is held, or all up to so many epochs."""
        records: list[Record] = []
        while self._held and epochs:
            if isinstance(record := self._held.pop(0), Epoch):
                record, epochs = self._give(self._ahead.pop(0)), epochs - 1
            records.append(record)
        if not self._ahead:
            records, self._held = records + self._held, []
            if stray := self._behind:
                records.append(self._left_out(stray))
            self._behind = None
        return records

    def _give(self, epoch: Epoch) -> Epoch:
        if self.last and (step_s := epoch.time - self.last) <= 0:
            if step_s > -_PATIENCE_S:  # sent again, which says nothing of the stream's pace
                return epoch
            self._leads_s.clear()
        elif self.last:
            self._steps_s.append(step_s)
        if self.received:
            self._leads_s.append(epoch.time - self.received)
        self.last = epoch.time
        return epoch

    def _left_out(self, epoch: Epoch) -> Notice:
        return Notice("duplicate_epoch", f"the epoch of {epoch.time} came after a later one, and is left out")


def early_start(epochs: Sequence[Epoch]) -> int:
    """How many of a recording's first epochs are ahead: it steps back once, and then goes on evenly.

    Epochs that are tagged behind look the same at first, but end in a leap.
    """
    steps_s = [later.time - earlier.time for earlier, later in pairwise(epochs)]
    count = next((n for n, step_s in enumerate(steps_s, 1) if step_s <= 0), 0)
    rest_s = steps_s[count:]
    if not count or len(rest_s) < count or any(_is_copy(epochs[count], each) for each in epochs[:count]):
        return 0
    back_s = -steps_s[count - 1]
    return count if min(rest_s) > 0 and max(rest_s) < back_s + _LEAP_INTERVALS * median_low(rest_s) else 0


def _is_copy(one: Epoch, other: Epoch) -> bool:
    return one.time == other.time and np.array_equal(one.code_m, other.code_m, equal_nan=True)
