"""The order of work on the daemon's station thread: epochs first, many at a time, and then deferred tasks."""

from __future__ import annotations

import math
import statistics
import time as host
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol

from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice, Record
from gnssd.core.time import GpsTime
from gnssd.engine.feature import Context
from gnssd.engine.outputs import NETWORK

if TYPE_CHECKING:
    from gnssd.runtime.metrics_page import Page

# All of these are tuned.
FEW_STATIONS = 16  # whose deferred tasks hold up no one for long
_BATCH = 64  # inputs; more gain nothing, and make the first wait
_GATHER_S = 0.03  # for which an epoch waits for others to join its batch
_WRITER_S, _WAY_S = 0.002, 0.01
_LATE_S = 0.5
_OVERLOADED_S, _RECOVERED_S = 10.0, 2.0  # the lags at which an overload begins and ends


class Arrival(NamedTuple):
    """When the first and the last byte of a piece of input came, by the host's monotonic clock."""

    first_s: float
    last_s: float


class _Item(NamedTuple):
    record: Record
    time: GpsTime | None
    arrival: Arrival | None
    listeners: Sequence[Callable[[Epoch], None]]


class _Engine(Protocol):
    context: Context
    epochs_shed: int

    def take(self, name: str, record: Record, time: GpsTime | None) -> None: ...
    def take_epochs(self, epochs: dict[str, Epoch], *, sparing: bool = False) -> None: ...


class Intake:
    """Gathers the inputs' records into batches. The engine's thread calls `spare` whenever it has no job."""

    def __init__(self, engine: _Engine) -> None:
        self.overloaded = False
        self._engine, self._context, self._attempt = engine, engine.context, engine.context.attempt
        self._inbox: dict[str, deque[_Item]] = {}
        self._drained_s = -math.inf
        self._leads_s: dict[str, float] = {}  # by input: the most by which its time has led the host's
        self._late = 0
        self._delays_s = 0.0

    def add(
        self,
        name: str,
        records: list[Record],
        time: GpsTime | None,
        arrival: Arrival | None,
        listeners: Sequence[Callable[[Epoch], None]],
    ) -> None:
        """Queues an input's records. The listeners get each epoch after the engine."""
        if not records:
            return
        if name in self._inbox:  # every input that had data has had its turn
            self.drain()
        self._inbox[name] = deque(_Item(record, time, arrival, listeners) for record in records)
        if len(self._inbox) >= _BATCH or len(self._context.stations) <= FEW_STATIONS:
            self.drain()

    def spare(self) -> float | None:
        """Does one thing, and says in how many seconds there will be another."""
        deferred = self._context.deferred
        due_s = self._drained_s + _GATHER_S - host.monotonic() if self._inbox else None
        if due_s is not None and due_s <= 0:
            self.drain()
        elif not deferred.waiting:
            return due_s
        elif self._context.workers.writer.is_computing:
            return _WRITER_S  # one thread runs Python at a time, and the epochs' files come first
        else:
            deferred.do_next()
        return 0

    def give_way(self, longest_s: float = _LATE_S) -> None:
        """Waits until the epochs' results are written. For another thread, between pieces of long work.

        Python runs one thread at a time, and one that never blocks would crowd out those that often do.
        """
        context = self._context
        for _ in range(round(longest_s / _WAY_S)):
            if not (self._inbox or context.deferred.has("tec") or context.workers.writer.is_computing):
                return
            host.sleep(_WAY_S)

    def drain(self) -> None:
        """Gives the engine all that waits: the oldest epochs first, since that brings stations in step."""
        context, inbox = self._context, self._inbox
        context.deferred.postponing = len(context.stations) > FEW_STATIONS
        self._drained_s = host.monotonic()
        while inbox:
            epochs = {name: epoch for name in list(inbox) if (epoch := self._next_epoch(name)) is not None}
            oldest_ns = min((epoch.time.ns for epoch in epochs.values()), default=0)
            if batch := {name: epoch for name, epoch in epochs.items() if epoch.time.ns == oldest_ns}:
                self._take(batch, {name: inbox[name].popleft() for name in batch})
        context.deferred.do_overdue()

    def _next_epoch(self, name: str) -> Epoch | None:
        """Finds an input's next epoch, and gives the engine the records before it."""
        items = self._inbox[name]
        while items:
            if isinstance(record := items[0].record, Epoch):
                return record
            self._attempt(name, partial(self._engine.take, name, record, items.popleft().time))
        del self._inbox[name]
        return None

    def _take(self, epochs: dict[str, Epoch], items: dict[str, _Item]) -> None:
        arrivals = {name: item.arrival for name, item in items.items() if item.arrival}
        if lags_s := [self._lag_s(name, epochs[name].time, each) for name, each in arrivals.items()]:
            self._judge(statistics.median(lags_s))
        self._attempt(NETWORK, partial(self._engine.take_epochs, epochs, sparing=self.overloaded))
        for name, item in items.items():
            for listener in item.listeners:
                self._attempt(name, partial(listener, epochs[name]))
        now_s = host.monotonic()
        delays_s = [now_s - arrival.last_s for arrival in arrivals.values()]
        self._delays_s += sum(delays_s)
        self._late += sum(delay_s > _LATE_S for delay_s in delays_s)

    def _lag_s(self, name: str, time: GpsTime, arrival: Arrival) -> float:
        """How far this thread has fallen behind. A recording that is played fast waits too, but gains."""
        now_s = host.monotonic()
        lead_s = time.seconds - now_s
        best_s = self._leads_s[name] = max(self._leads_s.get(name, lead_s), lead_s)
        return min(best_s - lead_s, now_s - arrival.first_s)

    def _judge(self, lag_s: float) -> None:
        before, self.overloaded = (
            self.overloaded,
            lag_s > (_RECOVERED_S if self.overloaded else _OVERLOADED_S),
        )
        if self.overloaded and not before:
            text = (
                f"the data is {lag_s:.0f} s behind: all is archived, but only an epoch in 30 s is estimated"
            )
            self._context.journal.note(NETWORK, Notice("overloaded", text))

    def add_metrics(self, page: Page) -> None:
        page.add(
            "epoch_delay_seconds_total", "Time from epochs' last bytes to their results.", self._delays_s
        )
        page.add("late_epochs_total", "Epochs whose results took more than 0.5 s.", self._late)
        page.add("overloaded", "1 while the estimators take only an epoch in 30 s.", self.overloaded)
        for work, count in {"epoch": self._engine.epochs_shed, **self._context.deferred.shed}.items():
            page.add("shed_total", "Estimator work that was left out for want of time.", count, work=work)
