"""Writes baseline/ and loops/: each period's baseline vectors, and the loop closures of triangles."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.estimate.baseline.loops import Closure
from gnssd.estimate.baseline.solution import Solution
from gnssd.export.tables import Table

_COLUMNS = (
    "from to dx_m dy_m dz_m fixed period_s first_gps_time epochs east_m north_m up_m length_m sigma_east_m "
    "sigma_north_m sigma_up_m cov_xx_m2 cov_xy_m2 cov_xz_m2 cov_yy_m2 cov_yz_m2 cov_zz_m2 "
    "displacement_east_m displacement_north_m displacement_up_m ratio ambiguities fixed_ambiguities "
    "unit_variance phase_rms_m satellites slips repaired_slips antennas_calibrated signals"
)


class BaselineTable(Table):
    def __init__(self, folder: Path, base: str, rover: str) -> None:
        super().__init__(folder / f"{base}-{rover}", f"{base}-{rover}_baseline", _COLUMNS.split())
        self._ends = base, rover

    def add(self, solution: Solution, nominal_m: Floats | None) -> None:
        cells = (
            *self._ends,
            *_metres(*solution.vector_m),
            f"{solution.fixed:d},{solution.period_s},{solution.start.iso()},{solution.epochs}",
            *_metres(*solution.enu_m, solution.length_m),
            *(f"{sigma_m:.5f}" for sigma_m in solution.sigma_enu_m),
            *(f"{value:.4e}" for value in solution.covariance_m2[np.triu_indices(3)]),
            *_metres(*solution.displacement_enu_m(nominal_m)),
            f"{solution.ratio:.1f}".replace("nan", ""),
            f"{solution.ambiguities},{solution.fixed_ambiguities},{solution.unit_variance:.3f}",
            *_metres(solution.phase_rms_m),
            f"{len(solution.by_satellite)},{solution.slips},{solution.repaired_slips},{solution.calibrated:d}",
            "; ".join(signal.name for signal in solution.by_signal),
        )
        self.write_rows(solution.time, [",".join(cells)])


class LoopTable(Table):
    def __init__(self, folder: Path, stations: tuple[str, str, str]) -> None:
        columns = "first second third east_m north_m up_m closure_m fixed period_s perimeter_m"
        super().__init__(folder / "-".join(stations), f"{'-'.join(stations)}_loop", columns.split())

    def add(self, closure: Closure) -> None:
        cells = (
            *closure.stations,
            *_metres(*closure.enu_m, closure.length_m),
            f"{closure.fixed:d},{closure.period_s},{closure.perimeter_m:.0f}",
        )
        self.write_rows(closure.time, [",".join(cells)])


def _metres(*values: float) -> list[str]:
    return [f"{value:z.4f}".replace("nan", "") for value in values]
