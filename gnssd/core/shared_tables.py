"""GLONASS channels and leap seconds in a network: the senders' agreement, and each sender's own table.

A sender's observations are decoded with what it has stated itself, and for the rest with what is agreed.
"""

from __future__ import annotations

import datetime as dt
import math
import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import count

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.leap import LeapSeconds, Table
from gnssd.core.poll import UNNAMED, Poll
from gnssd.core.signals import SAT_LIMIT, GlonassChannels, is_channel, sat_number

_PLANE_SLOTS, _SLOTS = 8, 24  # GLONASS has three orbital planes of eight slots

Leap = tuple[dt.date, int]  # the UTC day on which GPS - UTC takes this value


class SharedChannels(GlonassChannels):
    """The senders' vote on GLONASS channels. A tie gives none: better no phase than a wrong one."""

    def __init__(self) -> None:
        super().__init__()
        self._polls: dict[int, Poll[int]] = defaultdict(Poll)
        self._disputed: set[int] = set()
        self._own: dict[str, _OwnChannels] = {}
        self._order = count()
        self._lock = threading.RLock()  # files are read, and the table is saved, on other threads

    def of(self, sender: str) -> GlonassChannels:
        with self._lock:
            if sender not in self._own:
                own = self._own[sender] = _OwnChannels(self, sender)
                for sat, poll in self._polls.items():
                    own.follow(sat, self.get(sat) if (stated := poll.latest(sender)) is None else stated)
            return self._own[sender]

    def set(self, sat: int, channel: int) -> None:
        self.state(UNNAMED, sat, channel)

    def relay(self, sender: str, sat: int, channel: int) -> None:
        """Takes a statement at second hand. A sender whose data is decoded here has spoken for itself."""
        if sender not in self._own and (sender != UNNAMED or self.get(sat) is None):
            self.state(sender, sat, channel)

    def stated_by(self, sender: str, sat: int) -> int | None:
        return self._polls[sat].latest(sender) if sat in self._polls else None

    def state(self, sender: str, sat: int, channel: int) -> int:
        """Returns the statement's place in the order of all."""
        place = next(self._order)
        if not is_channel(sat, channel):
            return place
        with self._lock:
            self._polls[sat].state(sender, channel, place)
            if self.get(sat) != channel or sat in self._disputed:
                self._disputed.add(sat)
                self._settle(sat)
                if (opposite := _opposite(sat)) in self._disputed:
                    self._settle(opposite)
            if own := self._own.get(sender):
                own.follow(sat, channel)
        return place

    def _settle(self, sat: int) -> None:
        poll, leaders = self._polls[sat], self._polls[sat].leaders()
        if len(leaders) > 1:
            partner = self._polls.get(_opposite(sat))
            shared = [channel for channel in leaders if partner and [channel] == partner.leaders()]
            leaders = shared or [channel for channel in leaders if channel != poll.latest(UNNAMED)]
        if sum(map(bool, poll.current().values())) == 1:
            self._disputed.discard(sat)
        if self.get(sat) != (agreed := leaders[0] if len(leaders) == 1 else None):
            self._put(sat, agreed)
            for sender, own in self._own.items():
                if poll.latest(sender) is None:
                    own.follow(sat, agreed)

    def statements(self) -> dict[int, dict[str, int]]:
        """The stated channels, by satellite and sender."""
        with self._lock:
            return {
                sat: {name: channel for channel, senders in poll.current().items() for name in senders}
                for sat, poll in self._polls.items()
            }

    def dissenters(self) -> Iterator[tuple[str, int, int, int | None]]:
        """Sender, satellite, its channel and the agreed one.

        A sender counts once the others have repeated theirs, since it may be the first to see a real change.
        """
        with self._lock:
            disputes = [(sat, self._polls[sat].current(), self.get(sat)) for sat in self._disputed]
        for sat, voices, agreed in disputes:
            last = {channel: max(senders.values(), default=-1) for channel, senders in voices.items()}
            for channel in voices.keys() - {agreed}:
                opposed = max((last[o] for o in voices if o != channel and agreed in (None, o)), default=-1)
                for sender, stated in voices[channel].items():
                    since = self._own[sender].since.get(sat, math.inf) if sender in self._own else math.inf
                    # In a tie, one that has gone on repeating its channel is the less likely to be wrong.
                    if opposed > since and (agreed is not None or stated == since):
                        yield sender, sat, channel, agreed


