"""The copies of one ephemeris from different senders, the evidence on each, and which is the best."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property, cmp_to_key
from typing import NamedTuple

from gnssd.core.ephemeris import Ephemeris
from gnssd.core.poll import UNNAMED, Poll
from gnssd.models.agreement import Status, fingerprint, has_same_numbers, is_same_issue, issue_number, status

CHECK_S = 300  # each station checks the ephemerides this often
SAME_TIME_S = 0.5
_TELLING_M = 2.0  # tuned: a smaller difference between two copies' residuals may be the code's own error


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


@dataclass(eq=False)
class Copy:
    """One version of an ephemeris, with who has sent it and what the stations' ranges say of it."""

    record: Ephemeris
    senders: dict[str, float] = field(default_factory=dict)  # when each last sent it, in GPS seconds
    checks: dict[str, Check] = field(default_factory=dict)  # by station
    first_s: float = math.inf
    live: bool = False  # it came at its time, rather than in a file that was loaded beforehand
    verdict: Verdict = Verdict.HELD
    beaten_by: Copy | None = None
    rivals: list[Copy] = field(default_factory=list, repr=False)  # the copies of its issue, itself too
    twins: list[Copy] = field(default_factory=list, repr=False)  # its numbers with another satellite or time
    alike: list[Copy] = field(default_factory=list, repr=False)  # rivals with its orbit and clock, itself too
    status: Status = field(init=False)

    def __post_init__(self) -> None:
        self.status = status(self.record)
        self.rivals.append(self)
        self.alike.append(self)

    def meet(self, other: Copy) -> None:
        """Links two copies with the same reference time or the same numbers. Two issues may share a time."""
        one, two = self.record, other.record
        same_numbers = fingerprint(one) == fingerprint(two)
        kinds = []
        if one.sat != two.sat or abs(one.toe - two.toe) > SAME_TIME_S:
            kinds = [(self.twins, other.twins)] * same_numbers
        elif one.message == two.message and (same_numbers or issue_number(one) == issue_number(two)):
            kinds = [(self.rivals, other.rivals), *[(self.alike, other.alike)] * is_same_issue(one, two)]
        for own, others in kinds:
            own.append(other)
            others.append(self)

    @cached_property
    def rank(self) -> str:
        """A tie-break for what no evidence settles, which is the same on every node."""
        return repr(replace(self.record, transmitted=None))

    @property
    def is_borne_out(self) -> bool:
        return any(check.fits for check in self.checks.values())

    @property
    def doubted_s(self) -> float:
        """When a station last began to contradict it."""
        return max((check.time_s for check in self.checks.values() if not check.fits), default=-math.inf)

    @property
    def is_contradicted(self) -> bool:
        """Whether ranges speak against it. One station's may be at fault, so counts only if unopposed."""
        against = [check for check in self.checks.values() if not check.fits]
        if len(against) < 2:
            return any(not self.is_borne_out and (one.decisive or len(self.voices) < 2) for one in against)
        since_s = min(check.time_s for check in against) - 2 * CHECK_S
        return len(against) > sum(check.fits and check.time_s >= since_s for check in self.checks.values())

    @property
    def voices(self) -> set[str]:
        """Who has sent this orbit and clock. An unnamed sender may be any of the named ones."""
        return distinct(name for other in self.alike for name in other.senders)

    @property
    def is_tied(self) -> bool:
        """Whether a rival with other results is used in its place, though no more senders have sent that."""
        winner = self.beaten_by
        if not (self.live and winner and winner in self.rivals) or self.verdict is Verdict.CONTRADICTED:
            return False
        is_same = has_same_numbers(self.record, winner.record) and self.status == winner.status
        return not is_same and len(winner.senders) <= len(self.senders)

    @property
    def is_confirmed(self) -> bool:
        return len(self.voices) > 1 and best(self.rivals) is self


def distinct(senders: Iterable[str]) -> set[str]:
    return set(senders) - {UNNAMED} or {UNNAMED}


def best(rivals: Sequence[Copy]) -> Copy | None:
    """The best copy of one issue: by the ranges' veto, then by the senders, then by the ranges' fit."""
    standing = [copy for copy in rivals if not copy.is_contradicted]
    if len(standing) < 2:
        return standing[0] if standing else None
    standing.sort(key=lambda copy: (copy.first_s, copy.rank))
    voices = {copy: len(copy.voices) for copy in standing}

    def compare(one: Copy, other: Copy) -> int:
        return voices[one] - voices[other] or _better_fit(one, other)

    leader = max(standing, key=cmp_to_key(compare))
    alike = [copy for copy in standing if copy in leader.alike]
    support = status_poll(alike).support()
    return max(alike, key=lambda copy: (support[copy.status], copy.status.unhealthy, len(copy.senders)))


def status_poll(copies: Iterable[Copy]) -> Poll[Status]:
    poll = Poll[Status]()
    for copy in copies:
        for sender in distinct(copy.senders):
            poll.state(sender, copy.status, copy.senders[sender])
    return poll


def _better_fit(one: Copy, other: Copy) -> int:
    if common := one.checks.keys() & other.checks.keys():
        gain_m = sum(abs(other.checks[name].residual_m) - abs(one.checks[name].residual_m) for name in common)
        return int(gain_m / len(common) / _TELLING_M)
    return one.is_borne_out - other.is_borne_out
