"""Septentrio's numbers for satellites and signals, as tables that arrays can index. Zero is "unknown"."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Ints
from gnssd.core.signals import System, sat_id, signal_id

CHANNEL_OFFSET = 8  # FreqNr minus the GLONASS channel

# The first and the last SVID of a run, and the RINEX number of the first.
_SVIDS = (
    (System.GPS, 1, 37, 1),
    (System.GLONASS, 38, 61, 1),
    (System.GLONASS, 63, 68, 25),
    (System.GALILEO, 71, 106, 1),
    (System.SBAS, 120, 140, 20),
    (System.BEIDOU, 141, 180, 1),
    (System.QZSS, 181, 190, 1),
    (System.NAVIC, 191, 197, 1),
    (System.SBAS, 198, 215, 41),
    (System.NAVIC, 216, 222, 8),
    (System.BEIDOU, 223, 245, 41),
)
_SIGNALS = {
    System.GPS: {0: "1C", 1: "1W", 2: "2W", 3: "2L", 4: "5Q", 5: "1L"},
    System.GLONASS: {8: "1C", 9: "1P", 10: "2P", 11: "2C", 12: "3Q"},
    System.GALILEO: {17: "1C", 19: "6C", 20: "5Q", 21: "7Q", 22: "8Q"},
    System.BEIDOU: {13: "1P", 14: "5P", 28: "2I", 29: "7I", 30: "6I", 34: "7D"},
    System.QZSS: {6: "1C", 7: "2L", 26: "5Q", 27: "6L", 32: "1L", 33: "1Z", 38: "1E", 39: "5P"},
    System.SBAS: {24: "1C", 25: "5I"},
    System.NAVIC: {15: "5A", 36: "9A", 37: "1P"},
}


def _tables() -> tuple[Ints, Ints]:
    sats, signals = np.zeros(256, np.int64), np.zeros((len(System), 64), np.int64)
    for system, first, last, number in _SVIDS:
        sats[first : last + 1] = sat_id(system, number + np.arange(last + 1 - first))
    for system, names in _SIGNALS.items():
        signals[system, list(names)] = [signal_id(name) for name in names.values()]
    return sats, signals


SAT, SIGNAL = _tables()  # by SVID, and by system and signal number
