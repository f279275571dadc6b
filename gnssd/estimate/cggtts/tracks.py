"""Computes CGGTTS tracks: REFSV and REFSYS as straight lines through 13 minutes of code (CGGTTS 2E)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gnssd.core.arrays import Floats, Vector
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, Message
from gnssd.core.geodesy import Site
from gnssd.core.signals import L1_HZ, SIGNAL_LIMIT, GlonassChannels, System, sat_system
from gnssd.estimate.cggtts.kinds import Code, channel_id, ephemeris_id, track_ephemeris
from gnssd.estimate.cggtts.windows import SHORTEST_TRACK_S, Window, fit_columns
from gnssd.formats.cggtts import DelayKind, Track
from gnssd.models.broadcast import EphemerisStore
from gnssd.models.group_delay import group_delays_m
from gnssd.models.klobuchar import KlobucharRays
from gnssd.models.orbits import GlonassOrbits, KeplerOrbits
from gnssd.models.sky import line_of_sight_m
from gnssd.models.troposphere import nato_delay_m

_MASK_DEG = 10  # at mid-track
_HORIZON_RAD = np.radians(5)


@dataclass(frozen=True, slots=True, kw_only=True)
class Delays:
    """A header's delays. With SYS or TOT, `internal_ns` includes those that are left at zero."""

    internal_ns: Mapping[str, float] = field(default_factory=dict)  # by label, such as "GPS P1"
    cable_ns: float = 0.0
    reference_ns: float = 0.0
    kind: DelayKind = "INT"

    def total_s(self, code: Code) -> float:
        return (self.internal_ns.get(code.label, 0) + self.cable_ns - self.reference_ns) * 1e-9


