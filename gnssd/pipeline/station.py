"""One station's estimators, wired together: an epoch in, its results out."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, as_vector
from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import Site
from gnssd.core.records import Notice
from gnssd.core.saved import Saved
from gnssd.core.signals import sat_name, sat_system
from gnssd.core.station import StationInfo
from gnssd.core.time import HOUR_S, GpsTime, Sampler
from gnssd.estimate.arcs import Arcs, ArcTracker, track_arcs
from gnssd.estimate.code_clock import CodeClock, MainClock, solve_joined_clocks
from gnssd.estimate.disturbance import Activity, DisturbanceWatch
from gnssd.estimate.pairs import PairChooser, Pairs, choose_pairs
from gnssd.estimate.ranges import joined_residuals
from gnssd.estimate.tec import Calibration, TecEstimator, TecSample
from gnssd.estimate.track_windows import TrackWindows, Window
from gnssd.models.sky import EVERY_SAT, Sky, View
from gnssd.pipeline.locator import Locator
from gnssd.pipeline.products import Products
from gnssd.pipeline.timing import Timing, TimingSettings, TrackBatch

Task = Literal["survey", "tec", "tracks"]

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
    faults: dict[str, str] = field(default_factory=dict)  # kind: what is wrong, or "" once it is over
    # The slow estimators that are due. Each writes into the result that it is given, now or later.
    tasks: list[tuple[Task, Callable[[StationResult], None]]] = field(default_factory=list)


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
        self._info: tuple[StationInfo, Site | None] | None = None
        self._unreduced: list[int] = []  # for each window that waits, the revision before it closed
        self.describe(StationInfo())

    @property
    def info(self) -> StationInfo:
        """The input's facts under the configuration's, with the surveyed position for want of another."""
        site = self.locator.site
        if self._info is None or self._info[1] is not site:
            info = self._stated.updated(self.settings.info)
            if info.marker_m is None and site is not None:
                marker_m = site.ecef_m - np.array(info.antenna_enu_m or (0, 0, 0)) @ site.axes
                info = info.updated(StationInfo(marker_m=as_vector(marker_m)))
            self._info = info, site
        return self._info[0]

    def describe(self, info: StationInfo) -> None:
        self._stated, self._info = self._stated.updated(info), None
        antenna_m = self._stated.updated(self.settings.info).antenna_m()
        self.locator.state(antenna_m, configured=self.settings.info.marker_m is not None)

    def process(self, epoch: Epoch) -> StationResult:
        """Epochs come in order."""
        (result,) = process_together([self], [epoch])
        while result.tasks:
            result.tasks.pop(0)[1](result)
        return result

    def pass_over(self, epoch: Epoch) -> StationResult:
        """For an epoch that there is no time to estimate. It still counts for the tracks."""
        result = StationResult(epoch.time, withheld={"clock": "overloaded"})
        self._follow_tracks(epoch, result)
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
        """Changes with what `save_track` gives, but not while a closed window still waits for its tracks."""
        return self._unreduced[0] if self._unreduced else self._windows.revision

    @property
    def track_waits(self) -> bool:
        """Whether a window has closed whose tracks are yet to be made."""
        return bool(self._unreduced)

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

    @property
    def _sky_kind(self) -> Literal["broadcast", "precise"] | None:
        """Where the arcs' orbits come from, if there are arcs. PPP alone needs no broadcast ones."""
        settings = self.settings
        return "broadcast" if settings.clock or settings.tec else "precise" if settings.arcs else None

    @property
    def _needs_pairs(self) -> bool:
        return bool(
            self._sky_kind or self.settings.tracks or self.settings.survey or self.locator.site is None
        )

    def _locate(self, pairs: Pairs, result: StationResult) -> Site | None:
        if self.locator.is_due(pairs.time):
            if self.locator.only_checks:
                result.tasks.append(("survey", partial(self._survey, pairs)))
            else:
                self._survey(pairs, result)
        if site := self.locator.site:
            if self._site_m is not site.ecef_m and (
                self._site_m is None or math.dist(site.ecef_m, self._site_m) > _SAME_SITE_M
            ):
                self._arcs.forget_ranges()
            self._site_m = site.ecef_m
        return site

    def _survey(self, pairs: Pairs, result: StationResult) -> None:
        result.notices += self.locator.update(pairs)
        result.faults |= self.locator.faults

    def _take_clocks(self, clocks: list[CodeClock], pairs: Pairs, result: StationResult) -> None:
        result.clocks, tracked = clocks, set(sat_system(pairs.sat).tolist())
        result.main_clock, result.clock_steps_ms = self._main_clock.choose(clocks, tracked)
        result.withheld["clock"] = "" if clocks else "no_solution"
        if result.clock_steps_ms:
            text = f"the receiver's clock stepped by {result.clock_steps_ms:+d} ms at {pairs.time}"
            result.notices.append(Notice("clock_step", text))
        if rejected := [sat for clock in clocks for sat in clock.rejected]:
            names = " ".join(map(sat_name, rejected))
            result.notices.append(Notice("code_outlier", f"the clock leaves out {names} at {pairs.time}"))

    def _estimate_tec(self, arcs: Arcs, view: View, sky: Sky, result: StationResult) -> None:
        tec = result.tec = self._tec.update(arcs, view, sky, self._calibration(view.time))
        calibrated = tec is not None and np.isfinite(tec.slant_tecu).any()
        result.withheld["tec"] = "" if calibrated else "one_frequency" if tec is None else "converging"
        if tec:
            result.activity, notices = self._disturbances.update(tec)
            result.notices += notices

    def _calibration(self, time: GpsTime) -> Calibration | None:
        ionosphere = self._products.field
        fresh = ionosphere is not None and abs(time - ionosphere.time) < HOUR_S
        return self._products.calibrations.get(self.settings.name) if fresh else None

    def _follow_tracks(self, epoch: Epoch, result: StationResult) -> None:
        revision = self._windows.revision
        if self.settings.tracks and (window := self._windows.add(epoch)) is not None:
            self._unreduced.append(revision)
            result.tasks.append(("tracks", partial(self._reduce_waiting, window)))

    def _reduce_waiting(self, window: Window, result: StationResult) -> None:
        del self._unreduced[0]
        self._reduce(window, result)

    def _reduce(self, window: Window | None, result: StationResult) -> None:
        if window is not None:
            surveyed = self.locator.origin == "survey"
            result.tracks, notices = self._timing.reduce(window, self.info, self.locator.site, surveyed)
            result.notices += notices


