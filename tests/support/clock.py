"""Host clocks that a test moves instead of waiting: one that stands still, and the real one."""

import asyncio
import time

_real_monotonic = time.monotonic
_skipped_s = 0.0


class Clock:
    """Stands in for the `time` module, which these modules import as `host` or as `time`."""

    def __init__(self, monkeypatch, *modules):
        self._monotonic_s, self.unix_s = time.monotonic(), time.time()
        for module in modules:
            monkeypatch.setattr(module, "host" if hasattr(module, "host") else "time", self)

    def monotonic(self):
        return self._monotonic_s

    def time(self):
        return self.unix_s

    def thread_time(self):
        return 0

    def pass_s(self, seconds):
        self._monotonic_s += seconds
        self.unix_s += seconds


async def skip(span_s):
    """gnssd and asyncio both see the time pass. The clock is never set back, so later tests are safe."""
    global _skipped_s
    time.monotonic = lambda: _real_monotonic() + _skipped_s
    _skipped_s += span_s
    for _ in range(10):  # the timers that are now due run, and so does what they wake
        await asyncio.sleep(0)
