"""Schedules the ephemerides in a correction stream: a new one at once, and each of the others in turn."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

from gnssd.core.ephemeris import Ephemeris
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.ephemerides import encode_ephemeris
from gnssd.pipeline.products import Products

_TURN_S = 120  # tuned: each ephemeris is repeated this often
_REFRESH_S = 5


class _Entry(NamedTuple):
    frame: bytes
    edition: int


class EphemerisScheduler:
    """Keeps the encoded ephemerides. For one thread, apart from `everything`."""

    def __init__(self, products: Products) -> None:
        self.everything = b""
        self.edition = 0
        self._products = products
        self._entries: dict[Ephemeris, _Entry] = {}
        self._refreshed: GpsTime | None = None

    def refresh(self, time: GpsTime) -> None:
        if self._entries and self._refreshed and abs(time - self._refreshed) < _REFRESH_S:
            return
        self._refreshed, self.edition = time, self.edition + 1
        entries = {}
        for ephemeris in self._products.ephemerides.valid_at(time):
            with suppress(ValueError):  # no message carries it
                entries[ephemeris] = self._entries.get(ephemeris) or _Entry(
                    encode_ephemeris(ephemeris, self._products.leaps), self.edition
                )
        self._entries, self.everything = entries, b"".join(entry.frame for entry in entries.values())

    def due(self, edition: int, before: GpsTime, now: GpsTime) -> bytes:
        """The messages that are due on a stream whose last epoch was `before`, and had this edition."""
        before_s, now_s = before.seconds, now.seconds
        return b"".join(
            entry.frame
            for turn_s, entry in enumerate(self._entries.values())
            if entry.edition > edition or (before_s + turn_s) // _TURN_S != (now_s + turn_s) // _TURN_S
        )
