"""SPP on one frequency with a chosen correction: for a rover, and for a station that monitors them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import Site
from gnssd.core.signals import System, sat_system, signal_band, signal_id
from gnssd.core.time import DAY_S, Sampler
from gnssd.estimate.pairs import PairChooser, Pairs
from gnssd.estimate.ranges import Ionosphere
from gnssd.estimate.spp import Fix, solve_near, solve_position
from gnssd.pipeline.corrections import IONOSPHERE_FREE, NAMES, Corrections, uncorrected
from gnssd.pipeline.products import Products

SYSTEMS = System.GPS, System.GLONASS, System.GALILEO, System.BEIDOU, System.QZSS
_LARGEST_PDOP = 20  # tuned
REASONS = {
    "missing": "the correction is not there yet",
    "stale": "the correction is too old",
    "not_covered": "the correction does not cover this place and time, or contradicts the codes",
    "no_signal": "no satellite of the chosen systems has a code on the first frequency",
    "no_ephemeris": "no ephemeris covers the satellites",
    "one_frequency": "no satellite has codes on two frequencies",
    "no_solution": "the satellites above the mask are too few, or disagree",
    "weak_geometry": f"the satellites give a PDOP of over {_LARGEST_PDOP}",
}
_CIVIL = signal_id("1C")
_INTERVAL_S = 30


@dataclass(frozen=True, slots=True)
class RoverSettings:
    systems: tuple[System, ...] = SYSTEMS
    mask_deg: float = 15.0


class Rover:
    """Solves SPP with each correction. Where there is no position, its methods give one of REASONS."""

    def __init__(self, products: Products, corrections: Corrections, settings: RoverSettings) -> None:
        self.last_fix: Fix | None = None
        self._products, self._corrections, self._settings = products, corrections, settings
        self._chooser = PairChooser()

    def locate(self, epoch: Epoch, name: str) -> Fix | str:
        pairs, sky = self._pairs(epoch), self._products.sky(epoch.time)
        pairs = pairs[pairs.code_signal[:, 1] > 0] if name == IONOSPHERE_FREE else _first(pairs)
        guess_m = self.last_fix.ecef_m if self.last_fix else None
        solve = partial(solve_position, pairs, sky, guess_m=guess_m, mask_deg=self._settings.mask_deg)
        if isinstance(outcome := self._attempt(solve, pairs, name), Fix):
            self.last_fix = outcome
        return outcome

    def errors(self, epoch: Epoch, site: Site, names: Iterable[str]) -> dict[str, Floats | str]:
        """East, north and up from the antenna's true place, by correction. All share one geometry."""
        pairs, sky = self._pairs(epoch), self._products.sky(epoch.time)
        view = sky.view(site, epoch.time, pairs.sat, pairs.code_m[:, 0])
        single, dual = _first(pairs), pairs.code_signal[:, 1] > 0
        errors: dict[str, Floats | str] = {}
        for name in names:
            used, seen = (pairs[dual], view[dual]) if name == IONOSPHERE_FREE else (single, view)
            fix = self._attempt(
                partial(solve_near, used, seen, sky, mask_deg=self._settings.mask_deg), used, name
            )
            errors[name] = site.axes @ (fix.ecef_m - site.ecef_m) if isinstance(fix, Fix) else fix
        return errors

    def _pairs(self, epoch: Epoch) -> Pairs:
        """The pairs with the open code that a cheap receiver has, even where the P code is tracked too."""
        civil = (epoch.signal == _CIVIL) & (epoch.code_m > 0)
        other = (signal_band(epoch.signal) == 1) & ~civil & np.isin(epoch.sat, epoch.sat[civil])
        return self._chooser.choose(epoch[~other & np.isin(sat_system(epoch.sat), self._settings.systems)])

    def _attempt(self, solve: Callable[[Ionosphere], Fix | None], pairs: Pairs, name: str) -> Fix | str:
        if not len(pairs):
            return "one_frequency" if name == IONOSPHERE_FREE else "no_signal"
        if not self._products.sky(pairs.time).knows(pairs.sat).any():
            return "no_ephemeris"
        if isinstance(ionosphere := self._corrections.at(name, pairs.time), str):
            return ionosphere
        if fix := solve(ionosphere):
            return fix if fix.pdop <= _LARGEST_PDOP else "weak_geometry"
        modelled = name not in ("none", IONOSPHERE_FREE)
        return "not_covered" if modelled and solve(uncorrected) else "no_solution"


def _first(pairs: Pairs) -> Pairs:
    return replace(
        pairs, code_signal=np.where([True, False], pairs.code_signal, 0), code_m=pairs.code_m * [1, np.nan]
    )


class Monitor:
    """Positions a station as a rover would. Its results are replaced, never changed, so need no lock."""

    def __init__(self, products: Products, corrections: Corrections) -> None:
        self.latest: dict[str, Floats | str] = {}  # by correction: east, north and up, or why there are none
        self.history: dict[str, Floats] = {}  # of the last day: rows of GPS seconds, east, north and up
        self._rover = Rover(products, corrections, RoverSettings())
        self._sampler = Sampler(_INTERVAL_S)

    def update(self, epoch: Epoch, site: Site | None) -> None:
        """Solves a sampled epoch with each correction. `site` is the antenna's true place, if known."""
        if not self._sampler.accepts(epoch.time):
            return
        if site is None:
            self.latest = dict.fromkeys(NAMES, "no_position")
        else:
            self.latest = self._rover.errors(epoch, site, NAMES)
        self.history = {name: self._extended(name, epoch.time.seconds) for name in self.latest}

    def _extended(self, name: str, now_s: float) -> Floats:
        rows = self.history.get(name, np.empty((0, 4)))
        rows = rows[(now_s - DAY_S < rows[:, 0]) & (rows[:, 0] < now_s)]
        error_m = self.latest[name]
        return rows if isinstance(error_m, str) else np.vstack([rows, [now_s, *error_m]])
