"""The state of a maker's stream that does not depend on the make."""

from __future__ import annotations

from collections.abc import Iterable

from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KlobucharSet
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, OnceOnly, Record
from gnssd.core.signals import GlonassChannels
from gnssd.core.time import GpsTime
from gnssd.formats.subframes.news import News
from gnssd.formats.subframes.pages import LeapStatement

Broadcast = Ephemeris | KlobucharSet | LeapStatement
_PATIENCE = 5  # packed messages, by when a plain one at the same rate has come


class ReceiverReader:
    def __init__(self, leaps: LeapSeconds, channels: GlonassChannels, advice: str) -> None:
        """`advice` is for a receiver that sends its observations only in a packed form that is not read."""
        self.time: GpsTime | None = None
        self.gps_minus_utc_s: int | None = None
        self._channels = channels
        self._news = News(leaps)
        self._once = OnceOnly()
        self._advice = Notice("unread_observations", advice)
        self._packed = 0
        self._has_plain = False

    def flush(self) -> list[Record]:
        return self._once(self._advice) if self._packed and not self._has_plain else []

    def _on_packed(self) -> list[Record]:
        self._packed += 1
        return self.flush() if self._packed >= _PATIENCE else []

    def _on_broadcast(self, items: Iterable[Broadcast], now: GpsTime) -> list[Record]:
        records: list[Record] = []
        for item in items:
            if isinstance(item, GlonassEphemeris):
                self._channels.suggest(item.sat, item.channel)
            elif isinstance(item, LeapStatement):
                # One that announces a leap second outlasts it, so it does not say what is in force.
                self.gps_minus_utc_s = item.present_s if item.present_s == item.later_s else None
            records += self._news.of(item, now)
        return records
