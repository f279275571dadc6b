"""The daemon as a whole, for the status page and `gnssd status`. All of it blocks."""

from __future__ import annotations

import math
import time as host
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus
from typing import Protocol

from gnssd import __version__
from gnssd.estimate.tec import TecSample
from gnssd.export.caster import Rover
from gnssd.service.api.answers import klobuchar_set
from gnssd.service.api.health import Finding, service_findings, station_findings
from gnssd.service.api.query import Query, RefusedError
from gnssd.service.api.status_map import MapLayers, pierce_points
from gnssd.service.api.status_station import station_details, station_summary
from gnssd.service.api.values import Json, fixed
from gnssd.service.current import WithheldError, current_field
from gnssd.service.engine import Engine
from gnssd.service.features.history import History
from gnssd.service.features.quality import Quality
from gnssd.service.features.retention import Retention
from gnssd.service.feed import Feed
from gnssd.service.status_client import VERSION

MOST_ROVERS = 500
_PATIENCE_S = 5
_AGENT_CHARACTERS = 100


class Cluster(Protocol):
    """What a node knows of the others."""

    def stations(self, own: list[Json]) -> list[Json]: ...
    def findings(self) -> Iterator[Finding]: ...
    def summary(self) -> Json: ...
    def details(self, name: str) -> Json | None: ...
    def samples(self) -> dict[str, TecSample]: ...


class Status:
    """For one thread at a time, apart from `own_stations` and `own_details`."""

    def __init__(
        self,
        engine: Engine,
        feeds: Mapping[str, Feed],
        is_working: Callable[[], bool],
        rovers: Callable[[], list[Rover]],
    ) -> None:
        self._engine, self._feeds, self._is_working, self._rovers = engine, feeds, is_working, rovers
        self.cluster: Cluster | None = None
        self._began_s = host.monotonic()
        self._layers = MapLayers(engine)

    def own_stations(self) -> tuple[list[Json], list[Finding]]:
        engine, now_s = self._engine, host.monotonic()
        findings = [] if self._is_working() else [Finding("daemon", "stuck", "the pipeline is stuck")]
        with self._one_set_of_stations():
            findings += service_findings(engine, self._feeds, now_s - self._began_s)
            qualities = engine.feature(Quality).snapshot()
            for name in engine.stations:
                findings += station_findings(engine, name, qualities[name])
            own: dict[str, list[Finding]] = defaultdict(list)
            for finding in findings:
                own[finding.subject].append(finding)
            stations = [
                station_summary(engine, name, self._feeds.get(name), qualities[name], own[name])
                for name in sorted(engine.stations)
            ]
        return stations, findings

    def own_details(self, name: str) -> Json | None:
        with self._one_set_of_stations():
            return station_details(self._engine, name) if name in self._engine.stations else None

    def overview(self, _: Query) -> Json:
        engine, now_s, times = self._engine, host.monotonic(), self._engine.live_times()
        stations, findings = self.own_stations()
        if self.cluster:
            stations, findings = self.cluster.stations(stations), [*findings, *self.cluster.findings()]
        return {
            "version": VERSION,
            "release": __version__,
            "network": engine.config.caster.network,
            "gps_time": times[len(times) // 2].iso() if times else None,
            "uptime_s": round(now_s - self._began_s),
            "healthy": not any(finding.fault for finding in findings),
            "findings": [finding._asdict() for finding in sorted(findings, key=lambda f: not f.fault)],
            "disk_free_gb": fixed(engine.feature(Retention).free_bytes / 1e9, 2),
            "stations": stations,
            "map": _unless_withheld(self._map),
            "klobuchar": _unless_withheld(self._klobuchar),
            "rovers": self._connected(),
            **({"cluster": self.cluster.summary()} if self.cluster else {}),
        }

    def station(self, query: Query) -> Json:
        name = query.text("name")
        if details := self.own_details(name) or (self.cluster and self.cluster.details(name)):
            return details
        raise RefusedError(HTTPStatus.NOT_FOUND, "no_station", "name: no station has this name")

    def map(self, _: Query) -> Json:
        history = self._engine.feature(History).tec
        return {
            "layers": _unless_withheld(self._layers.current),
            "pierce_points": pierce_points(self._engine, self.cluster.samples() if self.cluster else {}),
            "history": {
                "station": history[-1].station if history else None,
                "gps_time": [point.time.iso() for point in history],
                "map_tecu": [fixed(point.map_tecu, 1) for point in history],
                "issued_tecu": [fixed(point.issued_tecu, 1) for point in history],
                "broadcast_tecu": [fixed(point.broadcast_tecu, 1) for point in history],
            },
        }

    @contextmanager
    def _one_set_of_stations(self) -> Iterator[None]:
        """A reload that hangs must not take the other routes with it."""
        if not self._engine.changing.acquire(timeout=_PATIENCE_S):
            raise RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, "reloading", "a reload is holding things up")
        try:
            yield
        finally:
            self._engine.changing.release()

    def _map(self) -> Json:
        field, age_s = current_field(self._engine)
        return {
            "gps_time": field.time.iso(),
            "age_s": round(age_s),
            "stations": len(field.stations),
            "satellites": field.satellites,
        }

    def _klobuchar(self) -> Json:
        answer, products = klobuchar_set(self._engine), self._engine.products
        return {**answer, "broadcast": products.refit and products.broadcast_klobuchar(products.refit.time)}

    def _connected(self) -> Json:
        rovers = sorted(self._rovers(), key=lambda rover: rover.connected_s)
        details = self._engine.config.http.rover_details
        return {
            "count": len(rovers),
            "by_mountpoint": dict(Counter(rover.mountpoint for rover in rovers).most_common()),
            "newest": [_rover(rover, details) for rover in rovers[:MOST_ROVERS]],
        }


def _rover(rover: Rover, details: bool) -> Json:
    """The page has no login, so who and where a rover is stays out unless the operator wants it."""
    shown: Json = {
        "mountpoint": rover.mountpoint,
        "agent": rover.agent[:_AGENT_CHARACTERS],
        "ntrip_version": rover.version,
        "tls": rover.tls,
        "connected_s": round(rover.connected_s),
        "bytes_sent": rover.bytes_sent,
        "fix_quality": rover.fix.quality if rover.fix else None,
    }
    if not details:
        return shown
    lat_rad, lon_rad, _ = rover.fix.place if rover.fix else (math.nan,) * 3
    place = {"lat_deg": fixed(math.degrees(lat_rad), 4), "lon_deg": fixed(math.degrees(lon_rad), 4)}
    return {**shown, "user": rover.user, "host": rover.host, "base": rover.base, **place}


def _unless_withheld(answer: Callable[[], Json]) -> Json:
    try:
        return answer()
    except WithheldError as withheld:
        return {"withheld": withheld.reason, "error": str(withheld)}
