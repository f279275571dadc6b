"""Rounds numbers and arrays for JSON."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from gnssd.core.arrays import Floats

Json = Mapping[str, object]


def rounded(value: float) -> float | None:
    """Rounds to five digits. NaN becomes None, since JSON has none."""
    return float(f"{value:.5g}") if math.isfinite(value) else None


def fixed(value: float | None, decimals: int) -> float | None:
    return round(float(value), decimals) if value is not None and math.isfinite(value) else None


def column(values: Floats, decimals: int) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in np.round(values, decimals).ravel().tolist()]
