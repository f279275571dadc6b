"""One version of an ephemeris, with the evidence for and against it, and which of several is the best."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cmp_to_key
from typing import NamedTuple

from gnssd.core.ephemeris import Ephemeris
from gnssd.core.poll import UNNAMED, Poll
from gnssd.models.agreement import Status, is_same_issue, status

CHECK_S = 300  # each station checks the ephemerides this often
_TELLING_M = 2.0  # a smaller difference between two copies' residuals may be the code's own error


class Check(NamedTuple):
    """What one station's ranges say of a copy."""

    fits: bool
    time_s: float  # when it last fitted, or since when it has not
    residual_m: float
    decisive: bool = False  # the station is the only one, or the same range fits another copy


class Verdict(Enum):
    USED = "used"
    SPARE = "spare"  # sound, but another copy is used: one with other rounding, or with a later status
    HELD = "held"  # unconfirmed, and at odds with a confirmed issue
    OUTVOTED = "outvoted"
    CONTRADICTED = "contradicted"  # by the ranges


@dataclass(slots=True, eq=False)
class Copy:
    record: Ephemeris
    senders: dict[str, float] = field(default_factory=dict)  # when each last sent it, in GPS seconds
    checks: dict[str, Check] = field(default_factory=dict)  # by station
    first_s: float = math.inf
    live: bool = False  # it came at its time, rather than in a file that was loaded beforehand
    verdict: Verdict = Verdict.HELD
    beaten_by: Copy | None = None

    @property
    def is_borne_out(self) -> bool:
        return any(check.fits for check in self.checks.values())

    @property
    def doubted_s(self) -> float:
        """When a station last began to contradict it."""
        return max((check.time_s for check in self.checks.values() if not check.fits), default=-math.inf)

    def is_contradicted(self, rivals: Sequence[Copy]) -> bool:
        """One station's own range may be at fault, so it counts only where nothing speaks against it."""
        against = [check for check in self.checks.values() if not check.fits]
        if len(against) == 1:
            return not self.is_borne_out and (against[0].decisive or len(self.voices(rivals)) < 2)
        since_s = min((check.time_s for check in against), default=0) - 2 * CHECK_S
        return len(against) > sum(check.fits and check.time_s >= since_s for check in self.checks.values())

    def alike(self, rivals: Sequence[Copy]) -> list[Copy]:
        return [other for other in rivals if other is self or is_same_issue(self.record, other.record)]

    def voices(self, rivals: Sequence[Copy]) -> set[str]:
        """Who has sent this orbit and clock. An unnamed sender may be any of the named ones."""
        return distinct(name for other in self.alike(rivals) for name in other.senders)


def distinct(senders: Iterable[str]) -> set[str]:
    return set(senders) - {UNNAMED} or {UNNAMED}


def best(rivals: Sequence[Copy]) -> Copy | None:
    """Of the copies of one issue: by the ranges' veto, then by the senders, then by the ranges' fit."""
    standing = [copy for copy in rivals if not copy.is_contradicted(rivals)]
    if len(standing) < 2:
        return standing[0] if standing else None
    standing.sort(key=lambda copy: (copy.first_s, repr(copy.record)))
    voices = {copy: len(copy.voices(rivals)) for copy in standing}

    def compare(one: Copy, other: Copy) -> float:
        return voices[one] - voices[other] or _better_fit(one, other)

    alike = max(standing, key=cmp_to_key(compare)).alike(standing)
    support = status_poll(alike).support()
    return max(alike, key=lambda c: (support[own := status(c.record)], own.unhealthy, len(c.senders)))


def status_poll(copies: Iterable[Copy]) -> Poll[Status]:
    poll = Poll[Status]()
    for copy in copies:
        for sender in distinct(copy.senders):
            poll.state(sender, status(copy.record), copy.senders[sender])
    return poll


def _better_fit(one: Copy, other: Copy) -> int:
    if common := one.checks.keys() & other.checks.keys():
        gain_m = sum(abs(other.checks[name].residual_m) - abs(one.checks[name].residual_m) for name in common)
        return int(gain_m / len(common) / _TELLING_M)
    return one.is_borne_out - other.is_borne_out
