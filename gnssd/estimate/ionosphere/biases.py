"""The differential code biases (DCB) that the map gives: for the stations' TEC, and for Bias-SINEX."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gnssd.core.constants import LIGHT_M_S
from gnssd.core.products import EstimatedBias
from gnssd.core.saved import Saved, ns_of, time_of
from gnssd.core.signals import BAND_HZ, System, signal_band
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.estimate.ionosphere.field import Field
from gnssd.estimate.ionosphere.filter import ARC, RECEIVER, SATELLITE, MapFilter
from gnssd.estimate.kalman import split_keys
from gnssd.estimate.pairs import split_pair
from gnssd.estimate.tec import Calibration, Estimate, TecSample
from gnssd.models.shell import metres_per_tecu

_PUBLISHED_SIGMA_S = 3e-9  # this and the next are tuned
_MAP_ERROR_S = 2 * HOUR_S  # an error of the map lasts about this long


def calibrations(solver: MapFilter) -> dict[str, Calibration]:
    """The arcs' offsets and the receiver biases of the stations in the filter."""
    names = list(solver.stations)
    found: dict[str, Calibration] = {}
    for kind, owner, number, _, estimate in _states(solver, ARC, RECEIVER):
        calibration = found.setdefault(names[owner], Calibration())
        (calibration.arc_offsets if kind == ARC else calibration.receiver_biases)[number] = estimate
    return found


class BiasesFromMap:
    """The receiver biases of a station outside the filter: what its rays have in excess of the map."""

    def __init__(self) -> None:
        self._sums: dict[int, Estimate] = {}  # by pair of codes: weighted sums of bias and of one
        self._last: GpsTime | None = None

    def save(self) -> Saved:
        return {"sums": [[pair, *sums] for pair, sums in self._sums.items()], "last_ns": ns_of(self._last)}

    def restore(self, saved: Saved) -> None:
        self._sums = {pair: Estimate(total, weight) for pair, total, weight in saved["sums"]}
        self._last = time_of(saved["last_ns"])

    def update(self, field: Field, sample: TecSample) -> Calibration:
        span_s, self._last = abs(field.time - self._last) if self._last else _MAP_ERROR_S, field.time
        sample = sample[np.isfinite(sample.satellite_bias_tecu)]
        if len(sample):
            excess_tecu = sample.phase_tecu + sample.level_tecu - sample.satellite_bias_tecu
            excess_tecu -= field.slant_tecu(sample.rays)
            variance = (
                field.sigma_tecu(sample.rays) ** 2
                + sample.level_sigma_tecu**2
                + sample.satellite_sigma_tecu**2
            )
            for pair in np.unique(sample.code_pair).tolist():
                own = sample.code_pair == pair
                # The map's error is much the same for all rays of an epoch, so they count as one.
                weight = min(span_s / _MAP_ERROR_S, 1) / variance[own] / own.sum()
                kept = np.exp(-span_s / DAY_S) * np.array(self._sums.get(pair, (0, 0)))
                self._sums[pair] = Estimate(kept[0] + weight @ excess_tecu[own], kept[1] + weight.sum())
        return self.calibration()

    def calibration(self) -> Calibration:
        biases = {
            pair: Estimate(total / weight, weight**-0.5) for pair, (total, weight) in self._sums.items()
        }
        return Calibration(receiver_biases=biases)


def published_biases(solver: MapFilter, stations: dict[str, Calibration]) -> list[EstimatedBias]:
    """The biases that are known well enough, on the datum of the satellite biases that were given."""
    rows: list[tuple[int | None, str | None, int, Estimate]] = [
        (sat, None, pair, Estimate(solver.given[key].tecu + tecu, sigma_tecu))
        for _, sat, pair, key, (tecu, sigma_tecu) in _states(solver, SATELLITE)
    ]
    for name, calibration in stations.items():
        rows += [(None, name, pair, estimate) for pair, estimate in calibration.receiver_biases.items()]
    biases = []
    for sat, station, pair, (tecu, sigma_tecu) in rows:
        system, first, second = split_pair(pair)
        seconds = _seconds_per_tecu(system, first, second)
        if sigma_tecu * seconds < _PUBLISHED_SIGMA_S:
            biases.append(
                EstimatedBias(sat, station, system, first, second, tecu * seconds, sigma_tecu * seconds)
            )
    return biases


def _seconds_per_tecu(system: System, first: int, second: int) -> float:
    """The DCB of one TECU. For GLONASS it is that of the middle channel, which is good to 0.5 %."""
    return float(
        np.diff(metres_per_tecu(BAND_HZ[system, [signal_band(first), signal_band(second)]]))[0] / LIGHT_M_S
    )


def _states(solver: MapFilter, *kinds: int) -> Iterator[tuple[int, int, int, int, Estimate]]:
    state = solver.state
    wanted = np.isin(split_keys(state.keys)[0], kinds)
    columns = *split_keys(state.keys), state.keys, state.mean, np.sqrt(np.diag(state.covariance))
    for kind, owner, number, key, tecu, sigma_tecu in zip(
        *(c[wanted].tolist() for c in columns), strict=True
    ):
        yield kind, owner, number, key, Estimate(tecu, sigma_tecu)
