"""Solves one baseline by replaying two stations' files."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from gnssd.config import Config
from gnssd.config.baselines import BaselineSolutionsConfig
from gnssd.config.stations import StationConfig
from gnssd.core.arrays import Floats
from gnssd.core.errors import ConfigError, GnssdError
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.estimate.baseline.solution import WHOLE_RUN, Solution
from gnssd.features.baselines import REASONS, Baselines
from gnssd.tools.replay import Replay

ROLES = "BASE", "ROVER"


@dataclass(frozen=True, slots=True)
class Occupation:
    file: Path
    info: StationInfo
    origin: str  # of the position in `info`


@dataclass(frozen=True, slots=True, eq=False)
class Surveyed:
    base: Occupation
    rover: Occupation
    whole: Solution
    parts: list[Solution]
    stated_m: Floats | None


def survey(
    files: tuple[Path, Path],
    stations: tuple[StationConfig, StationConfig],
    products: Sequence[Path],
    options: BaselineSolutionsConfig,
    start: GpsTime | None,
    on_epoch: Callable[[GpsTime], None],
) -> Surveyed:
    options = options.model_copy(update={"periods_s": [WHOLE_RUN, *options.periods_s]})
    solutions: list[Solution] = []
    with TemporaryDirectory() as scratch:
        config = Config.model_validate(
            {"output": {"directory": Path(scratch), "folders": ["baseline"]}, "baselines": [ROLES]}
        ).model_copy(
            update={"stations": dict(zip(ROLES, stations, strict=True)), "baseline_solutions": options}
        )
        named = [f"{role}={file}" for role, file in zip(ROLES, files, strict=True)]
        job = Replay([*named, *(str(path) for path in products)], config, start)
        feature = job.engine.feature(Baselines)
        feature.subscribe(lambda _, solution: solutions.append(solution))
        job.run(on_epoch)
    ends = []
    for role, file in zip(ROLES, files, strict=True):
        if (station := job.engine.stations.get(role)) is None:
            raise ConfigError(f"{file}: it holds no observations (the order is BASE ROVER NAV...)")
        ends.append(Occupation(file, station.status.info, station.pipeline.locator.origin))
    (baseline,) = feature.baselines
    # A new antenna height starts a new solution.
    wholes = [each for each in solutions if each.period_s == WHOLE_RUN]
    if not wholes:
        raise GnssdError(f"no solution: {REASONS[feature.withheld(baseline) or 'converging']}")
    parts = [each for each in solutions if each.period_s != WHOLE_RUN]
    return Surveyed(
        ends[0], ends[1], max(wholes, key=lambda each: each.epochs), parts, baseline.status.stated_m
    )
