"""The state of the SSR streams: metrics, and a warning when corrections cannot be used."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice
from gnssd.core.time import GpsTime
from gnssd.engine.feature import Feature
from gnssd.models.ssr import SsrStatus
from gnssd.models.ssr_orbits import STATES
from gnssd.pipeline.station import StationResult
from gnssd.runtime.findings import Key
from gnssd.runtime.metrics_page import Page

_REVIEW_S = 5
_PATIENCE_S = 120  # ephemerides take their time after a start
_CAUSES = {
    "stale": "its corrections are stale",
    "withdrawn": "the provider has withdrawn its corrections",
    "mismatch": "its orbits and clocks are of different issues",
    "no_ephemeris": "the ephemerides that it corrects are missing: add a stream or a file that has them",
    "unhealthy": "the satellites are unhealthy",
}


class SsrWatch(Feature):
    """Watches the SSR streams. Ages are against the stations' time, at which corrections are applied."""

    priority = 62

    def setup(self) -> None:
        self._reviewed: GpsTime | None = None
        self._status: list[SsrStatus] = []
        self._first_seen: dict[str, GpsTime] = {}
        self._faults: dict[str, str] = {}
        self._reviews: Counter[tuple[str, bool]] = Counter()

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        time, store = epoch.time, self.context.products.ssr
        if not store or (self._reviewed and -_PATIENCE_S < time - self._reviewed < _REVIEW_S):
            return
        self._reviewed, self._status = time, list(store.status(time))
        for stream in dict.fromkeys(status.stream for status in self._status):
            counts = sum((s.satellites for s in self._status if s.stream == stream), Counter[str]())
            self._review(stream, "" if counts["corrected"] else counts.most_common(1)[0][0], time)

    def _review(self, stream: str, fault: str, time: GpsTime) -> None:
        self._reviews[stream, not fault] += 1
        starting = (
            time - self._first_seen.setdefault(stream, time) < _PATIENCE_S and stream not in self._faults
        )
        if fault and starting:
            return
        if fault and fault != self._faults.get(stream):
            text = f"it corrects no satellite at {time}: {_CAUSES[fault]}"
            self.context.journal.note(stream, Notice(f"ssr_{fault}", text))
        self._faults[stream] = fault

    def causes(self) -> dict[str, str]:
        """The cause, for each stream that corrects no satellite. For any thread."""
        return {stream: _CAUSES[fault] for stream, fault in self._faults.copy().items() if fault}

    def ruled_out(self) -> list[Key]:
        return [(stream, "stale_corrections") for stream, fault in self._faults.copy().items() if not fault]

    def add_metrics(self, page: Page) -> None:
        for status in self._status:
            own = page.labelled(stream=status.stream, system=status.system.abbreviation)
            for part, age_s in ("orbit", status.orbit_age_s), ("clock", status.clock_age_s):
                own.add(
                    "ssr_age_seconds", "Age of the newest correction at the stations' time.", age_s, part=part
                )
            for state in STATES:
                count = status.satellites[state]
                own.add("ssr_satellites", "Satellites corrected, or why they are not.", count, state=state)

    def summary(self) -> Iterable[str]:
        for stream in self._first_seen:
            good, bad = self._reviews[stream, True], self._reviews[stream, False]
            yield f"SSR stream {stream}: usable {good / (good + bad):.0%} of the time since its first epoch"
