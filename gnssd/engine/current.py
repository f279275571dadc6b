"""The network's products while they are fit to serve. For any thread, and quick."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gnssd.core.errors import GnssdError
from gnssd.core.time import MINUTE_S, GpsTime
from gnssd.engine.feature import Context
from gnssd.estimate.klobuchar.refit import IssuedSet

if TYPE_CHECKING:
    from gnssd.estimate.ionosphere.field import Field

LIFE_S = 15 * MINUTE_S  # three steps of the filter
_CAUSES = {
    "no_tec": "no station has given enough calibrated TEC yet",
    "stale": "the stations are silent, or the last one made is over 15 minutes from their data",
    "uncertain": "its uncertainty is more than the message can state",
}


class WithheldError(GnssdError):
    def __init__(self, product: str, reason: str) -> None:
        self.product, self.reason = product, reason
        super().__init__(f'the product "{product}" is withheld: {_CAUSES[reason]}')


def age_s(engine: Context, product: str, made: GpsTime) -> float:
    """From `made` to the live stations' latest epoch. Raises WithheldError if none is near it."""
    ages_s = (time - made for time in engine.live_times())
    if (oldest_s := max((age for age in ages_s if abs(age) < LIFE_S), default=None)) is None:
        raise WithheldError(product, "stale")
    return oldest_s


def current_field(engine: Context) -> tuple[Field, float]:
    """The ionosphere map, and its age in seconds. Raises WithheldError."""
    if (result := engine.latest_map) is None:
        raise WithheldError("map", "no_tec")
    return result.field, age_s(engine, "map", result.field.time)


def current_set(engine: Context) -> tuple[IssuedSet, float]:
    """The issued Klobuchar set, and its age in seconds. Raises WithheldError."""
    if (issued := engine.products.refit) is None:
        raise WithheldError("klobuchar", "no_tec")
    return issued, age_s(engine, "klobuchar", issued.time)