def window_ephemerides(
    window: Window, system: System, message: Message | None, store: EphemerisStore
) -> list[Ephemeris]:
    sats = np.unique(window.keys // SIGNAL_LIMIT)
    choices = (
        track_ephemeris(store, sat, message, window.start, window.middle)
        for sat in sats[sat_system(sats) == system].tolist()
    )
    return list(filter(None, choices))


def has_code(window: Window, system: System, code: Code) -> bool:
    sat, signal = np.divmod(window.keys, SIGNAL_LIMIT)
    return not set(signal[sat_system(sat) == system].tolist()).isdisjoint(code.signals)


class Passes:
    """One system's satellites through a window: what all its kinds of track share.

    Arrays are by sample and satellite.
    """

    def __init__(
        self, window: Window, ephemerides: list[Ephemeris], phase_center_m: Vector, klobuchar: Sequence[float]
    ) -> None:
        self._window, self._ephemerides = window, ephemerides
        self._sat = np.array([e.sat for e in ephemerides])
        self._group_delay_s = np.array([group_delays_m(e)[0] for e in ephemerides]) / LIGHT_M_S
        self._channels = GlonassChannels()
        glonass = [e for e in ephemerides if isinstance(e, GlonassEphemeris)]
        for ephemeris in glonass:
            self._channels.set(ephemeris.sat, ephemeris.channel)
        kepler = [e for e in ephemerides if isinstance(e, KeplerEphemeris)]
        orbits = GlonassOrbits(glonass) if glonass else KeplerOrbits(kepler)

        site, middle, offset_s = Site(np.array(phase_center_m)), window.middle, window.offset_s[:, None]
        sent_s = offset_s - self._any_code_s()
        states = orbits.at(middle, sent_s - orbits.at(middle, sent_s).clock_s)
        line_m = line_of_sight_m(site.ecef_m, states.position_m)
        angles = site.look_angles(line_m.reshape(-1, 3))
        azimuth, self._elevation = (angle.reshape(sent_s.shape) for angle in angles)
        self._azimuth_deg, self._elevation_deg = (
            np.degrees(fit_columns(window.offset_s, np.unwrap(angle, axis=0), 2)[0][0])
            for angle in (azimuth, self._elevation)
        )
        self._clock_s = states.clock_s
        self._path_s = np.linalg.norm(line_m, axis=-1) / LIGHT_M_S - states.relativity_s
        self._troposphere_s = nato_delay_m(site.place.height_m, np.maximum(self._elevation, 0.01)) / LIGHT_M_S
        rays = KlobucharRays.of(*site.place[:2], azimuth, self._elevation, middle.day_s + offset_s)
        self._l1_model_s = rays.delay_m(klobuchar) / LIGHT_M_S

    def tracks(self, name: str, codes: Sequence[Code], delays: Delays) -> list[Track]:
        """Computes the tracks of the satellites that are above the mask and have half the samples."""
        window = self._window
        first_s, *second_s = (
            self._code_s(code) - delays.total_s(code) - self._group_delay_s[:, code.band] for code in codes
        )
        hz = [self._channels.frequency_hz(self._sat, np.array(code.signals[0])) for code in codes]
        if second_s:
            ionosphere_s = (second_s[0] - first_s) / ((hz[0] / hz[1]) ** 2 - 1)
        else:
            ionosphere_s = self._l1_model_s * (L1_HZ / hz[0]) ** 2
        refsv_s = first_s - ionosphere_s - self._path_s - self._troposphere_s

        usable = np.isfinite(refsv_s) & (self._elevation >= _HORIZON_RAD)
        length_s = usable.sum(axis=0) * window.sample_s
        kept = np.flatnonzero((length_s >= SHORTEST_TRACK_S) & (self._elevation_deg.round(1) >= _MASK_DEG))
        # A receiver that steps its clock gives no straight line: refer all samples to the middle one.
        central = np.where(usable, np.abs(window.offset_s)[:, None], np.inf).argmin(axis=0)
        refsv_s -= np.round(refsv_s - refsv_s[central, np.arange(len(central))], 3)
        refsv, refsys, troposphere, ionosphere = (
            _lines(window.offset_s, np.where(usable, values, np.nan)[:, kept])
            for values in (refsv_s, refsv_s + self._clock_s, self._troposphere_s, ionosphere_s)
        )
        measured = ionosphere if second_s else np.full_like(ionosphere, np.nan)
        return [
            Track(
                sat=self._ephemerides[column].sat,
                start=window.start_utc,
                length_s=int(length_s[column]),
                elevation_deg=min(self._elevation_deg[column], 90),
                azimuth_deg=round(self._azimuth_deg[column], 1) % 360,
                refsv_s=refsv[0, n],
                refsv_rate=refsv[1, n],
                refsys_s=refsys[0, n],
                refsys_rate=refsys[1, n],
                scatter_s=refsys[2, n],
                ephemeris_id=ephemeris_id(self._ephemerides[column]),
                troposphere_s=troposphere[0, n],
                troposphere_rate=troposphere[1, n],
                model_ionosphere_s=ionosphere[0, n],
                model_ionosphere_rate=ionosphere[1, n],
                ionosphere_s=measured[0, n],
                ionosphere_rate=measured[1, n],
                ionosphere_scatter_s=measured[2, n],
                channel=channel_id(self._ephemerides[column]),
                code=name,
            )
            for n, column in enumerate(kept)
        ]

    def _code_s(self, code: Code) -> Floats:
        keys, code_m = self._window.keys, np.full(self._clock_s.shape, np.nan)
        for signal in code.signals:
            wanted = self._sat * SIGNAL_LIMIT + signal
            column = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            code_m = np.where(
                np.isnan(code_m) & (keys[column] == wanted), self._window.code_m[:, column], code_m
            )
        return np.asarray(code_m / LIGHT_M_S)

    def _any_code_s(self) -> Floats:
        """A code for the time of transmission: the median, so that one faulty signal spoils no other."""
        sat, code_m = self._window.keys // SIGNAL_LIMIT, self._window.code_m
        medians_m = []
        for one in self._sat:
            ordered = np.sort(code_m[:, sat == one], axis=1)
            medians_m.append(ordered[np.arange(len(ordered)), np.isfinite(ordered).sum(axis=1) // 2])
        return np.asarray(np.nan_to_num(np.transpose(medians_m)) / LIGHT_M_S)


def _lines(offset_s: Floats, values: Floats) -> Floats:
    """For each column: the line's value at offset zero, its slope, and the scatter about it."""
    coefficients, residuals = fit_columns(offset_s, values, 1)
    scatter = np.sqrt((residuals**2).sum(axis=0) / (np.isfinite(values).sum(axis=0) - 2))
    return np.vstack([coefficients, scatter])
