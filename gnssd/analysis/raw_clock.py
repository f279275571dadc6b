"""Finds the codes behind a CGGTTS signal, and puts back the delays that its header took off."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssd.analysis.clock_series import ClockSeries
from gnssd.core.signals import BAND_HZ, System

# CGGTTS's name of a code, its RINEX band, and a pattern for its RINEX attributes.
_LEGACY = {"C1": "1C", "P1": "1[PWY]", "C2": "2[CSLX]", "P2": "2[PWYD]", "L5": "5.", "L1C": "1[SLX]"}
_CODES = {
    **dict.fromkeys(("GPS", "GLO", "QZS"), _LEGACY),
    "GAL": {"E1": "1.", "E5a": "5.", "E6": "6.", "E5b": "7.", "E5": "8."},
    "BDS": {"B1C": "1.", "B1I": "2.", "B1": "2.", "B2a": "5.", "B3I": "6.", "B2I": "7.", "B2": "7."},
}
# For each frequency of an FRC the codes that it may stand for, the usual one first. Any other FRC is a code.
_FRC = {
    "L1C": ["C1"],
    "L1P": ["P1"],
    "L2C": ["C2"],
    "L2P": ["P2"],
    "L5C": ["L5"],
    "L1X": ["L1C"],
    "L3P": ["P1 C1", "P2 C2"],
    "L3Q": ["C1 L1C", "L5 C2"],
    "L3E": ["E1", "E5a"],
    "L3B": ["B1I B1 B1C", "B2I B2 B3I B2a"],
    "3B2": ["B1I B1", "B2I B2"],
}
_SYSTEM_FRC = {"GAL": ["L3E"], "BDS": ["L3B"], "QZS": ["L1C", "L3Q"]}


def codes_of(signal: str, stated: Collection[str]) -> tuple[str, ...]:
    """A signal's codes, such as "GPS P1" and "GPS P2" for "GPS L3P". In doubt, `stated` decides."""
    system, _, frc = signal.partition(" ")
    frequencies = _FRC.get(frc) or frc.split("+")
    if len(frequencies) > 1 and not all(
        codes.split(" ")[0] in _CODES.get(system, ()) for codes in frequencies
    ):
        return (signal,)  # a combination that this system is not known to have
    choices = [[f"{system} {code}" for code in codes.split()] for codes in frequencies if codes]
    return tuple(next((label for label in labels if label in stated), labels[0]) for labels in choices)


def ionosphere_ratio(codes: Sequence[str]) -> float:
    """The second code's ionospheric delay over the first's, (f₁/f₂)². GLONASS's is alike on all channels."""
    name = codes[0].partition(" ")[0]
    system = next(system for system in System if system.abbreviation == name)
    first_hz, second_hz = (BAND_HZ[system, int(_CODES[name][code.partition(" ")[2]][0])] for code in codes)
    return float(first_hz / second_hz) ** 2


def signal_of(method: str) -> tuple[str, tuple[str, ...]]:
    """The signal and the codes of one of gnssd's own clocks, such as "PPP GPS C1W C2W ionosphere-free"."""
    found = re.search(rf"({'|'.join(_CODES)})((?: C\d[A-Z]){{1,2}})", method)
    if not found:
        return "", ()
    system = found[1]
    codes = [
        next((code for code, pattern in _CODES[system].items() if re.fullmatch(pattern, observed[1:])), "")
        for observed in found[2].split()
    ]
    if not all(codes):
        return "", ()
    fitting = (
        frc
        for frc in _SYSTEM_FRC.get(system, _FRC)
        if len(_FRC[frc]) == len(codes)
        and all(code in choices.split() for code, choices in zip(codes, _FRC[frc], strict=True))
    )
    return f"{system} {next(fitting, '+'.join(codes))}", tuple(f"{system} {code}" for code in codes)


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
    """The INT DLY of a code, or of the ionosphere-free combination of two. NaN if it is not stated."""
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
    """The delays as they were applied: a header's only one holds for every track, whatever its label."""
    return {"": next(iter(stated.values()), 0.0)} if len(stated) < 2 else stated


def _undone(series: ClockSeries, codes: Sequence[str]) -> ClockSeries:
    """Puts the delays back: raw = REFSYS + CAB + INT - REF (CGGTTS 2E). Drops rows that state none."""
    removed_ns = [
        internal_delay_ns(as_applied(delays.internal_ns), codes) + delays.cable_ns - delays.reference_ns
        for delays in series.delays
    ]
    raw = replace(series, offset_s=series.offset_s + np.take(removed_ns, series.delay_row) / 1e9)
    return raw[np.isfinite(raw.offset_s)]
