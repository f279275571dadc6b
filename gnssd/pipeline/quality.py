"""One station's quality checks, wired together. What changes slowly is sampled slowly."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add

from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import Site
from gnssd.core.records import Notice
from gnssd.core.time import HOUR_S, GpsTime, Sampler
from gnssd.estimate.pairs import PairChooser, Pairs
from gnssd.estimate.quality.completeness import Cadence, Coverage
from gnssd.estimate.quality.figures import Figures, figures_of
from gnssd.estimate.quality.interference import Interference, InterferenceWatch
from gnssd.estimate.quality.sample import Horizon, Sample
from gnssd.estimate.quality.tally import Tally
from gnssd.estimate.quality.tracking import Tracking
from gnssd.pipeline.products import Products

SAMPLE_S = 30
_STRENGTH_S = 5  # tuned: a jammer in a passing vehicle is gone within a sample
_PART_S = 900
_WINDOW_S = HOUR_S


@dataclass(frozen=True)
class QualitySnapshot:
    """A station's recent quality. It never changes, so any thread may read it."""

    parts: tuple[Tally, ...]
    sample: Sample | None  # the latest, with the satellites' directions
    interference: tuple[Interference, ...]  # going on now
    gaps: int  # these two since the start
    missing_s: float

    @cached_property
    def figures(self) -> Figures:
        """The figures of the last hour or so. They are worked out by the reader, and only if there is one."""
        return figures_of(self.tally, profiles=False)

    @property
    def tally(self) -> Tally:
        return reduce(add, self.parts)


@dataclass(slots=True)
class QualityResult:
    finished: Tally | None = None  # at most a quarter of an hour, within one day
    sample: Sample | None = None
    pairs: Pairs | None = None  # of the sample
    notices: list[Notice] = field(default_factory=list)


class QualityPipeline:
    def __init__(self, products: Products, mask_deg: float, interference_db: float) -> None:
        self.snapshot: QualitySnapshot | None = None
        self._products, self._mask_deg = products, mask_deg
        self._cadence, self._coverage, self._tracking = Cadence(), Coverage(), Tracking()
        self._chooser, self._watch = PairChooser(), InterferenceWatch(interference_db)
        self._sampler, self._strength_sampler = Sampler(SAMPLE_S), Sampler(_STRENGTH_S)
        self._part: Tally | None = None
        self._recent: tuple[Tally, ...] = ()
        self._sample: Sample | None = None

    def process(
        self, epoch: Epoch, site: Site | None, latency_s: float | None = None, *, sampling: bool = True
    ) -> QualityResult:
        """Checks one epoch. Without `sampling`, it is only counted."""
        result, time, cadence = QualityResult(), epoch.time, self._cadence
        missing = cadence.add(time)
        if self._part and not (self._part.last < time and _part_of(time) == _part_of(self._part.first)):
            result.finished = self.finish()
        if self._part is None:
            self._recent = tuple(part for part in self._recent if part.last < time <= part.last + _WINDOW_S)
            self._part, missing = Tally(time, time), 0  # adding up the parts finds the gaps between them
        part = self._part
        part.interval_s = cadence.interval_s
        if missing:
            part.add_gap(missing)
        part.last, part.epochs = time, part.epochs + 1
        if latency_s is not None:
            part.add_latency(latency_s)

        self._tracking.note_locks(epoch)
        before = self._watch.active
        if self._strength_sampler.accepts(time) and sampling:
            result.notices += map(_notice, self._watch.update(epoch))
            part.add_interference(self._watch.active.values())
        if self._sampler.accepts(time) and sampling:
            self._take_sample(epoch, site, part, result)
        if result.sample or self.snapshot is None or before or self._watch.active:
            parts, active = (*self._recent, copy(part)), tuple(self._watch.active.values())
            self.snapshot = QualitySnapshot(parts, self._sample, active, cadence.gaps, cadence.missing_s)
        return result

    def finish(self) -> Tally | None:
        """Ends the part in hand."""
        part, self._part = self._part, None
        if part:
            self._recent = (*self._recent, part)
        return part

    def _take_sample(self, epoch: Epoch, site: Site | None, part: Tally, result: QualityResult) -> None:
        horizon = Horizon.at(epoch, self._products.sky(epoch.time), site, self._mask_deg)
        result.pairs, interval_s = self._chooser.choose(epoch), max(SAMPLE_S, self._cadence.interval_s)
        tracked = self._tracking.update(epoch, result.pairs, horizon.visible[epoch.sat], interval_s)
        self._sample = result.sample = Sample(epoch, horizon, tracked)
        part.signals += self._sample.sums(*self._coverage.expect(epoch, horizon.visible))


def _part_of(time: GpsTime) -> GpsTime:
    return time.floor(_PART_S)


def _notice(event: Interference) -> Notice:
    text = (
        f"likely interference on {event.band} at {event.start}: the signals of {event.satellites} "
        f"satellites fell by {event.drop_db:.1f} dB at once"
    )
    return Notice("interference", text)
