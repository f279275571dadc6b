"""Joins one station's stream to another's, so that a rover cannot miss the change."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from gnssd.formats.rtcm.editing import DAY_MS, OBSERVATIONS, gps_day_ms, with_locks_at_most
from gnssd.formats.rtcm.framer import Framer, frame, message_number

_SAME_EPOCH_MS, _LATEST_MS = 50, 5000  # our choice
_RESTART_MS = 600_000  # MSM4 can state no longer lock time, and a rover that was away so long starts afresh


class Splice:
    """The new station's frames from its next whole epoch on, with lock times that begin there.

    `begun` has the latest observation message of both stations: neither's epoch may be continued or repeated.
    """

    def __init__(self, begun: Iterable[bytes], description: Callable[[], bytes]) -> None:
        self.is_over = False  # the station's own frames will do from now on
        self._description = description
        self._begun_ms = [gps_day_ms(payload) for payload in begun if payload]
        self._first_ms: int | None = None

    def edit(self, frames: bytes) -> bytes:
        return b"".join(map(self._edit, Framer().feed(frames)))

    def _edit(self, payload: bytes) -> bytes:
        if message_number(payload) not in OBSERVATIONS:
            return frame(payload)
        time_ms, lead = gps_day_ms(payload), b""
        if self._first_ms is None:
            if any(-_LATEST_MS < _since_ms(time_ms, begun) < _SAME_EPOCH_MS for begun in self._begun_ms):
                return b""
            # Once more: after half an epoch of another station, RTKLIB discards the next message.
            self._first_ms, lead = time_ms, self._description()
        age_ms = _since_ms(time_ms, self._first_ms)
        self.is_over = abs(age_ms) > _RESTART_MS
        return lead + frame(with_locks_at_most(payload, max(age_ms, 0) / 1000))


def _since_ms(day_ms: int, earlier_ms: int) -> int:
    return (day_ms - earlier_ms + DAY_MS // 2) % DAY_MS - DAY_MS // 2
