"""A station's latest results and running totals, for whoever watches it from another thread."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from gnssd.core.epoch import Epoch
from gnssd.core.signals import System, sat_system
from gnssd.core.station import StationInfo
from gnssd.estimate.code_clock import CodeClock
from gnssd.estimate.disturbance import Activity
from gnssd.estimate.tec import TecSample
from gnssd.pipeline.station import StationResult

STALE_S = 120.0  # without an epoch, after which a station counts as silent; by judgement


@dataclass(slots=True)
class StationStatus:
    """Fields are replaced, never changed in place, so a reader needs no lock."""

    info: StationInfo = field(default_factory=StationInfo)
    epoch: Epoch | None = None
    arrived_s: float = -math.inf  # by the host's monotonic clock
    epochs: int = 0
    slips: int = 0
    clock_steps: int = 0
    clock_values: int = 0
    tec_values: int = 0
    tracks: int = 0
    disturbed_periods: int = 0
    clocks: list[CodeClock] = field(default_factory=list)
    main_clock: CodeClock | None = None
    tec: TecSample | None = None
    activity: Activity | None = None
    position_origin: str = "survey"
    position_error_m: float = math.nan
    withheld: dict[str, str] = field(default_factory=lambda: {"clock": "no_data", "tec": "no_data"})

    def count(self, result: StationResult) -> None:
        self.slips += result.slips
        self.clock_steps += bool(result.clock_steps_ms)
        self.clock_values += result.main_clock is not None
        self.tec_values += int(np.isfinite(result.tec.slant_tecu).sum()) if result.tec else 0
        self.disturbed_periods += bool(result.activity and result.activity.disturbed)
        self.tracks += sum(len(batch.tracks) for batch in result.tracks)
        if "tec" in result.withheld:
            self.tec = result.tec
        self.activity = result.activity or self.activity
        self.withheld = self.withheld | result.withheld

    def show(self, epoch: Epoch, result: StationResult, now_s: float) -> None:
        self.epoch, self.arrived_s, self.epochs = epoch, now_s, self.epochs + 1
        self.clocks, self.main_clock = result.clocks, result.main_clock

    def is_stale(self, now_s: float) -> bool:
        return now_s - self.arrived_s > STALE_S

    def satellites(self) -> dict[System, int]:
        systems = sat_system(np.unique(self.epoch.sat)) if self.epoch else np.empty(0, np.int64)
        return {System(system): int(n) for system, n in enumerate(np.bincount(systems)) if n}
