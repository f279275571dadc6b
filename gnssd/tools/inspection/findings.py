"""What a sample of an input holds."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

import numpy as np

from gnssd.core.arrays import Vector, as_vector
from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice, Record
from gnssd.core.signals import System, sat_system, signal_band, signal_name
from gnssd.core.ssr import Ssr, VtecModel
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationPipeline, StationSettings

_SOLVED_EPOCHS = 5


@dataclass(slots=True)
class Tracking:
    satellites: int = 0
    two_frequencies: int = 0  # satellites with phases on two bands
    ephemerides: int = 0  # satellites with one, whether tracked or not
    signals: list[str] = field(default_factory=list)


@dataclass(slots=True)
class Findings:
    origin: str
    kind: str
    sampled: bool = False  # the file goes on
    size_bytes: int = 0
    bits_per_s: float = math.nan
    span_s: float = math.nan  # over which the messages came
    formats: list[str] = field(default_factory=list)
    epoch_format: str | None = None
    messages: dict[str, int] = field(default_factory=dict)
    crc_failures: int = 0
    junk_bytes: int = 0
    epochs: int = 0
    interval_s: float = math.nan
    first: GpsTime | None = None
    last: GpsTime | None = None
    undated: bool = False
    systems: dict[str, Tracking] = field(default_factory=dict)
    station: StationInfo = field(default_factory=StationInfo)
    solved_m: Vector | None = None  # the antenna, from code
    clock_steered: bool | None = None
    clock_offset_s: float = math.nan
    klobuchar: bool = False
    corrections: int = 0
    vtec_maps: int = 0
    other_records: int = 0
    notices: list[str] = field(default_factory=list)
    clock_series: bool = False  # of a station, for analysis
    foreign_format: str | None = None  # one that gnssd does not read, with advice
    baud: int | None = None  # if it was looked for


class Tally:
    """Takes records, and fills in the findings. Its memory does not grow with their number."""

    def __init__(self, findings: Findings) -> None:
        self.findings, self.products = findings, Products()
        self._latest: deque[Epoch] = deque(maxlen=_SOLVED_EPOCHS)
        self._times: deque[GpsTime] = deque(maxlen=100)
        self._signals: dict[int, set[int]] = defaultdict(set)  # by satellite
        self._phase_bands: dict[int, set[int]] = defaultdict(set)
        self._with_ephemeris: set[int] = set()
        self._notices: dict[str, str] = {}

    def add(self, record: Record) -> None:
        findings = self.findings
        if isinstance(record, Epoch):
            self._add_epoch(record)
        elif isinstance(record, Ephemeris):
            self._with_ephemeris.add(record.sat)
            self.products.add(record)
        elif isinstance(record, KlobucharSet):
            findings.klobuchar = True
            self.products.add(record)
        elif isinstance(record, StationInfo):
            findings.station = findings.station.updated(record)
        elif isinstance(record, Notice):
            # Without the week, the date that an ephemeris is held against is made up.
            if not (findings.undated and record.kind == "stale_ephemeris"):
                self._notices.setdefault(record.kind, record.text)
        elif isinstance(record, Ssr):
            findings.corrections += 1
        elif isinstance(record, VtecModel):
            findings.vtec_maps += 1
        else:
            findings.other_records += 1

    def finish(self) -> Findings:
        findings = self.findings
        findings.notices = list(self._notices.values())
        if steps_s := [later - earlier for earlier, later in pairwise(self._times)]:
            findings.interval_s = median(steps_s)
        ephemerides = Counter(map(sat_system, self._with_ephemeris))
        for system in System:
            sats = [sat for sat in self._signals if sat_system(sat) == system]
            if sats or ephemerides[system]:
                findings.systems[system.abbreviation] = Tracking(
                    len(sats),
                    sum(len(self._phase_bands[sat]) > 1 for sat in sats),
                    ephemerides[system],
                    [signal_name(s) for s in sorted({s for sat in sats for s in self._signals[sat]})],
                )
        self._solve()
        return findings

    def _add_epoch(self, epoch: Epoch) -> None:
        findings = self.findings
        findings.epochs += 1
        findings.first, findings.last = findings.first or epoch.time, epoch.time
        findings.clock_steered = epoch.clock_steered
        self._latest.append(epoch)
        self._times.append(epoch.time)
        phased = np.isfinite(epoch.phase_cycles).tolist()
        for sat, signal, has_phase in zip(epoch.sat.tolist(), epoch.signal.tolist(), phased, strict=True):
            self._signals[sat].add(signal)
            if has_phase:
                self._phase_bands[sat].add(signal_band(signal))

    def _solve(self) -> None:
        """On the last epochs, by when most ephemerides have come."""
        pipeline = StationPipeline(StationSettings(tec=False, tracks=False), self.products)
        for epoch in self._latest:
            if clock := pipeline.process(epoch).main_clock:
                self.findings.clock_offset_s = clock.offset_s
        if site := pipeline.locator.site:
            self.findings.solved_m = as_vector(site.ecef_m)
