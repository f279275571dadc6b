"""The time tags that rovers expect: whole seconds, or the even steps of a faster rate."""

from __future__ import annotations

import math
import statistics
from collections import deque

from gnssd.core.time import GpsTime

_STEPS_S = (1, 0.5, 0.2, 0.1, 0.25, 0.05, 0.125, 0.04, 0.025, 0.02, 0.01)  # the usual rates first
_SLACK_S = 0.0025  # an interval may hold a step of the receiver's clock
_ABOUT_A_SECOND_S = 0.9
_REACH_S = 0.05  # the shortest range is 64 ms, and must stay positive
_GUESSED_REACH_S = 0.02


class TimeGrid:
    """Follows one stream's rate. A u-blox measures near the whole second, but its clock may then read .992.

    To move a tag is only to change the receiver's clock, if all ranges are moved by as much.
    """

    def __init__(self) -> None:
        self._intervals_s: deque[float] = deque(maxlen=5)
        self._last: tuple[GpsTime, GpsTime] | None = None  # the receiver's tag, and ours

    def tag(self, time: GpsTime) -> GpsTime:
        """The same time may be asked again. One that is far from any step keeps its millisecond."""
        floor = None
        if self._last:
            if time == self._last[0]:
                return self._last[1]
            if (interval_s := time - self._last[0]) > 0:
                self._intervals_s.append(1 if interval_s > _ABOUT_A_SECOND_S else interval_s)
                floor = self._last[1]
        usual_s = statistics.median_low(self._intervals_s or [1])
        tag, reach_s = time.round(0.001), _REACH_S if self._intervals_s else _GUESSED_REACH_S
        for step_s in _STEPS_S:
            if abs(math.remainder(usual_s, step_s)) < _SLACK_S:
                near = time.round(step_s)
                if abs(near - time) < reach_s and (floor is None or near > floor):
                    tag = near
                    break
                reach_s = _GUESSED_REACH_S  # the rate is not the one that it seemed
        self._last = time, tag
        return tag
