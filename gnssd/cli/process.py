"""Starts a command quickly, and stops it cleanly on a signal."""

from __future__ import annotations

import gc
import signal
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def loading_modules() -> Iterator[None]:
    """Turns garbage collection off during imports, whose objects live to the end anyway."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def run_until_stopped(job: Coroutine[None, None, None], duration_s: float | None = None) -> None:
    """Runs a job until Ctrl-C, SIGTERM or the end of the duration. None of them is an error."""
    import asyncio  # most commands have no event loop

    async def guarded() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(job)
        for number in signal.SIGINT, signal.SIGTERM:
            loop.add_signal_handler(number, task.cancel)
        if duration_s:
            loop.call_later(duration_s, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(guarded())
