"""Writes mixed navigation files in RINEX 3.05 and 4.02."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, KlobucharSet
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System, sat_name, sat_system
from gnssd.core.time import GpsTime
from gnssd.formats.rinex import layout
from gnssd.formats.rinex.write_header import END_OF_HEADER, leap_seconds_line, line, opening_lines

_URAI_UNKNOWN = 15
_RECORD_START = re.compile(rb"^(> (EPH|ION) .*\n)?(?P<system>[A-Z ])[ \d]{2} \d{4} |^> ", re.MULTILINE)
_RECORD_LINES = {b" ": 3, b"R": 5}  # by the first letter: blank for an ION record
_KEPLER_LINES = 8


def has_typed_records(version: str) -> bool:
    """RINEX 4 names the type of each record, and has moved the Klobuchar sets from the header to the body."""
    return version >= "4"


def navigation_header(version: str, day: GpsTime, leaps: LeapSeconds, klobuchar: Iterable[str] = ()) -> str:
    """A file's header. `klobuchar` holds results of `klobuchar_lines`."""
    opening = opening_lines(version, "N: GNSS NAV DATA", "M: MIXED", None, day, leaps)
    return opening + "".join(klobuchar) + leap_seconds_line(day, leaps) + END_OF_HEADER


def klobuchar_lines(klobuchar: KlobucharSet, time: GpsTime) -> str:
    """A Klobuchar set for a RINEX 3 header, where a letter marks the hour of transmission."""
    name = layout.KLOBUCHAR_NAMES[klobuchar.system]
    mark = chr(ord("A") + time.calendar().hour)
    halves = {"A": klobuchar.coefficients[:4], "B": klobuchar.coefficients[4:]}
    return "".join(
        line(f"{name}{half} {''.join(f'{value:12.4E}' for value in values)} {mark}", "IONOSPHERIC CORR")
        for half, values in halves.items()
    )


def klobuchar_record(klobuchar: KlobucharSet, time: GpsTime) -> str:
    """A Klobuchar set for a RINEX 4 body. The satellite that sent it is unknown, so its number is blank."""
    system = klobuchar.system
    title = f"> ION {system.letter}   {layout.KLOBUCHAR_MESSAGES[system]}\n"
    return title + _record("", time - layout.LAG_S[system], klobuchar.coefficients)


def ephemeris_record(ephemeris: Ephemeris, version: str, leaps: LeapSeconds) -> str:
    name = sat_name(ephemeris.sat)
    title = f"> EPH {name} {ephemeris.message}\n" if has_typed_records(version) else ""
    if isinstance(ephemeris, GlonassEphemeris):
        return title + _record(name, leaps.to_utc(ephemeris.toe), _glonass_values(ephemeris, leaps))
    system = System(sat_system(ephemeris.sat))
    return title + _record(name, ephemeris.toc - layout.LAG_S[system], _kepler_values(ephemeris, system))


def _record(name: str, time: GpsTime, values: Sequence[float | None]) -> str:
    fields = [f"{time.round(1).calendar():%Y %m %d %H %M %S}", *map(_number, values)]
    rows = ("".join(fields[first : first + 4]) for first in range(0, len(fields), 4))
    return f"{name:<4}" + "\n    ".join(rows) + "\n"


def _number(value: float | None) -> str:
    if value is None:
        return " " * layout.NAVIGATION_WIDTH
    # An exponent of three digits would shift the fields that follow.
    return f"{value if abs(value) >= 1e-99 else 0:{layout.NAVIGATION_WIDTH}.12E}"


def _kepler_values(ephemeris: KeplerEphemeris, system: System) -> list[float | None]:
    lag_s = layout.LAG_S[system]
    toe = ephemeris.toe - lag_s
    week_start = GpsTime.from_week(toe.week, 0) + lag_s
    fit_h = ephemeris.fit_interval_h
    derived = {
        "toe_s": toe.week_s,
        "week": toe.week - layout.FIRST_WEEK[system],
        "transmitted_s": ephemeris.transmitted - week_start if ephemeris.transmitted else layout.UNKNOWN,
        "fit": float(fit_h > layout.QZSS_FIT_INTERVAL_H[0]) if system == System.QZSS else fit_h,
        "sources": layout.GALILEO_SOURCES.get(ephemeris.message, 0),
        "spare": 0,
    }
    fields = layout.KEPLER_FIELDS[system]
    return [derived[name] if name in derived else getattr(ephemeris, name) for name in fields]


def _glonass_values(ephemeris: GlonassEphemeris, leaps: LeapSeconds) -> list[float | None]:
    derived: dict[str, float | None] = {
        "frame_s": leaps.to_utc(ephemeris.transmitted or ephemeris.toe).week_s,
        "status": None,
        "l2_delay_s": layout.UNKNOWN if ephemeris.l2_delay_s is None else ephemeris.l2_delay_s,
        "urai": _URAI_UNKNOWN,
        "health_flags": None,
    }
    vectors = {
        "{}_km": ephemeris.position_m,
        "v{}_km_s": ephemeris.velocity_m_s,
        "a{}_km_s2": ephemeris.acceleration_m_s2,
    }
    for name, vector in vectors.items():
        derived |= {name.format(axis): value / 1000 for axis, value in zip("xyz", vector, strict=True)}
    return [derived[name] if name in derived else getattr(ephemeris, name) for name in layout.GLONASS_FIELDS]


def record_pattern(version: str) -> re.Pattern[bytes]:
    """A pattern that matches what `ephemeris_record` and `klobuchar_record` give."""
    number = rf"(?:[ -]\d\.\d{{12}}E[+-]\d\d| {{{layout.NAVIGATION_WIDTH - 4}}}[ +-](?:   |NAN|INF))"
    rest = rf" \d{{4}}(?: \d\d){{5}}{number}{{3}}\n(?:    {number}{{1,4}}\n)"
    rows = {"   ": _RECORD_LINES[b" "], r"R\d\d": _RECORD_LINES[b"R"], r"[A-QS-Z]\d\d": _KEPLER_LINES}
    title = r"> (?:EPH|ION) [A-Z][ \d]{2} \w+\n" if has_typed_records(version) else ""
    records = "|".join(f"{name}{rest}{{{count - 1}}}" for name, count in rows.items())
    return re.compile(f"{title}(?:{records})".encode())


def whole_records(lines: bytes) -> int:
    """The length of these last lines of a file, without a record that is cut short."""
    for record in list(_RECORD_START.finditer(lines))[-1:]:
        expected = _RECORD_LINES.get(record["system"], _KEPLER_LINES)
        if lines.count(b"\n", record.end()) < expected:
            return record.start()
    return len(lines)
