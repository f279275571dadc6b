"""Each station's data quality: metrics, a daily summary, and a notice of likely interference."""

from __future__ import annotations

import time as host
from collections.abc import Iterator
from functools import partial

from gnssd.core.epoch import Epoch
from gnssd.core.time import HOUR_S, MINUTE_S, GpsTime
from gnssd.engine.feature import Feature, without
from gnssd.estimate.quality.figures import Figures, SignalFigures
from gnssd.estimate.quality.sample import Sample
from gnssd.estimate.quality.tally import Tally
from gnssd.export.quality import QualityArchive
from gnssd.pipeline.quality import QualityPipeline, QualitySnapshot
from gnssd.pipeline.station import StationResult
from gnssd.runtime.findings import Finding
from gnssd.runtime.metrics_page import Page, add_withheld

_LONGEST_LATENCY_S = HOUR_S  # beyond it, a recording is being played
_LEAST_SPAN_S = 10 * MINUTE_S  # of data, before its quality is judged
_LEAST_EPOCHS, _LEAST_RECEIVED, _MOST_SLIPS_PER_THOUSAND = 0.9, 0.8, 20  # by judgement


class Quality(Feature):
    folders = ("quality",)
    priority, work = 40, "quality"

    def setup(self) -> None:
        self._config = self.context.config.quality
        self._pipelines: dict[str, QualityPipeline] = {}  # replaced, since other threads read it
        self._archives: dict[str, QualityArchive | None] = {}

    def add_station(self, name: str) -> None:
        config, note = self._config, partial(self.context.journal.note, name)
        pipeline = QualityPipeline(self.context.products, config.mask_deg, config.interference_db)
        self._pipelines = self._pipelines | {name: pipeline}
        self._archives[name] = self.outputs.open(
            "quality", lambda folder: QualityArchive(folder, name, config.mask_deg, note)
        )

    def remove_station(self, name: str) -> None:
        self._finish(name)
        self._pipelines = without(self._pipelines, name)
        if archive := self._archives.pop(name):
            self.outputs.release(archive)

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        self._queue(name, epoch, sampling=True, located=result.arcs is not None)

    def pass_over(self, name: str, epoch: Epoch) -> None:
        self._queue(name, epoch, sampling=False, located=True)

    def _queue(self, name: str, epoch: Epoch, *, sampling: bool, located: bool) -> None:
        """Defers an epoch's check. One that is shed is still counted, or it would pass for a gap."""
        check = partial(self._check, name, epoch, self._latency_s(epoch.time), located)
        self.context.deferred.add(
            self.work, name, partial(check, sampling), epoch.time, partial(check, False)
        )

    def _check(self, name: str, epoch: Epoch, latency_s: float | None, located: bool, sampling: bool) -> None:
        station = self.context.stations[name].pipeline
        checked = self._pipelines[name].process(epoch, station.locator.site, latency_s, sampling=sampling)
        if checked.pairs and not located and not station.settings.tracks:
            # No estimator runs that would notice a wrong position in a header.
            checked.notices += station.locator.update(checked.pairs)
        for notice in checked.notices:
            self.context.journal.note(name, notice)
        if checked.finished:
            self.take_part(name, checked.finished)
        if checked.sample:
            self.take_sample(name, checked.sample)

    def take_pause(self, name: str, result: StationResult) -> None:
        """The file of a station that has fallen silent must not wait for its return."""
        if self.context.stations[name].status.is_stale(host.monotonic()):
            self._finish(name)

    def take_part(self, name: str, part: Tally) -> None:
        if archive := self._archives[name]:
            self.outputs.write(partial(archive.add, part))

    def take_sample(self, name: str, sample: Sample) -> None:
        """Takes each sample, in a subclass that draws the sky."""

    def close(self) -> None:
        for name in self._pipelines:
            self._finish(name)
        super().close()

    def snapshot(self) -> dict[str, QualitySnapshot | str]:
        """Each station's last hour, or why that is withheld. For any thread."""
        return {name: self._current(name) for name in self._pipelines}

    def _current(self, name: str) -> QualitySnapshot | str:
        last = self._pipelines[name].snapshot
        is_stale = self.context.stations[name].status.is_stale(host.monotonic())
        return "stale" if last and is_stale else last or "no_data"

    def station_findings(self, name: str) -> Iterator[Finding]:
        return quality_findings(name, self._current(name))

    def add_metrics(self, page: Page) -> None:
        for name, current in self.snapshot().items():
            own = page.labelled(station=name)
            if last := self._pipelines[name].snapshot:
                own.add("quality_gaps_total", "Gaps between epochs.", last.gaps)
                own.add("quality_missing_seconds_total", "Time in the gaps that have ended.", last.missing_s)
            if isinstance(current, str):
                add_withheld(own, "quality", current)
            else:
                self._add_figures(own, current)

    def _add_figures(self, page: Page, snapshot: QualitySnapshot) -> None:
        figures, wanted = snapshot.figures, self._config.signal_metrics
        page.add("quality_interference", "1 while interference is likely.", bool(snapshot.interference))
        for event in snapshot.interference:
            page.add(
                "quality_interference_drop_db",
                "The deepest fall in strength.",
                event.drop_db,
                band=event.band,
            )
        _add_known(
            page,
            "quality_epochs_ratio",
            "Epochs received over expected",
            figures.epochs / figures.expected_epochs,
        )
        _add_known(
            page, "quality_latency_seconds", "Mean age of an epoch when processed", figures.mean_latency_s
        )
        _add_known(page, "quality_highest_latency_seconds", "Highest such age", figures.highest_latency_s)
        for signal in figures.signals:
            if wanted == "all" or (wanted == "main" and signal.main):
                _add_signal(page.labelled(system=signal.system, signal=signal.signal), signal)

    def _finish(self, name: str) -> None:
        if part := self._pipelines[name].finish():
            self.take_part(name, part)

    def _latency_s(self, time: GpsTime) -> float | None:
        if not self.context.live:
            return None
        latency_s = self.context.products.leaps.from_unix(host.time()) - time
        return latency_s if abs(latency_s) < _LONGEST_LATENCY_S else None


