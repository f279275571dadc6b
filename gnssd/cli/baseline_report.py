"""The surveyor's report of `gnssd baseline`: as tables, JSON or a figure."""

from __future__ import annotations

import math
from dataclasses import asdict
from pathlib import Path

import numpy as np

from gnssd.analysis.accuracy import AXES
from gnssd.cli.report import number, print_json, print_lines, print_table
from gnssd.core.arrays import Floats
from gnssd.core.geodesy import to_geodetic
from gnssd.estimate.baseline.solution import Solution
from gnssd.export.plots import add_legend, plotting
from gnssd.features.baselines import in_millimetres
from gnssd.tools.baseline_survey import Occupation, Surveyed

_VERSION = 1
_ORIGINS = {"configured": "given", "sinex": "SINEX", "input": "the file", "survey": "code, good to metres"}


def print_report(surveyed: Surveyed) -> None:
    whole = surveyed.whole
    verdict = (
        f"FIXED: {whole.fixed_ambiguities} of {whole.ambiguities} ambiguities, ratio {whole.ratio:.1f}"
        if whole.fixed
        else "FLOAT: too few ambiguities pass the ratio test, so the vector can be centimetres off or more"
    )
    print_lines(
        [
            f"Baseline {_name(surveyed.base)} to {_name(surveyed.rover)}, marker to marker",
            f"{whole.start} to {whole.time}: {whole.epochs} epochs, {len(whole.by_satellite)} satellites",
            verdict,
            f"Unit variance {whole.unit_variance:.2f}; {whole.slips} slips, {whole.repaired_slips} repaired",
            f"Antenna phase centres: {'from ANTEX' if whole.calibrated else 'not modelled'}",
            "",
        ]
    )
    _print_stations(surveyed)
    _print_vector(whole)
    if surveyed.stated_m is not None:
        print_lines(
            [f"Minus the stated vector: {in_millimetres(whole.displacement_enu_m(surveyed.stated_m))}", ""]
        )
    for title, residuals in ("Signal", whole.by_signal), ("Satellite", whole.by_satellite):
        print_table(
            f"Residuals by {title.lower()}",
            (title, "Phases", "Phase RMS\nmm", "Code RMS\nm"),
            (
                (r.name, str(r.count), number(1e3 * r.phase_rms_m, ".1f"), number(r.code_rms_m))
                for r in residuals
            ),
        )
    if len(surveyed.parts) > 1:
        _print_parts(surveyed)


def print_report_as_json(surveyed: Surveyed) -> None:
    base_m, rover_m = _markers_m(surveyed)
    ends = {
        role: {
            "name": _name(end),
            "file": end.file,
            "marker_m": marker_m,
            "antenna_enu_m": end.info.antenna_enu_m,
        }
        for role, end, marker_m in (("base", surveyed.base, base_m), ("rover", surveyed.rover, rover_m))
    }
    report = ends | _described(surveyed.whole) | {"base_position_from": surveyed.base.origin}
    report |= {
        "repeatability_enu_m": _repeatability_m(surveyed),
        "parts": list(map(_described, surveyed.parts)),
    }
    print_json(report, _VERSION)


def draw(surveyed: Surveyed, path: Path) -> None:
    title = f"{_name(surveyed.base)} to {_name(surveyed.rover)}: each part minus the whole"
    with plotting(path, title, rows=3) as figure:
        panels = figure.subplots(3, sharex=True)
        for place, (axes, axis) in enumerate(zip(panels, AXES, strict=True)):
            axes.set_ylabel(f"{axis}, mm")
            for state, marker in ("fixed", "o"), ("float", "x"):
                parts = [part for part in surveyed.parts if part.state == state]
                off_mm = [1e3 * part.displacement_enu_m(surveyed.whole.vector_m)[place] for part in parts]
                axes.plot([part.time.calendar() for part in parts], off_mm, marker, label=state)
        add_legend(figure, panels[0])


def _name(end: Occupation) -> str:
    return end.info.marker_name or end.file.name


def _markers_m(surveyed: Surveyed) -> tuple[Floats, Floats]:
    base_m = np.array(surveyed.base.info.marker_m, float)
    return base_m, base_m + surveyed.whole.vector_m


def _described(solution: Solution) -> dict[str, object]:
    derived = {name: getattr(solution, name) for name in ("enu_m", "sigma_enu_m", "length_m", "phase_rms_m")}
    stored = asdict(solution) | {"start": solution.start, "time": solution.time}
    return {name: value for name, value in stored.items() if name not in ("axes", "period_s")} | derived


def _repeatability_m(surveyed: Surveyed) -> Floats | None:
    fixed_m = [part.enu_m for part in surveyed.parts if part.fixed]
    return np.std(fixed_m, axis=0, ddof=1) if len(fixed_m) > 1 else None


def _print_stations(surveyed: Surveyed) -> None:
    columns = [["Receiver", "Antenna", "Antenna height, m", "Position from", "X, m", "Y, m", "Z, m"]]
    columns[0] += "Latitude, degrees", "Longitude, degrees", "Ellipsoidal height, m"
    origins = _ORIGINS[surveyed.base.origin], "base and vector"
    for end, origin, marker_m in zip(
        (surveyed.base, surveyed.rover), origins, _markers_m(surveyed), strict=True
    ):
        info, place = end.info, to_geodetic(marker_m)
        antenna = f"{info.antenna_type or '-'} {info.antenna_radome or ''}".strip()
        columns.append(
            [
                *(info.receiver_type or "-", antenna, f"{(info.antenna_enu_m or (0, 0, 0))[2]:.4f}", origin),
                *(f"{value_m:.4f}" for value_m in marker_m),
                *(f"{math.degrees(angle):.9f}" for angle in place[:2]),
                f"{place.height_m:.4f}",
            ]
        )
    print_table("Stations", ("", "Base", "Rover"), zip(*columns, strict=True))


def _print_vector(whole: Solution) -> None:
    along = whole.vector_m / max(whole.length_m, 1e-9)
    parts = zip(
        ("dX", "dY", "dZ", "East", "North", "Up", "Length"), (*np.eye(3), *whole.axes, along), strict=True
    )
    rows = [
        (name, f"{unit @ whole.vector_m:z.4f}", f"{1e3 * math.sqrt(unit @ whole.covariance_m2 @ unit):.2f}")
        for name, unit in parts
    ]
    print_table("Vector", ("", "m", "Sigma, mm"), rows)
    east_m, north_m, _ = whole.enu_m
    print_lines([f"Azimuth {math.degrees(math.atan2(east_m, north_m)) % 360:.6f} degrees", ""])
    covariance = (
        (axis, *(f"{1e6 * value:z.4f}" for value in row))
        for axis, row in zip("XYZ", whole.covariance_m2, strict=True)
    )
    print_table("Covariance, square millimetres", ("", *"XYZ"), covariance)


def _print_parts(surveyed: Surveyed) -> None:
    rows = [
        (
            str(part.start),
            part.state,
            str(part.epochs),
            number(part.ratio, ".1f"),
            *(f"{1e3 * value_m:+z.1f}" for value_m in part.displacement_enu_m(surveyed.whole.vector_m)),
        )
        for part in surveyed.parts
    ]
    if (spread_m := _repeatability_m(surveyed)) is not None:
        rows.append(
            ("Standard deviation", "fixed", "", "", *(f"{1e3 * value_m:.1f}" for value_m in spread_m))
        )
    columns = "From", "Solution", "Epochs", "Ratio", "East\nmm", "North\nmm", "Up\nmm"
    print_table("Each part alone, minus the whole", columns, rows, labels=2)
