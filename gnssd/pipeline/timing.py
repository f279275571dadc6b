"""A station's CGGTTS tracks, each kind with the header that describes it."""

from __future__ import annotations

from dataclasses import dataclass, field

from gnssd.core.arrays import Vector, as_vector
from gnssd.core.geodesy import Site
from gnssd.core.records import Notice
from gnssd.core.station import StationInfo
from gnssd.estimate.track_kinds import KINDS, TrackKind
from gnssd.estimate.tracks import Delays, Setup, Window, reduce_window
from gnssd.formats.cggtts.records import Header, Track
from gnssd.pipeline.products import Products


@dataclass(frozen=True, slots=True, kw_only=True)
class TimingSettings:
    phase_center_m: Vector | None = None
    delays: Delays = field(default_factory=Delays)
    lab: str = ""
    reference: str = "UNKNOWN"
    calibration_id: str = "NA"
    frame: str = "ITRF"
    channels: int = 99
    comment: str = ""


@dataclass(frozen=True, slots=True)
class TrackBatch:
    """The tracks of one kind that closed together."""

    header: Header
    tracks: list[Track]


class Timing:
    def __init__(self, settings: TimingSettings, products: Products) -> None:
        self._settings, self._products = settings, products
        self._days: dict[TrackKind, tuple[int, Setup, Header]] = {}

    def reduce(
        self, window: Window, info: StationInfo, site: Site | None, surveyed: bool
    ) -> tuple[list[TrackBatch], list[Notice]]:
        center_m = self._settings.phase_center_m or (site and as_vector(site.ecef_m))
        if not center_m:
            return [], []
        batches, notices = [], []
        for kind in KINDS:
            # A day's file has one header, so position and codes change only with the day.
            if kind not in self._days or self._days[kind][0] != window.start_utc.mjd:
                if not (codes := window.codes(kind)):
                    continue
                setup = Setup(kind, codes, as_vector([round(v, 2) for v in center_m]), self._settings.delays)
                self._days[kind] = window.start_utc.mjd, setup, self._header(setup, info, surveyed)
                notices += _missing_delays(setup)
            _, setup, header = self._days[kind]
            klobuchar = self._products.klobuchar(window.start)
            if tracks := reduce_window(window, setup, self._products.ephemerides, klobuchar):
                batches.append(TrackBatch(header, tracks))
        return batches, notices

    def _header(self, setup: Setup, info: StationInfo, surveyed: bool) -> Header:
        settings, dual = self._settings, len(setup.codes) == 2
        receiver = info.receiver_type, info.receiver_serial, info.receiver_firmware
        comments = (
            settings.comment,
            "POSITION FROM A CODE SURVEY" if surveyed and not settings.phase_center_m else "",
            "" if dual else "MDIO: BROADCAST KLOBUCHAR IF KNOWN, ELSE LOCAL REFIT",
        )
        return Header(
            receiver=" ".join(filter(None, receiver)) or "UNKNOWN",
            channels=settings.channels,
            lab=settings.lab,
            position_m=setup.phase_center_m,
            frame=settings.frame,
            comments=tuple(filter(None, comments)),
            internal_delays_ns=tuple(
                (c.label, setup.delays.internal_ns.get(c.label, 0.0)) for c in setup.codes
            ),
            calibration_id="NA" if _missing_delays(setup) else settings.calibration_id,
            cable_delay_ns=setup.delays.cable_ns,
            reference_delay_ns=setup.delays.reference_ns,
            reference=settings.reference,
            measures_ionosphere=dual,
        )


def _missing_delays(setup: Setup) -> list[Notice]:
    """Of a receiver that has some delays configured."""
    given = setup.delays.internal_ns
    return [
        Notice(
            "missing_delay",
            f'internal_delay_ns lacks "{code.label}": {setup.kind.name} tracks are uncalibrated',
        )
        for code in setup.codes
        if given and code.label not in given
    ]
