"""Observation types, as each version of RINEX names them, to signals."""

from __future__ import annotations

from collections.abc import Sequence

from gnssd.core.signals import System, signal_id
from gnssd.formats.rinex.layout import OBSERVABLES

# RINEX 2 names a band and no tracking mode. These are the modes that receivers of its time used,
# by band; by "C" and band for a civil code that differs; and by the letters of version 2.12.
_RINEX2_SIGNALS = {
    System.GPS: {"1": "1W", "2": "2W", "5": "5X", "C1": "1C", "C2": "2X", "A": "1C", "B": "1X", "C": "2X"},
    System.GLONASS: {"1": "1P", "2": "2P", "3": "3X", "C1": "1C", "C2": "2C", "A": "1C", "D": "2C"},
    System.GALILEO: {"1": "1X", "5": "5X", "6": "6X", "7": "7X", "8": "8X"},
    System.BEIDOU: {"2": "2I", "6": "6I", "7": "7I"},
    System.QZSS: {"1": "1C", "2": "2X", "5": "5X", "6": "6X", "A": "1C", "B": "1X", "C": "2X"},
    System.SBAS: {"1": "1C", "5": "5X", "A": "1C"},
    System.NAVIC: {"5": "5A", "9": "9A"},
}


def modern_type(system: System, name: str, names: Sequence[str], version: float) -> str:
    """One of a system's types, as RINEX 3.05 names it. A type without such a name stays as it is."""
    if len(name) == 2 and version < 3:
        return _from_rinex2(system, name, names)
    if system == System.BEIDOU and name[1:2] == "1" and _is_b1i(name, names, version):
        return f"{name[0]}2{name[2:]}"
    return name


def _from_rinex2(system: System, name: str, names: Sequence[str]) -> str:
    observable, band = name[0], name[1]
    civil = f"C{band}"
    # Phase, Doppler and strength follow the C/A code on L1 and the P code on L2, if the file has that code.
    if band == "1":
        follows_civil = "LA" not in names and (civil in names or "P1" not in names)
    else:
        follows_civil = civil in names and f"P{band}" not in names
    signals = _RINEX2_SIGNALS[system]
    is_civil = observable == "C" or (observable != "P" and follows_civil)
    signal = signals.get(civil if is_civil and civil in signals else band)
    return name if signal is None else observable.replace("P", "C") + signal


def _is_b1i(name: str, names: Sequence[str], version: float) -> bool:
    """Version 3.02 put B1I in band 1, which since 3.04 is B1C. B1C has no I or Q component."""
    if name[2:] == "X":
        return version < 3.04 and not any(other[1:2] == "2" for other in names)
    return name[2:] in ("I", "Q")


def split_type(name: str) -> tuple[int, int] | None:
    """The signal, and the place in `OBSERVABLES`. None for a type that an epoch cannot hold."""
    try:
        return signal_id(name[1:]), list(OBSERVABLES).index(name[0])
    except ValueError:
        return None
