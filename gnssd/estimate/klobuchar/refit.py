"""Refits Klobuchar sets for the minutes ahead, and issues them while they beat the broadcast one."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from gnssd.core.saved import Saved
from gnssd.core.time import GpsTime
from gnssd.estimate.ionosphere.station_selection import spread
from gnssd.estimate.klobuchar.fit import Parameters, Target, fit
from gnssd.estimate.klobuchar.proxy_rover import ProxyRover, klobuchar_rays, rover_rays
from gnssd.estimate.tec import TecSample
from gnssd.models.klobuchar import never_zero
from gnssd.models.shell import L1_M_PER_TECU, Rays

if TYPE_CHECKING:
    from gnssd.estimate.ionosphere.field import Field

MODELS = ("refit", "broadcast", "extended")
# Tuned.
_HELD_SETS = 3  # a rover's set is one, two or three steps old
_HOLD_S = 1200.0
_MOST_STATIONS = 8
# Ratios of the refit's errors to the broadcast set's: at the average station, and at the worst served.
_TAKE_OVER = 0.9, 0.95
_HAND_BACK = 0.95, 1.05
# A fit continues the errors of what rovers last had, so that taking over causes no jump.
_FOLLOWS = {"refit": "issued", "extended": "extended"}
_NEED_POWER = 4  # of a station's ratio, in its weight


class Errors(NamedTuple):
    """RMS of about the last hour, on data that came after each set. NaN until there is some."""

    position_m: float
    dstec_tecu: float


@dataclass(frozen=True, slots=True)
class IssuedSet:
    """The Klobuchar set that rovers get at one step, with each model's recent errors."""

    time: GpsTime
    coefficients: tuple[float, ...]
    source: Literal["refit", "broadcast"]
    extended: Parameters  # with a fitted night level; always our own fit
    errors: Mapping[str, Errors]  # for each of MODELS
    rays: int

    def __post_init__(self) -> None:
        extended = self.extended._replace(coefficients=never_zero(self.extended.coefficients))
        object.__setattr__(self, "coefficients", never_zero(self.coefficients))
        object.__setattr__(self, "extended", extended)

    def save(self) -> Saved:
        return {
            "time_ns": self.time.ns,
            "coefficients": self.coefficients,
            "source": self.source,
            "extended": self.extended,
            "errors": dict(self.errors),
            "rays": self.rays,
        }

    @classmethod
    def restored(cls, saved: Saved) -> IssuedSet:
        time, coefficients = GpsTime(saved["time_ns"]), tuple(saved["coefficients"])
        errors = {name: Errors(*saved["errors"][name]) for name in MODELS}
        return cls(
            time, coefficients, saved["source"], _parameters(*saved["extended"]), errors, saved["rays"]
        )


def _parameters(coefficients: list[float], night_s: float) -> Parameters:
    return Parameters(tuple(coefficients), night_s)


