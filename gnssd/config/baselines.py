"""The sections `baselines` and `baseline_solutions`."""

from __future__ import annotations

from typing import Annotated

from pydantic import AfterValidator, Field

from gnssd.config.schema import Section
from gnssd.config.stations import SystemName
from gnssd.config.values import StationName
from gnssd.core.time import DAY_S, HOUR_S
from gnssd.estimate.baseline.solution import BaselineSettings
from gnssd.estimate.ppp.solution import SYSTEMS

SHORTEST_PERIOD_S = 60


def _distinct(pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    seen: set[object] = set()
    for base, rover in pairs:
        # The name goes into files and labels, and a name with a hyphen can make two pairs' the same.
        ends, name = frozenset((base.upper(), rover.upper())), f"{base}-{rover}".upper()
        if len(ends) == 1:
            raise ValueError(f"[{base}, {rover}]: a baseline needs two different stations")
        if seen & {ends, name}:
            raise ValueError(f"the baseline {base}-{rover} is given twice")
        seen |= {ends, name}
    return pairs


def check_period(period_s: int) -> int:
    if period_s < SHORTEST_PERIOD_S or DAY_S % period_s:
        raise ValueError(f"must be at least {SHORTEST_PERIOD_S} seconds and divide a day, as 600 and 3600 do")
    return period_s


def check_interval(interval_s: int) -> int:
    if interval_s < 1 or 60 % interval_s:
        raise ValueError("must be a whole number of seconds that divides 60")
    return interval_s


Baselines = Annotated[list[tuple[StationName, StationName]], AfterValidator(_distinct)]


class BaselineSolutionsConfig(Section):
    periods_s: list[Annotated[int, AfterValidator(check_period)]] = Field(
        default=[HOUR_S, DAY_S], max_length=6
    )
    interval_s: Annotated[int, AfterValidator(check_interval)] = 30
    mask_deg: Annotated[float, Field(ge=3, le=45)] = 10
    systems: list[SystemName] = Field(default=list(SYSTEMS), min_length=1)
    ratio: Annotated[float, Field(ge=1.5, le=100)] = 3
    least_move_m: Annotated[float, Field(gt=0, le=10)] = 0.01

    def settings(self) -> BaselineSettings:
        return BaselineSettings(
            periods_s=tuple(sorted(set(self.periods_s))),
            interval_s=self.interval_s,
            mask_deg=self.mask_deg,
            systems=frozenset(self.systems),
            ratio=self.ratio,
            least_move_m=self.least_move_m,
        )
