"""A receiver's measurements with the delays of its headers undone, by code or combination of codes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssd.analysis.clock_series import ClockSeries
from gnssd.analysis.clock_signals import codes_of, ionosphere_ratio


@dataclass(frozen=True, slots=True)
class RawClock:
    series: ClockSeries
    codes: tuple[str, ...]  # one, the two of an ionosphere-free combination, or none if they are unknown
    is_derived: bool = False  # from a combination and its measured ionosphere

    @property
    def label(self) -> str:
        return self.codes[0] if len(self.codes) == 1 else self.series.signal


def raw_clocks(series: ClockSeries) -> list[RawClock]:
    """The signal itself, and then each code of a combination whose ionosphere was measured."""
    codes = codes_of(series.signal, series.delays[-1].internal_ns)
    clocks = [RawClock(_undone(series, codes), codes)]
    if len(codes) == 2 and np.nan_to_num(series.ionosphere_s).any():
        for code, scale in zip(codes, (1, ionosphere_ratio(codes)), strict=True):
            single = replace(series, offset_s=series.offset_s + scale * series.ionosphere_s)
            clocks.append(RawClock(_undone(single, (code,)), (code,), is_derived=True))
    return [clock for clock in clocks if len(clock.series)]


def internal_delay_ns(stated: Mapping[str, float], codes: Sequence[str]) -> float:
    """Of a code, or of the ionosphere-free combination of two. NaN if it is not stated."""
    by_label = {label.upper(): delay_ns for label, delay_ns in stated.items()}
    delays_ns = [
        by_label.get(code.upper(), by_label.get(code.upper().partition(" ")[2], by_label.get("", np.nan)))
        for code in codes or [""]
    ]
    if len(delays_ns) == 1:
        return delays_ns[0]
    ratio = ionosphere_ratio(codes)
    return (ratio * delays_ns[0] - delays_ns[1]) / (ratio - 1)


def as_applied(stated: Mapping[str, float]) -> Mapping[str, float]:
    """A header's only delay was taken off every track, whatever its label."""
    return {"": next(iter(stated.values()), 0.0)} if len(stated) < 2 else stated


def _undone(series: ClockSeries, codes: Sequence[str]) -> ClockSeries:
    """raw = REFSYS + CAB + INT - REF. Rows whose delay is not stated are left out."""
    removed_ns = [
        internal_delay_ns(as_applied(delays.internal_ns), codes) + delays.cable_ns - delays.reference_ns
        for delays in series.delays
    ]
    raw = replace(series, offset_s=series.offset_s + np.take(removed_ns, series.delay_row) / 1e9)
    return raw[np.isfinite(raw.offset_s)]
