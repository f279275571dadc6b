"""Which of a command's arguments are one clock, and which are several."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from gnssd.analysis.clock_series import ClockSeries
from gnssd.core.errors import ConfigError
from gnssd.core.leap import LeapSeconds
from gnssd.tools.arguments import split_name
from gnssd.tools.clocks.files import Part, Selection, read_parts
from gnssd.tools.clocks.loading import best_signal, clock_files, signals_of


def load_clocks(arguments: Sequence[str], selections: Sequence[Selection]) -> dict[str, ClockSeries]:
    """The paths of one NAME join, and so do files of one folder whose headers name the same receiver."""
    leaps = LeapSeconds()
    groups: dict[tuple[str, str], list[Part]] = defaultdict(list)
    for argument in dict.fromkeys(arguments):
        name, place = split_name(argument)
        for path in clock_files(place):
            for part in (part for selection in selections for part in read_parts(path, selection, leaps)):
                groups[_owner(name, Path(place), part, len(selections) > 1)].append(part)
    if not groups:
        raise ConfigError(f"{arguments[0]}: there is no value of a clock in it")
    names = [name for name, _ in groups]
    return {
        (label := f"{name} in {where}" if names.count(name) > 1 else name): best_signal(
            label, signals_of(label, parts, selections[0].signal)
        )
        for (name, where), parts in groups.items()
    }


def _owner(name: str, argument: Path, part: Part, several_stations: bool) -> tuple[str, str]:
    """A name, and the folder that tells it from a namesake."""
    series = part.series
    if name:
        return f"{name} {series.name}" if several_stations and series.source == "clock RINEX" else name, ""
    if series.source == "table":  # it does not say whose it is, so the argument does
        return argument.name or str(argument), str(argument.parent)
    folder = argument if argument.is_dir() else part.path.parent
    return series.name + " PPP" * bool(series.is_ppp and series.signal), str(folder)
