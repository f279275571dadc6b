"""Multiple Signal Messages as data: numbers, signals, fields and lock times (RTCM 10403.3, 3.5.12).

A message is HEADER, the satellite mask, the signal mask, the cell mask (satellite by satellite), each
satellite field for all satellites in turn, then each cell field for all cells in turn.
"""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.signals import System, signal_id
from gnssd.formats.rtcm.bits import Field, Layout

# The message number is this plus the level, 1 to 7.
MSM_BASE = {
    System.GPS: 1070,
    System.GLONASS: 1080,
    System.GALILEO: 1090,
    System.SBAS: 1100,
    System.QZSS: 1110,
    System.BEIDOU: 1120,
    System.NAVIC: 1130,
}
MSM_NUMBERS = {base + level: (system, level) for system, base in MSM_BASE.items() for level in range(1, 8)}

# The RINEX number of the satellite mask's first bit, where it is not 1.
FIRST_SAT_NUMBER = {System.SBAS: 20}

_SIGNAL_NAMES = {
    System.GPS: "2:1C 3:1P 4:1W 8:2C 9:2P 10:2W 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X",
    System.GLONASS: "2:1C 3:1P 8:2C 9:2P",
    System.GALILEO: (
        "2:1C 3:1A 4:1B 5:1X 6:1Z 8:6C 9:6A 10:6B 11:6X 12:6Z 14:7I 15:7Q 16:7X 18:8I 19:8Q 20:8X "
        "22:5I 23:5Q 24:5X"
    ),
    System.SBAS: "2:1C 22:5I 23:5Q 24:5X",
    System.QZSS: "2:1C 3:1E 9:6S 10:6L 11:6X 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X",
    System.BEIDOU: (
        "2:2I 3:2Q 4:2X 8:6I 9:6Q 10:6X 14:7I 15:7Q 16:7X 22:5D 23:5P 24:5X 25:7D 26:7P 27:7Z "
        "30:1D 31:1P 32:1X"
    ),
    System.NAVIC: "8:9A 22:5A",
}
# Between a place in the signal mask, counted from 1, and the signal of gnssd.core.signals.
SIGNAL_BY_MSM_ID = {
    system: {int(entry[:-3]): signal_id(entry[-2:]) for entry in names.split()}
    for system, names in _SIGNAL_NAMES.items()
}
MSM_ID_BY_SIGNAL = {
    system: {signal: msm_id for msm_id, signal in signals.items()}
    for system, signals in SIGNAL_BY_MSM_ID.items()
}

HEADER: Layout = (
    Field("number", 12),
    Field("station", 12),
    # Milliseconds of the system's own week. GLONASS: day of week (3 bits), then those of the Moscow day.
    Field("time", 30),
    Field("more_follow", 1),
    Field("iods", 3),
    Field("reserved", 7),
    Field("clock_steering", 2),
    Field("external_clock", 2),
    Field("divergence_free", 1),
    Field("smoothing_interval", 3),
)
SAT_MASK_BITS = 64
SIGNAL_MASK_BITS = 32
MAX_CELLS = 64
GLONASS_DAY_MS_BITS = 27
CLOCK_STEERED = {0: False, 1: True}  # the other codes say nothing

# Ranges are in light-milliseconds. A signed field marks "not observed" by its least value.
NO_WHOLE_MS = 255
GLONASS_CHANNEL_OFFSET = 7  # the "info" field holds the channel plus this
MAX_CHANNEL_INFO = 13  # greater values state no channel

_WHOLE = Field("whole_ms", 8)
_ROUGH = Field("rough_ms", 10, "uint", 2**-10)
_SAT_BASIC = (_WHOLE, _ROUGH)
_SAT_WITH_RATE = (_WHOLE, Field("info", 4), _ROUGH, Field("rough_rate_m_s", 14, "int"))
SAT_FIELDS: dict[int, Layout] = {4: _SAT_BASIC, 5: _SAT_WITH_RATE, 6: _SAT_BASIC, 7: _SAT_WITH_RATE}

_CELL_STANDARD = (
    Field("code_ms", 15, "int", 2**-24),
    Field("phase_ms", 22, "int", 2**-29),
    Field("lock", 4),
    Field("half_cycle", 1),
    Field("snr_dbhz", 6),
)
_CELL_EXTENDED = (
    Field("code_ms", 20, "int", 2**-29),
    Field("phase_ms", 24, "int", 2**-31),
    Field("lock", 10),
    Field("half_cycle", 1),
    Field("snr_dbhz", 10, "uint", 2**-4),
)
_RATE = Field("rate_m_s", 15, "int", 1e-4)
CELL_FIELDS: dict[int, Layout] = {
    4: _CELL_STANDARD,
    5: (*_CELL_STANDARD, _RATE),
    6: _CELL_EXTENDED,
    7: (*_CELL_EXTENDED, _RATE),
}

# The least lock time that each indicator stands for (DF402 and DF407).
_LOCK_STANDARD_MS = np.array([0, *(2 ** np.arange(5, 20))])
_LOCK_EXTENDED_MS = np.array([i if i < 64 else (32 + i % 32) << (i // 32 - 1) for i in range(705)])
LOCK_MS: dict[int, Ints] = {
    4: _LOCK_STANDARD_MS,
    5: _LOCK_STANDARD_MS,
    6: _LOCK_EXTENDED_MS,
    7: _LOCK_EXTENDED_MS,
}


def lock_indicator(lock_s: Floats, level: int) -> Ints:
    return np.searchsorted(LOCK_MS[level], 1000 * lock_s, side="right") - 1
