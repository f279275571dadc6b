"""Writes position/: each PPP solution, with its clock and its zenith tropospheric delay (ZTD)."""

from __future__ import annotations

import re
from pathlib import Path

from gnssd.estimate.ppp.solution import PppSolution
from gnssd.export.tables import Table

_COLUMNS = (
    "station x_m y_m z_m sigma_east_m sigma_north_m sigma_up_m clock_ns clock_sigma_ns zenith_delay_m "
    "zenith_sigma_m gradient_north_m gradient_east_m phase_rms_m satellites converged arc mode signals "
    "biases products"
)
_NO_NAME = re.compile(r"[^A-Za-z0-9_/-]+")  # a producer's name comes from a file


class PositionTable(Table):
    def __init__(self, folder: Path, station: str) -> None:
        super().__init__(folder / station, f"{station}_position", _COLUMNS.split())
        self._station = station

    def add(self, solution: PppSolution) -> None:
        numbers = (
            *solution.marker_m,
            *solution.sigma_enu_m,
            solution.clock_s * 1e9,
            solution.clock_sigma_s * 1e9,
            solution.zenith_delay_m,
            solution.zenith_sigma_m,
            *solution.gradients_m,
            solution.phase_rms_m,
        )
        cells = (
            self._station,
            *(f"{number:z.4f}" for number in numbers),
            f"{solution.satellites},{solution.converged:d},{solution.arc}",
            solution.mode,
            solution.signals,
            solution.biases,
            _NO_NAME.sub(" ", solution.products).strip(" -/"),
        )
        self.write_rows(solution.time, [",".join(cells)])
