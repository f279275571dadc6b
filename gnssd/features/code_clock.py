"""The receiver's clock from its codes: clock RINEX, the offset from each system's time, and metrics."""

from __future__ import annotations

from functools import partial

from gnssd.core.records import Notice
from gnssd.core.station import StationInfo
from gnssd.engine.feature import Feature, Station
from gnssd.estimate.code_clock import CodeClock
from gnssd.estimate.pairs import pair_name
from gnssd.export.clock import ClockArchive
from gnssd.export.tables import SystemClockTable
from gnssd.pipeline.station import StationResult
from gnssd.runtime.metrics_page import Page


class CodeClocks(Feature):
    folders = "clock/code", "clock/systems"
    estimators = ("clock",)

    def setup(self) -> None:
        self._files: dict[str, tuple[ClockArchive | None, SystemClockTable | None]] = {}
        self._described: dict[str, StationInfo] = {}

    def add_station(self, name: str) -> None:
        outputs, leaps = self.context.stations[name].outputs, self.context.products.tables(name)[0]
        self._files[name] = (
            outputs.open("clock/code", lambda folder: ClockArchive(folder, name, leaps)),
            outputs.open("clock/systems", lambda folder: SystemClockTable(folder, name)),
        )

    def remove_station(self, name: str) -> None:
        del self._files[name]
        self._described.pop(name, None)

    def take_result(self, name: str, result: StationResult) -> None:
        station, (archive, systems) = self.context.stations[name], self._files[name]
        if archive and (info := station.status.info) != self._described.get(name):
            self._described[name] = info
            station.outputs.keep_up(partial(archive.describe, info))
        if archive and result.main_clock:
            station.outputs.write(partial(self._write, name, station, archive, result.main_clock))
        if systems and result.clocks:
            station.outputs.write(partial(systems.add, result.clocks))

    def _write(self, name: str, station: Station, archive: ClockArchive, clock: CodeClock) -> None:
        # QZSS keeps GPS time, and clock RINEX has no name for it.
        system = clock.system.abbreviation.replace("QZS", "GPS")
        if not archive.add(clock.time, clock.offset_s, clock.sigma_s, clock.method, system):
            station.outputs.repeated["clock/code"] += 1
            text = f"the clock of {clock.time} is left out: its file already reaches that time"
            self.context.journal.note(name, Notice("clock_epoch_skipped", text))

    def add_station_metrics(self, page: Page, name: str, stale: bool) -> None:
        status = self.context.stations[name].status
        page.add("clock_steps_total", "Millisecond steps of the receiver's clock.", status.clock_steps)
        for clock in () if stale else status.clocks:
            own = page.labelled(system=clock.system.abbreviation)
            text = "The receiver's clock minus the system's time, by code."
            own.add("clock_offset_seconds", text, clock.offset_s)
            own.add("clock_sigma_seconds", "Standard deviation of that offset.", clock.sigma_s)
            own.add(
                "clock_info", "The codes that the offset refers to.", 1, signals=pair_name(clock.code_pair)
            )
