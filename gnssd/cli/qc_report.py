"""What `gnssd qc` prints."""

from __future__ import annotations

from collections.abc import Iterator

from gnssd.cli.report import number, print_json, print_lines, print_table
from gnssd.estimate.quality.figures import Figures, SignalFigures
from gnssd.estimate.quality.tally import BIN_DEG, BINS
from gnssd.export.quality import VERSION
from gnssd.pipeline.quality import SAMPLE_S

_SHOWN = 10
_COLUMNS = (
    "Signal",
    "Expected",
    "Received",
    "%",
    "Phases",
    "Slips",
    "per\n1000",
    "Multipath\nm",
    "Strength\ndB-Hz",
)
_SHOWN_BINS = [n for n in range(BINS) if n < 4 or n % 2 == 0]


def report_quality(stations: dict[str, Figures], mask_deg: float, as_json: bool) -> None:
    if as_json:
        print_json({"mask_deg": mask_deg, "elevation_bin_deg": BIN_DEG, "stations": stations}, VERSION)
        return
    for name, figures in stations.items():
        print_lines(_overview(name, figures))
        masked = [signal for signal in figures.signals if signal.masked]
        where = f" above {mask_deg:g}°" if masked else ""
        title = f"Observations{where}, every {max(SAMPLE_S, figures.interval_s or 0):g} s"
        print_table(title, _COLUMNS, map(_row, figures.signals))
        if len(masked) < len(figures.signals):
            print_lines([
                "* Without orbits or a position: no mask, and a satellite is expected only while tracked.",
                "  For all systems but SBS and IRN, a navigation file gives the orbits.",
                "",
            ])  # fmt: skip
        if masked:
            columns = ["Signal", *(f"{n * BIN_DEG}°" for n in _SHOWN_BINS)]
            title = f"Strength in dB-Hz, in the {BIN_DEG}° above each elevation"
            print_table(title, columns, map(_profile, masked))


def _overview(name: str, figures: Figures) -> Iterator[str]:
    rate = f", every {figures.interval_s:g} s" if figures.interval_s else ""
    yield f"{name}: {figures.first} to {figures.last}{rate}"
    share = figures.epochs / figures.expected_epochs
    yield f"Epochs: {figures.epochs} of {figures.expected_epochs} ({100 * share:.2f} %)"
    yield f"Gaps: {figures.gaps or 'none'}" + (", the longest being" if figures.gaps > _SHOWN else "")
    for gap in sorted(figures.longest_gaps[:_SHOWN], key=lambda gap: gap.after):
        yield f"  {gap.missing_s:g} s after {gap.after}"
    if not any(signal.strength_dbhz for signal in figures.signals):
        yield "Likely interference: unknown, as the data has no signal strengths"
    else:
        more = ", the deepest being" if figures.interferences > _SHOWN else ""
        yield f"Likely interference: {figures.interferences or 'none'}{more}"
    deepest = sorted(figures.interference, key=lambda event: -event.drop_db)[:_SHOWN]
    for event in sorted(deepest, key=lambda event: event.start):
        fall = f"{event.drop_db:.1f} dB on {event.satellites} satellites"
        yield f"  {event.band}: {event.start} to {event.end}, {fall}"
    yield ""


def _row(signal: SignalFigures) -> list[str]:
    return [
        f"{signal.system} {signal.signal}{'' if signal.masked else '*'}",
        str(signal.expected),
        str(signal.received),
        number(signal.received_ratio and 100 * signal.received_ratio),
        str(signal.phases),
        str(signal.slips),
        number(signal.slips_per_thousand),
        number(signal.multipath_m, ".3f"),
        number(signal.strength_dbhz, ".1f"),
    ]


def _profile(signal: SignalFigures) -> list[str]:
    cells = (number(signal.strength_by_elevation_dbhz[n], ".1f") for n in _SHOWN_BINS)
    return [f"{signal.system} {signal.signal}", *cells]
