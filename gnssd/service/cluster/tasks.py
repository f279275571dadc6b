"""Tasks that end together. The NATS library swallows a cancellation that comes while it sends."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any

_AGAIN_S = 0.1


@asynccontextmanager
async def running(*jobs: Coroutine[Any, Any, None]) -> AsyncIterator[list[asyncio.Task[None]]]:
    """On leaving, they are cancelled until they have ended."""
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
    """Raises the error of the first in this order."""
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
