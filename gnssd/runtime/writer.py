"""The daemon's writer, which goes on with other stations' files while one waits for the disk.

A sync takes milliseconds, and hundreds of stations need hundreds of them a second. Made side by side, they
share the file system's commits.
"""

from __future__ import annotations

import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from gnssd.export.files import before_sync
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import GuardedWorker, Job

_THREADS = 32
_HELD_UP_S = 0.02


class _Entry(NamedTuple):
    number: int
    subject: str
    job: Job


class Writer(GuardedWorker):
    """Runs each subject's jobs in order. A job of a `trailing` subject also waits for all earlier jobs.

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
