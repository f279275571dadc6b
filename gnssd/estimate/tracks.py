"""CGGTTS tracks: straight lines through 13 minutes of code, sampled every 30 s."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gnssd.core.arrays import Floats, Ints, Vector
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.ephemeris import KeplerEphemeris
from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import Site
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import BAND_HZ, L1_HZ, sat_system, signal_band, signal_id
from gnssd.core.time import GpsTime, Sampler
from gnssd.estimate.track_kinds import Code, TrackKind, track_ephemeris
from gnssd.formats.cggtts.records import Track
from gnssd.formats.cggtts.schedule import TRACK_S, track_start
from gnssd.models.broadcast import EphemerisStore
from gnssd.models.group_delay import group_delays_m
from gnssd.models.klobuchar import KlobucharRays
from gnssd.models.orbits import KeplerOrbits
from gnssd.models.sky import line_of_sight_m
from gnssd.models.troposphere import nato_delay_m

_SAMPLE_S = 30
_FEWEST_SAMPLES = 13
_MASK_DEG = 10  # at mid-track
_HORIZON_RAD = np.radians(5)


@dataclass(frozen=True, slots=True, kw_only=True)
class Delays:
    internal_ns: Mapping[str, float] = field(default_factory=dict)  # by label, such as "GPS P1"
    cable_ns: float = 0.0
    reference_ns: float = 0.0

    def total_s(self, code: Code) -> float:
        return (self.internal_ns.get(code.label, 0) + self.cable_ns - self.reference_ns) * 1e-9


@dataclass(frozen=True, slots=True)
class Setup:
    """What the tracks of one file share."""

    kind: TrackKind
    codes: tuple[Code, ...]
    phase_center_m: Vector
    delays: Delays


@dataclass(frozen=True, slots=True)
class Window:
    """The samples of one scheduled track."""

    start_utc: GpsTime
    start: GpsTime
    epochs: list[Epoch]

    def codes(self, kind: TrackKind) -> tuple[Code, ...] | None:
        """The best codes of this kind that the receiver gave."""
        seen = {
            signal
            for epoch in self.epochs
            for signal in epoch.signal[(sat_system(epoch.sat) == kind.system) & (epoch.code_m > 0)].tolist()
        }
        best = [[code for code in codes if seen.intersection(_signals(code))] for codes in kind.frequencies]
        return tuple(codes[0] for codes in best) if all(best) else None


class TrackWindows:
    """Cuts a station's epochs by the schedule. Each window is given out once."""

    def __init__(self, leaps: LeapSeconds) -> None:
        self._leaps = leaps
        self._sampler = Sampler(_SAMPLE_S)
        self._open: Window | None = None
        self._closed_start: GpsTime | None = None

    def add(self, epoch: Epoch) -> Window | None:
        """The window that this epoch ends, if any."""
        if not self._sampler.accepts(epoch.time):
            return self.close_before(epoch.time)
        start_utc = track_start(self._leaps.to_utc(epoch.time.round(1)))
        ended = self.close() if self._open and self._open.start_utc != start_utc else None
        if start_utc is not None and start_utc != self._closed_start:
            self._open = self._open or Window(start_utc, self._leaps.from_utc(start_utc), [])
            self._open.epochs.append(epoch)
        return ended or self.close_before(epoch.time.round(1) + _SAMPLE_S)

    def close_before(self, time: GpsTime) -> Window | None:
        return self.close() if self._open and time - self._open.start >= TRACK_S else None

    def close(self) -> Window | None:
        window, self._open = self._open, None
        if window is None or len(window.epochs) < _FEWEST_SAMPLES:
            return None
        self._closed_start = window.start_utc
        return window


def reduce_window(
    window: Window, setup: Setup, store: EphemerisStore, klobuchar: Sequence[float]
) -> list[Track]:
    """The tracks of all satellites that are above the mask, and have an ephemeris and half the samples."""
    middle = window.start + TRACK_S / 2
    sats = {
        sat
        for epoch in window.epochs
        for sat in epoch.sat[sat_system(epoch.sat) == setup.kind.system].tolist()
    }
    choices = (track_ephemeris(store, sat, window.start, middle) for sat in sorted(sats))
    ephemerides = [choice for choice in choices if isinstance(choice, KeplerEphemeris)]
    if not ephemerides:
        return []
    offset_s = np.array([epoch.time - middle for epoch in window.epochs])
    series = _series(window, setup, ephemerides, middle, offset_s[:, None], klobuchar)
    usable = np.isfinite(series["refsys"]) & (series["elevation"] >= _HORIZON_RAD)
    tracks = [
        _track(window, setup, ephemeris, offset_s[rows], {name: v[rows, n] for name, v in series.items()})
        for n, (ephemeris, rows) in enumerate(zip(ephemerides, usable.T, strict=True))
        if rows.sum() >= _FEWEST_SAMPLES
    ]
    return [track for track in tracks if round(track.elevation_deg, 1) >= _MASK_DEG]


