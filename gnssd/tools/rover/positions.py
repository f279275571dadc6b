"""Computes a rover's SPP positions, as lines of NMEA or CSV."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from gnssd.core.arrays import Floats, Vector, as_vector
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import Site, enu_axes, to_geodetic
from gnssd.core.records import Notice
from gnssd.estimate.spp import Fix
from gnssd.formats.nmea import Gga, format_gga, format_gga_without_fix, format_rmc
from gnssd.pipeline.corrections import PREFERENCE
from gnssd.pipeline.rover import REASONS, Rover, RoverSettings
from gnssd.tools.rover.receiver import Receiver

AUTOMATIC = "auto"
CSV_HEADER = (
    "gps_time,station,x_m,y_m,z_m,lat_deg,lon_deg,height_m,sigma_east_m,sigma_north_m,sigma_up_m,"
    "clock_ns,satellites,hdop,correction\n"
)
_CORRECTION_AT_FAULT = "missing", "stale", "not_covered"


class Positions:
    def __init__(self, receiver: Receiver, settings: RoverSettings, correction: str, *, nmea: bool) -> None:
        self.solved: Counter[str] = Counter()  # by correction
        self.unsolved: Counter[str] = Counter()  # by reason
        self._receiver, self._correction, self._nmea = receiver, correction, nmea
        self._rover = Rover(receiver.products, receiver.corrections, settings)

    def lines(self, epoch: Epoch) -> str:
        name, fix = self._locate(epoch)
        utc = self._receiver.products.leaps.to_utc(epoch.time)
        if isinstance(fix, str):
            self.unsolved[fix] += 1
            self._receiver.take(Notice(fix, f"no position at {epoch.time}: {REASONS[fix]}"))
            return f"{format_rmc(utc, None)}\r\n{format_gga_without_fix(utc.day_s)}\r\n" if self._nmea else ""
        self.solved[name] += 1
        if not self._nmea:
            return self._row(fix, name)
        place = to_geodetic(self._marker_m(fix))
        gga = format_gga(Gga(place, utc.day_s, 1, fix.satellites, fix.hdop))
        return f"{format_rmc(utc, place)}\r\n{gga}\r\n"

    def last_position(self) -> Vector | None:
        """The last fix, or else the stated marker, for a GGA to the caster. For any thread."""
        fix = self._rover.last_fix
        return as_vector(fix.ecef_m) if fix else self._receiver.info.marker_m

    def summary(self) -> str:
        solved = ", ".join(f"{count} with {name}" for name, count in self.solved.most_common())
        lines = [f"{self.solved.total()} of {(self.solved + self.unsolved).total()} epochs have a position"]
        lines[0] += f": {solved}" if solved else ""
        return "\n".join(lines + [f"  {n} without: {REASONS[why]}" for why, n in self.unsolved.most_common()])

    def _locate(self, epoch: Epoch) -> tuple[str, Fix | str]:
        automatic = self._correction == AUTOMATIC
        for name in self._receiver.corrections.names(PREFERENCE) if automatic else [self._correction]:
            if (fix := self._rover.locate(epoch, name)) not in _CORRECTION_AT_FAULT:
                break
        return name, fix

    def _marker_m(self, fix: Fix) -> Floats:
        return np.asarray(
            fix.ecef_m - (self._receiver.info.antenna_enu_m or np.zeros(3)) @ enu_axes(fix.ecef_m)
        )

    def _row(self, fix: Fix, name: str) -> str:
        marker = Site(self._marker_m(fix))
        sigma_m = np.sqrt(np.diag(marker.axes @ fix.covariance_m2 @ marker.axes.T))
        cells = (
            str(fix.time),
            self._receiver.name,
            *(f"{value_m:.3f}" for value_m in marker.ecef_m),
            *(f"{math.degrees(angle):.8f}" for angle in marker.place[:2]),
            *(f"{value:.3f}" for value in (marker.place.height_m, *sigma_m, fix.clock_m / LIGHT_M_S * 1e9)),
            f"{fix.satellites},{fix.hdop:.2f},{name.partition(':')[0]}",
        )
        return ",".join(cells) + "\n"
