"""Turns the messages of one instant into an Epoch, with its loss-of-lock flags."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gnssd.core.arrays import Ints, Ledger
from gnssd.core.epoch import LLI_HALF_CYCLE, Epoch
from gnssd.core.signals import GlonassChannels, cell_key
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm import legacy, msm
from gnssd.formats.rtcm.observations import Cells, Part
from gnssd.formats.rtcm.whole_ranges import WholeRanges

_NO_SOURCE = -1
_STATE = "seen_s", "least_s", "source", "hz"


class EpochBuilder:
    def __init__(self, channels: GlonassChannels, whole_ranges: WholeRanges) -> None:
        self._msm = msm.MsmDecoder(channels)
        self._legacy = legacy.LegacyDecoder(channels, whole_ranges)
        self._locks = _Locks()

    def build(self, time: GpsTime, parts: Sequence[Part]) -> Epoch:
        """Where a satellite comes both ways, its MSM count: they have more signals and finer values."""
        modern = [part for part in parts if part.number not in legacy.MESSAGES]
        source: Ints | int = 2 * parts[0].station
        if len(modern) == len(parts):
            cells = self._msm.decode(parts)
        else:
            older = self._legacy.decode(time, [part for part in parts if part.number in legacy.MESSAGES])
            groups = [self._msm.decode(modern)] if modern else []
            in_msm = groups[0].sat if modern else np.empty(0, np.int64)
            cells = Cells.joined([*groups, *(cells[~np.isin(cells.sat, in_msm)] for cells in older)])
            rows = np.unique(cell_key(cells.sat, cells.signal), return_index=True)[1]
            cells, source = cells[rows], source + (rows >= len(in_msm))
        return Epoch(
            time=time,
            sat=cells.sat,
            signal=cells.signal,
            frequency_hz=cells.frequency_hz,
            code_m=cells.code_m,
            phase_cycles=cells.phase_cycles,
            doppler_hz=cells.doppler_hz,
            snr_dbhz=cells.snr_dbhz,
            lli=self._locks.lli(time, cells, source),
            clock_steered=msm.is_clock_steered(modern[0]) if modern else None,
        )


class _Locks:
    """When each signal last had a phase, with what lock time, and from which source.

    A source is a station's family of messages. The rows of the latest layout are held outside the ledger.
    """

    def __init__(self) -> None:
        self._first: GpsTime | None = None
        # Key by signal, not by band: two L2 signals of one satellite lose lock separately.
        self._ledger = Ledger(seen_s=0.0, least_s=0.0, source=_NO_SOURCE, hz=0.0)
        self._sources: set[int] = set()
        self._sat = self._rows = np.empty(0, np.int64)
        self._held = [self._ledger[name] for name in _STATE]

    def lli(self, time: GpsTime, cells: Cells, source: Ints | int) -> Ints:
        """Lock was lost if the lock time fell, or is less than the time since the signal's last phase.

        Nor does a phase carry on from one source, or one GLONASS channel, to another.
        """
        self._first = self._first or time
        now_s = time - self._first
        if cells.sat is not self._sat:
            self._hold(cells)
        seen_s, least_s, sources, hz = self._held
        lost = cells.lock_below_s <= np.maximum(least_s, np.abs(now_s - seen_s))
        if self._has_had_several(source):
            lost |= (sources != source) & (sources != _NO_SOURCE)

        tracked = np.isfinite(cells.phase_cycles)
        lost |= (hz != cells.frequency_hz) & (hz > 0)
        np.putmask(hz, tracked, cells.frequency_hz)
        seen_s[tracked] = now_s
        np.putmask(least_s, tracked, cells.lock_least_s)
        np.putmask(sources, tracked, source)
        return np.asarray((cells.half_cycle * LLI_HALF_CYCLE | lost) * tracked)  # LLI_LOST_LOCK is bit 0

    def _has_had_several(self, source: Ints | int) -> bool:
        self._sources.update([source] if isinstance(source, int) else source.tolist())
        return len(self._sources) > 1

    def _hold(self, cells: Cells) -> None:
        for name, column in zip(_STATE, self._held, strict=True):
            self._ledger[name][self._rows] = column
        self._sat, self._rows = cells.sat, self._ledger.rows(cell_key(cells.sat, cells.signal))
        self._held = [self._ledger[name][self._rows] for name in _STATE]