def _series(
    window: Window,
    setup: Setup,
    ephemerides: list[KeplerEphemeris],
    middle: GpsTime,
    offset_s: Floats,
    klobuchar: Sequence[float],
) -> dict[str, Floats]:
    """Each quantity by sample and satellite, in seconds and radians."""
    sat, site = np.array([e.sat for e in ephemerides]), Site(np.array(setup.phase_center_m))
    raw_s = [_code_m(window.epochs, sat, code) / LIGHT_M_S for code in setup.codes]
    bands = [signal_band(_signals(code)[0]) for code in setup.codes]
    group_delay_s = np.array([group_delays_m(e)[0] for e in ephemerides])[:, bands].T / LIGHT_M_S
    first_s, *second_s = (
        raw_s[n] - setup.delays.total_s(code) - group_delay_s[n] for n, code in enumerate(setup.codes)
    )

    orbits, sent_s = KeplerOrbits(ephemerides), offset_s - np.nan_to_num(raw_s[0])
    states = orbits.at(middle, sent_s - orbits.at(middle, sent_s).clock_s)
    line_m = line_of_sight_m(site.ecef_m, states.position_m)
    azimuth, elevation = (angle.reshape(first_s.shape) for angle in site.look_angles(line_m.reshape(-1, 3)))
    troposphere_s = nato_delay_m(site.place.height_m, np.maximum(elevation, 0.01)) / LIGHT_M_S
    frequency_hz = BAND_HZ[setup.kind.system, bands]
    if second_s:
        model_s = measured_s = (second_s[0] - first_s) / ((frequency_hz[0] / frequency_hz[1]) ** 2 - 1)
    else:
        rays = KlobucharRays.of(*site.place[:2], azimuth, elevation, middle.day_s + offset_s)
        model_s = rays.delay_m(klobuchar) / LIGHT_M_S * (L1_HZ / frequency_hz[0]) ** 2
        measured_s = np.full_like(model_s, np.nan)
    flight_s = np.linalg.norm(line_m, axis=-1) / LIGHT_M_S
    refsv_s = first_s - model_s - flight_s + states.relativity_s - troposphere_s
    return {
        "refsv": refsv_s,
        "refsys": refsv_s + states.clock_s,
        "troposphere": troposphere_s,
        "model": model_s,
        "measured": measured_s,
        "azimuth": azimuth,
        "elevation": elevation,
    }


def _track(
    window: Window, setup: Setup, ephemeris: KeplerEphemeris, offset_s: Floats, series: dict[str, Floats]
) -> Track:
    # A receiver that steps its clock gives no straight line: refer all samples to the middle one.
    steps_s = np.round(series["refsys"] - series["refsys"][np.abs(offset_s).argmin()], 3)
    refsv, refsys = (_line(offset_s, series[name] - steps_s) for name in ("refsv", "refsys"))
    troposphere, model, measured = (
        _line(offset_s, series[name]) for name in ("troposphere", "model", "measured")
    )
    azimuth, elevation = (
        np.degrees(np.polyfit(offset_s, np.unwrap(series[name]), 2)[-1]) for name in ("azimuth", "elevation")
    )
    return Track(
        sat=ephemeris.sat,
        start=window.start_utc,
        length_s=len(offset_s) * _SAMPLE_S,
        elevation_deg=min(elevation, 90),
        azimuth_deg=round(azimuth, 1) % 360,
        refsv_s=refsv[0],
        refsv_rate=refsv[1],
        refsys_s=refsys[0],
        refsys_rate=refsys[1],
        scatter_s=refsys[2],
        ephemeris_id=ephemeris.iode,
        troposphere_s=troposphere[0],
        troposphere_rate=troposphere[1],
        model_ionosphere_s=model[0],
        model_ionosphere_rate=model[1],
        ionosphere_s=measured[0],
        ionosphere_rate=measured[1],
        ionosphere_scatter_s=measured[2],
        code=setup.kind.name,
    )


def _line(offset_s: Floats, values: Floats) -> tuple[float, float, float]:
    """The least-squares line's value at offset zero, its slope, and the scatter about it."""
    x, y = offset_s - offset_s.mean(), values - values.mean()
    slope = x @ y / (x @ x)
    return (
        values.mean() - slope * offset_s.mean(),
        slope,
        np.sqrt(((y - slope * x) ** 2).sum() / (len(x) - 2)),
    )


def _signals(code: Code) -> list[int]:
    return [signal_id(name) for name in code.signals.split()]


def _code_m(epochs: list[Epoch], sat: Ints, code: Code) -> Floats:
    """By sample and satellite."""
    cells = Epoch.join(epochs)
    sample = np.repeat(np.arange(len(epochs)), [len(epoch) for epoch in epochs])
    wanted = np.isin(cells.sat, sat) & (cells.code_m > 0)
    table = np.full((len(epochs), len(sat)), np.nan)
    for signal in reversed(_signals(code)):
        rows = wanted & (cells.signal == signal)
        table[sample[rows], np.searchsorted(sat, cells.sat[rows])] = cells.code_m[rows]
    return table
