"""Deferred tasks of the engine's thread: they wait while epochs do, and are dropped first under load."""

from __future__ import annotations

import time as host
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from gnssd.core.time import GpsTime
from gnssd.runtime.workers import Job

Work = str  # the name of a kind of task

# Of the engine's own work, the lowest first. Features declare theirs.
_PRIORITIES = {"tec": 10, "files": 20, "tracks": 30, "survey": 50}
_LOWEST_PRIORITY = 100

_PATIENCE_S = 35.0  # most come again after 30 s, and the new one inherits the old one's turn
_NEVER_SHED: dict[Work, float] = {"files": 5.0, "tracks": 60.0}  # they are done after so long, come what may


class _Task(NamedTuple):
    job: Job
    instead: Job | None
    time: GpsTime | None
    made_s: float


class DeferredTasks:
    """Runs each subject's tasks of one kind in order. The subjects take turns."""

    def __init__(self, attempt: Callable[[str, Job], None], on_shed: Callable[[str], None]) -> None:
        self.postponing = False  # else each is done as it comes
        self.waiting = 0
        self.shed: dict[Work, int] = {}
        self._attempt, self._on_shed = attempt, on_shed
        self._priorities: dict[Work, int] = {}
        self._lines: dict[Work, dict[str, deque[_Task]]] = {}
        for work, priority in _PRIORITIES.items():
            self.declare(work, priority)

    def declare(self, work: Work, priority: int) -> None:
        """Makes a kind of task known. That with the lowest priority is done first."""
        self._priorities[work] = priority
        ordered = sorted(self._priorities, key=self._priorities.__getitem__)
        self._lines = {each: self._lines.get(each, {}) for each in ordered}
        if work not in _NEVER_SHED:
            self.shed = {work: 0} | self.shed

    def add(
        self, work: Work, subject: str, job: Job, time: GpsTime | None = None, instead: Job | None = None
    ) -> None:
        """Queues a task. Only one with the `time` of its data can be shed: `instead` then runs."""
        if work not in self._lines:
            self.declare(work, _LOWEST_PRIORITY)
        line = self._lines[work]
        if not self.postponing and subject not in line:
            self._attempt(subject, job)
            return
        own = line.setdefault(subject, deque())
        own.append(_Task(job, instead, time, now_s := host.monotonic()))
        self.waiting += 1
        while time and (then := own[0].time) and abs(time - then) >= _PATIENCE_S:
            task = self._pop(work, subject)
            if now_s - task.made_s < _PATIENCE_S / 2:  # the data comes faster than real time
                self._attempt(subject, task.job)
                continue
            self.shed[work] += 1
            self._on_shed(work)
            if task.instead:
                self._attempt(subject, task.instead)

    def has(self, work: Work) -> bool:
        return bool(self._lines[work])

    def do_next(self) -> None:
        """Runs the most urgent task, if any."""
        if work := next(filter(self.has, self._lines), None):
            self._take_turn(work)

    def do_overdue(self) -> None:
        for work, patience_s in _NEVER_SHED.items():
            line = self._lines[work]
            while line and host.monotonic() - next(iter(line.values()))[0].made_s > patience_s:
                self._take_turn(work)

    def finish(self, subject: str) -> None:
        for work, line in self._lines.items():
            while subject in line:
                self._attempt(subject, self._pop(work, subject).job)

    def finish_all(self) -> None:
        self.postponing = False
        while self.waiting:
            self.do_next()

    def _take_turn(self, work: Work) -> None:
        line = self._lines[work]
        task = self._pop(work, subject := next(iter(line)))
        if subject in line:
            line[subject] = line.pop(subject)
        self._attempt(subject, task.job)

    def _pop(self, work: Work, subject: str) -> _Task:
        line = self._lines[work]
        task = line[subject].popleft()
        self.waiting -= 1
        if not line[subject]:
            del line[subject]
        return task
