"""One Kalman filter for the map's coefficients, the arcs' offsets and the code biases.

    geometry-free phase    =  slant TEC + arc offset
    code minus that phase  =  receiver bias + satellite bias - arc offset

The phase gives the shape, and with time the level too, as each satellite's slant changes. The code
ties the arcs to each other. The filter learns the noise of each layer and each station as it goes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, median
from gnssd.core.saved import Saved
from gnssd.core.signals import System, sat_system
from gnssd.core.time import DAY_S, GpsTime
from gnssd.estimate.ionosphere.activity import Activity
from gnssd.estimate.ionosphere.field import Field
from gnssd.estimate.ionosphere.model import Model
from gnssd.estimate.ionosphere.station_selection import Fit
from gnssd.estimate.kalman import KeyedFilter, Terms, Update, make_keys, split_keys
from gnssd.estimate.tec import TecSample
from gnssd.models.shell import Rays, slant_factor

ARC, RECEIVER, SATELLITE = 100, 101, 102

# The priors, random walks and limits from here on are tuned.
_ARC_SIGMA_TECU, _RECEIVER_SIGMA_TECU, _UNKNOWN_SATELLITE_TECU = 300.0, 100.0, 30.0
# Stands for small structure that a ray meets, and that no layer resolves.
_ARC_WALK_TECU2_PER_S = 0.08**2 / 300
_RECEIVER_WALK_TECU2_PER_S = 0.3**2 / DAY_S
_SATELLITE_MEMORY_S = 100 * DAY_S
_GLONASS_CHANNEL_TECU = 8.0  # each receiver delays each channel differently
_PHASE_NOISE_TECU = 0.03
_ROTI_MIN = 1.0  # times ROTI gives a ray's own roughness
_AGE_TECU_PER_S = 0.001
_OUTLIER_SIGMAS, _GROSS_SIGMAS = 3.0, 4.0
_FORGOTTEN = 0.8  # of its prior variance, at which an unused coefficient is dropped
_MOST_IDLE = 600
_ARC_PATIENCE_S = 900.0


@dataclass(frozen=True, slots=True, eq=False)
class _Batch:
    """One step's samples, joined."""

    tec: TecSample
    rays: Rays
    row: Ints  # of the station, among this step's
    station: Ints  # its lasting number
    age_s: Floats

    @property
    def arc_keys(self) -> Ints:
        return make_keys(ARC, self.station, self.tec.arc % 2**32)

    @property
    def receiver_keys(self) -> Ints:
        return make_keys(RECEIVER, self.station, self.tec.code_pair)

    @property
    def satellite_keys(self) -> Ints:
        return make_keys(SATELLITE, self.tec.sat, self.tec.code_pair)


@dataclass(slots=True)
class _Arc:
    seen: GpsTime
    weight: float = 0.0  # of the level that the filter has been given so far
    level_tecu: float = 0.0


@dataclass(frozen=True, slots=True)
class GivenBias:
    """A satellite's DCB from a product or an ephemeris. Its state is the departure from this."""

    tecu: float
    sigma_tecu: float
    source: int


