"""What is known about a station apart from its observations."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from gnssd.core.arrays import Floats, Vector
from gnssd.core.geodesy import enu_axes


@dataclass(frozen=True, slots=True, kw_only=True)
class StationInfo:
    """Each source states some of the fields and leaves the rest None."""

    marker_name: str | None = None
    marker_number: str | None = None
    country: str | None = None  # ISO 3166, three letters
    observer: str | None = None
    agency: str | None = None
    marker_m: Vector | None = None  # ECEF
    antenna_enu_m: Vector | None = None  # the antenna's reference point, from the marker
    antenna_type: str | None = None  # without the radome
    antenna_radome: str | None = None
    antenna_serial: str | None = None
    receiver_type: str | None = None
    receiver_firmware: str | None = None
    receiver_serial: str | None = None
    glonass_biases_m: tuple[tuple[str, float], ...] | None = None  # code-phase, such as ("C1C", 0.0)
    phase_shifts: tuple[str, ...] | None = None  # the SYS / PHASE SHIFT records of a RINEX input

    def updated(self, newer: StationInfo) -> StationInfo:
        """These facts, overruled by those that `newer` states."""
        values = {field.name: getattr(newer, field.name) for field in fields(self)}
        return replace(self, **{name: value for name, value in values.items() if value is not None})

    def antenna_m(self) -> Floats | None:
        """The antenna's reference point, ECEF."""
        if self.marker_m is None:
            return None
        marker_m = np.array(self.marker_m)
        return np.asarray(marker_m + np.array(self.antenna_enu_m or (0, 0, 0)) @ enu_axes(marker_m))
