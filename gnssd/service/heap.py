"""Gives freed memory back to the system."""

from __future__ import annotations

import asyncio
import ctypes

ROUND_S = 60.0


async def keep_trimmed() -> None:
    """glibc would keep the most that each thread has ever needed, so the process would grow for weeks."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        while True:
            await asyncio.sleep(ROUND_S)
            await asyncio.to_thread(trim, ctypes.c_size_t(0))
