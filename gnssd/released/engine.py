"""Released names of the engine and its features that the product no longer uses."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from gnssd.config import Config
from gnssd.config.settings import configured_station
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.engine import engine as present
from gnssd.engine.feature import Context, Feature, Station
from gnssd.engine.outputs import NavigationOutputs, ObservationOutputs
from gnssd.estimate.tec import TecSample
from gnssd.features.catalog import all_features
from gnssd.features.cggtts import Cggtts
from gnssd.features.code_clock import CodeClocks
from gnssd.features.ionosphere_map import PATIENCE_S, IonosphereMap, map_pipeline
from gnssd.features.quality import quality_findings
from gnssd.features.tec import Roti, SlantTec
from gnssd.pipeline.network import NetworkPipeline, NetworkResult
from gnssd.pipeline.products import Products
from gnssd.pipeline.quality import QualitySnapshot
from gnssd.pipeline.sample_order import SampleOrder
from gnssd.pipeline.station import StationPipeline, StationResult, StationSettings
from gnssd.runtime.findings import Finding
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Workers


def _map(context: Context) -> IonosphereMap | None:
    return next((each for each in context.features if isinstance(each, IonosphereMap)), None)


def engine_attribute(engine: present.Engine, name: str) -> Any:
    """An engine's `__getattr__`: its released members, and those that its context has now."""
    if name in vars(Engine):
        return vars(Engine)[name].__get__(engine)
    return getattr(object.__getattribute__(engine, "context"), name)


class Engine(present.Engine):
    """With the usual features."""

    def __init__(
        self, config: Config, products: Products, workers: Workers, journal: Journal, *, live: bool
    ) -> None:
        super().__init__(config, products, workers, journal, live=live, features=all_features(live=live))

    keep_house = present.Engine.expire_products
    chores = property(lambda self: self.deferred)
    network = property(lambda self: (found := _map(self.context)) and found.pipeline)

    def flush_network(self) -> None:
        self._outputs.flush()
        if found := _map(self.context):
            found.flush()

    def take_tec(self, name: str, sample: TecSample) -> None:
        if found := _map(self.context):
            found._add(name, sample)

    def take_map(self, result: NetworkResult) -> None:
        self.context.publish_map(result)


class _FeatureEngine:
    """A feature's `engine`: what it was made with, unless it has set another."""

    def __get__(self, feature: Feature | None, kind: type) -> object:
        return feature.context if feature else self


feature_engine = _FeatureEngine()


def wanted_features(config: Config, *, live: bool) -> Iterator[type[Feature]]:
    return iter(present.choose_features(all_features(live=live), config, live=live))


def network_pipeline(config: Config, products: Products, *, live: bool) -> NetworkPipeline | None:
    return map_pipeline(config, products) if IonosphereMap in wanted_features(config, live=live) else None


def station_settings(config: Config, name: str, *, live: bool) -> StationSettings:
    kinds = wanted_features(config, live=live)
    estimators = {each for kind in kinds for each in kind.estimators_of(config, name, live=live)}
    return configured_station(config, name, estimators)


class StationOutputs(ObservationOutputs):
    """With the files of the clock, TEC, ROTI and CGGTTS."""

    def __init__(
        self,
        name: str,
        config: Config,
        products: Products,
        workers: Workers,
        journal: Journal,
        from_stream: bool,
    ) -> None:
        super().__init__(name, config, products, workers, journal, from_stream)
        context = Context(config, products, workers, journal, live=False)
        self._station = Station(StationPipeline(configured_station(config, name), products), self, products)
        context.stations = {name: self._station}
        self._features = [kind(context) for kind in (CodeClocks, SlantTec, Roti, Cggtts)]
        for feature in self._features:
            feature.add_station(name)

    def describe(self, info: StationInfo) -> None:
        self._station.status.info = info
        super().describe(info)

    def add_result(self, result: StationResult) -> None:
        self.advance(result.time)
        for feature in self._features:
            feature.take_result(self._subject, result)


class NetworkOutputs(NavigationOutputs):
    """With the files of the map, the biases and the Klobuchar sets."""

    def __init__(self, config: Config, products: Products, workers: Workers, live: bool) -> None:
        super().__init__(config, products, workers, live)
        context = Context(config, products, workers, Journal(), live=live)
        context.keeps_state = False
        self._map = IonosphereMap(context)
        self._archives += self._map.outputs._archives

    def add_result(self, result: NetworkResult) -> None:
        self._map._write(result)


class MapInlet(Feature):
    """Gives the map, which now puts the samples in order by itself, this patience."""

    def __init__(self, engine: present.Engine, patience_s: float = PATIENCE_S) -> None:
        super().__init__(engine.context)
        self._map = engine.feature(IonosphereMap)
        self._map._order = SampleOrder(patience_s)
        self.expect_all()

    def expect_all(self) -> None:
        self._map.expect_all()

    def offer(self, name: str, sample: TecSample, arrived_s: float) -> None:
        self._map.offer(name, sample, arrived_s)

    def forget(self, name: str) -> None:
        self._map._order.forget(name)


def _saved_map_time(keeper: Feature) -> GpsTime | None:
    return keeper.context.feature(IonosphereMap).state.found_time


found_map_time = property(_saved_map_time)


def restore_network(self: Feature, time: GpsTime, *, patient: bool) -> None:
    self.context.feature(IonosphereMap).restore(time, patient=patient)


def station_findings(engine: present.Engine, name: str, quality: QualitySnapshot | str) -> Iterator[Finding]:
    """With those of this snapshot of its quality."""
    from gnssd.service.api.health import findings_of_station

    found = {each.key: each for each in findings_of_station(engine, name)}
    if (name, "silent") not in found:
        found = {each.key: each for each in quality_findings(name, quality)} | found
    yield from found.values()
