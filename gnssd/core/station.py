"""What is known about a station apart from its observations."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields, replace

import numpy as np

from gnssd.core.arrays import Floats, Vector, as_vector
from gnssd.core.geodesy import enu_axes

NOWHERE = "nowhere"
OTHER_DATUM_M = 2.5  # more than a national datum differs from ITRF


@dataclass(frozen=True, slots=True, kw_only=True)
class StationInfo:
    """A station's metadata. Each source states some of the fields and leaves the rest None."""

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
    # Whether code and phase are aligned already, as message 1230 says. The biases do not tell.
    glonass_aligned: bool | None = field(default=None, compare=False)
    phase_shifts: tuple[str, ...] | None = None  # the SYS / PHASE SHIFT records of a RINEX input
    # "1005" or "1006" if the source has stated the antenna's point, and the marker only follows from that.
    # NOWHERE if the latest such message has no place on Earth, so that an earlier one still stands.
    placed_by: str | None = field(default=None, compare=False)

    def updated(self, newer: StationInfo) -> StationInfo:
        """These facts, overruled by those that `newer` states."""
        values = {each.name: getattr(newer, each.name) for each in fields(self)}
        return replace(self, **{name: value for name, value in values.items() if value is not None})

    def antenna_m(self) -> Floats | None:
        """The antenna's reference point, ECEF."""
        if self.marker_m is None:
            return None
        marker_m = np.array(self.marker_m)
        return np.asarray(marker_m + np.array(self.antenna_enu_m or (0, 0, 0)) @ enu_axes(marker_m))

    def with_antenna_at(self, antenna_m: Floats | Vector) -> StationInfo:
        """These facts for an antenna at this position, with the marker where the offset then puts it."""
        antenna_m = np.array(antenna_m)
        marker_m = antenna_m - np.array(self.antenna_enu_m or (0, 0, 0)) @ enu_axes(antenna_m)
        return replace(self, marker_m=as_vector(marker_m))

    @property
    def antenna_name(self) -> str:
        """The antenna's name as the IGS writes it, with the radome in columns 17 to 20."""
        return f"{self.antenna_type or '':16}{self.antenna_radome or ''}".rstrip()


def is_near(served_m: Floats | Vector | None, rough_m: Floats | Vector) -> bool:
    """Whether a position may stand against that of a young survey, which wanders as a base must not."""
    return served_m is not None and math.dist(served_m, rough_m) < OTHER_DATUM_M
