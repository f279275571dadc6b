"""u-blox's numbers for satellites and signals, as tables that arrays can index. Zero is "unknown"."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Ints
from gnssd.core.signals import System, sat_id, signal_id

CHANNEL_OFFSET = 7  # freqId minus the GLONASS channel

# By gnssId: the system, its svIds, what they lose to become RINEX numbers, and its signals by sigId.
_SYSTEMS = {
    0: (System.GPS, range(1, 33), 0, {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"}),
    1: (System.SBAS, range(120, 159), 100, {0: "1C"}),
    2: (
        System.GALILEO,
        range(1, 37),
        0,
        {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"},
    ),
    3: (
        System.BEIDOU,
        range(1, 64),
        0,
        {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D", 10: "6I"},
    ),
    5: (System.QZSS, range(1, 11), 0, {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"}),
    6: (System.GLONASS, range(1, 33), 0, {0: "1C", 2: "2C"}),
    7: (System.NAVIC, range(1, 15), 0, {0: "5A"}),
}


def _tables() -> tuple[Ints, Ints]:
    sats, signals = np.zeros((2, 256, 256), np.int64)
    for gnss, (system, numbers, offset, names) in _SYSTEMS.items():
        sats[gnss, numbers] = sat_id(system, np.array(numbers) - offset)
        signals[gnss, list(names)] = [signal_id(name) for name in names.values()]
    return sats, signals


SAT, SIGNAL = _tables()  # by gnssId and svId, and by gnssId and sigId
SAT_BY_PRN: Ints = SAT[0] + SAT[1]  # receivers before the M8 know only GPS and SBAS