class _Member(NamedTuple):
    pipeline: StationPipeline
    pairs: Pairs
    result: StationResult


def process_together(pipelines: Sequence[StationPipeline], epochs: Sequence[Epoch]) -> list[StationResult]:
    """For stations that share their products, and epochs of one time. The results' tasks are left to do."""
    time, products = epochs[0].time, pipelines[0]._products
    results = [StationResult(time) for _ in epochs]
    alike: dict[tuple[str | None, bool], list[_Member]] = defaultdict(list)
    if active := [n for n, pipeline in enumerate(pipelines) if len(epochs[n]) and pipeline._needs_pairs]:
        chosen = choose_pairs([pipelines[n]._chooser for n in active], [epochs[n] for n in active])
        for n, pairs in zip(active, chosen, strict=True):
            located = pipelines[n]._locate(pairs, results[n]) is not None
            alike[pipelines[n]._sky_kind, located].append(_Member(pipelines[n], pairs, results[n]))
    for (kind, _), members in alike.items():
        if kind == "broadcast":
            _follow_arcs(members, sky := products.sky(time))
            _estimate(members, sky, products)
        elif kind:
            _follow_arcs(members, products.precise_sky(time))
    for pipeline, epoch, result in zip(pipelines, epochs, results, strict=True):
        pipeline._follow_tracks(epoch, result)
    return results


def _follow_arcs(members: list[_Member], sky: Sky) -> None:
    """All have a site, or none has."""
    pipelines, pairs, results = zip(*members, strict=True)
    views = None
    if sites := [pipeline.locator.site for pipeline in pipelines if pipeline.locator.site]:
        views = sky.views(sites, pairs[0].time, [p.sat for p in pairs], [p.code_m[:, 0] for p in pairs])
    for n, arcs in enumerate(track_arcs([pipeline._arcs for pipeline in pipelines], pairs, views)):
        results[n].arcs, results[n].view, results[n].slips = arcs, views and views[n], arcs.slips


def _estimate(members: list[_Member], sky: Sky, products: Products) -> None:
    known, timed = set(np.flatnonzero(sky.knows(EVERY_SAT)).tolist()), []
    for pipeline, pairs, result in members:
        has_ephemeris = not known.isdisjoint(pairs.sat.tolist())
        if not (has_ephemeris and result.arcs and result.view):
            reason = "no_position" if has_ephemeris else "no_ephemeris"
            dual = np.isfinite(pairs.code_m[:, 1]).any()
            result.withheld = {"clock": reason, "tec": reason if dual else "one_frequency"}
            continue
        if pipeline.settings.clock:
            timed.append((pipeline, pairs, result.view, result))
        if pipeline.settings.tec and pipeline._tec_sampler.accepts(pairs.time):
            result.tasks.append(("tec", partial(pipeline._estimate_tec, result.arcs, result.view, sky)))
    if timed:
        _, each_pairs, views, _ = zip(*timed, strict=True)
        residuals, station = joined_residuals(each_pairs, views, sky, products.ionosphere)
        solved = solve_joined_clocks(views[0].time, residuals, station, len(timed))
        for (pipeline, pairs, _, result), clocks in zip(timed, solved, strict=True):
            pipeline._take_clocks(clocks, pairs, result)
