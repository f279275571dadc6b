"""Estimates a receiver's DCBs by the minimum-scatter method (after Ma and Maruyama, 2003).

A bias shifts slant TEC equally at all elevations, and so vertical TEC unequally. The biases are those
with which each epoch's vertical TEC scatters least about a smooth surface, over the last day.
"""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Floats, Ints, median
from gnssd.core.saved import Saved, ns_of, time_of
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.models.shell import central_angle_rad, slant_factor

# Tuned.
_WINDOW_S = DAY_S
_MASK_RAD = np.radians(15)
_CORRELATION_S = 2 * HOUR_S  # for which the ionosphere keeps its shape
_PRIOR_TECU = 200.0
_GRADIENT_TECU_PER_RAD = 60.0
_ROUGHNESS_TECU = 0.7
_USUAL_LEVEL_TECU = 15.0
_STRUCTURE_SHARE, _STRUCTURE_RAD = 0.08, 0.1  # crests and troughs, which a bias could imitate


class ReceiverBiases:
    """One bias per key, in TECU. The caller decides which rays share a key."""

    def __init__(self) -> None:
        self._columns: dict[int, int] = {}
        self._hours: dict[GpsTime, Floats] = {}  # normal equations, with the right side first
        self._epochs: dict[GpsTime, int] = {}
        self._bias = self._sigma = np.empty(0)
        self._since: GpsTime | None = None

    def save(self) -> Saved:
        return {
            "keys": list(self._columns),
            "hours": [[hour.ns, epochs] for hour, epochs in self._epochs.items()],
            "normals": np.array([self._hours[hour] for hour in self._epochs]),
            "bias_tecu": self._bias,
            "sigma_tecu": self._sigma,
            "since_ns": ns_of(self._since),
        }

    def restore(self, saved: Saved) -> None:
        self._place(np.array(saved["keys"], np.int64))
        self._bias[:], self._sigma[:] = saved["bias_tecu"], saved["sigma_tecu"]
        self._epochs = {GpsTime(ns): epochs for ns, epochs in saved["hours"]}
        self._hours = dict(zip(self._epochs, saved["normals"], strict=True))
        self._since = time_of(saved["since_ns"])

    def of(self, keys: Ints) -> tuple[Floats, Floats]:
        """The biases and their standard deviations."""
        columns = self._place(keys)
        return self._bias[columns], self._sigma[columns]

    def add(
        self,
        time: GpsTime,
        keys: Ints,
        slant_tecu: Floats,
        sigma_tecu: Floats,
        azimuth_rad: Floats,
        elevation_rad: Floats,
    ) -> None:
        """Takes an epoch of slant TEC that still holds the biases."""
        rows = np.flatnonzero(elevation_rad >= _MASK_RAD)
        if len(rows) < 3:
            return
        columns = self._place(keys[rows])
        vertical = 1 / slant_factor(elevation_rad[rows])
        design = np.zeros((len(rows), 1 + len(self._bias)))
        design[:, 0], design[np.arange(len(rows)), 1 + columns] = slant_tecu[rows] * vertical, vertical

        offset_rad = central_angle_rad(elevation_rad[rows]) * np.exp(1j * azimuth_rad[rows])
        apart_rad = np.abs(offset_rad[:, None] - offset_rad)
        level_tecu = abs(median((slant_tecu[rows] - self._bias[columns]) * vertical))
        if level_tecu < 4 * self._sigma[columns].min():  # the level is not known yet
            level_tecu = _USUAL_LEVEL_TECU
        covariance = (
            np.diag(_ROUGHNESS_TECU**2 + (sigma_tecu[rows] * vertical) ** 2)
            + _GRADIENT_TECU_PER_RAD**2 * np.outer(offset_rad, offset_rad.conj()).real
            + (_STRUCTURE_SHARE * level_tecu) ** 2 * np.exp(-0.5 * (apart_rad / _STRUCTURE_RAD) ** 2)
            + 1e4**2  # the level is free
        )
        normal = design.T @ np.linalg.solve(covariance, design)
        # An epoch that no biases can smooth, at a crest or in a bubble, counts for little.
        trial = np.r_[1, -self._solve(self._total() + normal)[0]]
        scatter = max(1.0, trial @ normal @ trial / (len(rows) - 2))
        hour = time.floor(HOUR_S)
        self._hours[hour] = self._hours.get(hour, 0) + normal / scatter
        self._epochs[hour] = self._epochs.get(hour, 0) + 1
        for old in [old for old in self._hours if not 0 <= hour - old < _WINDOW_S]:
            del self._hours[old], self._epochs[old]

        self._since = (
            time if self._since is None or len(self._hours) == self._epochs[hour] == 1 else self._since
        )
        span_s = min(abs(time - self._since), len(self._hours) * HOUR_S)
        independent = (1 + span_s / _CORRELATION_S) / sum(self._epochs.values())
        self._bias, self._sigma = self._solve(self._total() * min(independent, 1))

    def _total(self) -> Floats:
        return sum(self._hours.values(), np.zeros((1 + len(self._bias),) * 2))

    def _solve(self, normal: Floats) -> tuple[Floats, Floats]:
        covariance = np.linalg.inv(normal[1:, 1:] + np.eye(len(self._bias)) / _PRIOR_TECU**2)
        return covariance @ normal[1:, 0], np.sqrt(np.abs(np.diag(covariance)))

    def _place(self, keys: Ints) -> Ints:
        columns = [self._columns.setdefault(key, len(self._columns)) for key in keys.tolist()]
        if new := len(self._columns) - len(self._bias):
            self._bias = np.pad(self._bias, (0, new))
            self._sigma = np.pad(self._sigma, (0, new), constant_values=_PRIOR_TECU)
            self._hours = {hour: np.pad(normal, (0, new)) for hour, normal in self._hours.items()}
        return np.array(columns, np.int64)
