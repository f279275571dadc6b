"""Calibrates every signal that two receivers on one clock share, and warns of doubtful results."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from gnssd.analysis.calibration import (
    DAY_LIMIT,
    Calibration,
    KnownDelays,
    Term,
    calibrate,
    matched_difference,
)
from gnssd.analysis.clock_series import ClockSeries
from gnssd.analysis.phase_grid import line_fit
from gnssd.analysis.raw_clock import RawClock, as_applied, internal_delay_ns, raw_clocks
from gnssd.core.errors import ConfigError

_LARGEST_DRIFT_NS = 10  # this and the next are tuned, and only raise warnings
_LARGEST_DELAY_NS = 1000


@dataclass(frozen=True, slots=True)
class Receiver:
    """One side of a calibration. Its delays are the user's, in place of the latest header's."""

    letter: str
    signals: Sequence[ClockSeries]  # the best first
    cable_ns: float | None = None
    reference_ns: float | None = None
    internal_ns: Mapping[str, float] = field(default_factory=dict)

    def cable_and_reference_ns(self) -> tuple[float, float]:
        series = self.signals[0]
        stated = series.delays[-1]
        if series.source != "CGGTTS" and None in (self.cable_ns, self.reference_ns):
            options = f"--cable-{self.letter} and --reference-{self.letter}"
            raise ConfigError(f"{series.name}: {series.source} states no delays: give {options}, even if 0")
        return (
            stated.cable_ns if self.cable_ns is None else self.cable_ns,
            stated.reference_ns if self.reference_ns is None else self.reference_ns,
        )

    def known_internal_ns(self, clock: RawClock) -> float:
        given_ns = internal_delay_ns(self.internal_ns, clock.codes)
        if math.isfinite(given_ns) or clock.series.source != "CGGTTS":
            return given_ns
        stated = clock.series.delays[-1]
        if _changes_included(self, stated.form):
            raise ConfigError(
                f"{clock.series.name}: its {stated.form} DLY includes that delay: give --internal-j too"
            )
        return internal_delay_ns(as_applied(stated.internal_ns), clock.codes)


@dataclass(frozen=True, slots=True)
class PairCalibration:
    results: list[Calibration]
    internal_delays_ns: dict[str, float]  # of receiver i, by code
    warnings: list[str]


def calibrate_pair(i: Receiver, j: Receiver, type_b: Sequence[Term]) -> PairCalibration:
    fixed_ns = *i.cable_and_reference_ns(), *j.cable_and_reference_ns()
    results: dict[str, tuple[RawClock, Calibration]] = {}
    warnings, unusable = [*_header_warnings(i, j)], []
    for ours, theirs in _pairs(i, j):
        label = ours.label or theirs.label or "unnamed signal"
        if label in results:
            continue
        # A side that does not name its codes is taken to have the other's.
        internal_ns = j.known_internal_ns(theirs if theirs.codes else RawClock(theirs.series, ours.codes))
        difference, method = matched_difference(ours.series, theirs.series)
        if math.isnan(internal_ns):
            unusable.append(f"{label}: the internal delay of j is unknown: give --internal-j")
        elif not len(difference):
            spans = (f"{each.series.span[0]} to {each.series.span[1]}" for each in (ours, theirs))
            unusable.append(f"{label}: i and j have no epoch in common ({' and '.join(spans)})")
        else:
            method += f", from {ours.series.signal} and MSIO" if ours.is_derived else ""
            result = calibrate(label, method, difference, KnownDelays(*fixed_ns, internal_ns), type_b)
            results[label] = RawClock(ours.series, ours.codes or theirs.codes), result
            warnings += [*_unlike(ours, theirs), *(f"{label}: {text}" for text in _doubts(result))]
    if not results:
        raise ConfigError("\n".join(unusable) or "the headers state no internal delay for the tracks' codes")
    if not type_b:
        warnings.append("the budget has no type B terms, so it understates the uncertainty: give --budget")
    found = list(results.values())
    return PairCalibration([r for _, r in found], _by_code(found), list(dict.fromkeys(warnings + unusable)))


def _pairs(i: Receiver, j: Receiver) -> list[tuple[RawClock, RawClock]]:
    """Pairs the signals that both sides have, measured before derived; else each side's best."""
    ours, theirs = ({series.signal: raw_clocks(series) for series in side.signals} for side in (i, j))
    shared = [signal for signal in ours if signal in theirs]
    pairs = [
        (a, b)
        for signal in shared
        for a, b in zip(ours[signal], theirs[signal], strict=False)
        if a.is_derived == b.is_derived
    ]
    if not shared:
        pairs = list(zip(next(iter(ours.values()))[:1], next(iter(theirs.values()))[:1], strict=False))
    return sorted(pairs, key=lambda pair: pair[0].is_derived)


