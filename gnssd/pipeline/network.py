"""The estimators that take all stations' results together."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from gnssd.core.maps import Grid, TecMap
from gnssd.core.products import EstimatedBias
from gnssd.core.records import Notice
from gnssd.core.saved import Saved
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.estimate.ionosphere.biases import BiasesFromMap, calibrations, published_biases
from gnssd.estimate.ionosphere.field import Field, grid_for, render
from gnssd.estimate.ionosphere.filter import MapFilter
from gnssd.estimate.ionosphere.model import Model, spline_model
from gnssd.estimate.ionosphere.station_selection import StationSelection
from gnssd.estimate.klobuchar.refit import IssuedSet, Refitter
from gnssd.estimate.tec import TecSample
from gnssd.pipeline.network_time import STEP_S as STEP_S
from gnssd.pipeline.network_time import NetworkTime
from gnssd.pipeline.products import Products

_WAITING_SAMPLES = 400  # of a station that is ahead of the others


@dataclass(frozen=True, slots=True, kw_only=True)
class NetworkSettings:
    model: Model = field(default_factory=spline_model)
    grid_step_deg: float | None = None
    grid: bool = True
    klobuchar: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class NetworkResult:
    field: Field
    tec_map: TecMap | None
    biases: list[EstimatedBias]
    klobuchar: IssuedSet | None
    faulty: frozenset[str]
    notices: list[tuple[str, Notice]]  # each with its station


class NetworkPipeline:
    """Estimates the map, the biases and the Klobuchar set. The stations find them in `products`."""

    def __init__(self, products: Products, settings: NetworkSettings) -> None:
        self._products, self._settings = products, settings
        self.give_way: Callable[[], None] = lambda: None  # called between the pieces of a step
        # Where stations outlive this process: the run of each that its arcs' numbers belong to.
        self.terms: dict[str, int] | None = None
        self._time = NetworkTime(STEP_S)
        self._waiting: dict[str, deque[TecSample]] = defaultdict(lambda: deque(maxlen=_WAITING_SAMPLES))
        self._filter, self._roster = MapFilter(settings.model), StationSelection()
        self._guests: dict[str, BiasesFromMap] = defaultdict(BiasesFromMap)
        self._refitter = Refitter()
        self._grid: Grid | None = None
        self._field: Field | None = None

    @property
    def time(self) -> GpsTime | None:
        """The time of the latest map."""
        return self._field.time if self._field else None

    def save(self) -> Saved:
        """Gives the state to save, once there is a map."""
        assert self._field
        return {
            "filter": self._filter.save(with_arcs=self.terms is not None),
            "terms": self.terms,
            "satellites": self._field.satellites,
            "roster": self._roster.save(),
            "guests": {name: guest.save() for name, guest in self._guests.items()},
            "refitter": self._refitter.save(),
            "refit": self._products.refit.save() if self._products.refit else None,
        }

    def restore(self, saved: Saved, changed: set[str]) -> None:
        """Restores all or nothing. The biases and faults of the `changed` stations are left behind."""
        solver, roster, refitter = MapFilter(self._settings.model), StationSelection(), Refitter()
        terms = None if self.terms is None else dict(saved.get("terms") or {})
        solver.restore(saved["filter"], with_arcs=terms is not None)
        roster.restore(saved["roster"])
        refitter.restore(saved["refitter"])
        guests: dict[str, BiasesFromMap] = defaultdict(BiasesFromMap)
        for name in saved["guests"].keys() - changed:
            guests[name].restore(saved["guests"][name])
        for name in changed:
            solver.forget(name)
            roster.faulty.pop(name, None)
        refit = IssuedSet.restored(saved["refit"]) if saved["refit"] else None
        ionosphere = solver.field(saved["satellites"])
        stations = {name: guest.calibration() for name, guest in guests.items()} | calibrations(solver)

        self._filter, self._roster, self._refitter, self._guests = solver, roster, refitter, guests
        self._field, self.terms, products = ionosphere, terms, self._products
        products.field, products.calibrations, products.refit = ionosphere, stations, refit
        self._time.resume(ionosphere.time, ionosphere.stations)

    def forget(self, station: str) -> None:
        """Forgets a station that starts afresh, and will number its arcs from the beginning."""
        self._filter.forget(station)
        self._waiting.pop(station, None)
        self._guests.pop(station, None)
        known = self._products.calibrations
        self._products.calibrations = {name: known[name] for name in known if name != station}

    def add(self, station: str, sample: TecSample) -> NetworkResult | None:
        self._waiting[station].append(sample)
        mark = self._time.observe(station, sample.time)
        return self._step(mark, self._due(mark)) if mark else None

    def _due(self, mark: GpsTime) -> dict[str, TecSample]:
        """Each station's latest sample up to the mark. A late one still counts at the next step."""
        due = {}
        for station, waiting in self._waiting.items():
            while waiting and not 0 < waiting[0].time.round(1) - mark < HOUR_S:
                sample = waiting.popleft()
                if abs(mark - sample.time) < 2 * STEP_S:
                    due[station] = sample
        return {station: sample for station, sample in due.items() if len(sample)}

    def _step(self, mark: GpsTime, samples: dict[str, TecSample]) -> NetworkResult | None:
        if not (members := self._roster.choose(mark, samples)):
            return None
        self._field = ionosphere = self._filter.step(mark, members)
        notices = []
        for station, cause in self._roster.judge(mark, members, self._filter.fits).items():
            text = f"{cause}: the map leaves it out for {self._roster.faulty[station].term_s / HOUR_S:g} h"
            notices.append((station, Notice("faulty_station", text)))
            self._filter.forget(station)

        stations = calibrations(self._filter)
        for station in sorted(samples.keys() - members.keys()):
            self.give_way()
            stations[station] = self._guests[station].update(ionosphere, samples[station])
        self._products.field, self._products.calibrations = ionosphere, stations
        broadcast = self._products.broadcast_klobuchar(mark)
        issued = self._refitter.issue(ionosphere, members, broadcast) if self._settings.klobuchar else None
        self._products.refit = issued or self._products.refit
        return NetworkResult(
            field=ionosphere,
            tec_map=self._render(ionosphere),
            biases=published_biases(
                self._filter, {n: c for n, c in stations.items() if n not in self._roster.faulty}
            ),
            klobuchar=issued,
            faulty=frozenset(self._roster.faulty),
            notices=notices,
        )

    def _render(self, ionosphere: Field) -> TecMap | None:
        if not self._settings.grid:
            return None
        self._grid = grid_for(ionosphere, self._settings.grid_step_deg, self._grid)
        return render(ionosphere, self._grid)
