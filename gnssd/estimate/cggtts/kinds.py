"""The kinds of CGGTTS track: their signals, and the ephemeris that serves a whole track."""

from __future__ import annotations

from typing import NamedTuple

from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, Message
from gnssd.core.signals import System, sat_system, signal_band, signal_id
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.models.broadcast import EphemerisStore, is_healthy


class Code(NamedTuple):
    label: str  # of its internal delay
    names: str  # of its signals, best first
    has_group_delay: bool = True  # whether the ephemeris states the satellite's delay of this code

    @property
    def signals(self) -> list[int]:
        return [signal_id(name) for name in self.names.split()]

    @property
    def band(self) -> int:
        return signal_band(self.signals[0])


class TrackKind(NamedTuple):
    name: str  # the FRC field
    system: System
    frequencies: tuple[tuple[Code, ...], ...]  # one or two, each with its codes, best first
    usual: bool = False  # made unless the configuration says otherwise
    message: Message | None = None  # where the system has several clocks

    @property
    def label(self) -> str:
        return f"{self.system.abbreviation} {self.name}"


def _dual(name: str, system: System, first: tuple[Code, ...], second: tuple[Code, ...]) -> TrackKind:
    return TrackKind(name, system, (first, second), True, "FNAV" if system == System.GALILEO else None)


def _single(
    name: str, system: System, code: Code, *, usual: bool = False, message: Message | None = None
) -> TrackKind:
    return TrackKind(name, system, ((code,),), usual, message)


_GPS, _GLO, _GAL, _BDS, _QZS = tuple(System)[:5]
_GPS_C1, _GPS_P1 = Code("GPS C1", "1C"), Code("GPS P1", "1W 1P 1Y")
_GPS_C2, _GPS_P2 = Code("GPS C2", "2L 2X 2S"), Code("GPS P2", "2W 2P 2Y 2D")
_GLO_C1, _GLO_P1 = Code("GLO C1", "1C", False), Code("GLO P1", "1P", False)
_GLO_C2, _GLO_P2 = Code("GLO C2", "2C", False), Code("GLO P2", "2P", False)
_E1, _E5A = Code("GAL E1", "1C 1X 1B"), Code("GAL E5a", "5Q 5X 5I")
_B1I, _B2I, _B3I = Code("BDS B1I", "2I 2X 2Q"), Code("BDS B2I", "7I 7X 7Q"), Code("BDS B3I", "6I 6X 6Q")
_B1C, _B2A = Code("BDS B1C", "1P 1X 1D", False), Code("BDS B2a", "5P 5X 5D", False)
_QZS_C1, _QZS_C2 = Code("QZS C1", "1C 1E"), Code("QZS C2", "2L 2X 2S")
_QZS_L5 = Code("QZS L5", "5Q 5X 5I", False)

KINDS = (
    _dual("L3P", _GPS, (_GPS_P1, _GPS_C1), (_GPS_P2, _GPS_C2)),
    _single("L1C", _GPS, _GPS_C1, usual=True),
    _single("L1P", _GPS, _GPS_P1),
    _single("L1X", _GPS, Code("GPS L1C", "1L 1X 1S", False)),
    _single("L2C", _GPS, _GPS_C2),
    _single("L2P", _GPS, _GPS_P2),
    _single("L5C", _GPS, Code("GPS L5", "5Q 5X 5I", False)),
    _dual("L3P", _GLO, (_GLO_P1, _GLO_C1), (_GLO_P2, _GLO_C2)),
    _single("L1C", _GLO, _GLO_C1, usual=True),
    _single("L1P", _GLO, _GLO_P1),
    _single("L2C", _GLO, _GLO_C2),
    _single("L2P", _GLO, _GLO_P2),
    _dual("L3E", _GAL, (_E1,), (_E5A,)),
    _single("E1", _GAL, _E1, usual=True, message="FNAV"),
    _single("E5a", _GAL, _E5A, message="FNAV"),
    _single("E5b", _GAL, Code("GAL E5b", "7Q 7X 7I"), message="INAV"),
    _single("E5", _GAL, Code("GAL E5", "8Q 8X 8I", False), message="FNAV"),
    _single("E6", _GAL, Code("GAL E6", "6C 6X 6B", False), message="FNAV"),
    _dual("L3B", _BDS, (_B1I, _B1C), (_B2I, _B3I, _B2A)),
    _single("B1I", _BDS, _B1I, usual=True),
    _single("B2I", _BDS, _B2I),
    _single("B3I", _BDS, _B3I),
    _single("B1C", _BDS, _B1C),
    _single("B2a", _BDS, _B2A),
    _dual("L3Q", _QZS, (_QZS_C1,), (_QZS_C2, _QZS_L5)),
    _single("L1C", _QZS, _QZS_C1, usual=True),
    _single("L2C", _QZS, _QZS_C2),
    _single("L5C", _QZS, _QZS_L5),
)
CODES = {code.label: code for kind in KINDS for codes in kind.frequencies for code in codes}
DELAY_LABELS = tuple(CODES)

# How far from a track's start its ephemeris is sought, to match R2CGGTTS: ahead if positive, else back.
_REACH_S = {_GPS: 2.4 * HOUR_S, _GLO: -HOUR_S / 2, _GAL: -4 * HOUR_S, _BDS: -1.5 * HOUR_S, _QZS: HOUR_S}
_QUARTER_HOUR_S = 900
_GLONASS_CHANNEL_OFFSET = 8  # FR counts from 1


def track_ephemeris(
    store: EphemerisStore, sat: int, message: Message | None, start: GpsTime, middle: GpsTime
) -> Ephemeris | None:
    """Chooses a track's ephemeris as R2CGGTTS does: two sites' errors cancel only with the same one."""
    reach_s = _REACH_S[System(sat_system(sat))]
    near = [e for e in store.around(sat, start, abs(reach_s)) if message in (None, e.message)]
    choices = [e for e in near if e.toe >= start] if reach_s > 0 else [e for e in near[::-1] if e.toe < start]
    current = store.best(sat, middle)
    chosen = choices[0] if choices else current
    return chosen if chosen and is_healthy(chosen) and is_healthy(current or chosen) else None


def ephemeris_id(ephemeris: Ephemeris) -> int:
    """The IOE field."""
    if isinstance(ephemeris, GlonassEphemeris):
        return int(ephemeris.toe.day_s // _QUARTER_HOUR_S) + 1
    return int(ephemeris.toc.day_s // HOUR_S) if sat_system(ephemeris.sat) == _BDS else ephemeris.iode


def channel_id(ephemeris: Ephemeris) -> int:
    """The FR field."""
    return ephemeris.channel + _GLONASS_CHANNEL_OFFSET if isinstance(ephemeris, GlonassEphemeris) else 0
