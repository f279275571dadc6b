"""Makes the time link that two clocks' files allow: common view, all-in-view or PPP."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

from gnssd.analysis.clock_series import ClockSeries
from gnssd.analysis.link import Link, Method, common_view, through_time_scale
from gnssd.core.errors import ConfigError


def matching_signals(a: Sequence[ClockSeries], b: Sequence[ClockSeries]) -> tuple[ClockSeries, ClockSeries]:
    """Of each side's signals, best first: one that both have, else two of one system."""
    return min(
        product(a, b),
        key=lambda two: (two[0].signal != two[1].signal, two[0].time_scale != two[1].time_scale),
    )


def make_link(
    a: ClockSeries, b: ClockSeries, method: Method | None, mask_deg: float, same_ephemeris: bool
) -> Link:
    """Makes the link. The default method is common view if the sides share tracks, else by file kind."""
    _check(a, b, method, mask_deg, same_ephemeris)
    a, b = (side[~(side.elevation_deg < mask_deg)] for side in (a, b))
    if not (len(a) and len(b)):
        raise ConfigError(f"--mask {mask_deg:g} leaves no track of {b.name if len(a) else a.name}")
    method = "common-view" if same_ephemeris else method
    if a.has_satellites and b.has_satellites and method != "all-in-view":
        link = common_view(a, b, same_ephemeris=same_ephemeris)
        if len(link.epochs):
            return link
    link = through_time_scale(a, b)
    if not len(link.epochs):
        spans = (f"{side.name} runs from {side.span[0]} to {side.span[1]}" for side in (a, b))
        raise ConfigError(f"the clocks have no epoch in common: {', and '.join(spans)}")
    if method == "common-view":
        alike = " with the same ephemeris" if same_ephemeris else ""
        raise ConfigError(f"the sides share no track of a satellite{alike}: try --method all-in-view")
    return link


def link_warnings(a: ClockSeries, b: ClockSeries, link: Link, same_ephemeris: bool) -> Iterator[str]:
    if a.signal and b.signal and a.signal != b.signal:
        yield f"the signals differ ({a.signal}, {b.signal}): their biases and ionosphere stay in the link"
    if a.time_scale and b.time_scale and a.time_scale != b.time_scale:
        yield f"the time scales differ ({a.time_scale}, {b.time_scale}): their offset stays in the link"
    if [a.source, b.source].count("CGGTTS") == 1:
        yield "only the CGGTTS side has its delays taken off"
    for side in a, b:
        if len(side.delays) > 1 and side.source == "CGGTTS":
            yield f"the delays in the headers of {side.name} change, so the link may step"
    if link.other_ephemeris and not same_ephemeris:
        yield f"{link.other_ephemeris} pairs differ in their ephemeris: --same-ephemeris leaves them out"


def _check(
    a: ClockSeries, b: ClockSeries, method: Method | None, mask_deg: float, same_ephemeris: bool
) -> None:
    if a.dated != b.dated:
        raise ConfigError(f"{b.name if a.dated else a.name} has no dates, so its epochs cannot be matched")
    if same_ephemeris and method not in (None, "common-view"):
        raise ConfigError("--same-ephemeris is for common view")
    if mask_deg and not (a.has_satellites or b.has_satellites):
        raise ConfigError("--mask needs CGGTTS, and neither side is")
    for side in a, b:
        if (method == "common-view" or same_ephemeris) and not side.has_satellites:
            raise ConfigError(f"common view needs CGGTTS, and {side.name} is not")
        if method == "ppp" and not side.is_ppp:
            raise ConfigError(f"{side.name} is no PPP clock: `gnssd replay --only clock/ppp` makes one")
    if method == "all-in-view" and a.is_ppp and b.is_ppp:
        raise ConfigError("all-in-view needs CGGTTS or code clocks, and these are PPP clocks")
