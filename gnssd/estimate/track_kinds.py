"""The kinds of CGGTTS track: their signals, and the ephemeris that serves a whole track."""

from __future__ import annotations

from typing import NamedTuple

from gnssd.core.ephemeris import Ephemeris
from gnssd.core.signals import System, sat_system
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.models.broadcast import EphemerisStore, is_healthy


class Code(NamedTuple):
    label: str  # of its internal delay
    signals: str  # best first


class TrackKind(NamedTuple):
    name: str  # the FRC field
    system: System
    frequencies: tuple[tuple[Code, ...], ...]  # one or two, each with its codes, best first


_GPS_C1, _GPS_P1 = Code("GPS C1", "1C"), Code("GPS P1", "1W 1P 1Y")
_GPS_C2, _GPS_P2 = Code("GPS C2", "2L 2X 2S"), Code("GPS P2", "2W 2P 2Y 2D")

KINDS = (
    TrackKind("L3P", System.GPS, ((_GPS_P1, _GPS_C1), (_GPS_P2, _GPS_C2))),
    TrackKind("L1C", System.GPS, ((_GPS_C1,),)),
    TrackKind("L3E", System.GALILEO, ((Code("GAL E1", "1C 1X 1B"),), (Code("GAL E5a", "5Q 5X 5I"),))),
)
DELAY_LABELS = tuple(
    dict.fromkeys(code.label for kind in KINDS for codes in kind.frequencies for code in codes)
)


def track_ephemeris(store: EphemerisStore, sat: int, start: GpsTime, middle: GpsTime) -> Ephemeris | None:
    """As R2CGGTTS chooses, since two sites' orbit and clock errors cancel only with the same one."""
    if sat_system(sat) == System.GPS:
        choices = [e for e in store.around(sat, start, 2.4 * HOUR_S) if e.toe >= start][:1]
    else:
        choices = [e for e in store.around(sat, start, 4 * HOUR_S) if e.toe < start and e.message == "FNAV"][
            -1:
        ]
    current = store.best(sat, middle)
    chosen = choices[0] if choices else current
    return chosen if chosen and is_healthy(chosen) and is_healthy(current or chosen) else None
