"""Turns the messages of one instant into an Epoch, with its loss-of-lock flags."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gnssd.core.arrays import Ints, Ledger
from gnssd.core.epoch import LLI_HALF_CYCLE, LLI_LOST_LOCK, Epoch
from gnssd.core.signals import SIGNAL_LIMIT, GlonassChannels, System, cell_key, sat_system
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm import legacy, msm
from gnssd.formats.rtcm.observations import Cells, Part


class EpochBuilder:
    def __init__(self, channels: GlonassChannels) -> None:
        self._msm = msm.MsmDecoder(channels)
        self._legacy = legacy.LegacyDecoder(channels)
        self._first: GpsTime | None = None
        # Key by signal, not by band: two L2 signals of one satellite lose lock separately.
        self._locks = Ledger(seen_s=0.0, least_s=0.0)
        self._sources: dict[System, tuple[int, bool]] = {}

    def build(self, time: GpsTime, parts: Sequence[Part]) -> Epoch:
        """Where a system comes both ways, its MSM count: they have more signals and finer values."""
        modern = [part for part in parts if part.number not in legacy.MESSAGES]
        systems = {part.tag.system for part in modern}
        older = [part for part in parts if part.number in legacy.MESSAGES and part.tag.system not in systems]
        self._note_sources(modern + older)

        groups = [self._msm.decode(modern)] if modern else []
        for part in sorted(older, key=lambda part: -part.number):
            groups += self._legacy.decode(part)
        cells = groups[0]
        if older:
            cells = Cells.joined(groups)
            cells = cells[np.unique(cell_key(cells.sat, cells.signal), return_index=True)[1]]
        return Epoch(
            time=time,
            sat=cells.sat,
            signal=cells.signal,
            frequency_hz=cells.frequency_hz,
            code_m=cells.code_m,
            phase_cycles=cells.phase_cycles,
            doppler_hz=cells.doppler_hz,
            snr_dbhz=cells.snr_dbhz,
            lli=self._lli(time, cells),
            clock_steered=msm.is_clock_steered(modern[0]) if modern else None,
        )

    def _note_sources(self, parts: Sequence[Part]) -> None:
        """Phases do not carry on from one station or family of messages to another, whatever the lock time."""
        for part in parts:
            system, source = part.tag.system, (part.station, part.number in legacy.MESSAGES)
            if self._sources.setdefault(system, source) != source:
                self._sources[system] = source
                self._locks["least_s"][sat_system(self._locks.keys // SIGNAL_LIMIT) == system] = np.inf

    def _lli(self, time: GpsTime, cells: Cells) -> Ints:
        """Lock was lost if the lock time fell, or is less than the time since that signal last had a phase."""
        self._first = self._first or time
        now_s = time - self._first
        tracked = np.isfinite(cells.phase_cycles)
        rows = self._locks.rows(cell_key(cells.sat, cells.signal))
        seen_s, least_s = self._locks["seen_s"], self._locks["least_s"]
        absent_s = np.abs(now_s - seen_s[rows])
        lost = cells.lock_below_s <= np.maximum(least_s[rows], absent_s)
        rows = rows[tracked]
        seen_s[rows], least_s[rows] = now_s, cells.lock_least_s[tracked]
        return np.asarray((lost * LLI_LOST_LOCK + cells.half_cycle * LLI_HALF_CYCLE) * tracked)
