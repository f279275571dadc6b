"""The end of a command that runs until it is told to stop."""

from __future__ import annotations

import asyncio
import signal
from collections.abc import Coroutine
from contextlib import suppress


def run_until_stopped(job: Coroutine[None, None, None], duration_s: float | None = None) -> None:
    """Ctrl-C, SIGTERM and the end of the duration cancel the job, which is no error."""

    async def guarded() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(job)
        for number in signal.SIGINT, signal.SIGTERM:
            loop.add_signal_handler(number, task.cancel)
        if duration_s:
            loop.call_later(duration_s, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(guarded())
