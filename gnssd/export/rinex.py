"""A station's RINEX archive. Everything here blocks; after an OSError it can be called again."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.export.navigation import NavigationArchive
from gnssd.export.observation_series import ObservationSeries
from gnssd.export.periods import Periods
from gnssd.export.rinex_file import RinexSettings, Site
from gnssd.formats.rinex.write_epochs import TIME_RESOLUTION_S, overflow_count

__all__ = ["NavigationArchive", "ObservationArchive", "RinexSettings"]


class ObservationArchive:
    """Hourly and daily observation files. `on_closed` is given each once the data has passed its end."""

    def __init__(
        self,
        folder: Path,
        station: str,
        settings: RinexSettings,
        leaps: LeapSeconds,
        channels: GlonassChannels,
        *,
        from_stream: bool,
        on_closed: Callable[[Path], None],
    ) -> None:
        self._site = Site(station, from_stream, settings.version, leaps, channels)
        kinds = (settings.hourly, HOUR_S, 0), (settings.daily, DAY_S, settings.daily_interval_s)
        self._series = [
            ObservationSeries(Periods(folder / station, "MO", period_s, on_closed), self._site, interval_s)
            for wanted, period_s, interval_s in kinds
            if wanted
        ]
        self._after_gap = False
        self._refused: GpsTime | None = None  # by the disk, perhaps for only one of the series

    def note_gap(self) -> None:
        """Epochs are missing, and with them any loss of lock: the next one therefore states one."""
        self._after_gap = True

    def describe(self, info: StationInfo) -> None:
        """The headers follow by the next flush."""
        self._site.info = info

    def add(self, epoch: Epoch) -> list[Notice]:
        time = epoch.time.round(TIME_RESOLUTION_S)
        if time != epoch.time:
            epoch = replace(epoch, time=time)
        if self._after_gap:
            epoch = replace(epoch, lli=epoch.lli | np.isfinite(epoch.phase_cycles) * LLI_LOST_LOCK)
        taken: list[bool] = []
        repeated, self._refused = self._refused is not None and self._refused == time, time
        self._for_each(lambda series: taken.append(series.add(epoch)))
        self._refused, self._after_gap = None, self._after_gap and not all(taken)
        notices = []
        if not (all(taken) or repeated):
            text = f"the epoch of {time} is left out of RINEX: its file already reaches that time"
            notices.append(Notice("rinex_epoch_skipped", text))
        if count := overflow_count(epoch):
            notices.append(Notice("rinex_overflow", f"{count} values of {time} are too large for RINEX"))
        return notices

    def advance(self, time: GpsTime) -> None:
        """For a station that has been silent up to this time."""
        self._for_each(lambda series: series.advance(time))

    def flush(self) -> None:
        self._for_each(ObservationSeries.flush)

    def close(self) -> None:
        self._for_each(ObservationSeries.close)

    def _for_each(self, action: Callable[[ObservationSeries], None]) -> None:
        """A failure of one series does not keep the other from its turn."""
        with ExitStack() as stack:
            for series in self._series:
                stack.callback(action, series)
