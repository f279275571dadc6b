"""A mountpoint for something that seldom changes, such as a map."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from gnssd.caster.mountpoint import Mountpoint
from gnssd.formats.ntrip.sourcetable import StreamEntry

REPEAT_S = 5  # RTKLIB and pygnssutils take 10 s of silence for a dead connection


class PeriodicMountpoint(Mountpoint):
    """`current` gives the frames, or no bytes while they are withheld."""

    def __init__(self, entry: StreamEntry, current: Callable[[], bytes]) -> None:
        super().__init__(entry, greeting=current)
        self.latest = b""
        self._current = current
        self._sent_s = -math.inf

    def refresh(self) -> None:
        """Call it about once a second."""
        data, now_s = self._current(), time.monotonic()
        if data != self.latest or now_s - self._sent_s > REPEAT_S - 0.5:
            self.latest, self._sent_s = data, now_s
            self.publish(data)
