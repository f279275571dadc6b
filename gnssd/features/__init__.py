"""The parts that build on the engine's results. One that is not wanted is not even imported."""

from __future__ import annotations

from collections.abc import Iterator

from gnssd.config import Config
from gnssd.engine.feature import Feature


def wanted_features(config: Config, *, live: bool) -> Iterator[type[Feature]]:
    folders = set(config.output.folders)
    links = bool(config.links) and (live or "link" in folders)
    if live or "corrections" in folders:
        from gnssd.features.broadcasts import Broadcasts
        from gnssd.features.vrs import VirtualBases

        yield from (VirtualBases, Broadcasts)
    if live or links or folders & {"clock/ppp", "position"}:
        from gnssd.features.ppp import PppSolutions
        from gnssd.features.ssr import SsrWatch

        yield from (PppSolutions, SsrWatch)
    if links:
        from gnssd.features.links import Links

        yield Links
    if live or links or "cggtts" in folders:
        from gnssd.features.steering import SteeringWatch

        yield SteeringWatch
    if config.baselines and (live or folders & {"baseline", "loops"}):
        from gnssd.features.baselines import Baselines

        yield Baselines
    if live or "quality" in folders:
        from gnssd.features.quality import Quality

        yield Quality
    if live:
        from gnssd.features.history import History
        from gnssd.features.monitors import Monitors
        from gnssd.features.retention import Retention
        from gnssd.features.stability import ClockStability

        yield from (Monitors, ClockStability, History, Retention)
    if live and "state" in folders:
        from gnssd.features.state import StateKeeper

        yield StateKeeper
    if live and config.products.downloads:
        from gnssd.features.downloads import Downloads

        yield Downloads
    if live:
        from gnssd.features.disk import DiskWatch

        yield DiskWatch  # the last to close, after the others' last writes
