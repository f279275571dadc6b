"""Keeps every copy of an ephemeris with its evidence, and lets into the store only those that stand.

The verdicts depend on the evidence alone, and not on the order in which it came.
"""

from __future__ import annotations

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.models.agreement import fingerprint, issue_number, separation_m, status
from gnssd.models.broadcast import LONGEST_S, EphemerisStore, holds, is_healthy
from gnssd.pipeline.copies import CHECK_S, Check, Copy, Verdict, best

_MOST_NAMES = 12  # of a copy's senders and stations: more settle nothing, and fill a large network's memory
_UPLOAD_M = 15.0  # successive issues are seldom further apart
_KEPLER_NEIGHBOURS_S, _GLONASS_NEIGHBOURS_S = 2 * HOUR_S + 60, HOUR_S / 2 + 60
_INSTANT_S = 1e-3


class Navigation:
    def __init__(self, store: EphemerisStore) -> None:
        self.revision = 0  # changes when there is something new for the ranges to check
        self.listeners: list[Callable[[Copy], None]] = []  # told of each copy whose evidence has changed
        self._store = store
        self._copies: dict[Ephemeris, Copy] = {}
        self._by_sat: dict[int, list[Copy]] = defaultdict(list)
        self._by_fingerprint: dict[tuple[float, ...], list[Copy]] = defaultdict(list)

    def get(self, record: Ephemeris) -> Copy | None:
        return self._copies.get(record)

    def add(self, record: Ephemeris, sender: str, *, live: bool) -> None:
        sent_s = (record.transmitted or record.toe).seconds
        copy = self._copy_of(record)
        # One sender's own order tells which of its copies is the later.
        if sender not in copy.senders and any(o.senders.get(sender) == sent_s for o in self.rivals(copy)):
            sent_s += _INSTANT_S
        self.merge(record, {sender: sent_s}, {}, live=live)

    def merge(
        self, record: Ephemeris, senders: Mapping[str, float], checks: Mapping[str, Check], *, live: bool
    ) -> None:
        """Takes evidence, which may be known already, from a restart or from another node too."""
        copy = self._copy_of(record)
        rivals, changed = self.rivals(copy), live > copy.live
        copy.live |= live
        copy.first_s = min([copy.first_s, *senders.values()])
        for name, sent_s in senders.items():
            has_room = len(copy.senders) < _MOST_NAMES or any(name in other.senders for other in rivals)
            if has_room and sent_s > copy.senders.get(name, sent_s - 1):
                copy.senders[name], changed = sent_s, True
        for name, check in checks.items():
            if name not in copy.checks or check.time_s >= copy.checks[name].time_s:
                changed |= self._put_check(copy, name, check)
        if changed:
            self._settle([copy])

    def take_checks(self, station: str, checks: Mapping[Copy, Check]) -> None:
        self._settle([copy for copy, check in checks.items() if self._put_check(copy, station, check)])

    def _put_check(self, copy: Copy, station: str, check: Check) -> bool:
        """True if a verdict may change."""
        before = copy.checks.get(station)
        if not check.fits:
            if before and not before.fits:
                check = check._replace(time_s=before.time_s)
            else:
                self.revision += 1
        undisputed = check.fits and all(other.fits for other in copy.checks.values())
        if before or not undisputed or len(copy.checks) < _MOST_NAMES:
            copy.checks[station] = check
        twins = self._by_fingerprint[fingerprint(copy.record)]
        is_plain = undisputed and copy.verdict is Verdict.USED and len(self.rivals(copy)) == 1
        return check != before and not (is_plain and (before or len(twins) == 1))

    def _copy_of(self, record: Ephemeris) -> Copy:
        if (copy := self._copies.get(record)) is None:
            copy = self._copies[record] = Copy(record)
            insort(self._by_sat[record.sat], copy, key=_toe_ns)
            self._by_fingerprint[fingerprint(record)].append(copy)
            self.revision += 1
        return copy

    def forget_before(self, time: GpsTime) -> None:
        self._store.forget_before(time)
        for copies in self._by_sat.values():
            old = slice(bisect_left(copies, (time - LONGEST_S).ns, key=_toe_ns))
            for copy in copies[old]:
                del self._copies[copy.record]
                (twins := self._by_fingerprint[key := fingerprint(copy.record)]).remove(copy)
                if not twins:
                    del self._by_fingerprint[key]
                self.revision += 1
            del copies[old]

    def around(self, sat: int, time: GpsTime, span_s: float) -> list[Copy]:
        copies = self._by_sat[sat]
        first = bisect_left(copies, (time - span_s).ns, key=_toe_ns)
        return copies[first : bisect_left(copies, (time + span_s).ns + 1, first, key=_toe_ns)]

    def all_around(self, time: GpsTime, span_s: float) -> Iterator[Copy]:
        return (copy for sat in self._by_sat for copy in self.around(sat, time, span_s))

    def rivals(self, copy: Copy) -> list[Copy]:
        """The copies of its issue, itself too. Two issues may have one reference time."""
        record = copy.record
        return [
            other
            for other in self.around(record.sat, record.toe, 0.5)
            if other.record.message == record.message
            and (
                issue_number(other.record) == issue_number(record)
                or fingerprint(other.record) == fingerprint(record)
            )
        ]

    def _twins(self, copy: Copy) -> list[Copy]:
        """The same numbers under another satellite or reference time."""
        sat, toe = copy.record.sat, copy.record.toe
        others = self._by_fingerprint[fingerprint(copy.record)]
        return [other for other in others if other.record.sat != sat or abs(other.record.toe - toe) > 0.5]

    def is_disputed(self, copy: Copy) -> bool:
        """Whether another copy of it would give other results, or it is held."""
        rivals, own = self.rivals(copy), status(copy.record)
        alike = [other for other in copy.alike(rivals) if status(other.record) == own]
        return len(alike) < len(rivals) or bool(self._twins(copy)) or self._is_held(copy)

    def _is_held(self, copy: Copy) -> bool:
        return len(copy.senders) < 2 and copy.live and self._objector(copy) is not None

    def is_confirmed(self, copy: Copy) -> bool:
        """Whether it is the best of its issue, and two senders agree on it."""
        rivals = self.rivals(copy)
        return len(copy.voices(rivals)) > 1 and best(rivals) is copy

    def neighbours(self, copy: Copy) -> list[Copy]:
        """Other issues of the same message that are near enough to compare."""
        record, rivals = copy.record, self.rivals(copy)
        span_s = _GLONASS_NEIGHBOURS_S if isinstance(record, GlonassEphemeris) else _KEPLER_NEIGHBOURS_S
        near = self.around(record.sat, record.toe, span_s)
        return [other for other in near if other.record.message == record.message and other not in rivals]

    def _settle(self, changed: Iterable[Copy]) -> None:
        affected: dict[Copy, None] = {}
        for copy in changed:
            for other in (*self.rivals(copy), *self._twins(copy)):
                affected |= dict.fromkeys(self.rivals(other))
            if len(copy.senders) > 1 or len(affected) > 1:
                lone = (other for other in self.neighbours(copy) if other.live and len(other.senders) < 2)
                affected |= dict.fromkeys(lone)
        verdicts = {copy: self._judge(copy) for copy in affected}
        # Those that leave go first, so that an archive has room for what replaces them.
        for copy in sorted(verdicts, key=lambda copy: verdicts[copy][0] is Verdict.USED):
            was_used, (copy.verdict, copy.beaten_by) = copy.verdict is Verdict.USED, verdicts[copy]
            if was_used != (copy.verdict is Verdict.USED):
                (self._store.remove if was_used else self._store.add)(copy.record)
                self.revision += 1
        for copy in sorted(verdicts, key=lambda copy: copy.verdict is Verdict.USED):
            for listener in self.listeners:
                listener(copy)

    def _judge(self, copy: Copy) -> tuple[Verdict, Copy | None]:
        rivals = self.rivals(copy)
        winner = best(rivals)
        if winner is None or copy.is_contradicted(rivals):
            return Verdict.CONTRADICTED, winner
        if winner is not copy:
            return Verdict.SPARE if copy in winner.alike(rivals) else Verdict.OUTVOTED, winner
        if copy.is_borne_out:
            return Verdict.USED, None
        voices = len(copy.voices(rivals))
        for twin in self._twins(copy):
            lead = len(twin.voices(others := self.rivals(twin))) - voices
            is_proven = twin.is_borne_out and twin.record.sat == copy.record.sat
            if best(others) is twin and (lead > 0 or (lead == 0 and is_proven)):
                return Verdict.OUTVOTED, twin
        if voices < 2 and copy.live and (objector := self._objector(copy)):
            return Verdict.HELD, objector
        return Verdict.USED, None

    def _objector(self, copy: Copy) -> Copy | None:
        """The confirmed issue before it or after it, if it agrees with neither.

        An unhealthy satellite may be manoeuvring, and then its issues need not agree.
        """
        if status(copy.record).unhealthy:
            return None
        toe, others = copy.record.toe, [other for other in self.neighbours(copy) if len(other.senders) > 1]
        sides = [o for o in others[::-1] if o.record.toe <= toe], [o for o in others if o.record.toe > toe]
        nearest = [found for side in sides if (found := next(filter(self.is_confirmed, side), None))]
        disagree = (is_healthy(o.record) and separation_m(o.record, copy.record) > _UPLOAD_M for o in nearest)
        return nearest[0] if nearest and all(disagree) else None

    def to_check(self, time: GpsTime) -> list[Copy]:
        """Those that are in use about now, those that might be, and none of an unhealthy satellite."""
        found: list[Copy] = []
        for sat in self._by_sat:
            valid = [c for c in self.around(sat, time, LONGEST_S + CHECK_S) if holds(c.record, time, CHECK_S)]
            begun = {c.record.message: _toe_ns(c) for c in valid if _is_used(c) and c.record.toe <= time}
            current = [c for c in valid if _toe_ns(c) >= begun.get(c.record.message, 0)]
            if all(is_healthy(copy.record) for copy in current if _is_used(copy)):
                found += (copy for copy in current if is_healthy(copy.record))
        return found


def _is_used(copy: Copy) -> bool:
    return copy.verdict is Verdict.USED


def _toe_ns(copy: Copy) -> int:
    return copy.record.toe.ns
