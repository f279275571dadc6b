"""The ionosphere's delay at some sites less that at the first of them, without any jump."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.geodesy import Site
from gnssd.core.signals import SAT_LIMIT
from gnssd.estimate.vrs.geometry import Sites
from gnssd.models.shell import Rays
from gnssd.models.sky import View

DelayModel = Callable[[Rays], Floats]  # metres on L1

_AHEAD_S = 30.0
_FORGOTTEN_S = 130.0  # every arc has ended after such a gap
_RAYS_AN_EPOCH = 600


class DelayDifferences:
    """Each moves in a straight line to where the model will be in half a minute.

    So a new map, which would look like a cycle slip to a rover, comes in gradually. And the map, which is
    slow to evaluate, is asked about few satellites at a time.
    """

    def __init__(self) -> None:
        self._sites: tuple[Site, ...] = ()
        self._delay_m = self._rate_m_s = np.empty((0, SAT_LIMIT))
        self._seen_s, self._aimed_s = np.full((2, SAT_LIMIT), -np.inf)

    def update(self, sites: Sites, view: View, velocity_m_s: Floats, model: DelayModel) -> Floats:
        """On L1, by site and satellite. The first site is the view's."""
        self._adopt(sites.each)
        sat, now_s = view.sat, view.time.seconds
        step_s = now_s - self._seen_s[sat]
        risen = np.abs(step_s) > _FORGOTTEN_S
        step_s[risen] = 0
        self._delay_m[1:, sat[risen]] = np.nan
        self._delay_m[:, sat] += self._rate_m_s[:, sat] * step_s
        self._seen_s[sat] = now_s
        ahead_s = max(_AHEAD_S, step_s.max(initial=0))

        def evaluate(rows: Ints, columns: Ints, later_s: float) -> Floats:
            position_m = view.position_m[columns] + later_s * velocity_m_s[columns]
            delay_m = model(sites.rays(np.append(0, rows), position_m, view.time + later_s))
            by_site_m = delay_m.reshape(-1, len(columns))
            return np.asarray(by_site_m[1:] - by_site_m[0])

        def aim(rows: Ints, columns: Ints) -> None:
            if len(rows) and len(columns):
                cells = np.ix_(rows, sat[columns])
                if (unset := np.isnan(self._delay_m[cells])).any():
                    self._delay_m[cells] = np.where(unset, evaluate(rows, columns, 0), self._delay_m[cells])
                self._rate_m_s[cells] = (evaluate(rows, columns, ahead_s) - self._delay_m[cells]) / ahead_s

        others = np.arange(1, len(sites.each))
        aim(others, np.flatnonzero(risen))
        self._aimed_s[sat[risen]] = now_s
        new = np.isnan(self._delay_m[:, sat])
        aim(np.flatnonzero(new.any(axis=1)), np.flatnonzero(new.any(axis=0)))

        age_s = np.abs(now_s - self._aimed_s[sat])
        share = max(_RAYS_AN_EPOCH // len(sites.each), int(2 * step_s.sum() / _AHEAD_S) + 1)
        due = np.argsort(-age_s)[: min(share, (age_s > _AHEAD_S - 0.5).sum())]
        aim(others, due)
        self._aimed_s[sat[due]] = now_s
        return self._delay_m[:, sat]

    def _adopt(self, sites: tuple[Site, ...]) -> None:
        """Keeps the state of the sites that stay."""
        if sites is self._sites:
            return
        before = {site: row for row, site in enumerate(self._sites)}
        rows = np.array([before.get(site, -1) for site in sites])
        blank = np.full(SAT_LIMIT, np.nan)
        self._delay_m, self._rate_m_s = (
            np.vstack([old, blank])[rows] for old in (self._delay_m, self._rate_m_s)
        )
        self._delay_m[0] = self._rate_m_s[0] = 0
        self._sites = sites
