"""What `gnssd link` prints."""

from __future__ import annotations

import numpy as np

from gnssd.analysis.clock_series import ClockSeries
from gnssd.analysis.link import Link, Summary, summarize
from gnssd.cli.report import number, print_json, print_lines, print_table

JSON_VERSION = 1
_COLUMNS = "", "Values", "Mean\nns", "Median\nns", "SD\nns", "Frequency\noffset", "About the\nline, ns"


def report_link(a: ClockSeries, b: ClockSeries, link: Link, warnings: list[str], as_json: bool) -> None:
    epochs, pairs = summarize(link.epochs), _by_day(link.pairs) if link.pairs else {}
    all_pairs, days = summarize(link.pairs) if link.pairs else None, _by_day(link.epochs)
    if as_json:
        report = {
            "method": link.method,
            "a": _side(a),
            "b": _side(b),
            "epochs": epochs,
            "pairs": all_pairs,
            "days": [{"day": day, "epochs": each, "pairs": pairs.get(day)} for day, each in days.items()],
            "warnings": warnings,
        }
        print_json(report, JSON_VERSION)
        return
    print_lines(
        f"{letter}: {', '.join(filter(None, _side(s).values()))}" for letter, s in (("A", a), ("B", b))
    )
    print_lines([f"From {epochs.first} to {epochs.last}, GPS time", ""] if a.dated else [""])
    tables = [(f"A minus B by {link.method}: epochs", days, epochs)]
    if all_pairs:
        tables.append(("Each satellite's track, unweighted and unfiltered", pairs, all_pairs))
    for title, daily, whole in tables:
        rows = [_cells(f"{'MJD' if a.dated else 'Day'} {day}", each) for day, each in daily.items()]
        print_table(title, _COLUMNS, rows + [_cells("All", whole)] * (len(rows) > 1))
    print_lines(f"Warning: {warning}" for warning in warnings)


def _by_day(series: ClockSeries) -> dict[int, Summary]:
    days = series.day
    return {day: summarize(series[days == day]) for day in np.unique(days).tolist()}


def _side(side: ClockSeries) -> dict[str, str]:
    return {"name": side.name, "source": side.source, "signal": side.signal, "time_scale": side.time_scale}


def _cells(label: str, each: Summary) -> list[str]:
    levels = (number(value_ns, "z.2f") for value_ns in (each.mean_ns, each.median_ns, each.sd_ns))
    return [
        label,
        str(each.values),
        *levels,
        number(each.frequency_offset, "+z.2e"),
        number(each.residual_ns),
    ]
