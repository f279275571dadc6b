"""Collects what a rover needs from its files and streams."""

from __future__ import annotations

import time as host
from collections import deque

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.maps import TecMap
from gnssd.core.records import Notice, Published, Record
from gnssd.core.ssr import VtecModel
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.formats.refit_sets import RefitSet
from gnssd.pipeline.corrections import Corrections
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal

_WAITING = 64


class Receiver:
    def __init__(self, *, live: bool) -> None:
        self.name, self.info = "ROVER", StationInfo()
        self.products, self.corrections = Products(), Corrections()
        self.journal = Journal() if live else Journal(repeat_s=float("inf"))
        self.time: GpsTime | None = None
        self._live = live
        self._undated: deque[KlobucharSet | RefitSet | VtecModel] = deque(maxlen=_WAITING)

    @property
    def today(self) -> GpsTime:
        return self.products.leaps.from_unix(host.time())

    def take(self, record: Record | RefitSet) -> None:
        """Takes a record from any input, and ignores what describes a receiver."""
        if isinstance(record, Notice):
            self.journal.note(self.name, record)
        elif isinstance(record, Ephemeris | Published):
            for notice in self.products.add(record):
                self.take(notice)
        elif isinstance(record, TecMap):
            self.corrections.map_adder()(record)
        elif isinstance(record, KlobucharSet | RefitSet) and record.time:
            self.corrections.add(record, record.time)
        elif isinstance(record, KlobucharSet | RefitSet | VtecModel):
            self._undated.append(record)

    def take_own(self, record: Record) -> Epoch | None:
        """Takes a record from the rover's own receiver. Returns an epoch that is to be solved."""
        if isinstance(record, Epoch):
            return record if self._advance(record.time) else None
        if isinstance(record, StationInfo):
            self.info = self.info.updated(record)
        self.take(record)
        return None

    def _advance(self, time: GpsTime) -> bool:
        before = self.time
        # A receiver whose date was wrong, and is now put right, must not be shut out until then.
        if before and 0 <= before - time < (HOUR_S if self._live else float("inf")):
            self.take(Notice("duplicate_epoch", f"the epoch of {time} is left out: it follows {before}"))
            return False
        if before and time.floor(HOUR_S) != before.floor(HOUR_S):
            self.corrections.forget_before(min(before, time))
            self.products.forget_before(min(before, time) - DAY_S)
        self.time = time
        while self._undated:
            self.corrections.add(self._undated.popleft(), time)
        return True
