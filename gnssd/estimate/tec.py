"""Slant and vertical TEC at one station: the carrier phase, levelled to the code."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Ledger, Rows, median
from gnssd.core.geodesy import Geodetic
from gnssd.core.signals import SAT_LIMIT, signal_band
from gnssd.core.time import GpsTime, Sampler
from gnssd.estimate import roti
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.receiver_bias import ReceiverBiases
from gnssd.models.shell import pierce_point, slant_factor
from gnssd.models.sky import Sky, View

MASK_DEG = 10.0
_CODE_NOISE_M = 0.3  # of the difference of two codes, at the zenith
_MULTIPATH_S = 120.0  # code errors last about this long
_LEVEL_FLOOR_TECU = 0.7
_YOUNG_SIGMA_TECU = 2.5
_SATELLITE_BIAS_M = 0.1
_LARGEST_SIGMA_TECU = 20.0
_ROTI_MASK_RAD = np.radians(30)  # multipath dominates below


@dataclass(frozen=True, slots=True, eq=False)
class TecSample(Rows):
    """A row per satellite. Slant TEC is NaN until its uncertainty has come down."""

    time: GpsTime
    place: Geodetic
    sat: Ints
    code_pair: Ints
    arc: Ints
    azimuth_rad: Floats
    elevation_rad: Floats
    slant_tecu: Floats
    sigma_tecu: Floats
    satellite_bias_known: Bools  # if not, it is estimated with the receiver's
    receiver_bias_tecu: Floats
    roti_tecu_per_min: Floats

    def __len__(self) -> int:
        return len(self.sat)

    @property
    def vertical_tecu(self) -> Floats:
        return self.slant_tecu / slant_factor(self.elevation_rad)

    def pierce_points(self) -> tuple[Floats, Floats]:
        return pierce_point(self.place.lat_rad, self.place.lon_rad, self.azimuth_rad, self.elevation_rad)

    def overhead_tecu(self) -> float:
        """The mean of vertical TEC, in which high and well-known rays count most."""
        good = self[np.isfinite(self.slant_tecu)]
        weight = np.sin(good.elevation_rad) ** 2 / (good.sigma_tecu**2 + 4)
        return float(weight @ good.vertical_tecu / weight.sum()) if len(good) else np.nan

    def highest_roti(self) -> float:
        return float(
            np.fmax.reduce(self.roti_tecu_per_min[self.elevation_rad >= _ROTI_MASK_RAD], initial=np.nan)
        )


class TecEstimator:
    def __init__(self) -> None:
        self._levels = Ledger(arc=0, weight=0.0, level_tecu=0.0, seen_s=0.0)
        self._biases = ReceiverBiases()
        self._roti = roti.Roti()
        self._slow = Sampler(roti.INTERVAL_S)

    def update(self, arcs: Arcs, view: View, sky: Sky) -> TecSample | None:
        rows = view.above(MASK_DEG) & np.isfinite(arcs.pairs.phase_m).all(axis=1)
        if not rows.any():
            return None
        arcs, view = arcs[rows], view[rows]
        pairs = arcs.pairs
        phase_tecu = -np.diff(pairs.phase_m)[:, 0] / pairs.metres_per_tecu
        level_tecu, level_sigma_tecu = self._level(arcs, view, phase_tecu)

        bands = pairs.sat[:, None], signal_band(pairs.code_signal)
        known = np.all(sky.group_delay_known[bands], axis=1)
        satellite_tecu = known * np.diff(sky.group_delay_m[bands])[:, 0] / pairs.metres_per_tecu
        biased_tecu = phase_tecu + level_tecu - satellite_tecu
        sigma_tecu = np.hypot(level_sigma_tecu, _SATELLITE_BIAS_M / pairs.metres_per_tecu)
        keys = pairs.code_pair * SAT_LIMIT + np.where(known, 0, pairs.sat)
        if self._slow.accepts(pairs.time):
            self._biases.add(pairs.time, keys, biased_tecu, sigma_tecu, view.azimuth_rad, view.elevation_rad)
            self._roti.update(pairs.time, pairs.sat, arcs.arc, phase_tecu)

        receiver_tecu, receiver_sigma_tecu = self._biases.of(keys)
        sigma_tecu = np.hypot(sigma_tecu, receiver_sigma_tecu)
        vertical_tecu = (biased_tecu - receiver_tecu) / slant_factor(view.elevation_rad)
        converged = (sigma_tecu < _LARGEST_SIGMA_TECU) & ~_is_wild(vertical_tecu, level_sigma_tecu)
        return TecSample(
            time=pairs.time,
            place=view.site.place,
            sat=pairs.sat,
            code_pair=pairs.code_pair,
            arc=arcs.arc,
            azimuth_rad=view.azimuth_rad,
            elevation_rad=view.elevation_rad,
            slant_tecu=np.where(converged, biased_tecu - receiver_tecu, np.nan),
            sigma_tecu=sigma_tecu,
            satellite_bias_known=known,
            receiver_bias_tecu=np.where(converged, receiver_tecu, np.nan),
            roti_tecu_per_min=self._roti.tecu_per_min[pairs.sat],
        )

    def _level(self, arcs: Arcs, view: View, phase_tecu: Floats) -> tuple[Floats, Floats]:
        """The mean of code less phase over each arc so far, and its standard deviation."""
        state, pairs = self._levels, arcs.pairs
        rows = state.rows(arcs.key)
        state.reset(rows[state["arc"][rows] != arcs.arc])
        code_tecu = np.diff(pairs.code_m)[:, 0] / pairs.metres_per_tecu
        independent = np.minimum((pairs.time.seconds - state["seen_s"][rows]) / _MULTIPATH_S, 1)
        weight = independent * (np.sin(view.elevation_rad) * pairs.metres_per_tecu / _CODE_NOISE_M) ** 2
        weight[arcs.code_fault] *= 1e-9
        state["weight"][rows] += weight
        miss_tecu = code_tecu - phase_tecu - state["level_tecu"][rows]
        state["level_tecu"][rows] += weight / state["weight"][rows] * miss_tecu
        state["arc"][rows], state["seen_s"][rows] = arcs.arc, pairs.time.seconds
        return state["level_tecu"][rows], np.sqrt(1 / state["weight"][rows] + _LEVEL_FLOOR_TECU**2)


def _is_wild(vertical_tecu: Floats, level_sigma_tecu: Floats) -> Bools:
    """A young arc far from the others: the first codes after acquisition can be off by tens of metres."""
    usual_tecu = median(vertical_tecu)
    return (level_sigma_tecu > _YOUNG_SIGMA_TECU) & (
        np.abs(vertical_tecu - usual_tecu) > 15 + abs(usual_tecu) / 2
    )
