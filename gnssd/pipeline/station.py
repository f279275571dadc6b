"""One station's estimators, wired together: an epoch in, its results out."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from typing import Literal

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import Site
from gnssd.core.records import Notice
from gnssd.core.saved import Saved
from gnssd.core.signals import SIGNAL_LIMIT, sat_name, sat_system
from gnssd.core.station import StationInfo
from gnssd.core.time import HOUR_S, GpsTime, Sampler
from gnssd.estimate.arcs import Arcs, ArcTracker, track_arcs
from gnssd.estimate.cggtts.windows import TrackWindows, Window
from gnssd.estimate.code_clock import CodeClock, MainClock, solve_joined_clocks
from gnssd.estimate.disturbance import Activity, DisturbanceWatch
from gnssd.estimate.integrity.code_screening import NO_FAULT, BadCodes, Verdict, screen
from gnssd.estimate.integrity.range_drift import Drift, DriftWatch
from gnssd.estimate.pairs import PairChooser, Pairs, choose_pairs, pair_name, split_pair
from gnssd.estimate.ranges import MASK_DEG, joined_residuals
from gnssd.estimate.spp import solve_near
from gnssd.estimate.tec import Calibration, TecEstimator, TecSample
from gnssd.models.sky import EVERY_SAT, Sky, View
from gnssd.pipeline.cggtts import CggttsPipeline, TimingSettings, TrackBatch
from gnssd.pipeline.isolation import Attempt, together_or_alone, unguarded
from gnssd.pipeline.position.locator import Locator
from gnssd.pipeline.products import Products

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
    # The slow estimators that are due. Each writes into the result that it is given, now or later.
    tasks: list[tuple[Task, Callable[[StationResult], None]]] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)  # kind: what is wrong, or "" once it is over
    verdict: Verdict = NO_FAULT
    drift: Drift = field(default_factory=Drift)
    suspects: frozenset[int] = frozenset()  # satellites whose ranges have drifted, or whose codes stay wrong
    gross: frozenset[int] = frozenset()  # the suspects that mislead a rover, unless it shares their error
    scattered: frozenset[int] = frozenset()  # those of a system whose codes suddenly disagree
    mappable: bool = True  # whether its TEC may go into the map


class StationPipeline:
    def __init__(self, settings: StationSettings, products: Products) -> None:
        self.locator = Locator(products)
        self.settings, self._products = settings, products
        self._stated = StationInfo()
        self._chooser, self._arcs, self._main_clock = PairChooser(), ArcTracker(), MainClock()
        self._tec, self._tec_sampler = TecEstimator(products.biases), Sampler(settings.tec_interval_s)
        self._windows = TrackWindows(products.leaps, settings.timing.method)
        self._timing = CggttsPipeline(settings.timing, products)
        self._disturbances, self._bad_codes, self.drift_watch = DisturbanceWatch(), BadCodes(), DriftWatch()
        self._verdict = NO_FAULT  # of the last epoch that was estimated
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
            if site is not None and self.locator.origin == "survey":
                info = info.with_antenna_at(site.ecef_m)
            self._info = info, site
        return self._info[0]

    def describe(self, info: StationInfo) -> None:
        self._stated, self._info = self._stated.updated(info), None
        antenna_m = self._stated.updated(self.settings.info).antenna_m()
        self.locator.state(antenna_m, configured=self.settings.info.marker_m is not None)

    def process(self, epoch: Epoch) -> StationResult:
        """Runs one epoch through slip detection, the clock, TEC and CGGTTS. Epochs must come in order."""
        (result,) = process_together([self], [epoch])
        while result.tasks:
            result.tasks.pop(0)[1](result)
        return result

    def pass_over(self, epoch: Epoch) -> StationResult:
        """Adds an epoch to the CGGTTS track alone, when there is no time to estimate it."""
        result = StationResult(epoch.time, withheld={"clock": "overloaded"})
        result.verdict = self._verdict
        self._follow_tracks(epoch, result)
        return result

    def pause(self, time: GpsTime, final: bool) -> StationResult:
        """Closes a track that is over, as no data has come up to this time. If `final`, closes any."""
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
        return {
            "locator": self.locator.save(),
            "arcs": self._arcs.save(),
            "tec": self._tec.save(),
            "drift": self.drift_watch.save(),
            "bad_codes": self._bad_codes.save(),
        }

    def restore(self, saved: Saved) -> None:
        """Restores the estimators, before the first epoch. All or nothing."""
        arcs, tec, drift = ArcTracker(), TecEstimator(self._products.biases), DriftWatch()
        if "drift" in saved:
            drift.restore(saved["drift"])
        bad_codes = BadCodes()
        if "bad_codes" in saved:
            bad_codes.restore(saved["bad_codes"])
        arcs.restore(saved["arcs"])
        tec.restore(saved["tec"])
        self.locator.restore(saved["locator"])
        self._arcs, self._tec, self.drift_watch, self._site_m = arcs, tec, drift, saved["locator"]["site_m"]
        self._bad_codes = bad_codes

    def resume(self, before: StationPipeline) -> None:
        """Keeps the range faults over a reload: what was found wrong stays so until the data denies it."""
        self.drift_watch, self._bad_codes, self._site_m = (
            before.drift_watch,
            before._bad_codes,
            before._site_m,
        )

    def save_track(self) -> Saved:
        return {"window": self._windows.save(), "days": self._timing.save()}

    def restore_track(self, time: GpsTime, saved: Saved) -> None:
        """Restores the open CGGTTS track before the first epoch, which has this time. All or nothing."""
        timing = CggttsPipeline(self.settings.timing, self._products)
        timing.restore(saved["days"], self.info, self.locator.origin == "survey")
        if saved["window"]:
            self._windows.restore(saved["window"], time)
        self._timing = timing

    @property
    def _sky_kind(self) -> Literal["broadcast", "precise"] | None:
        """Where the arcs' orbits come from, if there are arcs. PPP alone needs no broadcast ones."""
        settings = self.settings
        if settings.clock or settings.tec or settings.tracks:
            return "broadcast"
        return "precise" if settings.arcs else None

    @property
    def _needs_pairs(self) -> bool:
        return bool(
            self._sky_kind or self.settings.survey or self.locator.site is None or self.locator.hold.claim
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
                self._bad_codes.forget_scatter()
            self._site_m = site.ecef_m
        return site

    def _survey(self, pairs: Pairs, result: StationResult) -> None:
        result.notices += self.locator.update(pairs)
        result.faults |= self.locator.faults

    def _conclude(self, sky: Sky, result: StationResult) -> None:
        assert result.arcs
        assert result.view
        arcs, view, self._verdict = result.arcs, result.view, result.verdict
        self._watch(arcs, view, sky, result)
        if self.settings.clock:
            self._take_clocks(arcs.pairs, result)
        else:
            result.clocks = []
        if len(result.verdict.keys):
            names = " ".join(map(sat_name, np.unique(result.verdict.keys // SIGNAL_LIMIT).tolist()))
            result.notices.append(Notice("code_outlier", f"codes of {names} are left out at {result.time}"))
        if self.settings.tec and self._tec_sampler.accepts(result.time):
            kept = ~np.isin(view.sat, [*result.verdict.sats, *result.suspects, *result.scattered])
            result.tasks.append(("tec", partial(self._estimate_tec, arcs[kept], view[kept], sky)))

    def _watch(self, arcs: Arcs, view: View, sky: Sky, result: StationResult) -> None:
        codes = self._bad_codes
        fix = partial(solve_near, arcs.pairs, view, sky, self._products.ionosphere, MASK_DEG)
        codes.update(result.time, result.verdict, result.clocks, view.sat)
        refuted = self.locator.origin == "survey" and math.isfinite(self.locator.disagreement_m)
        drift = result.drift = self.drift_watch.update(arcs, view, fix, refuted)
        result.suspects, result.scattered = drift.sats | codes.suspected, codes.scattered
        result.gross = drift.far | codes.certain
        if codes.certain or drift.judged:
            names = " ".join(map(sat_name, sorted(codes.certain)))
            result.faults["bad_code"] = names and f"its codes of {names} are wrong, and are left out"
        if drift.judged:
            text = f"its ranges have changed as if the antenna had moved by {drift.shift_m:.1f} m"
            result.faults["drifting_station"] = text if drift.shift_m else ""

    def _take_clocks(self, pairs: Pairs, result: StationResult) -> None:
        clocks, tracked = result.clocks, set(sat_system(pairs.sat).tolist())
        result.main_clock, result.clock_steps_ms = self._main_clock.choose(clocks, tracked)
        result.withheld["clock"] = "" if clocks else "no_solution"
        if result.clock_steps_ms:
            text = f"the receiver's clock stepped by {result.clock_steps_ms:+d} ms at {pairs.time}"
            result.notices.append(Notice("clock_step", text))

    def _estimate_tec(self, arcs: Arcs, view: View, sky: Sky, result: StationResult) -> None:
        tec = result.tec = self._tec.update(arcs, view, sky, self._calibration(view.time))
        calibrated = tec is not None and np.isfinite(tec.slant_tecu).any()
        result.withheld["tec"] = "" if calibrated else "one_frequency" if tec is None else "converging"
        if tec:
            names = ", ".join(
                f"{split_pair(p)[0].abbreviation} {pair_name(p)}" for p in self._tec.changed_biases(view.time)
            )
            result.faults["code_bias_change"] = (
                names and f"its bias of {names} is changing, which spoils its TEC"
            )
            result.mappable = not (names or self.drift_watch.drift.shift_m)
            result.activity, notices = self._disturbances.update(tec)
            result.notices += notices

    def _calibration(self, time: GpsTime) -> Calibration | None:
        ionosphere = self._products.field
        fresh = ionosphere is not None and abs(time - ionosphere.time) < HOUR_S
        return self._products.calibrations.get(self.settings.name) if fresh else None

    def _follow_tracks(self, epoch: Epoch, result: StationResult) -> None:
        revision = self._windows.revision
        if self.settings.tracks and (window := self._windows.add(result.verdict.sound(epoch))) is not None:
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


@dataclass(slots=True)
class _Member:
    pipeline: StationPipeline
    epoch: Epoch
    result: StationResult
    pairs: Pairs = field(init=False)

    @property
    def name(self) -> str:
        return self.pipeline.settings.name


def process_together(
    pipelines: Sequence[StationPipeline], epochs: Sequence[Epoch], attempt: Attempt = unguarded
) -> list[StationResult]:
    """Estimates epochs of one time, of stations that share their products. Their tasks are left to do.

    No step is taken twice, so a station that fails at one leaves the others' estimators as they would be.
    """
    time, products = epochs[0].time, pipelines[0]._products
    members = [
        _Member(each, epoch, StationResult(time, drift=each.drift_watch.drift))
        for each, epoch in zip(pipelines, epochs, strict=True)
    ]
    alike: dict[tuple[str | None, bool], list[_Member]] = defaultdict(list)

    def together(work: Callable[[list[_Member]], None], some: list[_Member]) -> list[_Member]:
        return together_or_alone(work, some, attrgetter("name"), attempt)

    def locate(member: _Member) -> None:
        located = member.pipeline._locate(member.pairs, member.result) is not None
        alike[member.pipeline._sky_kind, located].append(member)

    for member in together(_choose_pairs, [m for m in members if len(m.epoch) and m.pipeline._needs_pairs]):
        attempt(member.name, partial(locate, member))
    for (kind, _), group in alike.items():
        followed = together(_follow_arcs, group) if kind else []
        if followed and kind == "broadcast":
            for member in together(_solve_clocks, _modelled(followed, sky := products.sky(time))):
                attempt(member.name, partial(member.pipeline._conclude, sky, member.result))
    for member in members:
        attempt(member.name, partial(member.pipeline._follow_tracks, member.epoch, member.result))
    return [member.result for member in members]


def _choose_pairs(members: list[_Member]) -> None:
    chosen = choose_pairs([each.pipeline._chooser for each in members], [each.epoch for each in members])
    for member, pairs in zip(members, chosen, strict=True):
        member.pairs = pairs


def _follow_arcs(members: list[_Member]) -> None:
    """Detects slips and follows arcs. All have the same kind of orbits, and all have a site or none has."""
    pipelines, pairs = [each.pipeline for each in members], [each.pairs for each in members]
    time, products, views = pairs[0].time, pipelines[0]._products, None
    if sites := [pipeline.locator.site for pipeline in pipelines if pipeline.locator.site]:
        sky = products.sky(time) if pipelines[0]._sky_kind == "broadcast" else products.precise_sky(time)
        views = sky.views(sites, time, [p.sat for p in pairs], [p.code_m[:, 0] for p in pairs])
    for n, arcs in enumerate(track_arcs([pipeline._arcs for pipeline in pipelines], pairs, views)):
        result = members[n].result
        result.arcs, result.view, result.slips = arcs, views[n] if views else None, arcs.slips


def _modelled(members: list[_Member], sky: Sky) -> list[_Member]:
    """Returns those that have a position and ephemerides. The others' results say what is missing."""
    known, modelled = set(np.flatnonzero(sky.knows(EVERY_SAT)).tolist()), []
    for member in members:
        has_ephemeris = not known.isdisjoint(member.pairs.sat.tolist())
        if has_ephemeris and member.result.view:
            modelled.append(member)
        else:
            reason = "no_position" if has_ephemeris else "no_ephemeris"
            dual = np.isfinite(member.pairs.code_m[:, 1]).any()
            member.result.withheld = {"clock": reason, "tec": reason if dual else "one_frequency"}
    return modelled


def _solve_clocks(members: list[_Member]) -> None:
    """Solves the code clocks, also where none is published: the screening of the codes rests on them."""
    results, products = [each.result for each in members], members[0].pipeline._products
    arcs, views = [r.arcs for r in results if r.arcs], [r.view for r in results if r.view]
    sky = products.sky(time := results[0].time)
    residuals = joined_residuals([each.pairs for each in members], views, sky, products.ionosphere)
    solved = solve_joined_clocks(time, *residuals, len(members))
    verdicts = screen([each.epoch for each in members], arcs, views, residuals, solved)
    for result, clocks, verdict in zip(results, solved, verdicts, strict=True):
        result.clocks, result.verdict = clocks, verdict
