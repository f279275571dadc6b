"""The header of an observation file in RINEX 3.05 or 4.02, and the taking up of one written earlier."""

from __future__ import annotations

from dataclasses import dataclass, field

from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System, parse_sat, sat_name
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.columns import text_field
from gnssd.formats.rinex.write_epochs import TIME_RESOLUTION_S, ObservationTypes, read_time
from gnssd.formats.rinex.write_header import (
    END_OF_HEADER,
    contents,
    leap_seconds_line,
    line,
    list_lines,
    opening_lines,
)

# Facts are text, as they stand in the header, under the names of `StationInfo`. Unknown ones are absent.
Facts = dict[str, str]

_EQUIPMENT = {
    "REC # / TYPE / VERS": {"receiver_serial": 20, "receiver_type": 20, "receiver_firmware": 20},
    "ANT # / TYPE": {"antenna_serial": 20, "antenna_type": 16, "antenna_radome": 4},
    "ANTENNA: DELTA H/E/N": {"antenna_enu_m": 42},
}
_STATION = {
    "MARKER NAME": {"marker_name": 60},
    "MARKER NUMBER": {"marker_number": 20},
    "OBSERVER / AGENCY": {"observer": 20, "agency": 40},
    **_EQUIPMENT,
    "APPROX POSITION XYZ": {"marker_m": 42},
}
_BIASES = {"GLONASS COD/PHS/BIS": {"glonass_biases_m": 52}}
_WIDTHS = {name: width for fields in (_STATION | _BIASES).values() for name, width in fields.items()}
_BIAS_TYPES = ("C1C", "C1P", "C2C", "C2P")
_TYPES_LABEL = "SYS / # / OBS TYPES"
_SHIFT_LABEL = "SYS / PHASE SHIFT"
_SLOT_LABEL = "GLONASS SLOT / FRQ #"


def _vector(*values_m: float) -> str:
    return "".join(f"{value:14.4f}" for value in values_m)


def _biases(biases_m: dict[str, float]) -> str:
    return "".join(f" {t} {biases_m[t]:8.3f}" if t in biases_m else f" {t} {'':8}" for t in _BIAS_TYPES)


# Mandatory numbers that are unknown are written as zeros.
_UNKNOWN = {"marker_m": _vector(0, 0, 0), "antenna_enu_m": _vector(0, 0, 0), "glonass_biases_m": _biases({})}


def facts_of(info: StationInfo) -> Facts:
    texts = {name: getattr(info, name) for name in _WIDTHS.keys() - _UNKNOWN.keys()}
    if info.marker_m:
        texts["marker_m"] = _vector(*info.marker_m)
    if info.antenna_enu_m:
        east_m, north_m, up_m = info.antenna_enu_m
        texts["antenna_enu_m"] = _vector(up_m, east_m, north_m)
    if info.glonass_biases_m:
        texts["glonass_biases_m"] = _biases(dict(info.glonass_biases_m))
    return {name: text_field(text, _WIDTHS[name]) for name, text in texts.items() if text and text.strip()}


def read_facts(text: str) -> Facts:
    """From a header, or from the lines of an event."""
    facts = {}
    for label, fields in (_STATION | _BIASES).items():
        for content in contents(text, label):
            for name, width in fields.items():
                facts[name], content = content[:width], content[width:]
    return {name: text for name, text in facts.items() if text.strip() and text != _UNKNOWN.get(name)}


def equipment_of(facts: Facts) -> Facts:
    """The facts that must not be backdated: earlier epochs were made with the earlier equipment."""
    return {name: facts[name] for fields in _EQUIPMENT.values() for name in fields if name in facts}


def equipment_lines(facts: Facts) -> str:
    return _fact_lines(_EQUIPMENT, facts)


def _fact_lines(records: dict[str, dict[str, int]], facts: Facts) -> str:
    texts = _UNKNOWN | facts
    return "".join(
        line("".join(texts.get(name, "").ljust(width) for name, width in fields.items()), label)
        for label, fields in records.items()
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class ObservationHeader:
    first: GpsTime
    last: GpsTime
    interval_s: float | None = None
    facts: Facts = field(default_factory=dict)
    types: ObservationTypes = field(default_factory=lambda: ObservationTypes({}))
    phase_shifts: tuple[str, ...] = ()
    channels: dict[int, int] = field(default_factory=dict)

    def text(self, version: str, leaps: LeapSeconds) -> str:
        # RINEX 4 has dropped the need for phase shifts and GLONASS biases, so only known ones are given.
        old = version < "4"
        shifts = self.phase_shifts or [system.letter for system in self.types.names if old]
        slots = [f"{sat_name(sat)} {channel:2d} " for sat, channel in sorted(self.channels.items())]
        agency = self.facts.get("agency")
        return "".join(
            [
                opening_lines(version, "OBSERVATION DATA", "M: MIXED", agency, self.first, leaps),
                _fact_lines(_STATION, self.facts),
                *(
                    list_lines(f"{system.letter}{len(names):5d}", [f" {n}" for n in names], 13, _TYPES_LABEL)
                    for system, names in self.types.names.items()
                ),
                line("DBHZ", "SIGNAL STRENGTH UNIT"),
                line(f"{self.interval_s:10.3f}", "INTERVAL") if self.interval_s else "",
                _time_line(self.first, "TIME OF FIRST OBS"),
                _time_line(self.last, "TIME OF LAST OBS"),
                *(line(shift, _SHIFT_LABEL) for shift in shifts),
                list_lines(f"{len(slots):3d} ", slots, 8, _SLOT_LABEL),
                _fact_lines(_BIASES, self.facts) if old or "glonass_biases_m" in self.facts else "",
                leap_seconds_line(self.first, leaps),
                END_OF_HEADER,
            ]
        )

    @classmethod
    def from_text(cls, text: str) -> ObservationHeader:
        """The inverse of `text`, and not a reader for other programs' files. Raises ValueError."""
        names: dict[System, list[str]] = {}
        current: list[str] = []
        for content in contents(text, _TYPES_LABEL):
            if content[0] != " ":
                current = names[System.from_letter(content[0])] = []
            current += content[6:].split()
        slots = " ".join(content[4:] for content in contents(text, _SLOT_LABEL)).split()
        shifts = tuple(content.rstrip() for content in contents(text, _SHIFT_LABEL))
        return cls(
            first=read_time("".join(contents(text, "TIME OF FIRST OBS"))),
            last=read_time("".join(contents(text, "TIME OF LAST OBS"))),
            interval_s=next(map(float, contents(text, "INTERVAL")), None),
            facts=read_facts(text),
            types=ObservationTypes(names),
            phase_shifts=shifts if any(len(shift) > 1 for shift in shifts) else (),
            channels=dict(zip(map(parse_sat, slots[::2]), map(int, slots[1::2]), strict=True)),
        )


def _time_line(time: GpsTime, label: str) -> str:
    time = time.round(TIME_RESOLUTION_S)
    fields = "".join(f"{value:6d}" for value in time.calendar().timetuple()[:5])
    return line(f"{fields}{time.minute_s:13.7f}     GPS", label)
