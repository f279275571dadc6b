"""Chooses the two signals of each satellite that the estimators use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Rows
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.epoch import LLI_HALF_CYCLE, LLI_LOST_LOCK, Epoch
from gnssd.core.groups import Groups
from gnssd.core.signals import SIGNAL_LIMIT, System, sat_system, signal_band, signal_id, signal_name
from gnssd.core.time import GpsTime
from gnssd.models.shell import metres_per_tecu

# For the first and the second frequency: bands, and the letters of each, best first. The best are
# those to which the system's clocks refer.
_CODES = {
    System.GPS: ("1WPYCLXS", "2WPYDLXSC 5QXI"),
    System.GLONASS: ("1PC", "2PC"),
    System.GALILEO: ("1CXBZA", "5QXI 7QXI 8QXI 6CXBZ"),
    System.BEIDOU: ("2IXQ 1PXD", "6IXQ 7IXQ 5PXD 7DPZ 8PXD"),
    System.QZSS: ("1CLXSE", "2LXS 5QXI"),
}
_UNRANKED = 1000


def _ranks(prefer_civil_l1: bool) -> Ints:
    ranks = np.full((2, len(System), SIGNAL_LIMIT), _UNRANKED)
    for system, slots in _CODES.items():
        for slot, bands in enumerate(slots):
            names = (band[0] + letter for band in bands.split() for letter in band[1:])
            for rank, name in enumerate(names, 1):
                ranks[slot, system, signal_id(name)] = 0 if prefer_civil_l1 and name == "1C" else rank
    return ranks


# The open L1 signal has the cleaner phase.
_CODE_RANKS, _PHASE_RANKS = _ranks(False), _ranks(True)


@dataclass(frozen=True, slots=True, eq=False)
class Pairs(Rows):
    """A row per satellite and a column per frequency. Signal 0 and NaN stand for what is missing."""

    time: GpsTime
    sat: Ints
    code_signal: Ints
    phase_signal: Ints
    frequency_hz: Floats
    code_m: Floats
    phase_m: Floats
    lost_lock: Bools

    def __len__(self) -> int:
        return len(self.sat)

    @property
    def code_pair(self) -> Ints:
        """One number for the system and the two codes: a receiver has a bias for each such pair."""
        return (
            sat_system(self.sat) * SIGNAL_LIMIT + self.code_signal[:, 0]
        ) * SIGNAL_LIMIT + self.code_signal[:, 1]

    @property
    def metres_per_tecu(self) -> Floats:
        """The metres of the geometry-free combination that one TECU gives."""
        first, second = metres_per_tecu(self.frequency_hz).T
        return np.asarray(second - first)

    def ionosphere_free(self, values: Floats) -> Floats:
        first, second = (self.frequency_hz**2).T
        return np.asarray((first * values[:, 0] - second * values[:, 1]) / (first - second))


@lru_cache(maxsize=1024)
def split_pair(code_pair: int) -> tuple[System, int, int]:
    rest, second = divmod(int(code_pair), SIGNAL_LIMIT)
    system, first = divmod(rest, SIGNAL_LIMIT)
    return System(system), first, second


@lru_cache(maxsize=1024)
def pair_name(code_pair: int) -> str:
    """Names a pair of codes, such as "C1W C2W", or "C1C" for one frequency."""
    return " ".join(f"C{signal_name(signal)}" for signal in split_pair(code_pair)[1:] if signal)


class PairChooser:
    """Chooses one station's pairs, and keeps the choice while the receiver tracks the same signals."""

    def __init__(self) -> None:
        self._layout = b""
        self._rows = np.empty((2, 0, 2), np.int64)

    def choose(self, epoch: Epoch) -> Pairs:
        return choose_pairs([self], [epoch])[0]

    def _rows_for(self, layout: bytes, epoch: Epoch, has_code: Bools, has_phase: Bools) -> Ints:
        if layout != self._layout:
            self._layout, self._rows = layout, _best_rows(epoch, has_code, has_phase)
        return self._rows


def choose_pairs(choosers: Sequence[PairChooser], epochs: Sequence[Epoch]) -> list[Pairs]:
    """Chooses the pairs of several stations whose epochs have the same time."""
    cells, epoch = Groups.of(epochs), Epoch.join(epochs)
    # A satellite is 19,000 to 42,000 km away; the rest of this range is for the receiver's clock.
    has_code = (epoch.code_m > 1e6) & (epoch.code_m < 3e8) & (epoch.frequency_hz > 0)
    has_phase = np.isfinite(epoch.phase_cycles) & (epoch.lli & LLI_HALF_CYCLE == 0)
    layout = 4 * epoch.keys + 2 * has_code + has_phase
    chosen = [
        chooser._rows_for(layout[rows].tobytes(), own, has_code[rows], has_phase[rows])
        for chooser, own, rows in zip(choosers, epochs, cells.slices, strict=True)
    ]
    sats, own_rows = Groups([each.shape[1] for each in chosen]), np.concatenate(chosen, axis=1)
    (no_code, no_phase), (code, phase) = own_rows < 0, own_rows + sats.spread(cells.bounds)[:, None]
    frequency_hz = np.where(no_code, np.nan, epoch.frequency_hz[code])
    lost_lock = ~no_phase & (epoch.lli[phase] & LLI_LOST_LOCK > 0)
    return Pairs(
        time=epoch.time,
        sat=epoch.sat[code[:, 0]],
        code_signal=np.where(no_code, 0, epoch.signal[code]),
        phase_signal=np.where(no_phase, 0, epoch.signal[phase]),
        frequency_hz=frequency_hz,
        code_m=np.where(no_code, np.nan, epoch.code_m[code]),
        phase_m=np.where(no_phase, np.nan, epoch.phase_cycles[phase]) * LIGHT_M_S / frequency_hz,
        lost_lock=lost_lock[:, 0] | lost_lock[:, 1],
    ).split(sats.slices)


def _best_rows(epoch: Epoch, has_code: Bools, has_phase: Bools) -> Ints:
    """The epoch's rows by code or phase, satellite and frequency; -1 for none."""
    sats, owner = np.unique(epoch.sat, return_inverse=True)
    system, band = sat_system(epoch.sat), signal_band(epoch.signal)
    carrier = epoch.sat * SIGNAL_LIMIT + band
    without_phase = ~np.isin(carrier, carrier[has_phase])

    def best(ranks: Ints, usable: Bools, penalty: Ints | int = 0) -> Ints:
        candidates = np.flatnonzero(usable & (ranks < _UNRANKED))
        worst_first = candidates[np.argsort(-(ranks + penalty)[candidates])]
        rows = np.full(len(sats), -1)
        rows[owner[worst_first]] = worst_first
        return rows

    rows = np.empty((2, len(sats), 2), np.int64)
    for slot in range(2):
        code = best(_CODE_RANKS[slot, system, epoch.signal], has_code, without_phase * _UNRANKED)
        same_band = (code[owner] >= 0) & (band == band[code[owner]])
        rows[:, :, slot] = code, best(_PHASE_RANKS[slot, system, epoch.signal], has_phase & same_band)
    return rows[:, rows[0, :, 0] >= 0]
