"""A station's rate of epochs, and the gaps in it."""

from __future__ import annotations

from collections import deque

from gnssd.core.time import GpsTime

_STEPS = 16
_STRAY_STEPS = 2  # one epoch out of turn makes two short steps


def missing_epochs(step_s: float, interval_s: float) -> int:
    """Between two epochs that are `step_s` apart."""
    return max(round(step_s / interval_s) - 1, 0) if interval_s else 0


class Cadence:
    """The interval is among the shortest of the latest steps, so a stream that loses most epochs keeps it."""

    def __init__(self) -> None:
        self.interval_s = 0.0  # until the second epoch
        self.gaps = 0
        self.missing_s = 0.0
        self.last: GpsTime | None = None
        self._steps_s: deque[float] = deque(maxlen=_STEPS)

    def add(self, time: GpsTime) -> int:
        """How many epochs are missing before this one."""
        # Rounded, as some receivers' tags follow their clock's drift.
        step_s = round(time - self.last, 2) if self.last else 0
        self.last = time
        if step_s <= 0:
            return 0
        self._steps_s.append(step_s)
        if step_s == self.interval_s:
            return 0
        self.interval_s = sorted(self._steps_s)[min(_STRAY_STEPS, (len(self._steps_s) - 1) // 2)]
        missing = missing_epochs(step_s, self.interval_s)
        self.gaps += missing > 0
        self.missing_s += missing * self.interval_s
        return missing
