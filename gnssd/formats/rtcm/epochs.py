"""Turns the messages of one instant into an Epoch, with its loss-of-lock flags."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gnssd.core.arrays import Ints, Ledger
from gnssd.core.epoch import LLI_HALF_CYCLE, LLI_LOST_LOCK, Epoch
from gnssd.core.signals import GlonassChannels, cell_key
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm import legacy, msm
from gnssd.formats.rtcm.observations import Cells, Part
from gnssd.formats.rtcm.whole_ranges import WholeRanges

_NO_SOURCE = -1


class EpochBuilder:
    def __init__(self, channels: GlonassChannels, whole_ranges: WholeRanges) -> None:
        self._msm = msm.MsmDecoder(channels)
        self._legacy = legacy.LegacyDecoder(channels, whole_ranges)
        self._first: GpsTime | None = None
        # Key by signal, not by band: two L2 signals of one satellite lose lock separately.
        self._locks = Ledger(seen_s=0.0, least_s=0.0, source=_NO_SOURCE)

    def build(self, time: GpsTime, parts: Sequence[Part]) -> Epoch:
        """Where a satellite comes both ways, its MSM count: they have more signals and finer values."""
        modern = [part for part in parts if part.number not in legacy.MESSAGES]
        older = self._legacy.decode(time, [part for part in parts if part.number in legacy.MESSAGES])
        groups = [self._msm.decode(modern)] if modern else []
        source: Ints | int = 2 * parts[0].station
        if older:
            in_msm = groups[0].sat if modern else np.empty(0, np.int64)
            cells = Cells.joined([*groups, *(cells[~np.isin(cells.sat, in_msm)] for cells in older)])
            rows = np.unique(cell_key(cells.sat, cells.signal), return_index=True)[1]
            cells, source = cells[rows], source + (rows >= len(in_msm))
        else:
            cells = groups[0]
        return Epoch(
            time=time,
            sat=cells.sat,
            signal=cells.signal,
            frequency_hz=cells.frequency_hz,
            code_m=cells.code_m,
            phase_cycles=cells.phase_cycles,
            doppler_hz=cells.doppler_hz,
            snr_dbhz=cells.snr_dbhz,
            lli=self._lli(time, cells, source),
            clock_steered=msm.is_clock_steered(modern[0]) if modern else None,
        )

    def _lli(self, time: GpsTime, cells: Cells, source: Ints | int) -> Ints:
        """Lock was lost if the lock time fell, or is less than the time since the signal's last phase.

        Nor does a phase carry on from one `source`, a station's family of messages, to another.
        """
        self._first = self._first or time
        now_s = time - self._first
        rows = self._locks.rows(cell_key(cells.sat, cells.signal))
        seen_s, least_s, sources = (self._locks[name] for name in ("seen_s", "least_s", "source"))
        earlier = sources[rows]
        lost = cells.lock_below_s <= np.maximum(least_s[rows], np.abs(now_s - seen_s[rows]))
        lost |= (earlier != source) & (earlier != _NO_SOURCE)

        tracked = np.isfinite(cells.phase_cycles)
        sources[rows] = np.where(tracked, source, earlier)
        rows = rows[tracked]
        seen_s[rows], least_s[rows] = now_s, cells.lock_least_s[tracked]
        return np.asarray((lost * LLI_LOST_LOCK + cells.half_cycle * LLI_HALF_CYCLE) * tracked)
