"""Computes a station's CGGTTS tracks, grouped by file, each with its header."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from itertools import product
from typing import NamedTuple

from gnssd.core.arrays import Vector, as_vector
from gnssd.core.ephemeris import Message
from gnssd.core.geodesy import Site
from gnssd.core.records import Notice
from gnssd.core.saved import Saved
from gnssd.core.signals import System
from gnssd.core.station import StationInfo
from gnssd.estimate.cggtts.kinds import CODES, KINDS, Code, TrackKind
from gnssd.estimate.cggtts.tracks import Delays, Passes, has_code, window_ephemerides
from gnssd.estimate.cggtts.windows import BLOCK_S, Method, Window
from gnssd.formats.cggtts import Header, Track
from gnssd.pipeline.products import Products

# Since 2014 the two frames agree to millimetres.
_PZ90 = ", PZ-90->ITRF Dx = 0.0 m, Dy = 0.0 m, Dz = 0.0 m, ds = 0.0, Rx = 0.0, Ry = 0.0, Rz = 0.0"


@dataclass(frozen=True, slots=True, kw_only=True)
class TimingSettings:
    phase_center_m: Vector | None = None
    delays: Delays = field(default_factory=Delays)
    tracks: tuple[str, ...] | None = None  # labels of kinds, such as "GPS L3P"
    method: Method = "30s"
    lab: str = ""
    reference: str = "UNKNOWN"
    calibration_id: str = "NA"
    frame: str = "ITRF"
    channels: int = 99
    comment: str = ""

    def wants(self, kind: TrackKind) -> bool:
        if self.tracks is not None:
            return kind.label in self.tracks
        return kind.usual or kind.frequencies[0][0].label in self.delays.internal_ns


@dataclass(frozen=True, slots=True)
class TrackBatch:
    """The tracks of one file that closed together."""

    header: Header
    tracks: list[Track]


class _Day(NamedTuple):
    mjd: int
    codes: dict[TrackKind, tuple[Code, ...]]
    header: Header


class CggttsPipeline:
    def __init__(self, settings: TimingSettings, products: Products) -> None:
        self._settings, self._products = settings, products
        self._files: dict[tuple[System, int], list[TrackKind]] = {}  # by system and number of frequencies
        for kind in filter(settings.wants, KINDS):
            self._files.setdefault((kind.system, len(kind.frequencies)), []).append(kind)
        self._days: dict[tuple[System, int], _Day] = {}

    def save(self) -> list[Saved]:
        """What the day's first track has fixed of each file's header."""
        return [
            {
                "mjd": day.mjd,
                "position_m": day.header.position_m,
                "codes": {kind.label: [code.label for code in codes] for kind, codes in day.codes.items()},
            }
            for day in self._days.values()
        ]

    def restore(self, saved: list[Saved], info: StationInfo, surveyed: bool) -> None:
        """Restores the day's headers. A file that now has other tracks, or lacks a delay, chooses anew."""
        for day, (file, kinds) in product(saved, self._files.items()):
            if day["codes"].keys() == {kind.label for kind in kinds}:
                codes = {kind: tuple(CODES[label] for label in day["codes"][kind.label]) for kind in kinds}
                if not self._missing_delays(codes):
                    header = self._header(codes, as_vector(day["position_m"]), info, surveyed)
                    self._days[file] = _Day(day["mjd"], codes, header)

    def reduce(
        self, window: Window, info: StationInfo, site: Site | None, surveyed: bool
    ) -> tuple[list[TrackBatch], list[Notice]]:
        settings, products = self._settings, self._products
        center_m = settings.phase_center_m or (site and as_vector(site.ecef_m))
        if not center_m:
            return [], []

        @cache
        def passes(system: System, message: Message | None, position_m: Vector) -> Passes | None:
            chosen = window_ephemerides(window, system, message, products.ephemerides)
            return Passes(window, chosen, position_m, products.klobuchar(window.start)) if chosen else None

        batches: list[TrackBatch] = []
        uncalibrated: list[str] = []
        for file, kinds in self._files.items():
            # A day's file has one header, so position and codes change only with the day.
            if file not in self._days or self._days[file].mjd != window.start_utc.mjd:
                if not (codes := self._choose_codes(window, kinds)):
                    continue
                self._days[file] = _Day(
                    window.start_utc.mjd, codes, self._header(codes, center_m, info, surveyed)
                )
                uncalibrated += self._missing_delays(codes)
            _, codes, header = self._days[file]
            tracks = [
                track
                for kind in kinds
                if (seen := passes(kind.system, kind.message, header.position_m))
                for track in seen.tracks(kind.name, codes[kind], settings.delays)
            ]
            if tracks:
                batches.append(TrackBatch(header, sorted(tracks, key=lambda track: track.sat)))
        return batches, self._notices(window, uncalibrated)

    def _choose_codes(self, window: Window, kinds: list[TrackKind]) -> dict[TrackKind, tuple[Code, ...]]:
        """The receiver's best codes, calibrated ones first. Empty if it gave none for the file."""
        calibrated, system = self._settings.delays.internal_ns, kinds[0].system

        def rank(code: Code) -> tuple[bool, bool]:
            return has_code(window, system, code), code.label in calibrated

        chosen = {kind: tuple(max(codes, key=rank) for codes in kind.frequencies) for kind in kinds}
        usable = any(all(has_code(window, system, code) for code in codes) for codes in chosen.values())
        return chosen if usable else {}

    def _header(
        self, chosen: dict[TrackKind, tuple[Code, ...]], center_m: Vector, info: StationInfo, surveyed: bool
    ) -> Header:
        settings, delays, kind = self._settings, self._settings.delays, next(iter(chosen))
        codes, dual = [code for codes in chosen.values() for code in codes], len(kind.frequencies) == 2
        receiver = info.receiver_type, info.receiver_serial, info.receiver_firmware
        without_tgd = " ".join(code.label.split()[1] for code in codes if not code.has_group_delay)
        comments = (
            settings.comment,
            "POSITION FROM A CODE SURVEY" if surveyed and not settings.phase_center_m else "",
            "" if dual else "MDIO: BROADCAST KLOBUCHAR IF KNOWN, ELSE LOCAL REFIT",
            f"NO TGD FOR {without_tgd}: USE ONLY IN COMMON VIEW" if without_tgd else "",
        )
        return Header(
            receiver=" ".join(filter(None, receiver)) or "UNKNOWN",
            channels=settings.channels,
            lab=settings.lab,
            position_m=as_vector([round(value_m, 2) for value_m in center_m]),
            frame=settings.frame + (_PZ90 if kind.system == System.GLONASS else ""),
            comments=tuple(filter(None, comments)),
            internal_delays_ns=tuple((code.label, delays.internal_ns.get(code.label, 0.0)) for code in codes),
            delay_kind=delays.kind,
            calibration_id="NA" if self._missing_delays(chosen) else settings.calibration_id,
            cable_delay_ns=delays.cable_ns,
            reference_delay_ns=delays.reference_ns,
            reference=settings.reference,
            measures_ionosphere=dual,
        )

    def _missing_delays(self, chosen: dict[TrackKind, tuple[Code, ...]]) -> list[str]:
        """The codes without a delay, if the receiver has any delays configured."""
        given = self._settings.delays.internal_ns
        return [
            code.label for codes in chosen.values() for code in codes if given and code.label not in given
        ]

    def _notices(self, window: Window, uncalibrated: list[str]) -> list[Notice]:
        notices = []
        if labels := ", ".join(dict.fromkeys(uncalibrated)):
            text = f"no delay is configured for {labels}: their CGGTTS tracks are uncalibrated"
            notices.append(Notice("missing_delay", text))
        if self._settings.method == "1hz" and window.sample_s != BLOCK_S:
            text = f"the tracks of {window.start_utc} UTC use the 30 s method, for want of 1 Hz data"
            notices.append(Notice("track_method", text))
        return notices
