"""The host's monotonic clock, which a test can move forward instead of waiting."""

import asyncio
import time

_real_monotonic = time.monotonic
_skipped_s = 0.0


async def skip(span_s):
    """gnssd and asyncio both see the time pass. The clock is never set back, so later tests are safe."""
    global _skipped_s
    time.monotonic = lambda: _real_monotonic() + _skipped_s
    _skipped_s += span_s
    for _ in range(10):  # the timers that are now due run, and so does what they wake
        await asyncio.sleep(0)
