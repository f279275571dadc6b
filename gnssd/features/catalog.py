"""The list of all features. Import it before a configuration is read, so that their folders are known.

Their order here means nothing. A module in `_PRODUCTS` is imported by every replay, so it imports what is
slow to load, such as scipy, only where it needs it.
"""

from __future__ import annotations

from pkgutil import resolve_name

from gnssd.config.output import declare_folders
from gnssd.engine.feature import Feature

_PRODUCTS = (
    "baselines:Baselines",
    "broadcasts:Broadcasts",
    "cggtts:Cggtts",
    "code_clock:CodeClocks",
    "ionosphere_map:IonosphereMap",
    "links:Links",
    "ppp:PppSolutions",
    "quality:Quality",
    "tec:Roti",
    "tec:SlantTec",
    "vrs:VirtualBases",
)
_DAEMON_ONLY = (
    "disk:DiskWatch",
    "downloads:Downloads",
    "history:History",
    "monitors:Monitors",
    "retention:Retention",
    "stability:ClockStability",
    "state:StateKeeper",
)


def all_features(*, live: bool) -> list[type[Feature]]:
    """Loads the features, for an `Engine` to choose from."""
    return [resolve_name(f"gnssd.features.{name}") for name in (*_PRODUCTS, *(_DAEMON_ONLY if live else ()))]


declare_folders(folder for kind in all_features(live=False) for folder in kind.folders)
