"""One station's estimators, wired together: an epoch in, its results out."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from gnssd.core.arrays import Floats, as_vector
from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice
from gnssd.core.saved import Saved
from gnssd.core.signals import sat_name, sat_system
from gnssd.core.station import StationInfo
from gnssd.core.time import HOUR_S, GpsTime, Sampler
from gnssd.estimate.arcs import Arcs, ArcTracker
from gnssd.estimate.code_clock import CodeClock, MainClock, solve_clocks
from gnssd.estimate.disturbance import Activity, DisturbanceWatch
from gnssd.estimate.pairs import PairChooser, Pairs
from gnssd.estimate.ranges import code_residuals
from gnssd.estimate.tec import Calibration, TecEstimator, TecSample
from gnssd.estimate.track_windows import TrackWindows, Window
from gnssd.models.sky import Sky, View
from gnssd.pipeline.locator import Locator
from gnssd.pipeline.products import Products
from gnssd.pipeline.timing import Timing, TimingSettings, TrackBatch

_SAME_SITE_M = 0.001


@dataclass(frozen=True, slots=True, kw_only=True)
class StationSettings:
    name: str = ""
    info: StationInfo = field(default_factory=StationInfo)  # overrules the input's
    timing: TimingSettings = field(default_factory=TimingSettings)
    tec_interval_s: float = 30
    arcs: bool = False  # even without the clock and the TEC, which both bring them
    clock: bool = True
    tec: bool = True
    tracks: bool = True
    survey: bool = False  # checks a stated position even if nothing else is estimated
    monitor: bool = False  # judges the corrections, so it has no part in making them


@dataclass(slots=True)
class StationResult:
    time: GpsTime
    arcs: Arcs | None = None
    view: View | None = None  # of the arcs' satellites
    clocks: list[CodeClock] = field(default_factory=list)
    main_clock: CodeClock | None = None
    clock_steps_ms: int = 0
    slips: int = 0
    tec: TecSample | None = None
    activity: Activity | None = None
    tracks: list[TrackBatch] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    withheld: dict[str, str] = field(default_factory=dict)  # product: reason, or "" once it is there


class StationPipeline:
    def __init__(self, settings: StationSettings, products: Products) -> None:
        self.locator = Locator(products)
        self.settings, self._products = settings, products
        self._stated = StationInfo()
        self._chooser, self._arcs, self._main_clock = PairChooser(), ArcTracker(), MainClock()
        self._tec, self._tec_sampler = TecEstimator(products.biases), Sampler(settings.tec_interval_s)
        self._windows = TrackWindows(products.leaps, settings.timing.method)
        self._timing = Timing(settings.timing, products)
        self._disturbances = DisturbanceWatch()
        self._site_m: Floats | None = None  # to which the arcs' ranges refer
        self.describe(StationInfo())

    @property
    def info(self) -> StationInfo:
        """The input's facts under the configuration's, with the surveyed position for want of another."""
        info, site = self._stated.updated(self.settings.info), self.locator.site
        if info.marker_m is None and site is not None:
            marker_m = site.ecef_m - np.array(info.antenna_enu_m or (0, 0, 0)) @ site.axes
            return info.updated(StationInfo(marker_m=as_vector(marker_m)))
        return info

    def describe(self, info: StationInfo) -> None:
        self._stated = self._stated.updated(info)
        antenna_m = self._stated.updated(self.settings.info).antenna_m()
        self.locator.state(antenna_m, configured=self.settings.info.marker_m is not None)

    def process(self, epoch: Epoch) -> StationResult:
        """Epochs come in order."""
        settings, result = self.settings, StationResult(epoch.time)
        estimating = settings.arcs or settings.clock or settings.tec
        if len(epoch) and (estimating or settings.tracks or settings.survey or self.locator.site is None):
            pairs = self._chooser.choose(epoch)
            result.notices += self.locator.update(pairs)
            if estimating:
                self._estimate(pairs, result)
        if settings.tracks:
            self._reduce(self._windows.add(epoch), result)
        return result

    def pause(self, time: GpsTime, final: bool) -> StationResult:
        """No data has come up to this time: closes a track that is over, or any track at the end."""
        result = StationResult(time)
        self._reduce(self._windows.close() if final else self._windows.close_before(time), result)
        return result

    @property
    def arcs_mark(self) -> list[float]:
        return self._arcs.mark

    @property
    def track_revision(self) -> int:
        """Changes with what `save_track` gives."""
        return self._windows.revision

    def save(self) -> Saved:
        return {"locator": self.locator.save(), "arcs": self._arcs.save(), "tec": self._tec.save()}

    def restore(self, saved: Saved) -> None:
        """Before the first epoch. All or nothing."""
        arcs, tec = ArcTracker(), TecEstimator(self._products.biases)
        arcs.restore(saved["arcs"])
        tec.restore(saved["tec"])
        self.locator.restore(saved["locator"])
        self._arcs, self._tec, self._site_m = arcs, tec, saved["locator"]["site_m"]

    def save_track(self) -> Saved:
        return {"window": self._windows.save(), "days": self._timing.save()}

    def restore_track(self, time: GpsTime, saved: Saved) -> None:
        """Before the first epoch, which has this time. All or nothing."""
        timing = Timing(self.settings.timing, self._products)
        timing.restore(saved["days"], self.info, self.locator.origin == "survey")
        if saved["window"]:
            self._windows.restore(saved["window"], time)
        self._timing = timing

    def _estimate(self, pairs: Pairs, result: StationResult) -> None:
        for_ppp_alone, site = not (self.settings.clock or self.settings.tec), self.locator.site
        sky = self._products.precise_sky(pairs.time) if for_ppp_alone else self._products.sky(pairs.time)
        if site:
            if self._site_m is None or math.dist(site.ecef_m, self._site_m) > _SAME_SITE_M:
                self._arcs.forget_ranges()
            self._site_m = site.ecef_m
        view = sky.view(site, pairs.time, pairs.sat, pairs.code_m[:, 0]) if site else None
        arcs = self._arcs.update(pairs, view)
        result.arcs, result.view, result.slips = arcs, view, arcs.slips
        if for_ppp_alone:
            return
        if not sky.knows(pairs.sat).any() or view is None:
            reason = "no_position" if sky.knows(pairs.sat).any() else "no_ephemeris"
            dual = np.isfinite(pairs.code_m[:, 1]).any()
            result.withheld = {"clock": reason, "tec": reason if dual else "one_frequency"}
            return
        if self.settings.clock:
            self._estimate_clock(arcs, view, sky, result)
        if self.settings.tec and self._tec_sampler.accepts(pairs.time):
            tec = result.tec = self._tec.update(arcs, view, sky, self._calibration(pairs.time))
            calibrated = tec is not None and np.isfinite(tec.slant_tecu).any()
            result.withheld["tec"] = "" if calibrated else "one_frequency" if tec is None else "converging"
            if tec:
                result.activity, notices = self._disturbances.update(tec)
                result.notices += notices

    def _calibration(self, time: GpsTime) -> Calibration | None:
        ionosphere = self._products.field
        fresh = ionosphere is not None and abs(time - ionosphere.time) < HOUR_S
        return self._products.calibrations.get(self.settings.name) if fresh else None

    def _estimate_clock(self, arcs: Arcs, view: View, sky: Sky, result: StationResult) -> None:
        pairs = arcs.pairs
        result.clocks = solve_clocks(pairs.time, code_residuals(pairs, view, sky, self._products.ionosphere))
        tracked = set(sat_system(pairs.sat).tolist())
        result.main_clock, result.clock_steps_ms = self._main_clock.choose(result.clocks, tracked)
        result.withheld["clock"] = "" if result.clocks else "no_solution"
        if result.clock_steps_ms:
            text = f"the receiver's clock stepped by {result.clock_steps_ms:+d} ms at {pairs.time}"
            result.notices.append(Notice("clock_step", text))
        if rejected := [sat for clock in result.clocks for sat in clock.rejected]:
            names = " ".join(map(sat_name, rejected))
            result.notices.append(Notice("code_outlier", f"the clock leaves out {names} at {pairs.time}"))

    def _reduce(self, window: Window | None, result: StationResult) -> None:
        if window is not None:
            surveyed = self.locator.origin == "survey"
            result.tracks, notices = self._timing.reduce(window, self.info, self.locator.site, surveyed)
            result.notices += notices
