"""What a decoder or a file reader yields, whatever the format."""

from __future__ import annotations

from dataclasses import dataclass

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.maps import TecMap
from gnssd.core.products import (
    Antenna,
    BiasProduct,
    Coordinates,
    OceanLoading,
    Pole,
    PreciseClocks,
    PreciseOrbits,
)
from gnssd.core.ssr import Ssr, VtecModel
from gnssd.core.station import StationInfo


@dataclass(frozen=True, slots=True)
class Notice:
    """Something that an operator should know, from a layer that does not log.

    The service counts every notice by its kind, and logs a kind only now and then.
    """

    kind: str  # a short name from a fixed set, such as "duplicate_epoch": it becomes a metric label
    text: str
    stands_s: float = 0  # above 0, it is also a fault for so long, and the status page shows its text


Published = PreciseOrbits | PreciseClocks | BiasProduct | Antenna | OceanLoading | Pole | Coordinates
Record = Epoch | Ephemeris | KlobucharSet | Published | Ssr | TecMap | VtecModel | StationInfo | Notice


class OnceOnly:
    """Passes each notice the first time only, where a stream would give it with every message."""

    def __init__(self) -> None:
        self._told: set[Notice] = set()

    def __call__(self, *notices: Notice) -> list[Record]:
        new: list[Record] = [notice for notice in notices if notice not in self._told]
        self._told.update(notices)
        return new
