"""Detects likely interference: the strength (C/N0) of a band falls on all satellites at once.

Multipath, obstacles and scintillation weaken a few satellites at a time. Only a rise of the noise, or a
fault between antenna and receiver, weakens them all.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gnssd.core.arrays import Floats, Ints, Ledger, median
from gnssd.core.epoch import Epoch
from gnssd.core.signals import BAND_HZ, SIGNAL_LIMIT, System, sat_system, signal_band, signal_name
from gnssd.core.time import HOUR_S, GpsTime

BANDS = "L5", "E5b", "L2", "G2", "E6", "L1", "G1", "S"
_EDGES_MHZ = 1185, 1217, 1237, 1258, 1400, 1590, 2000
_FEWEST_SATELLITES = 5  # this and all below are tuned
_SHARE = 0.9  # of the signals, which must have fallen by half the threshold
_MEMORY_S = 300.0
_FORGOTTEN_S = 900.0
_LEAST_SAMPLES = 3
_LONGEST_S = HOUR_S  # by then the satellites have moved too far from their levels


def _band_table() -> Ints:
    """The index into BANDS, by system and signal; -1 for what is not watched."""
    signals = np.arange(SIGNAL_LIMIT)
    carrier_mhz = BAND_HZ[:, signal_band(signals)] / 1e6
    table = np.where(np.isfinite(carrier_mhz), np.searchsorted(_EDGES_MHZ, carrier_mhz), -1)
    # GPS switches the power of its military signals on many satellites at once ("flex power").
    table[System.GPS, [signal_name(signal)[1] in "PWYMND" for signal in range(SIGNAL_LIMIT)]] = -1
    return table


_BAND = _band_table()


@dataclass(frozen=True, slots=True)
class Interference:
    band: str
    start: GpsTime
    end: GpsTime  # the last time that it was seen
    drop_db: float  # the median over the signals, at its deepest
    satellites: int


class InterferenceWatch:
    def __init__(self, threshold_db: float) -> None:
        self.active: dict[str, Interference] = {}  # by band; replaced, never changed
        self._threshold_db = threshold_db
        self._state = Ledger(level_dbhz=0.0, samples=0, seen_s=-np.inf)

    def update(self, epoch: Epoch) -> list[Interference]:
        """Returns what begins at this epoch."""
        band = _BAND[sat_system(epoch.sat), epoch.signal]
        watched = (band >= 0) & (epoch.snr_dbhz > 0)
        band, sat, snr_dbhz = band[watched], epoch.sat[watched], epoch.snr_dbhz[watched]
        state, now_s = self._state, epoch.time.seconds
        rows = state.rows(epoch.keys[watched])
        age_s = np.abs(now_s - state["seen_s"][rows])
        samples = state["samples"][rows] * (age_s < _FORGOTTEN_S)
        drop_db = state["level_dbhz"][rows] - snr_dbhz
        known = samples >= _LEAST_SAMPLES

        before = self.active
        fallen = np.bincount(band, known & (drop_db >= self._threshold_db / 2), len(BANDS))
        enough = np.maximum(_SHARE * np.bincount(band, known, len(BANDS)), _FEWEST_SATELLITES)
        suspects = {BANDS[n] for n in np.flatnonzero(fallen >= enough)}
        weight, active = np.maximum(1 / (samples + 1), np.minimum(age_s / _MEMORY_S, 0.2)), {}
        for name in sorted(suspects | before.keys()):
            inside = band == BANDS.index(name)
            event = self._judge(name, epoch.time, sat[inside & known], drop_db[inside & known])
            if event and 0 <= epoch.time - event.start < _LONGEST_S:
                active[name], weight[inside] = event, 0
            elif event:
                samples[inside], weight[inside] = 0, 1
        self.active = active
        state["level_dbhz"][rows] -= weight * drop_db
        state["samples"][rows], state["seen_s"][rows] = samples + (weight > 0), now_s
        return [event for name, event in active.items() if name not in before]

    def _judge(self, band: str, time: GpsTime, sat: Ints, drop_db: Floats) -> Interference | None:
        event = self.active.get(band)
        if not len(sat):  # a jammer may take the band away altogether
            return event if event and time - event.end < _FORGOTTEN_S else None
        depth_db, satellites = round(median(drop_db), 1), len(np.unique(sat))
        if event:
            lasts = depth_db >= self._threshold_db / 2
            return replace(event, end=time, drop_db=max(event.drop_db, depth_db)) if lasts else None
        begins = depth_db >= self._threshold_db and satellites >= _FEWEST_SATELLITES
        return Interference(band, time, time, depth_db, satellites) if begins else None