def _by_code(results: Sequence[tuple[RawClock, Calibration]]) -> dict[str, float]:
    """The new delay of each code. A combination cannot tell its codes apart, so it moves both alike."""
    delays_ns = {clock.codes[0]: r.overall.internal_ns for clock, r in results if len(clock.codes) == 1}
    for clock, result in results:
        if len(clock.codes) == 2 and not set(clock.codes) & set(delays_ns):
            stated = as_applied(clock.series.delays[-1].internal_ns)
            change_ns = result.overall.internal_ns - internal_delay_ns(stated, clock.codes)
            delays_ns |= {code: internal_delay_ns(stated, [code]) + change_ns for code in clock.codes}
    return delays_ns


def _changes_included(receiver: Receiver, form: str) -> bool:
    return (form != "INT" and receiver.cable_ns is not None) or (
        form == "TOT" and receiver.reference_ns is not None
    )


def _header_warnings(i: Receiver, j: Receiver) -> Iterator[str]:
    for side in i, j:
        if side.signals[0].source == "CGGTTS" and len(side.signals[0].delays) > 1:
            yield f"the delays in the headers of {side.letter} change: all are undone, the latest are used"
    form = i.signals[0].delays[-1].form
    if form != "INT" and (i.cable_ns is None or (form == "TOT" and i.reference_ns is None)):
        options = "--cable-i" if form == "SYS" else "--cable-i and --reference-i"
        yield f"the header of i has {form} DLY, so the result is one too: for INT DLY give {options}"


def _unlike(ours: RawClock, theirs: RawClock) -> Iterator[str]:
    if not (ours.codes and theirs.codes):
        yield "a side does not state its signal: see to it that both have the same"
    elif ours.codes != theirs.codes:
        signals = " and ".join(" with ".join(clock.codes) for clock in (ours, theirs))
        yield f"the sides differ in signal, {signals}: the bias between these is in the result"
    if (scales := [clock.series.time_scale or "not stated" for clock in (ours, theirs)])[0] != scales[1]:
        yield f"the sides differ in time scale, {' and '.join(scales)}: their offset is in the result"


def _doubts(result: Calibration) -> Iterator[str]:
    if result.budget.days_disagree:
        daily_ns = [day.internal_ns for day in result.days.values()]
        yield (
            f"the days scatter more than the budget allows: from {min(daily_ns):.2f} "
            f"to {max(daily_ns):.2f} ns, where it allows ±{DAY_LIMIT * result.budget.without_days_ns:.2f} ns"
        )
    drift_ns = 1e9 * line_fit(result.difference)[0] * result.difference.elapsed_s[-1]
    if abs(drift_ns) > _LARGEST_DRIFT_NS:
        yield f"the difference drifts by {drift_ns:.1f} ns: are both receivers on one clock?"
    if abs(result.overall.internal_difference_ns) > _LARGEST_DELAY_NS:
        yield "the internal delays differ by over a microsecond: check each receiver's 1 PPS input"
    if not result.known.internal_j_ns:
        yield "the internal delay of j is 0: if j is not calibrated, only ΔINT has a meaning"
