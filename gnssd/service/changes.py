"""What a new configuration changes in a running daemon, and what must wait for a restart."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from pydantic import BaseModel

from gnssd.config import Config
from gnssd.config.caster_settings import OWN_MOUNTPOINTS, access_of, has_caster
from gnssd.config.settings import source_settings
from gnssd.config.source import SourceConfig
from gnssd.config.stations import StationConfig
from gnssd.ingest.source import SourceSettings

_LIVE_KEYS = {"stations", "products.streams", "caster.users", "caster.public"}
_SWITCHES = {"caster", "cluster"}  # sections that count by being there


@dataclass(frozen=True, slots=True)
class Changes:
    """The sources and stations to end and to begin. One that has changed is among both."""

    config: Config  # the old one, with all that takes effect now
    ended_sources: list[str]
    begun_sources: dict[str, SourceSettings]
    ended_stations: list[str]
    begun_stations: list[str]
    waiting_keys: list[str]

    @classmethod
    def between(cls, old: Config, running: Mapping[str, SourceSettings], new: Config) -> Changes:
        """Compares two configurations. Reads the password files, so a new password is a change."""
        wanted = {name: source_settings(source) for _, name, source in new.sources()}
        before, after = _estimation(old), _estimation(new)
        live = {
            "stations": new.stations,
            "products": old.products.model_copy(update={"streams": new.products.streams}),
        }
        if has_caster(old) and has_caster(new):
            access = {"users": new.caster.users, "public": new.caster.public}
            live["caster"] = old.caster.model_copy(update=access)
        return cls(
            old.model_copy(update=live),
            _differing(running, wanted),
            {name: wanted[name] for name in _differing(wanted, running)},
            _differing(before, after),
            _differing(after, before),
            [*_waiting(old, new), *sorted(_SWITCHES & (old.model_fields_set ^ new.model_fields_set))],
        )

    def for_node(self, old: Config, held: Collection[str], fed: Collection[str]) -> Changes:
        """Narrows the changes to a cluster node, which runs only its own stations, and all streams."""
        stations = old.stations.keys() | self.config.stations.keys()
        elsewhere, unfed = stations - set(held), stations - set(fed)
        return replace(
            self,
            ended_sources=[name for name in self.ended_sources if name not in unfed],
            begun_sources={name: each for name, each in self.begun_sources.items() if name not in unfed},
            ended_stations=[name for name in self.ended_stations if name not in elsewhere],
            begun_stations=[name for name in self.begun_stations if name not in elsewhere],
        )

    def retrying(self, names: Collection[str], sources: Mapping[str, SourceSettings]) -> Changes:
        """Also ends and begins what an earlier reload has left half done. `sources` are the new ones."""
        again = sorted(names)
        return replace(
            self,
            ended_sources=list(dict.fromkeys((*self.ended_sources, *again))),
            begun_sources=self.begun_sources | {name: sources[name] for name in again if name in sources},
            ended_stations=list(dict.fromkeys((*self.ended_stations, *again))),
            begun_stations=list(dict.fromkeys((*self.begun_stations, *self.config.stations.keys() & again))),
        )

    def __str__(self) -> str:
        ended = {*self.ended_sources, *self.ended_stations}
        begun = {*self.begun_sources, *self.begun_stations}
        groups = ("added", begun - ended), ("removed", ended - begun), ("changed", ended & begun)
        words = [f"{what} {', '.join(sorted(names))}" for what, names in groups if names]
        return "; ".join(words) or "no station or stream has changed"


def opened_mountpoints(old: Config, new: Config) -> list[str]:
    """The mountpoints that need no login now, though they did or, if new, would have."""
    before, after = access_of(old.caster), access_of(new.caster)
    names = (*new.stations, *OWN_MOUNTPOINTS) if has_caster(new) else ()
    return [name for name in names if after.is_public(name) and not before.is_public(name)]


def _differing(these: Mapping[str, object], those: Mapping[str, object]) -> list[str]:
    return [name for name in these if these[name] != those.get(name)]


def _estimation(config: Config) -> dict[str, list[object]]:
    """A station keeps its estimators when only the way to its stream changes."""
    keys = [key for key in StationConfig.model_fields if key not in SourceConfig.model_fields]
    return {name: [getattr(station, key) for key in keys] for name, station in config.stations.items()}


def _waiting(old: BaseModel, new: BaseModel, prefix: str = "") -> Iterator[str]:
    for key, value in old:
        if prefix + key in _LIVE_KEYS:
            continue
        if isinstance(value, BaseModel):
            yield from _waiting(value, getattr(new, key), f"{prefix}{key}.")
        elif value != getattr(new, key):
            yield prefix + key
