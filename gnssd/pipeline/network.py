"""The estimators that take all stations' results together."""

from __future__ import annotations

from dataclasses import dataclass

from gnssd.core.time import GpsTime
from gnssd.estimate.refit import IssuedSet, Refitter
from gnssd.estimate.tec import TecSample
from gnssd.pipeline.network_time import NetworkTime
from gnssd.pipeline.products import Products

STEP_S = 300


@dataclass(frozen=True, slots=True)
class NetworkResult:
    time: GpsTime
    klobuchar: IssuedSet | None


class NetworkPipeline:
    def __init__(self, products: Products) -> None:
        self._products = products
        self._time = NetworkTime(STEP_S)
        self._refitter = Refitter()

    def add(self, station: str, sample: TecSample) -> NetworkResult | None:
        self._refitter.add(sample)
        if (mark := self._time.observe(station, sample.time)) is None:
            return None
        issued = self._refitter.issue(mark)
        self._products.refit = issued or self._products.refit
        return NetworkResult(mark, issued)
