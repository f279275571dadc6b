"""Writes the merged navigation file from what stations share, and reports the senders that are wrong."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.poll import UNNAMED
from gnssd.core.records import Notice
from gnssd.core.signals import sat_name
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.engine.outputs import NETWORK, NavigationOutputs
from gnssd.models.agreement import has_same_numbers
from gnssd.models.broadcast import LONGEST_S
from gnssd.pipeline.navigation.copies import Copy, Verdict, distinct, status_poll
from gnssd.pipeline.navigation.klobuchar_sets import Statement
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal

_STANDS_S = HOUR_S
_REVIEW_S, _LATE_S = 5, 600  # a station that lags does not turn the time back
# How long a suspicion waits for more evidence: for the other stations' copies, their ranges, or a real
# change of health or group delay to reach them.
_COPIES_S, _RANGES_S, _STATUS_S = 10, 60, 300
_GROUP_DELAY_S = 2e-9  # Galileo changes its group delays within an issue, by less than this


class _Charge(NamedTuple):
    senders: set[str]
    cause: str
    wait_s: float


class SharedFacts:
    def __init__(self, products: Products, outputs: NavigationOutputs, journal: Journal) -> None:
        self._products, self._outputs, self._journal = products, outputs, journal
        self._now: GpsTime | None = None
        self._reviewed: GpsTime | None = None
        self._offered: dict[Copy, bool] = {}  # for the archive, and whether it is in there
        self._offered_sets: dict[KlobucharSet, bool] = {}
        self._suspects: dict[Copy, GpsTime | None] = {}  # since when
        self._told: dict[Copy | Statement, set[str]] = defaultdict(set)
        self._standing: dict[str, set[str]] = defaultdict(set)  # subjects by kind
        products.navigation.listeners.append(self._follow)

    def offer(self, record: Ephemeris | KlobucharSet, time: GpsTime) -> None:
        """Offers a record to the archive, which has it when and while it is believed."""
        self._now = time
        if isinstance(record, KlobucharSet):
            self._offered_sets[record] = False
            self._archive_sets(time)
        elif copy := self._products.navigation.get(record):
            self._offered[copy] = False
            self._follow(copy)

    def _follow(self, copy: Copy) -> None:
        if copy.verdict is not Verdict.USED:
            self._suspects.setdefault(copy, None)
        is_in = self._offered.get(copy)
        if self._belongs_in_archive(copy):
            if self._now is None and copy.live:  # it is from before a restart
                self._offered[copy] = True
            elif self._now and is_in is False:
                self._outputs.add_navigation(copy.record, self._now)
                self._offered[copy] = True
        elif is_in:
            self._outputs.withdraw_navigation(copy.record)
            self._offered[copy] = False
            # The file has one record of an issue, so it may have refused the others.
            for other in copy.rivals:
                if self._now and other in self._offered and self._belongs_in_archive(other):
                    self._outputs.add_navigation(other.record, self._now)

    def _belongs_in_archive(self, copy: Copy) -> bool:
        """An earlier state of health belongs there too. Of copies that differ in rounding, any will do."""
        if copy.verdict is not Verdict.SPARE or not (winner := copy.beaten_by):
            return copy.verdict is Verdict.USED
        return has_same_numbers(copy.record, winner.record) and not self._is_lone_status(copy, winner, 0)

    def _is_lone_status(self, copy: Copy, winner: Copy, limit_s: float) -> bool:
        """Whether one sender has a status to itself that the others did not see come or go."""
        own, agreed = copy.status, winner.status
        support = status_poll(copy.alike).support()
        is_lone = support[own].ever == 1 < support[agreed].ever
        return is_lone and own.differs_much(agreed, limit_s) and copy.first_s > winner.first_s - _RANGES_S

    def _archive_sets(self, now: GpsTime) -> None:
        statements = self._products.klobuchar_sets.statements
        believed = {each.record for each in statements if not each.opposed_by}
        for record in self._offered_sets.keys() & {each.record for each in statements} - believed:
            if self._offered_sets[record]:
                self._outputs.withdraw_navigation(record)
                self._offered_sets = dict.fromkeys(self._offered_sets, False)
        for record, is_in in self._offered_sets.items():
            if record in believed and not is_in:
                self._outputs.add_navigation(record, now)
                self._offered_sets[record] = True

    def review(self, time: GpsTime) -> None:
        """Reports what has been found wrong by this time of the data. It may be called at any rate."""
        self._now = time
        if not (self._reviewed and -_LATE_S < time - self._reviewed < _REVIEW_S):
            self._reviewed = time
            self._report_ephemerides(time, final=False)
            self._report_tables(time)
            if not all(self._offered_sets.values()):
                self._archive_sets(time)

    def close(self) -> None:
        self._report_ephemerides(self._now, final=True)
        if self._now:
            self._report_tables(self._now)

    def forget_before(self, time: GpsTime) -> None:
        kept = {*self._products.klobuchar_sets.statements}
        records = {each.record for each in kept}
        self._offered_sets = {each: is_in for each, is_in in self._offered_sets.items() if each in records}
        oldest_ns = (time - LONGEST_S).ns
        self._offered = {c: is_in for c, is_in in self._offered.items() if c.record.toe.ns >= oldest_ns}
        for key in list(self._told):
            if key.record.toe.ns < oldest_ns if isinstance(key, Copy) else key not in kept:
                del self._told[key]

    def _report_ephemerides(self, now: GpsTime | None, *, final: bool) -> None:
        found: dict[tuple[str, str], list[Ephemeris]] = defaultdict(list)
        for copy, since in list(self._suspects.items()):
            if charge := self._charge(copy):
                self._suspects[copy] = since = since or now
                is_due = now and since and abs(now - since) >= charge.wait_s
                if not (is_due or (final and charge.wait_s < _STATUS_S)):
                    continue
                for sender in charge.senders - self._told[copy]:
                    found[sender, charge.cause].append(copy.record)
                self._told[copy] |= charge.senders
            del self._suspects[copy]
        for (sender, cause), records in found.items():
            names = " ".join(sorted({sat_name(record.sat) for record in records}))
            text = f"an ephemeris of {names} ({records[0].toe}) is not used: {cause}"
            self._journal.note(sender or NETWORK, Notice("bad_ephemeris", text, _STANDS_S))

    def _charge(self, copy: Copy) -> _Charge | None:
        """Says who is at fault: the network if no sender is, since it may be the satellite."""
        navigation, winner, senders = self._products.navigation, copy.beaten_by, distinct(copy.senders)
        if copy.verdict is Verdict.CONTRADICTED:
            against = sorted(name for name, check in copy.checks.items() if not check.fits)
            blamed = senders if winner or len(senders) == 1 else {UNNAMED}
            wait_s = _COPIES_S if winner or len(against) > 1 else _RANGES_S
            doubt = "" if winner or len(against) > 1 else ", and no other station has checked it"
            return _Charge(blamed, f"the ranges of {', '.join(against[:3])} contradict it{doubt}", wait_s)
        if winner and copy.verdict is Verdict.OUTVOTED:
            own, others = copy.voices, winner.voices
            if own == others:
                return _Charge(senders, "the same sender has another copy that fits better", _COPIES_S)
            if len(own) < len(others):
                return _Charge(senders, "more senders agree on another copy", _COPIES_S)
            names = ", ".join(sorted(filter(None, own | others)))
            return _Charge({UNNAMED}, f"the copies of {names} differ, and no majority decides", _RANGES_S)
        if winner and copy.verdict is Verdict.SPARE and self._is_lone_status(copy, winner, _GROUP_DELAY_S):
            is_retracted = all(winner.senders.get(name, 0) > copy.senders[name] for name in senders)
            cause = "no other sender has its health and group delays"
            return _Charge(senders, cause, _COPIES_S if is_retracted else _STATUS_S)
        if copy.verdict is Verdict.HELD:
            confirmed = [o.record.toe for o in navigation.neighbours(copy) if o.is_confirmed]
            if confirmed and confirmed[0] <= copy.record.toe <= confirmed[-1]:
                return _Charge(senders, "it disagrees with the confirmed issues around it", _STATUS_S)
        return None

    def _report_tables(self, now: GpsTime) -> None:
        for statement in self._products.klobuchar_sets.statements:
            if statement.is_refuted(now) and statement not in self._told:
                self._told[statement].add(statement.sender)
                text = (
                    f"its Klobuchar set of {statement.record.time} is not used: the others agree on another"
                )
                self._journal.note(statement.sender or NETWORK, Notice("bad_klobuchar", text, _STANDS_S))
        self._judge("glonass_channel_mismatch", dict(self._channel_faults()))
        leaps = self._products.announced_leaps.unconfirmed()
        text = "it alone gives GPS - UTC as {1} s from {0}: only its own data is read with that"
        self._judge("leap_second_unconfirmed", {sender: text.format(*leap) for sender, leap in leaps})

    def _channel_faults(self) -> Iterator[tuple[str, str]]:
        for sender, sat, channel, agreed in self._products.channels.dissenters():
            others = "another sender disagrees" if agreed is None else f"the others as {agreed}"
            yield sender, f"it gives the channel of {sat_name(sat)} as {channel}, and {others}"

    def _judge(self, kind: str, texts: dict[str, str]) -> None:
        for subject in self._standing[kind] | texts.keys():
            self._journal.judge(subject, kind, texts.get(subject, ""))
        self._standing[kind] = set(texts)
