"""The daemon as a whole, for the status page and `gnssd status`. All of it blocks."""

from __future__ import annotations

import math
import time as host
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from http import HTTPStatus
from typing import Protocol, TypeVar

from gnssd.caster import Rover
from gnssd.core.version import __version__
from gnssd.engine.engine import Engine
from gnssd.estimate.tec import TecSample
from gnssd.features.history import History
from gnssd.features.ionosphere_map import WithheldError, current_field
from gnssd.features.quality import Quality
from gnssd.features.retention import Retention
from gnssd.pipeline.quality import QualitySnapshot
from gnssd.runtime.findings import Finding
from gnssd.runtime.journal import DAEMON
from gnssd.runtime.metrics_page import Page
from gnssd.service.api.answers import klobuchar_set
from gnssd.service.api.delivery import PROMPT_KINDS, product_name
from gnssd.service.api.query import Query, RefusedError
from gnssd.service.api.status_map import MapLayers, pierce_points
from gnssd.service.api.status_station import bare_summary, station_details, station_summary, with_findings
from gnssd.service.api.values import Json, fixed
from gnssd.service.api.watch import HealthWatch, one_set_of_stations
from gnssd.service.feed import Feed

VERSION = 1  # of /api/v1/status
MOST_ROVERS = 500
_PATIENCE_S = 5
_AGENT_CHARACTERS = 100
_BUG = {"withheld": "internal_error", "error": "a bug: see the daemon's log"}
_NO_ROVERS: Json = {"count": 0, "by_mountpoint": {}, "newest": []}

_T = TypeVar("_T")


class Cluster(Protocol):
    """What a node knows of the others."""

    def stations(self, own: list[Json]) -> list[Json]: ...
    def reported_findings(self, own: list[Finding]) -> Iterator[Finding]: ...
    def findings(self) -> Iterator[Finding]: ...
    def summary(self) -> Json: ...
    def details(self, name: str) -> Json | None: ...
    def samples(self) -> dict[str, TecSample]: ...
    def add_metrics(self, page: Page) -> None: ...


class Status:
    """Makes the status. For one thread at a time, apart from `own_stations` and `own_details`."""

    def __init__(
        self,
        engine: Engine,
        feeds: Mapping[str, Feed],
        is_working: Callable[[], bool],
        rovers: Callable[[], list[Rover]],
    ) -> None:
        self._engine, self._feeds, self._rovers = engine, feeds, rovers
        self.cluster: Cluster | None = None
        self._began_s = host.monotonic()
        self._layers = MapLayers(engine)
        self.watch = HealthWatch(engine, feeds, is_working, lambda: host.monotonic() - self._began_s)

    def own_stations(self) -> tuple[list[Json], list[Finding]]:
        engine = self._engine
        with one_set_of_stations(engine, _PATIENCE_S):
            findings = self.watch.review()
            starting = {each.subject for each in self.watch.deliveries.awaited if each.kind in PROMPT_KINDS}
            qualities: dict[str, QualitySnapshot | str] = self._part(
                DAEMON, engine.feature(Quality).snapshot, {}
            )

            def row(name: str) -> Json:
                quality = qualities.get(name, "no_data")
                summary = station_summary(engine, name, self._feeds.get(name), quality, [])
                return {**summary, "state": "waiting"} if name in starting else summary

            rows = [
                self._part(name, partial(row, name), bare_summary(name)) for name in sorted(engine.stations)
            ]
        return _marked(rows, findings), findings

    def own_details(self, name: str) -> Json | None:
        with one_set_of_stations(self._engine, _PATIENCE_S):
            return station_details(self._engine, name) if name in self._engine.stations else None

    def overview(self, _: Query) -> Json:
        engine, now_s, time = self._engine, host.monotonic(), self._engine.context.network_time()
        stations, findings = self.own_stations()
        summary = None
        if cluster := self.cluster:
            findings += self._part(DAEMON, lambda: list(cluster.reported_findings(findings)), [])
            stations = _marked(self._part(DAEMON, partial(cluster.stations, stations), stations), findings)
            summary = self._part(DAEMON, cluster.summary, None)
        awaited, is_faulty = self.watch.deliveries.awaited, any(finding.fault for finding in findings)
        is_waiting = (
            not time
            or any(row["state"] == "waiting" for row in stations)
            or any(each.kind in PROMPT_KINDS for each in awaited)
        )
        return {
            "version": VERSION,
            "release": __version__,
            "network": engine.config.caster.network,
            "gps_time": time.iso() if time else None,
            "uptime_s": round(now_s - self._began_s),
            "verdict": "unhealthy" if is_faulty else "waiting" if is_waiting else "healthy",
            "healthy": not is_faulty,
            "findings": [
                {"subject": each.subject, "kind": each.kind, "text": each.text, "fault": each.fault}
                for each in sorted(findings, key=lambda each: not each.fault)
            ],
            "awaited": [{"subject": each.subject, "product": product_name(each)} for each in awaited],
            "disk_free_gb": fixed(engine.feature(Retention).free_bytes / 1e9, 2),
            "stations": stations,
            "map": self._unless_withheld(self._map),
            "klobuchar": self._unless_withheld(self._klobuchar),
            "rovers": self._part(DAEMON, self._connected, _NO_ROVERS),
            **({"cluster": summary} if summary else {}),
        }

    def station(self, query: Query) -> Json:
        name = query.text("name")
        if details := self.own_details(name) or (self.cluster and self.cluster.details(name)):
            return details
        raise RefusedError(HTTPStatus.NOT_FOUND, "no_station", "name: no station has this name")

    def map(self, _: Query) -> Json:
        history = self._engine.feature(History).tec
        return {
            "layers": self._unless_withheld(self._layers.current),
            "pierce_points": self._part(DAEMON, self._pierce_points, {}),
            "history": {
                "station": history[-1].station if history else None,
                "gps_time": [point.time.iso() for point in history],
                "map_tecu": [fixed(point.map_tecu, 1) for point in history],
                "issued_tecu": [fixed(point.issued_tecu, 1) for point in history],
                "broadcast_tecu": [fixed(point.broadcast_tecu, 1) for point in history],
            },
        }

    def _part(self, subject: str, make: Callable[[], _T], instead: _T) -> _T:
        """A bug costs only its own part of the answer."""
        with self._engine.journal.guarding(subject, "a part of the status"):
            return make()
        return instead

    def _unless_withheld(self, answer: Callable[[], Json]) -> Json:
        with self._engine.journal.guarding(DAEMON, "a part of the status"):
            try:
                return answer()
            except WithheldError as withheld:
                return {"withheld": withheld.reason, "error": str(withheld)}
        return _BUG

    def _pierce_points(self) -> Json:
        return pierce_points(self._engine, self.cluster.samples() if self.cluster else {})

    def _map(self) -> Json:
        field, age_s = current_field(self._engine.context)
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


def _marked(rows: list[Json], findings: list[Finding]) -> list[Json]:
    own: dict[object, list[Finding]] = defaultdict(list)
    for finding in findings:
        own[finding.subject].append(finding)
    return [with_findings(row, own[row["name"]]) for row in rows]