class _OwnChannels(GlonassChannels):
    def __init__(self, shared: SharedChannels, sender: str) -> None:
        super().__init__()
        self.since: dict[int, int] = {}  # for what it has stated in this run, in the order of the polls
        self._shared, self._sender = shared, sender
        self._observed: set[int] = set()
        self._tracked = np.zeros(SAT_LIMIT, bool)
        self._doubted: dict[int, int] = {}

    def known(self) -> dict[int, int]:
        """A slot beyond the constellation's may be a damaged number, so it takes more than another's word."""
        known = super().known()
        for sat in [sat for sat in known if not _opposite(sat) and not self._tracked[sat]]:
            senders = self._shared.statements()[sat].keys()
            if len(senders) < 2 and senders.isdisjoint([self._sender, UNNAMED]):
                del known[sat]
        return known

    def frequency_hz(self, sat: Ints, signal: Ints) -> Floats:
        self._tracked[sat] = True
        return super().frequency_hz(sat, signal)

    def follow(self, sat: int, channel: int | None) -> None:
        self._put(sat, channel)

    def set(self, sat: int, channel: int) -> None:
        if is_channel(sat, channel):
            self._observed.add(sat)
            self._state(sat, channel)

    def suggest(self, sat: int, channel: int) -> None:
        """One ephemeris does not undo what its sender has said before, unless the others agree with it."""
        before, self._doubted[sat] = self._doubted.get(sat), channel
        spoken = self._shared.stated_by(self._sender, sat)
        accepted = spoken in (None, channel) or channel in (before, self._shared.get(sat))
        if is_channel(sat, channel) and (channel == spoken if sat in self._observed else accepted):
            self._state(sat, channel)

    def _state(self, sat: int, channel: int) -> None:
        is_new = sat not in self.since or self.get(sat) != channel
        place = self._shared.state(self._sender, sat, channel)
        if is_new:
            self.since[sat] = place


def _opposite(sat: int) -> int:
    """The two satellites on opposite sides of a plane share a channel. A spare has no such partner."""
    slot = sat_number(sat) - 1
    step = _PLANE_SLOTS // 2 if slot % _PLANE_SLOTS < _PLANE_SLOTS // 2 else -_PLANE_SLOTS // 2
    return sat + step if 0 <= slot < _SLOTS else 0


class SharedLeaps:
    """A leap second that a receiver announces enters the network's table once `quorum` senders agree."""

    def __init__(self, table: LeapSeconds) -> None:
        self.quorum = 1
        self._table = table
        self._poll = Poll[Leap]()
        self._own: dict[str, _OwnLeaps] = {}
        self._order = count()

    def of(self, sender: str) -> LeapSeconds:
        if sender not in self._own:
            self._own[sender] = _OwnLeaps(self._table, self, sender)
        return self._own[sender]

    def state(self, sender: str, leap: Leap) -> None:
        self._poll.state(sender, leap, next(self._order))
        (day, offset_s), *tied = self._poll.leaders()
        if not tied and len(self._poll.current()[day, offset_s]) >= self.quorum:
            self._table.update({day: offset_s})
            self._poll = Poll()
            for own in self._own.values():
                own.forget()

    def second(self, sender: str) -> None:
        """Supports what another announced: this sender's own time tags show that the table is out of date."""
        if len(leaders := self._poll.leaders()) == 1 and self._poll.latest(sender) is None:
            self.state(sender, leaders[0])

    def unconfirmed(self) -> Iterator[tuple[str, Leap]]:
        return ((sender, leap) for leap, senders in self._poll.current().items() for sender in senders)


class _OwnLeaps(LeapSeconds):
    def __init__(self, table: LeapSeconds, shared: SharedLeaps, sender: str) -> None:
        self._base, self._shared, self._sender = table, shared, sender
        self._own: LeapSeconds | None = None

    def forget(self) -> None:
        self._own = None

    def update(self, offsets: Mapping[dt.date, int]) -> None:
        self._own = LeapSeconds()
        self._own.update({**self._base.table.offsets, **offsets})
        for leap in offsets.items():
            self._shared.state(self._sender, leap)

    @property
    def table(self) -> Table:
        return (self._own or self._base).table
