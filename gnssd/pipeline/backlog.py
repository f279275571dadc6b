"""Keeps a folder of old products out of memory while the time of the data is not known yet."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from gnssd.core.ephemeris import Ephemeris
from gnssd.core.products import BiasProduct, Coordinates, PreciseClocks, PreciseOrbits
from gnssd.core.records import Record
from gnssd.core.time import DAY_S, GpsTime
from gnssd.pipeline.products import Products

_KEPT_S = 10 * DAY_S


class Backlog:
    """Each kind is judged by its own newest, since the kinds are published with different delays."""

    def __init__(self, products: Products) -> None:
        self._products = products
        self._newest: dict[Callable[[GpsTime], None], GpsTime] = {}

    def trim(self, records: Iterable[Record], today: GpsTime) -> None:
        """After each file. A date in the future does not count, so that a wrong one costs nothing."""
        for forget_before, time in filter(None, map(self._dated, records)):
            if time <= today:
                self._newest[forget_before] = max(self._newest.get(forget_before, time), time)
        for forget_before, time in self._newest.items():
            forget_before(time - _KEPT_S)

    def _dated(self, record: Record) -> tuple[Callable[[GpsTime], None], GpsTime] | None:
        products = self._products
        if isinstance(record, Ephemeris):
            return products.navigation.forget_before, record.toe
        if isinstance(record, PreciseOrbits | PreciseClocks):
            return products.precise.forget_before, record.start
        if isinstance(record, BiasProduct):
            return products.biases.forget_before, record.start
        return (products.coordinates.forget_before, record.start) if isinstance(record, Coordinates) else None
