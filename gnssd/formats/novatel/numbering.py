"""NovAtel's numbers for satellites and signals, as tables that arrays can index. Zero is "unknown"."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.signals import SIGNAL_LIMIT, System, sat_id, signal_id, signal_name

CHANNEL_OFFSET = 7  # the frequency number minus the GLONASS channel

# In the order of the tracking status's system field: the PRNs, what they lose to become RINEX numbers,
# and the signals by their type.
_SYSTEMS = {
    System.GPS: (range(1, 33), 0, {0: "1C", 5: "2P", 9: "2W", 14: "5Q", 16: "1L", 17: "2S"}),
    System.GLONASS: (range(38, 65), 37, {0: "1C", 1: "2C", 5: "2P", 6: "3Q"}),
    System.SBAS: (range(120, 159), 100, {0: "1C", 6: "5I"}),
    System.GALILEO: (range(1, 37), 0, {2: "1C", 6: "6B", 7: "6C", 12: "5Q", 17: "7Q", 20: "8Q"}),
    System.BEIDOU: (
        range(1, 64),
        0,
        {0: "2I", 1: "7I", 2: "6I", 4: "2I", 5: "7I", 6: "6I", 7: "1P", 9: "5P", 11: "7D"},
    ),
    System.QZSS: (
        range(193, 203),
        192,
        {0: "1C", 14: "5Q", 16: "1L", 17: "2S", 24: "1E", 27: "6L", 28: "6S"},
    ),
    System.NAVIC: (range(1, 15), 0, {0: "5A"}),
}
# A receiver gives each signal's phase as it is broadcast. RINEX and MSM want those of one band aligned,
# by these cycles (RINEX 3.04, table A23). A signal that is alone in its band needs none.
_PHASE_SHIFTS = {
    System.GPS: {"1L": 0.25, "2S": -0.25},
    System.GLONASS: {"2P": 0.25},
    System.GALILEO: {"6C": -0.5},
    System.QZSS: {"1L": 0.25},
}
_FIELDS = {system: field for field, system in enumerate(_SYSTEMS)}
_PRN_LIMIT = 256
_L1CB_PRNS = {203: 196, 204: 197, 205: 200, 206: 201}  # QZSS sends L1C/B under a second PRN


def _tables() -> tuple[Ints, Ints]:
    sats, signals = np.zeros((8, _PRN_LIMIT), np.int64), np.zeros((8, 32), np.int64)
    for field, (system, (prns, offset, names)) in enumerate(_SYSTEMS.items()):
        sats[field, prns] = sat_id(system, np.array(prns) - offset)
        signals[field, list(names)] = [signal_id(name) for name in names.values()]
    qzss = sats[_FIELDS[System.QZSS]]
    qzss[list(_L1CB_PRNS)] = qzss[list(_L1CB_PRNS.values())]
    return sats, signals


SAT, SIGNAL = _tables()  # by the system field and the PRN, and by the system field and the signal type


def _shifts() -> Floats:
    cycles = np.zeros((len(System), SIGNAL_LIMIT))
    for system, shifts in _PHASE_SHIFTS.items():
        cycles[system, [signal_id(name) for name in shifts]] = list(shifts.values())
    return cycles


PHASE_SHIFT_CYCLES = _shifts()  # by system and signal


def phase_shift_records(signals: Iterable[tuple[int, int]]) -> tuple[str, ...]:
    """RINEX's SYS / PHASE SHIFT for these systems and signals, or none if no phase of them is shifted."""
    shifts = {f"{System(s).letter} L{signal_name(n)}": PHASE_SHIFT_CYCLES[s, n] for s, n in sorted(signals)}
    records = (f"{name} {cycles:8.5f}" if cycles else name for name, cycles in shifts.items())
    return tuple(records) if any(shifts.values()) else ()


def sat_of(system: System, prn: int) -> int:
    return int(SAT[_FIELDS[system], prn]) if prn < _PRN_LIMIT else 0
