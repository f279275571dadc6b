"""One station's observations as receivers at other places would have made them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.geodesy import Site
from gnssd.core.signals import L1_HZ
from gnssd.estimate.vrs.blending import code_corrections_m
from gnssd.estimate.vrs.delays import DelayDifferences, DelayModel
from gnssd.estimate.vrs.geometry import Sites
from gnssd.estimate.vrs.reference import Reference


class Mover:
    """A phase gets only smooth, modelled terms, so it keeps the source's ambiguity."""

    def __init__(self) -> None:
        self._sites: Sites | None = None
        self._delays = DelayDifferences()

    def move(
        self,
        source: Reference,
        others: Sequence[Reference],
        places: Sequence[Site],
        velocity_m_s: Floats,
        ionosphere: DelayModel,
    ) -> tuple[Floats, Floats]:
        """Codes in metres and phases in cycles, by place and cell. NaN below a place's horizon."""
        epoch, view, sat_row = source.epoch, source.view, source.sat_row
        every = (view.site, *(other.view.site for other in others), *places)
        if self._sites is None or self._sites.each != every:
            self._sites = Sites(every)
        sites, first = self._sites, 1 + len(others)

        shift_m, elevation_rad = sites.shift_m(view, velocity_m_s)
        shift_m = np.where(elevation_rad > 0, shift_m, np.nan)[first:, sat_row]
        delay_m = self._delays.update(sites, view, velocity_m_s, ionosphere)[:, sat_row]
        delay_m *= (L1_HZ / epoch.frequency_hz) ** 2
        correction_m = code_corrections_m(source, others, delay_m[1:first], sites.ecef_m[first:])
        return (
            epoch.code_m + shift_m + delay_m[first:] + correction_m,
            epoch.phase_cycles + (shift_m - delay_m[first:]) * epoch.frequency_hz / LIGHT_M_S,
        )