def quality_findings(name: str, quality: QualitySnapshot | str) -> Iterator[Finding]:
    if isinstance(quality, str):
        return
    for event in quality.interference:
        text = f"strength on {event.band} has fallen by {event.drop_db:.1f} dB since {event.start}"
        yield Finding(name, "interference", text)
    if shortcoming := _shortcoming(quality.figures):
        yield Finding(name, "poor_data", shortcoming)


def _shortcoming(figures: Figures) -> str | None:
    """Signals are judged by the best of them, since a weak system alone does no harm."""
    if (span_s := figures.last - figures.first) < _LEAST_SPAN_S:
        return None
    came = figures.epochs / figures.expected_epochs
    # Where the rate has just risen, one old interval counts as many epochs, but as little time.
    missing_s = (figures.expected_epochs - figures.epochs) * (figures.interval_s or 0)
    if max(came, 1 - missing_s / span_s) < _LEAST_EPOCHS:
        return f"only {came:.0%} of the last hour's epochs have come"
    main = [signal for signal in figures.signals if signal.main]
    received = [s.received_ratio / came for s in main if s.masked and s.received_ratio is not None]
    if received and max(received) < _LEAST_RECEIVED:
        return f"even its best signal has only {max(received):.0%} of the expected observations"
    slips = [signal.slips_per_thousand for signal in main if signal.slips_per_thousand is not None]
    if slips and min(slips) > _MOST_SLIPS_PER_THOUSAND:
        return f"even its best signal slips {min(slips):.0f} times in a thousand phases"
    return None


def _add_signal(page: Page, signal: SignalFigures) -> None:
    ratio = signal.received_ratio if signal.masked else None
    _add_known(page, "quality_received_ratio", "Observations received over expected above the mask", ratio)
    _add_known(
        page, "quality_slips_per_thousand", "Slips per thousand phases at 30 s", signal.slips_per_thousand
    )
    _add_known(page, "quality_multipath_meters", "RMS of code multipath", signal.multipath_m)
    _add_known(page, "quality_strength_dbhz", "Mean carrier-to-noise density", signal.strength_dbhz)


def _add_known(page: Page, name: str, text: str, value: float | None) -> None:
    if value is not None:
        page.add(name, f"{text}, in the last hour.", value)
