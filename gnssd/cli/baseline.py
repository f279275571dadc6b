"""`gnssd baseline`: a static baseline from two stations' files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from gnssd.cli.options import Mask, Start, Systems, parse_start, rover_settings, three_numbers
from gnssd.cli.report import JsonFlag, PlotFile, data_time_progress
from gnssd.core.errors import ConfigError

if TYPE_CHECKING:
    from pydantic import BaseModel

_M = TypeVar("_M", bound="BaseModel")
_MARKER = "3582104.765,532590.175,5232755.143"
_OPTIONS = {"periods_s": "--period", "interval_s": "--interval", "mask_deg": "--mask", "ratio": "--ratio"}

Height = Annotated[
    float | None, typer.Option(metavar="METRES", help="The antenna above the marker, in place of the file's.")
]


def baseline(
    base: Annotated[Path, typer.Argument(metavar="BASE", help="Observations: RINEX or a capture.")],
    rover: Annotated[Path, typer.Argument(metavar="ROVER", help="Those of the other station.")],
    products: Annotated[
        list[Path] | None, typer.Argument(metavar="NAV...", help="Navigation, SP3, ANTEX and SINEX files.")
    ] = None,
    base_position: Annotated[
        str | None, typer.Option(metavar="X,Y,Z", help="The base's marker, in ECEF metres.")
    ] = None,
    base_height: Height = None,
    rover_height: Height = None,
    period: Annotated[int, typer.Option(metavar="SECONDS", help="Of the parts, each solved alone.")] = 3600,
    interval: Annotated[int, typer.Option(metavar="SECONDS", help="Between the epochs used.")] = 30,
    ratio: Annotated[float, typer.Option(metavar="NUMBER", help="The least that the ratio test takes.")] = 3,
    systems: Systems = None,
    mask: Mask = 10,
    start: Start = None,
    as_json: JsonFlag = False,
    plot: PlotFile = None,
) -> None:
    """Solve the vector between two static stations, with integer ambiguities, and print a report."""
    from gnssd.cli.baseline_report import draw, print_report, print_report_as_json
    from gnssd.config.baselines import BaselineSolutionsConfig
    from gnssd.config.stations import StationConfig
    from gnssd.export.plots import check_plot
    from gnssd.tools.baseline_survey import survey

    check_plot(plot)
    names = [system.name for system in rover_settings(systems, mask).systems]
    values = {"periods_s": [period], "interval_s": interval, "mask_deg": mask, "ratio": ratio}
    options = _checked(BaselineSolutionsConfig, values | ({"systems": names} if systems else {}), _OPTIONS)
    placed = {"position": three_numbers("--base-position", base_position, _MARKER)} if base_position else {}
    stations = (
        _checked(
            StationConfig, _raised("--base-height", base_height) | placed, {"position": "--base-position"}
        ),
        _checked(StationConfig, _raised("--rover-height", rover_height), {}),
    )
    near = None if start is None else parse_start(start)
    with data_time_progress("Solving") as show:
        surveyed = survey((base, rover), stations, products or [], options, near, show)
    (print_report_as_json if as_json else print_report)(surveyed)
    if plot:
        draw(surveyed, plot)


def _raised(option: str, height_m: float | None) -> dict[str, object]:
    if height_m is None:
        return {}
    if not abs(height_m) < 100:
        raise ConfigError(f"{option}: {height_m:g} is not an antenna's height in metres")
    return {"antenna": {"offset_enu_m": [0.0, 0.0, height_m]}}


def _checked(section: type[_M], values: dict[str, object], options: dict[str, str]) -> _M:
    """By the rules of the configuration file."""
    from pydantic import ValidationError

    try:
        return section.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
        raise ConfigError(f"{options[str(fault['loc'][0])]}: {cause}") from None
