"""What gnssd can make of an input, and what is missing for the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from gnssd.formats.stream.foreign import messages_to_enable
from gnssd.tools.inspection.findings import Findings

_UNUSED = "SBS", "IRN"
_FEWEST_SATELLITES = 4  # for a position and a clock
_WRONG_POSITION_M = 30  # our choice, well above the error of SPP
_LONGEST_INTERVAL_S = 30.5  # CGGTTS needs an epoch every 30 s
_EPHEMERIDES = {
    "RTCM 3": "1019, 1020, 1042 and 1046",
    "UBX": "RXM-SFRBX",
    "SBF": "GPSNav, GLONav, GALNav and BDSNav",
    "NovAtel": "RAWEPHEMB and the other ephemeris logs",
}
_EPHEMERIS_MESSAGES = {"1019", "1020", "1042", "1044", "1045", "1046"}
_NAVIGATION_PAGES = {"UBX-02-13": "RXM-SFRBX", "NOVATEL-41": "RAWEPHEMB", "SBF-4017": "GPSRawCA"}


class Capability(NamedTuple):
    product: str
    missing: str | None = None


def capabilities(findings: Findings) -> list[Capability]:
    used = [tracking for name, tracking in findings.systems.items() if name not in _UNUSED]
    has_ephemerides = any(tracking.ephemerides for tracking in used)
    as_product = {
        "Ephemerides for all stations": has_ephemerides and not findings.epochs,
        "Orbit, clock or bias corrections for PPP": findings.corrections,
        "An ionosphere map for gnssd rover": findings.vtec_maps,
        "A product for gnssd replay or products.directory": findings.other_records,
        "A clock for gnssd stability and gnssd link": findings.clock_series,
    }
    offered = [Capability(product) for product, given in as_product.items() if given]
    if not findings.epochs:
        is_lacking = findings.size_bytes and (findings.foreign_format or not offered)
        return offered + ([Capability("A station", _no_observations(findings))] if is_lacking else [])

    orbits = two_bands = rate = None
    if not any(tracking.satellites and tracking.ephemerides for tracking in used):
        orbits = _no_ephemerides(findings)
    if sum(tracking.two_frequencies for tracking in used) < _FEWEST_SATELLITES:
        two_bands = "phases on a second frequency"
    if findings.interval_s > _LONGEST_INTERVAL_S:
        rate = "an epoch at least every 30 s"
    precise = None if findings.corrections else "precise orbits and clocks, or an SSR stream"
    return [
        Capability("RINEX"),
        *([Capability("The caster's stream")] if findings.formats else []),
        Capability("Code clock", orbits),
        Capability("CGGTTS", orbits or rate),
        Capability("TEC and the ionosphere map", two_bands or orbits),
        Capability("PPP", two_bands or precise or orbits),
        *offered,
    ]


def remarks(findings: Findings) -> Iterator[str]:
    if findings.undated:
        enable = "1013" if _EPHEMERIS_MESSAGES & findings.messages.keys() else "1013 or ephemerides"
        yield f"Nothing in the sample tells the week: enable {enable}, or give replay --start."
    stated_m = findings.station.antenna_m()
    if findings.epochs and stated_m is None:
        yield "No position is stated, so gnssd will survey one. Timing and RTK need `position`."
    if stated_m is not None and findings.solved_m:
        apart_m = math.dist(stated_m, findings.solved_m)
        if apart_m > _WRONG_POSITION_M:
            yield f"The stated position is {apart_m:.0f} m from the solved one: configure `position`."
    if findings.epochs and not findings.station.antenna_type:
        yield "No antenna is named. PPP needs `antenna.type` for its phase centre."
    if findings.clock_steered:
        yield "The clock is steered, so its offset says nothing of the oscillator: turn that off for timing."
    if findings.crc_failures:
        yield f"{findings.crc_failures} frames fail their checksum: check the link and its baud rate."
    yield from (f"{notice[:1].upper()}{notice[1:]}." for notice in findings.notices)


def _no_ephemerides(findings: Findings) -> str:
    otherwise = "add a navigation file or an ephemeris stream"
    if others := [name for name, each in findings.systems.items() if each.ephemerides]:
        return (
            f"ephemerides of a system that it tracks, and has only those of {', '.join(others)}: {otherwise}"
        )
    if sent := sorted(_EPHEMERIS_MESSAGES & findings.messages.keys()):
        if findings.undated:
            return (
                f"the week, which its ephemerides ({', '.join(sent)}) leave open, as happens at the turn "
                "of a week: give replay --start"
            )
        return (
            f"usable ephemerides: those in {' and '.join(sent)} are refused, since they are damaged or their "
            f"time does not fit the observations; check the sender, or {otherwise}"
        )
    if sent := [name for message, name in _NAVIGATION_PAGES.items() if message in findings.messages]:
        return f"ephemerides: {sent[0]} is on, but has given no whole one yet; take a longer sample"
    enable = f"enable {_by_format(findings, _EPHEMERIDES)}, or " if findings.formats else ""
    return f"ephemerides, which may only be rare: {enable}{otherwise}"


def _no_observations(findings: Findings) -> str:
    if findings.foreign_format:
        return f"observations, but the data is {findings.foreign_format}"
    if not findings.formats:
        return "frames of RTCM 3, UBX, SBF or NovAtel: check the baud rate; see docs/reference/receivers.md"
    messages = [int(name) if name.isdecimal() else name for name in findings.messages]
    return f"observations: {messages_to_enable(messages)}"


def _by_format(findings: Findings, messages: dict[str, str]) -> str:
    names = [findings.epoch_format] if findings.epoch_format else findings.formats
    return " or ".join(messages[name] for name in names)
