"""What `gnssd stability` prints."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict

from gnssd.analysis.clock_noise import NOISE_NAMES
from gnssd.analysis.deviations import STATISTICS, Curves, Point
from gnssd.analysis.stability import Figures, Stability
from gnssd.cli.report import number, print_json, print_lines, print_table
from gnssd.core.time import HOUR_S

JSON_VERSION = 1


def report_stability(clocks: Mapping[str, Stability], confidence: float, daily: bool, as_json: bool) -> None:
    if as_json:
        reports = {name: _as_json(clock) for name, clock in clocks.items()}
        print_json({"confidence": confidence, "clocks": reports}, JSON_VERSION)
        return
    for name, clock in clocks.items():
        print_lines([*_description(name, clock), ""])
        _print_curves(f"Deviations, with {100 * confidence:g} % intervals", clock.overall.deviations)
        days = {f"{'MJD' if clock.series.dated else 'Day'} {day}": each for day, each in clock.days.items()}
        rows = [_frequency_cells(*item) for item in (days if len(days) > 1 else {}).items()]
        columns = "", "Epochs", "Hours", "Offset by\na line fit", "Daily range\nover 86,400 s"
        print_table("Frequency", columns, [*rows, _frequency_cells("All", clock.overall)])
        for label, figures in days.items() if daily else ():
            _print_curves(label, figures.deviations)


def _as_json(clock: Stability) -> dict[str, object]:
    series = clock.series
    first, last = series.span if series.dated else (None, None)
    return {
        "source": series.source,
        "signal": series.signal,
        "time_scale": series.time_scale,
        "first": first,
        "last": last,
        "interval_s": clock.interval_s,
        "receiver_steps": clock.receiver_steps,
        "unused_epochs": clock.unused_epochs,
        "long_gaps": clock.long_gaps,
        **asdict(clock.overall),
        "days": clock.days,
    }


def _description(name: str, clock: Stability) -> Iterator[str]:
    series = clock.series
    scale = series.time_scale and f"against {series.time_scale} time"
    yield f"{name}: {', '.join(filter(None, (series.source, series.signal, scale)))}"
    span = " from {} to {} GPS time".format(*series.span) if series.dated else ""
    yield f"{len(series)} epochs{span}, at {clock.interval_s:g} s, with {clock.overall.missing} missing"
    if clock.receiver_steps:
        yield f"Millisecond steps of the receiver that were taken out: {clock.receiver_steps}"
    if clock.unused_epochs:
        yield f"Epochs between those of the interval, which the deviations leave out: {clock.unused_epochs}"
    if clock.long_gaps:
        yield f"Gaps far longer than the data, which no term spans: {clock.long_gaps}"
    if breaks := series.run[-1] - series.run[0]:
        yield f"Breaks in the phase, which no term spans: {breaks}"


def _print_curves(title: str, curves: Curves) -> None:
    by_tau = {name: {point.tau_s: point for point in points} for name, points in curves.items()}
    columns = ["Tau, s", "Noise"]
    for name in curves:
        columns += [name.upper() + ", s" * STATISTICS[name].in_seconds] + ["%"] * (name != "mtie")
    rows = []
    for tau_s in sorted({tau_s for points in by_tau.values() for tau_s in points}):
        points = {name: each.get(tau_s) for name, each in by_tau.items()}
        noise = next((NOISE_NAMES[p.alpha] for p in points.values() if p and p.alpha is not None), "-")
        rows.append([f"{tau_s:.9g}", noise, *(cell for item in points.items() for cell in _cells(*item))])
    if rows:
        print_table(title, columns, rows, labels=2)
    else:
        print_lines([f"{title}: too few epochs follow each other for these averaging times", ""])


def _cells(name: str, point: Point | None) -> Iterator[str]:
    yield number(point.value if point else None, ".4e")
    if name != "mtie" and point and point.value:
        low, high = (100 * (bound / point.value - 1) for bound in (point.low, point.high))
        digits = int(high < 9.95)
        yield f"{low:+.{digits}f} {high:+.{digits}f}"
    elif name != "mtie":
        yield ""


def _frequency_cells(label: str, figures: Figures) -> list[str]:
    offsets = number(figures.frequency_offset, "+.4e"), number(figures.daily_range, ".4e")
    return [label, str(figures.epochs), f"{figures.span_s / HOUR_S:.1f}", *offsets]
