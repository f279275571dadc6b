"""The codes behind a clock series' signal, by the labels of their internal delays."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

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
    """Such as "GPS P1" and "GPS P2" for "GPS L3P". Where it is open, the `stated` labels decide."""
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