class Refitter:
    def __init__(self) -> None:
        self._proxies: dict[str, ProxyRover] = {}
        self._held: deque[tuple[GpsTime, dict[str, Parameters]]] = deque(maxlen=_HELD_SETS)
        self._winning = False

    def save(self) -> Saved:
        return {
            "stand_ins": {name: proxy.save() for name, proxy in self._proxies.items()},
            "held": [[time.ns, sets] for time, sets in self._held],
            "winning": self._winning,
        }

    def restore(self, saved: Saved) -> None:
        for name, each in saved["stand_ins"].items():
            self._proxies.setdefault(name, ProxyRover()).restore(each)
        for ns, sets in saved["held"]:
            self._held.append((GpsTime(ns), {name: _parameters(*each) for name, each in sets.items()}))
        self._winning = saved["winning"]

    def issue(
        self, field: Field, samples: Mapping[str, TecSample], broadcast: tuple[float, ...] | None
    ) -> IssuedSet | None:
        """Fits and issues a set for the time of the map. None if no station has enough calibrated rays."""
        usable = {name: seen for name, sample in samples.items() if (seen := rover_rays(sample))}
        if not usable:
            return None
        order = spread({name: sample.unit_vector for name, sample in usable.items()}, self._proxies)
        chosen = sorted(islice(order, _MOST_STATIONS))
        self._proxies = {name: self._proxies.get(name) or ProxyRover() for name in chosen}
        for name, proxy in self._proxies.items():
            proxy.observe(usable[name])
        errors = self._score(field.time, broadcast)
        self._winning = self._wins()
        sets = self._fit(field)
        if broadcast:
            sets["broadcast"] = Parameters(broadcast)
        self._held.append((field.time, sets))
        source: Literal["refit", "broadcast"] = "refit" if self._winning or not broadcast else "broadcast"
        sets["issued"] = sets[source]
        rays = sum(len(proxy.sample) for proxy in self._proxies.values())
        return IssuedSet(field.time, sets[source].coefficients, source, sets["extended"], errors, rays)

    def _wins(self) -> bool:
        """Whether the refit is issued. A change makes every delay jump, so there is hysteresis."""
        ratios = np.array([proxy.ratio("refit", "broadcast") for proxy in self._proxies.values()])
        mean, worst = _HAND_BACK if self._winning else _TAKE_OVER
        ratios = ratios[np.isfinite(ratios)]
        return bool(len(ratios) and ratios.mean() < mean and ratios.max() < worst)

    def _score(self, time: GpsTime, broadcast: tuple[float, ...] | None) -> dict[str, Errors]:
        held = defaultdict(list)
        for made, sets in self._held:
            for name in sets if 0 < time - made <= _HOLD_S else ():
                held[name].append(sets[name])
        if broadcast and not held:
            # Until now, rovers have had the broadcast set.
            held["issued"].append(Parameters(broadcast))
        for proxy in self._proxies.values():
            proxy.score(held)
        errors = {}
        for name in MODELS:
            squares = [proxy.errors_m(name) ** 2 for proxy in self._proxies.values()]
            position_m, drift_m = np.sqrt(np.mean(squares, axis=0)).tolist()
            errors[name] = Errors(position_m, drift_m / L1_M_PER_TECU)
        return errors

    def _fit(self, field: Field) -> dict[str, Parameters]:
        """Fits each series to each ray's measured TEC, plus the change that the map forecasts for it."""
        proxies = list(self._proxies.values())
        predicted_rays = [(proxy, predicted) for proxy in proxies for predicted in proxy.predicted_rays()]
        now = [proxy.sample[predicted.row] for proxy, predicted in predicted_rays]
        ahead = Rays.join([predicted.rays for _, predicted in predicted_rays])
        before, after = np.split(field.slant_tecu(Rays.join([*(seen.rays for seen in now), ahead])), 2)
        delay_m = (TecSample.join(now).slant_tecu + after - before) * L1_M_PER_TECU
        rays, sets = klobuchar_rays(ahead), {}
        for name, followed in _FOLLOWS.items():
            target_m, weighing, start = delay_m.copy(), np.zeros((len(ahead), len(ahead))), 0
            needs = {proxy: _need(proxy, name) for proxy in proxies}
            for proxy, predicted in predicted_rays:
                rows = slice(start, start := start + len(predicted.row))
                error_m, form = proxy.fit_targets(followed, predicted)
                target_m[rows] += error_m
                weighing[rows, rows] = np.linalg.cholesky(form * needs[proxy] / len(predicted_rays))
            previous = self._held[-1][1][name] if self._held else None
            sets[name] = fit(Target(rays, target_m, weighing), previous, night=name == "extended")
        return sets


def _need(proxy: ProxyRover, name: str) -> float:
    """A station's weight. A badly served one counts more, or the fit would trade it for the others."""
    return float(np.clip(np.nan_to_num(proxy.ratio(name, "broadcast"), nan=1), 0.7, 2) ** _NEED_POWER)
