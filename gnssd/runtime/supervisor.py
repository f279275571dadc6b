"""Supervises long-lived asyncio tasks: restarts one that fails, and ends a group of them together."""

from __future__ import annotations

import asyncio
import time as host
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import Any

from gnssd.core.backoff import Backoff, BackoffLimits
from gnssd.core.records import Notice
from gnssd.runtime.journal import Journal

BACKOFF = BackoffLimits()
_PROVEN_S = 60.0  # a task that has run so long since its restart counts as working again
_AGAIN_S = 0.1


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


@asynccontextmanager
async def running(*jobs: Coroutine[Any, Any, None]) -> AsyncIterator[list[asyncio.Task[None]]]:
    """Runs jobs as tasks. On leaving, cancels them until they end: NATS may swallow a cancellation."""
    tasks = list(map(asyncio.create_task, jobs))
    try:
        yield tasks
    finally:
        ending = asyncio.create_task(_end(tasks))
        cancelled = False
        while not ending.done():
            try:
                await asyncio.shield(ending)
            except asyncio.CancelledError:
                cancelled = True
        if cancelled:
            raise asyncio.CancelledError


async def until_one_fails(*jobs: Coroutine[Any, Any, None]) -> None:
    """Runs jobs until one fails. If several have, raises the error of the first in this order."""
    async with running(*jobs) as tasks:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
        for task in filter(done.__contains__, tasks):
            task.result()


async def _end(tasks: list[asyncio.Task[None]]) -> None:
    waiting = set(tasks)
    while waiting:
        for task in waiting:
            task.cancel()
        _, waiting = await asyncio.wait(waiting, timeout=_AGAIN_S)
    await asyncio.gather(*tasks, return_exceptions=True)
