"""The network's data time, from stations that come, go, lag, and may have the wrong date."""

from __future__ import annotations

from collections.abc import Iterable

from gnssd.core.time import HOUR_S, GpsTime

STEP_S = 300  # from one ionosphere map to the next
_LONGEST_STEP_S = 30.0  # that one epoch adds to the time gone by; this and the next two by judgement
_SILENT_S = 60.0
_OTHER_DATE_S = 12 * HOUR_S


def median_time(times: Iterable[GpsTime | None], *, earlier: bool = False) -> GpsTime | None:
    """The network's time: the median, which one wrong date cannot move. Of two in the middle, the later."""
    ordered = sorted(filter(None, times))
    return ordered[(len(ordered) - earlier) // 2] if ordered else None


def is_outvoted(time: GpsTime, others: list[GpsTime], now: GpsTime) -> bool:
    """Whether most stations have another date than this one. The host's clock breaks a tie."""
    far = [other for other in others if abs(other - time) > _OTHER_DATE_S]
    if 2 * len(far) != len(others) + 1:
        return 2 * len(far) > len(others) + 1
    return any(abs(other - now) < abs(time - now) for other in far)


class NetworkTime:
    """Marks the steps at which the network's estimators run: when most live stations have got there."""

    def __init__(self, step_s: float) -> None:
        self.step_s = step_s
        self.mark: GpsTime | None = None
        self._latest: dict[str, tuple[GpsTime, float]] = {}
        # Seconds of data gone by. No station's date enters it, so it can tell who is silent.
        self._elapsed_s = 0.0

    def resume(self, mark: GpsTime, stations: Iterable[str]) -> None:
        """Goes on after a restart, so that the first station to return does not set the next mark alone."""
        self.mark = mark
        self._latest = dict.fromkeys(stations, (mark, self._elapsed_s))

    def observe(self, station: str, time: GpsTime) -> GpsTime | None:
        """The new mark, if this epoch completes one."""
        before, heard_s = self._latest.get(station, (time, self._elapsed_s))
        self._elapsed_s = max(self._elapsed_s, heard_s + min(abs(time - before), _LONGEST_STEP_S))
        self._latest[station] = time, self._elapsed_s
        if self.mark is not None and -HOUR_S < time - self.mark < self.step_s:
            return None
        live = (t for t, heard_s in self._latest.values() if self._elapsed_s - heard_s <= _SILENT_S)
        mark = (median_time(live, earlier=True) or time).floor(self.step_s)
        if self.mark is not None and -HOUR_S < mark - self.mark <= 0:
            return None
        self.mark = mark
        return mark
