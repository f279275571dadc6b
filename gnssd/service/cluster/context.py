"""What the parts of a node have in common."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, TypeVar

from gnssd.core.errors import FormatError
from gnssd.core.records import Notice
from gnssd.runtime.supervisor import supervised

if TYPE_CHECKING:
    from gnssd.engine.engine import Engine
    from gnssd.runtime.workers import ThreadWorker

CLUSTER = "cluster"  # the subject of its notices
LOSSES = "buffer_full", "unreadable", "late", "overflow"

_T = TypeVar("_T")


class Context:
    """A node's settings, notices and losses, for any thread. A reload does not change the settings."""

    def __init__(self, engine: Engine, worker: ThreadWorker) -> None:
        self.engine, self.worker, self.config = engine, worker, engine.config.cluster
        assert self.config.node
        self.name: str = self.config.node
        self.round_s = min(self.config.lease_s / 10, 1.0)
        self.losses = Counter(dict.fromkeys(LOSSES, 0))
        self._lock = threading.Lock()

    def note(self, kind: str, text: str, error: BaseException | None = None) -> None:
        self.engine.journal.note(CLUSTER, Notice(kind, text), error)

    def reporting_bugs(self) -> AbstractContextManager[None]:
        return self.engine.journal.guarding(CLUSTER, "the cluster's work")

    async def supervised(self, what: str, job: Callable[[], Awaitable[None]]) -> None:
        await supervised(self.engine.journal, CLUSTER, what, job)

    def lose(self, reason: str, count: int = 1) -> None:
        with self._lock:
            self.losses[reason] += count

    def read(self, subject: str, decode: Callable[[bytes], _T], data: bytes) -> _T | None:
        """Decodes a message. One that cannot be used gives None and a notice."""
        try:
            return decode(data)
        except FormatError as error:
            self.lose("unreadable")
            self.note("bad_cluster_message", f"a message on {subject} is left out: {error}")
            return None

    def is_elsewhere(self, station: str) -> bool:
        return station in self.engine.config.stations and station not in self.engine.stations
