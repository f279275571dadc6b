"""A station that positions itself as a user would, to show what each correction is worth."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import Site
from gnssd.core.time import DAY_S, Sampler
from gnssd.pipeline.corrections import NAMES, Corrections
from gnssd.pipeline.products import Products
from gnssd.pipeline.rover import Rover, RoverSettings

_INTERVAL_S = 30


class Monitor:
    """`latest` and `history` are replaced, never changed in place, so a reader needs no lock."""

    def __init__(self, products: Products, corrections: Corrections) -> None:
        self.latest: dict[str, Floats | str] = {}  # by correction: east, north and up, or why there are none
        self.history: dict[str, Floats] = {}  # of the last day: rows of GPS seconds, east, north and up
        self._rover = Rover(products, corrections, RoverSettings())
        self._sampler = Sampler(_INTERVAL_S)

    def update(self, epoch: Epoch, site: Site | None) -> None:
        """`site` is the antenna's true place, if that is known."""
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
