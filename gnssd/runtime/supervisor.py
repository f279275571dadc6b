"""The one way in which the daemon's long-lived asyncio tasks survive a bug."""

from __future__ import annotations

import asyncio
import time as host
from collections.abc import Awaitable, Callable

from gnssd.core.backoff import Backoff, BackoffLimits
from gnssd.core.records import Notice
from gnssd.runtime.journal import Journal

BACKOFF = BackoffLimits()
_PROVEN_S = 60.0  # a task that has run so long since its restart counts as working again


async def supervised(journal: Journal, subject: str, what: str, job: Callable[[], Awaitable[object]]) -> None:
    """Runs a job until it returns or is cancelled. If it raises, that is a fault, and it starts again.

    `what` names the job for an operator, such as "reading the stream".
    """
    backoff, task = Backoff(BACKOFF), asyncio.current_task()
    assert task
    while True:
        began_s = host.monotonic()
        try:
            await job()
            return
        # A job that awaits something cancelled gets CancelledError too, though nobody has stopped it.
        except (Exception, asyncio.CancelledError) as error:
            if task.cancelling():
                raise
            wait_s = backoff.after_failure(host.monotonic() - began_s)
            text = f"{what} has failed with {type(error).__name__}, and is restarted: see the log"
            journal.note(subject, Notice("task_failed", text, stands_s=wait_s + _PROVEN_S), error)
        await asyncio.sleep(wait_s)
