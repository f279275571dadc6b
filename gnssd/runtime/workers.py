"""Runs jobs: at once in a replay, and on threads with bounded queues in the daemon."""

from __future__ import annotations

import itertools
import math
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from gnssd.core.errors import GnssdError
from gnssd.core.records import Notice
from gnssd.export.files import before_sync
from gnssd.runtime.disk_gate import SUBJECT, DiskGate
from gnssd.runtime.journal import Journal

Job = Callable[[], object]

NETWORK = "network"  # the subject of what belongs to no station

_THREADS = 32
_HELD_UP_S = 0.02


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
        """Whether it has jobs, and is not held up by one."""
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


class _Entry(NamedTuple):
    number: int
    subject: str
    job: Job


class Writer(GuardedWorker):
    """Writes files, and goes on with other stations' files while one waits for the disk.

    Hundreds of stations need hundreds of syncs a second. Made side by side, they share the file system's
    commits. Each subject's jobs run in order. A job of a `trailing` subject also waits for all earlier jobs.

    One thread at a time, the leader, takes jobs from the queue. Before it syncs a file it hands that on,
    and then only finishes its subject's jobs.
    """

    def __init__(
        self, journal: Journal, capacity: int, trailing: Collection[str] = (), patience_s: float = 5
    ) -> None:
        super().__init__("writer", journal, patience_s)
        self._capacity, self._trailing = capacity, trailing
        self._numbers = itertools.count()
        self._queue: deque[_Entry] = deque()
        self._lanes: dict[str, deque[_Entry]] = {}  # of the subjects in hand; the first job is running
        self._unfinished = 0
        self._lock = threading.Lock()
        self._queued, self._finished = threading.Condition(self._lock), threading.Condition(self._lock)
        self._began_s, self._closed = math.inf, False
        self._threads, self._called = 1, threading.Condition(self._lock)
        self._leader: int | None = None
        self._start_thread()

    @property
    def backlog(self) -> int:
        return self._unfinished

    @property
    def busy_s(self) -> float:
        return max(time.monotonic() - self._began_s, 0)

    @property
    def is_computing(self) -> bool:
        return bool(self._queue) and self.busy_s < _HELD_UP_S

    @property
    def is_dropping(self) -> bool:
        return self._unfinished >= self._capacity

    def offer(self, subject: str, job: Job, *, from_reserve: bool = False) -> bool:
        """The reserve is as large again as the queue."""
        timeout_s = 0 if self._dropping else self._patience_s
        dropped = not self._enqueue(subject, job, timeout_s, 2 if from_reserve else 1)
        self._dropping = dropped or (from_reserve and self._dropping)
        return not dropped

    def _enqueue(self, subject: str, job: Job, timeout_s: float, queues: int = 1) -> bool:
        with self._lock:
            if not self._finished.wait_for(lambda: self._unfinished < queues * self._capacity, timeout_s):
                return False
            self._queue.append(_Entry(next(self._numbers), subject, job))
            self._unfinished += 1
            self._queued.notify()
        return True

    def close(self) -> None:
        with self._lock:
            self._finished.wait_for(lambda: not self._unfinished)
            self._closed = True
            self._queued.notify()
            self._called.notify_all()

    def _start_thread(self) -> None:
        threading.Thread(target=self._work, name="writer", daemon=True).start()

    def _work(self) -> None:
        me = threading.get_ident()
        before_sync.set(self._step_aside)
        with self._lock:
            while not self._closed:
                self._leader = self._leader or me
                if self._leader != me:
                    self._called.wait()
                elif not self._queue:
                    self._began_s = math.inf
                    self._queued.wait()
                elif (entry := self._queue.popleft()).subject in self._lanes:
                    self._lanes[entry.subject].append(entry)
                else:
                    self._began_s = time.monotonic()
                    self._serve(entry)

    def _serve(self, first: _Entry) -> None:
        """With the lock, which it gives up during each job."""
        lane = self._lanes[first.subject] = deque([first])
        while lane:
            number, subject, job = lane[0]
            while subject in self._trailing and any(own[0].number < number for own in self._lanes.values()):
                self._hand_on()
                self._finished.wait()
            self._lock.release()
            try:
                self.attempt(subject, job)
            finally:
                self._lock.acquire()
            lane.popleft()
            self._unfinished -= 1
            self._finished.notify_all()
        del self._lanes[first.subject]

    def _step_aside(self) -> None:
        with self._lock:
            self._hand_on()

    def _hand_on(self) -> None:
        if self._leader == threading.get_ident() and len(self._lanes) < _THREADS:
            self._leader = None
            if self._threads > len(self._lanes):
                self._called.notify()
            else:
                self._threads += 1
                self._start_thread()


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

        return cls(
            ThreadWorker("network", journal, 20_000),
            Writer(journal, 20_000, trailing={NETWORK, SUBJECT}),
            ThreadWorker("compressor", journal, 10_000) if compress else None,
        )
