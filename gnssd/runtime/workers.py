"""Where jobs run: at once in a replay, and on threads with bounded queues in the daemon."""

from __future__ import annotations

import math
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field

from gnssd.core.errors import GnssdError
from gnssd.core.records import Notice
from gnssd.runtime.disk_gate import SUBJECT, DiskGate
from gnssd.runtime.journal import Journal

Job = Callable[[], object]

NETWORK = "network"  # the subject of what belongs to no station


class Worker:
    """Runs a job at once, and lets its errors through."""

    def submit(self, subject: str, job: Job) -> None:
        job()

    def offer(self, subject: str, job: Job, *, from_reserve: bool = False) -> bool:
        """As `submit`, for a caller that accounts for a dropped job itself. False if it is dropped."""
        self.submit(subject, job)
        return True

    def attempt(self, subject: str, job: Job) -> None:
        job()

    def close(self) -> None:
        """Returns when all jobs are done."""

    @property
    def backlog(self) -> int:
        return 0

    @property
    def busy_s(self) -> float:
        """For how long the present job has run."""
        return 0

    @property
    def is_dropping(self) -> bool:
        return False

    @property
    def is_computing(self) -> bool:
        """It has jobs, and is not held up by one."""
        return False


class GuardedWorker(Worker, ABC):
    """Runs jobs on another thread. One that fails is reported under its subject, and the rest go on.

    A full queue holds `submit` up for `patience_s`. After that, jobs are dropped and counted until there
    is room again, so that a disk that hangs does not stop the estimators.
    """

    def __init__(self, name: str, journal: Journal, patience_s: float) -> None:
        self._name, self._journal, self._patience_s = name, journal, patience_s
        self._dropping = False

    @abstractmethod
    def _enqueue(self, subject: str, job: Job, timeout_s: float) -> bool:
        """False if there was no room in time."""

    def submit(self, subject: str, job: Job) -> None:
        self._dropping = dropped = not self._enqueue(subject, job, 0 if self._dropping else self._patience_s)
        if dropped:
            text = f"the {self._name} queue is full: work is dropped"
            self._journal.note(subject, Notice("work_dropped", text))

    def attempt(self, subject: str, job: Job) -> None:
        """Runs a job on the caller's thread, and reports its failure."""
        try:
            job()
        except OSError as error:
            self._journal.note(subject, Notice("write_failed", f"cannot write: {error}"))
        except GnssdError as error:
            self._journal.note(subject, Notice("job_failed", str(error)))
        except Exception as error:
            self._journal.note(
                subject,
                Notice("internal_error", f"a bug in the {threading.current_thread().name} thread"),
                error,
            )


class ThreadWorker(GuardedWorker):
    """Runs jobs in order.

    `spare` is called while no job waits. It says after how many seconds to call it again, if no job comes.
    """

    def __init__(
        self,
        name: str,
        journal: Journal,
        capacity: int,
        patience_s: float = 5,
        spare: Callable[[], float | None] = lambda: None,
    ) -> None:
        super().__init__(name, journal, patience_s)
        self._spare = spare
        self._jobs: queue.Queue[tuple[str, Job] | None] = queue.Queue(capacity)
        self._began_s = math.inf
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        return self._jobs.qsize()

    @property
    def busy_s(self) -> float:
        return max(time.monotonic() - self._began_s, 0)

    async def run(self, subject: str, job: Job) -> None:
        """Returns when the job is done. It runs even if the caller is cancelled.

        The queue needs a place for each task that calls this.
        """
        import asyncio  # a replay has no event loop

        done: Future[None] = Future()
        done.set_running_or_notify_cancel()

        def attempt() -> None:
            self.attempt(subject, job)
            done.set_result(None)

        self._jobs.put_nowait((subject, attempt))
        await asyncio.wrap_future(done)

    def _enqueue(self, subject: str, job: Job, timeout_s: float) -> bool:
        with suppress(queue.Full):
            self._jobs.put((subject, job), timeout=timeout_s)
            return True
        return False

    def close(self) -> None:
        self._jobs.put(None)
        self._thread.join()

    def _work(self) -> None:
        while (item := self._next()) is not None:
            self._began_s = time.monotonic()
            self.attempt(*item)
            self._began_s = math.inf

    def _next(self) -> tuple[str, Job] | None:
        while self._jobs.empty():
            if (wait_s := self._spare()) != 0:
                with suppress(queue.Empty):
                    return self._jobs.get(timeout=wait_s)
        return self._jobs.get()


@dataclass(frozen=True, slots=True)
class Workers:
    network: Worker  # the long solves
    writer: Worker
    compressor: Worker | None  # None leaves files as they are
    disk: DiskGate = field(default_factory=DiskGate)

    @classmethod
    def inline(cls) -> Workers:
        return cls(Worker(), Worker(), None)

    @classmethod
    def threaded(cls, journal: Journal, compress: bool) -> Workers:
        from gnssd.runtime.writer import Writer

        return cls(
            ThreadWorker("network", journal, 20_000),
            Writer(journal, 20_000, trailing={NETWORK, SUBJECT}),
            ThreadWorker("compressor", journal, 10_000) if compress else None,
        )
