"""Warns of a receiver that steers its clock, whose tracks show nothing of the reference clock."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice
from gnssd.engine.feature import Feature, without
from gnssd.pipeline.station import StationResult
from gnssd.runtime.metrics_page import Page

if TYPE_CHECKING:
    from gnssd.engine.engine import Engine

_WARNING = (
    "the stream says that the receiver steers its clock, so its CGGTTS tracks show nothing of "
    "the reference clock: for time transfer, turn clock steering off in the receiver"
)


class SteeringWatch(Feature):
    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self._steered: dict[str, bool] = {}

    def remove_station(self, name: str) -> None:
        self._steered = without(self._steered, name)

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        if epoch.clock_steered is None or epoch.clock_steered == self._steered.get(name):
            return
        self._steered = self._steered | {name: epoch.clock_steered}
        if epoch.clock_steered and self.engine.stations[name].pipeline.settings.tracks:
            self.engine.journal.note(name, Notice("clock_steered", _WARNING))

    def add_metrics(self, page: Page) -> None:
        for name, steered in self._steered.items():
            page.add(
                "clock_steered",
                "1 if the stream says that the receiver steers its clock.",
                steered,
                station=name,
            )
