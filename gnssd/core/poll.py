"""Votes on a fact that several senders state, to find the value that their agreement supports."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import Generic, NamedTuple, TypeVar

UNNAMED = ""  # the sender of a fact that was configured, or stored without its sender

_V = TypeVar("_V", bound=Hashable)


class Support(NamedTuple):
    """The numbers of distinct senders behind a value. More is better, in the order of the fields."""

    now: int = 0  # whose latest statement it is
    ever: int = 0


class Poll(Generic[_V]):
    """A sender is one voice however often it repeats itself, and the order of the calls does not matter.

    A fact may really change. Once two senders have changed their statement, older statements are out of
    date, since their senders may no longer see the satellite.
    """

    def __init__(self) -> None:
        self._stated: dict[str, dict[_V, float]] = defaultdict(dict)

    def state(self, sender: str, value: _V, when: float) -> None:
        own = self._stated[sender]
        own[value] = max(own.get(value, when), when)

    def latest(self, sender: str) -> _V | None:
        own = self._stated.get(sender)
        return max(own, key=own.__getitem__) if own else None

    def current(self) -> dict[_V, dict[str, float]]:
        """The senders who stand by each value, and when each last stated it."""
        voices: dict[_V, dict[str, float]] = defaultdict(dict)
        changes: dict[_V, list[float]] = defaultdict(list)
        for sender, own in self._stated.items():
            last = max(own.values())
            for value in (value for value, when in own.items() if when == last):
                voices[value][sender] = last
                if min(own.values()) < last:
                    changes[value].append(last)
        changed = {value: sorted(times)[-2] for value, times in changes.items() if len(times) > 1}
        since = max(changed.values(), default=-math.inf)
        return {
            value: {
                name: when for name, when in senders.items() if when >= since or changed.get(value) == since
            }
            for value, senders in voices.items()
        }

    def support(self) -> dict[_V, Support]:
        current, ever = self.current(), defaultdict[_V, int](int)
        for own in self._stated.values():
            for value in own:
                ever[value] += 1
        return {value: Support(len(current.get(value, ())), count) for value, count in ever.items()}

    def leaders(self) -> list[_V]:
        """The values with the most support: several in a tie."""
        support = self.support()
        most = max(support.values(), default=None)
        return [value for value, own in support.items() if own == most]