class MapFilter:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.state = KeyedFilter()
        self.stations: dict[str, int] = {}
        self.given: dict[int, GivenBias] = {}
        self.fits: dict[str, Fit] = {}  # of the last step
        self._activity: Activity | None = None
        self._arcs: dict[int, _Arc] = {}

    def step(self, time: GpsTime, samples: Mapping[str, TecSample]) -> Field:
        """Takes each station's latest sample, from `time` or a little before."""
        batch = self._join(time, samples)
        places = {name: sample.unit_vector for name, sample in samples.items()}
        activity = Activity.following(self._activity, self.model, time, places)
        span_s = abs(time - self._activity.time) if self._activity else 0.0
        terms = self.model.terms(batch.rays)
        self._renew(activity, batch, terms)
        wander = self._advance(activity, span_s)
        self._activity = self._observe(activity, batch, terms, wander)
        return self.field(satellites=len(np.unique(batch.tec.sat)))

    def field(self, satellites: int) -> Field:
        assert self._activity
        return Field(self.state.part(split_keys(self.state.keys)[0] < ARC), self._activity, satellites)

    def save(self, *, with_arcs: bool = False) -> Saved:
        """Saves the state. Arcs are of use only if something tells whether a station has renumbered them."""
        assert self._activity
        return {
            "state": self.state.part((split_keys(self.state.keys)[0] != ARC) | with_arcs).save(),
            "arcs": [[key, a.seen.ns, a.weight, a.level_tecu] for key, a in self._arcs.items() if with_arcs],
            "stations": list(self.stations),
            "given": [[key, each.tecu, each.sigma_tecu, each.source] for key, each in self.given.items()],
            "activity": self._activity.save(),
        }

    def restore(self, saved: Saved, *, with_arcs: bool = False) -> None:
        self.state.restore(saved["state"])
        self._arcs = {key: _Arc(GpsTime(ns), *level) for key, ns, *level in saved.get("arcs", ())}
        if not with_arcs:
            self._drop(split_keys(self.state.keys)[0] == ARC)
        self.stations = {name: number for number, name in enumerate(saved["stations"])}
        self.given = {key: GivenBias(*values) for key, *values in saved["given"]}
        self._activity = Activity.restored(self.model, saved["activity"])

    def forget(self, station: str) -> None:
        """Drops a station's arcs and biases, which start afresh if it returns."""
        kind, owner, _ = split_keys(self.state.keys)
        self._drop(np.isin(kind, (ARC, RECEIVER)) & (owner == self.stations.get(station)))

    def _drop(self, states: Bools) -> None:
        for key in self.state.keys[states].tolist():
            self._arcs.pop(key, None)
        self.state = self.state.part(~states)

    def _join(self, time: GpsTime, samples: Mapping[str, TecSample]) -> _Batch:
        numbers = [self.stations.setdefault(name, len(self.stations)) for name in samples]
        parts = list(samples.values())
        counts = [len(part) for part in parts]
        rays = Rays.join([part.rays for part in parts])
        ages_s = [time - part.time for part in parts]
        columns = (np.repeat(values, counts) for values in (range(len(parts)), numbers, ages_s))
        return _Batch(TecSample.join(parts), rays, *columns)

    def _advance(self, activity: Activity, span_s: float) -> Floats:
        """The time update. Returns the variance that each state has gained."""
        keys = self.state.keys
        kind = split_keys(keys)[0]
        layer_memory = np.exp(-span_s / np.array([layer.memory_s for layer in self.model.layers]))
        memory = np.where(kind < ARC, layer_memory.take(kind, mode="clip"), 1)
        memory[kind == SATELLITE] = np.exp(-span_s / _SATELLITE_MEMORY_S)
        added = self._prior_variance(activity, keys) * (1 - memory**2)
        added[kind == ARC] = _ARC_WALK_TECU2_PER_S * span_s
        added[kind == RECEIVER] = _RECEIVER_WALK_TECU2_PER_S * span_s
        self.state.relax(memory, added)
        return np.asarray(added)

    def _prior_variance(self, activity: Activity, keys: Ints) -> Floats:
        kind = split_keys(keys)[0]
        variance = activity.variance(keys)
        variance[kind == ARC], variance[kind == RECEIVER] = _ARC_SIGMA_TECU**2, _RECEIVER_SIGMA_TECU**2
        variance[kind == SATELLITE] = [
            self.given[key].sigma_tecu ** 2 for key in keys[kind == SATELLITE].tolist()
        ]
        return variance

    def _renew(self, activity: Activity, batch: _Batch, terms: Terms) -> None:
        """Adds the states that this step needs, and drops those that tell nothing any more."""
        time = activity.time
        self._follow_given_biases(batch)
        for key in batch.arc_keys.tolist():
            self._arcs.setdefault(key, _Arc(time)).seen = time
        self._arcs = {key: arc for key, arc in self._arcs.items() if abs(time - arc.seen) <= _ARC_PATIENCE_S}

        state = self.state
        needed = np.unique(
            np.concatenate([terms.key, batch.arc_keys, batch.receiver_keys, batch.satellite_keys])
        )
        kind = split_keys(state.keys)[0]
        vagueness = np.diag(state.covariance) / self._prior_variance(activity, state.keys)
        idle = (kind < ARC) & ~np.isin(state.keys, needed)
        vaguest = min(_FORGOTTEN, np.sort(np.append(vagueness[idle], np.inf))[: _MOST_IDLE + 1][-1])
        ended = (kind == ARC) & ~np.isin(state.keys, list(self._arcs))
        new = needed[~state.find(needed)[1]]
        guess = dict(zip(batch.arc_keys.tolist(), (-batch.tec.level_tecu).tolist(), strict=True))
        mean = np.array([guess.get(key, 0.0) for key in new.tolist()])
        state.change(
            ~ended & ~(idle & (vagueness >= vaguest)), new, mean, self._prior_variance(activity, new)
        )

    def _follow_given_biases(self, batch: _Batch) -> None:
        """A new value replaces what the filter had learnt. A new source has another datum, so the
        receivers' biases of that pair go too; the arcs keep the level."""
        tec, changed, new_datums = batch.tec, [], []
        known = np.isfinite(tec.satellite_bias_tecu)
        sigma_tecu = np.where(known, tec.satellite_sigma_tecu, _UNKNOWN_SATELLITE_TECU)
        columns = (
            batch.satellite_keys,
            tec.code_pair,
            np.nan_to_num(tec.satellite_bias_tecu),
            sigma_tecu,
            tec.bias_source,
        )
        for key, pair, *values in zip(*(column.tolist() for column in columns), strict=True):
            given = GivenBias(*values)
            before = self.given.setdefault(key, given)
            if before.source != given.source or abs(before.tecu - given.tecu) > before.sigma_tecu / 10:
                self.given[key] = given
                changed.append(key)
                new_datums += [pair] * (before.source != given.source)
        if changed:
            kind, _, number = split_keys(self.state.keys)
            self._drop(np.isin(self.state.keys, changed) | ((kind == RECEIVER) & np.isin(number, new_datums)))
            for key in batch.arc_keys[np.isin(tec.code_pair, new_datums)].tolist():
                self._arcs.pop(key, None)

    def _new_levels(self, batch: _Batch) -> tuple[Ints, Floats, Floats]:
        """The rows whose level has firmed up, each with the value and variance that the new codes add."""
        tec = batch.tec
        channel_tecu = _GLONASS_CHANNEL_TECU * (sat_system(tec.sat) == System.GLONASS)
        weight = 1 / (tec.level_sigma_tecu**2 + channel_tecu**2)
        arcs = [self._arcs[key] for key in batch.arc_keys.tolist()]
        old_weight, old_tecu = np.array([(arc.weight, arc.level_tecu) for arc in arcs]).T
        rows = np.flatnonzero(weight > 1.5 * old_weight)
        for row in rows:
            arcs[row].weight, arcs[row].level_tecu = weight[row], tec.level_tecu[row]
        gained = (weight - old_weight)[rows]
        given_tecu = [self.given[key].tecu for key in batch.satellite_keys[rows].tolist()]
        return rows, (weight * tec.level_tecu - old_weight * old_tecu)[rows] / gained - given_tecu, 1 / gained

    def _observe(self, activity: Activity, batch: _Batch, terms: Terms, wander: Floats) -> Activity:
        """The measurement update. Returns the activity as these observations leave it."""
        count = len(batch.rays)
        rows, level_tecu, level_variance = self._new_levels(batch)
        code_rows, ones = count + np.arange(len(rows)), np.ones(len(rows))
        parts = [
            terms,
            Terms(np.arange(count), batch.arc_keys, np.ones(count)),
            Terms(code_rows, batch.arc_keys[rows], -ones),
            Terms(code_rows, batch.receiver_keys[rows], ones),
            Terms(code_rows, batch.satellite_keys[rows], ones),
        ]
        design = self.state.design(Terms.join(parts), count + len(rows))
        update = Update(self.state, design, np.concatenate([batch.tec.phase_tecu, level_tecu]))

        slant = slant_factor(batch.rays.elevation_rad)
        rough = (activity.roughness_tecu[batch.row] * slant) ** 2
        own = (_ROTI_MIN * np.nan_to_num(batch.tec.roti_tecu_per_min)) ** 2 + (
            _AGE_TECU_PER_S * batch.age_s
        ) ** 2
        noise = np.concatenate([rough + own + _PHASE_NOISE_TECU**2, level_variance])
        misfit, variance = update.weigh(noise)
        self.fits = dict(zip(activity.names, _fits(update, batch, rows, misfit[:count]), strict=True))
        excess = np.maximum(misfit**2 / _OUTLIER_SIGMAS**2 - variance, 0)
        if excess.any():
            misfit, variance = update.weigh(noise + excess)

        squares = np.array([(misfit / variance) ** 2, 1 / variance])[:, :count]
        activity = activity.with_roughness_learnt(batch.row, rough * squares)
        evidence = wander * np.array(update.evidence())
        update.apply()
        vertical_tecu = (batch.tec.phase_tecu - self.state.mean[self.state.find(batch.arc_keys)[0]]) / slant
        level_tecu = np.array([median(vertical_tecu[batch.row == n]) for n in range(len(activity.names))])
        return activity.with_layers_learnt(self.state.keys, evidence, level_tecu)


def _fits(update: Update, batch: _Batch, code_rows: Ints, misfit_tecu: Floats) -> list[Fit]:
    """How well each station's rays fit the prediction."""
    count, slant = batch.row.max() + 1, slant_factor(batch.rays.elevation_rad)
    flat = 1.0 * (np.concatenate([batch.row, batch.row[code_rows] + count])[:, None] == np.arange(2 * count))
    # A rise of vertical TEC, as at sunrise, shifts all rays too, but the low ones more.
    scores = np.array(update.shift_scores(flat, flat * np.pad(slant, (0, len(code_rows)))[:, None]))
    shifts, sizes = scores[0].reshape(2, count), np.hypot(*scores).reshape(2, count)
    # A gross fault shows in the neighbours too, but is best explained by its own station.
    worst = sizes.max(axis=1, keepdims=True)
    shifts[(worst > _GROSS_SIGMAS) & (sizes < worst)] = 0
    return [Fit(median(np.abs(misfit_tecu / slant)[batch.row == n]), *shifts[:, n]) for n in range(count)]
