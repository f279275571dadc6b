"""The BIPM's tracking schedule. Times are UTC labels."""

from __future__ import annotations

from gnssd.core.time import MINUTE_S, GpsTime

TRACK_S = 780
_ORIGIN = GpsTime.from_mjd(50_722, 2 * MINUTE_S)
_CYCLE_S = 1436 * MINUTE_S  # a sidereal day, so that the satellites' geometry repeats
_SLOT_S = 16 * MINUTE_S
_SLOTS = 89


def track_start(utc: GpsTime) -> GpsTime | None:
    """The start of the track that runs at this time; None between tracks."""
    cycle = (utc - _ORIGIN.seconds).floor(_CYCLE_S) + _ORIGIN.seconds
    slot, into_s = divmod(utc - cycle, _SLOT_S)
    return cycle + slot * _SLOT_S if slot < _SLOTS and into_s < TRACK_S else None
