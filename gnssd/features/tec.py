"""Each station's slant TEC and ROTI: their tables, metrics and findings."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from gnssd.core.time import HOUR_S, MINUTE_S
from gnssd.engine.feature import Delivery, Feature
from gnssd.estimate.disturbance import PERIOD_S
from gnssd.export.tables import RotiTable, TecTable
from gnssd.features.ionosphere_map import IonosphereMap
from gnssd.pipeline.station import StationResult
from gnssd.runtime.findings import Finding
from gnssd.runtime.metrics_page import Page

_PATIENCE_S = HOUR_S, 30 * MINUTE_S  # at the start, and later; by judgement
_CAUSES = {"one_frequency": "no satellite has two frequencies", "converging": "none is calibrated"}


class SlantTec(Feature):
    folders = ("tec",)
    estimators = ("tec",)
    needs = (IonosphereMap,)  # for the receivers' biases

    def setup(self) -> None:
        self._tables: dict[str, TecTable | None] = {}

    def add_station(self, name: str) -> None:
        self._tables[name] = self.context.stations[name].outputs.open("tec", lambda to: TecTable(to, name))

    def take_result(self, name: str, result: StationResult) -> None:
        if result.tec and (table := self._tables[name]):
            values = int(np.isfinite(result.tec.slant_tecu).sum())
            self.context.stations[name].outputs.write_new("tec", partial(table.add, result.tec), values)

    def add_station_metrics(self, page: Page, name: str, stale: bool) -> None:
        if not stale and (tec := self.context.stations[name].status.tec):
            page.add("vertical_tec_tecu", "Vertical TEC over the station.", tec.overhead_tecu())
            page.add("roti_tecu_per_minute", "The highest ROTI above 30 degrees.", tec.highest_roti())

    def station_deliveries(self, name: str) -> Iterator[Delivery]:
        if self.context.is_asked_for("tec"):
            reason = self.context.stations[name].status.withheld["tec"]
            lack = reason and f"it gives no TEC: {_CAUSES.get(reason, reason.replace('_', ' '))}"
            yield Delivery(name, "no_tec", lack, _PATIENCE_S, optional=reason == "one_frequency")


class Roti(Feature):
    """The rate of TEC index, and the disturbed periods that it shows."""

    folders = ("roti",)
    estimators = ("tec",)

    def setup(self) -> None:
        self._tables: dict[str, RotiTable | None] = {}

    def add_station(self, name: str) -> None:
        self._tables[name] = self.context.stations[name].outputs.open("roti", lambda to: RotiTable(to, name))

    def take_result(self, name: str, result: StationResult) -> None:
        if result.activity and (table := self._tables[name]):
            self.context.stations[name].outputs.write(partial(table.add, result.activity))

    def add_station_metrics(self, page: Page, name: str, stale: bool) -> None:
        if not stale and (disturbed := self._is_disturbed(name)) is not None:
            page.add("ionosphere_disturbed", "1 during a disturbed period, by ROTI.", disturbed)

    def station_findings(self, name: str) -> Iterator[Finding]:
        if self._is_disturbed(name):
            yield Finding(name, "disturbed", "the ionosphere is disturbed", fault=False)

    def _is_disturbed(self, name: str) -> bool | None:
        """Whether the latest period was disturbed. None without a recent one."""
        status = self.context.stations[name].status
        tec, activity = status.tec, status.activity
        return (
            activity.disturbed if tec and activity and abs(tec.time - activity.time) < 2 * PERIOD_S else None
        )
