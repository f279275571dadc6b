"""What `gnssd calibrate` prints, and its HTML report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from gnssd.analysis.calibration import Calibration, Delay
from gnssd.analysis.receiver_pair import PairCalibration, Receiver
from gnssd.cli.report import number, print_json, print_lines, print_table, write_file
from gnssd.core.version import __version__
from gnssd.estimate.cggtts.kinds import DELAY_LABELS
from gnssd.export.html_report import HtmlReport, Table
from gnssd.export.report_plots import plot_calibration

JSON_VERSION = 1
_STEPS = "Differences", "SD", "RAWDIF", "ΔSYS", "ΔINT", "INT i"
_FORMULAS = (
    "raw    = REFSYS + CAB + INT - REF",
    "RAWDIF = median(raw i - raw j)",
    "ΔSYS   = RAWDIF + REF i - REF j",
    "ΔINT   = ΔSYS - CAB i + CAB j",
    "INT i  = ΔINT + INT j",
)
_PASTE = "For the section of receiver i's station in the configuration"


def print_calibration(i: Receiver, j: Receiver, pair: PairCalibration, as_json: bool) -> None:
    if as_json:
        fields = "method", "known", "overall", "days", "time_deviation", "budget"
        report = {
            **{side.letter: _side(side) for side in (i, j)},
            "codes": {each.code: {name: getattr(each, name) for name in fields} for each in pair.results},
            "internal_delay_ns": pair.internal_delays_ns,
            "configuration": _configuration(pair),
            "warnings": pair.warnings,
        }
        print_json(report, JSON_VERSION)
        return
    for table in _tables(i, j, pair):
        print_table(*table)
    if lines := _configuration(pair):
        print_lines([f"{_PASTE}:", *lines, ""])
    print_lines(f"Warning: {warning}" for warning in pair.warnings)


def write_report(
    path: Path, i: Receiver, j: Receiver, files: Sequence[Sequence[Path]], pair: PairCalibration
) -> None:
    page = HtmlReport(f"Calibration of {i.signals[0].name} against {j.signals[0].name}")
    for warning in pair.warnings:
        page.add_warning(warning)
    for table in _tables(i, j, pair):
        page.add_table(table)
    if lines := _configuration(pair):
        page.add_heading(_PASTE)
        page.add_code(lines)
    page.add_heading("Measurements")
    page.add_text(f"Computed by gnssd {__version__}. Both receivers are taken to run on one clock.")
    page.add_code(_FORMULAS)
    if find_spec("matplotlib"):
        with TemporaryDirectory() as folder:
            plot_calibration(
                picture := Path(folder, "figure.png"), "Receiver i minus receiver j", pair.results
            )
            page.add_picture(picture.read_bytes(), "The differences, the daily values and the time deviation")
    else:
        page.add_text("The figure needs matplotlib: pip install 'gnssd[plots]'")
    rows = [(letter, ", ".join(file.name for file in each)) for letter, each in zip("ij", files, strict=True)]
    page.add_table(Table("Input", ("Receiver", "Files"), rows, 2))
    write_file("--report", path, page.encode())


def _side(side: Receiver) -> dict[str, str]:
    series = side.signals[0]
    first, last = map(str, series.span) if series.dated else ("", "")
    scales = ", ".join(dict.fromkeys(each.time_scale for each in side.signals))
    return {"name": series.name, "source": series.source, "time_scale": scales, "first": first, "last": last}


def _tables(i: Receiver, j: Receiver, pair: PairCalibration) -> Iterator[Table]:
    results = pair.results
    rows = [
        [side.letter, *_side(side).values(), *map(number, side.cable_and_reference_ns())] for side in (i, j)
    ]
    columns = "", "Name", "Source", "Time scale", "First, GPS time", "Last", "CAB, ns", "REF, ns"
    yield Table("Receivers", columns, rows, 6)
    rows = [
        [r.code, r.method, number(r.known.internal_j_ns), *_cells(r.overall), number(r.budget.combined_ns)]
        for r in results
    ]
    yield Table("Internal delay of i, ns", ("Code", "Matched", "INT j", *_STEPS, "u"), rows, 2)
    rows = [[r.code, str(day), *_cells(delay)] for r in results for day, delay in r.days.items()]
    yield Table("By day, ns", ("Code", "MJD" if results[0].difference.dated else "Day", *_STEPS), rows, 2)
    yield _budget(results)


def _cells(delay: Delay) -> list[str]:
    steps_ns = delay.raw_difference_ns, delay.system_difference_ns, delay.internal_difference_ns
    return [
        str(delay.differences),
        *(number(ns, "z.2f") for ns in (delay.scatter_ns, *steps_ns, delay.internal_ns)),
    ]


def _budget(results: Sequence[Calibration]) -> Table:
    rows = [
        [r.code, t.type, t.name, f"{t.uncertainty_ns:.3f}"]
        for r in results
        for t in r.budget.terms
        if t.type == "A"
    ]
    rows += [
        ["all", t.type, t.name, f"{t.uncertainty_ns:.3f}"] for t in results[0].budget.terms if t.type == "B"
    ]
    rows += [[r.code, "", "Root sum of squares, u", number(r.budget.combined_ns, ".3f")] for r in results]
    return Table("Uncertainty budget, as standard uncertainties", ("Code", "Type", "Term", "ns"), rows, 3)


def _configuration(pair: PairCalibration) -> list[str]:
    known = pair.results[0].known
    delays = [
        f"    {code}: {ns:z.2f}" for code, ns in pair.internal_delays_ns.items() if code in DELAY_LABELS
    ]
    others = f"  cable_delay_ns: {known.cable_i_ns:.2f}", f"  reference_delay_ns: {known.reference_i_ns:.2f}"
    return ["timing:", "  internal_delay_ns:", *delays, *others] if delays else []
