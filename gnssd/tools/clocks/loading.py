"""Loads the clock series that a command's arguments name. Every function blocks, and logs its warnings."""

from __future__ import annotations

import glob
import logging
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from gnssd.analysis.clock_series import ClockSeries
from gnssd.core.errors import ConfigError
from gnssd.core.leap import LeapSeconds
from gnssd.formats.clock_table import MOST_ROWS
from gnssd.tools.arguments import files_in, split_name
from gnssd.tools.clocks.files import Part, Selection, read_parts
from gnssd.tools.clocks.joining import join_parts

log = logging.getLogger(__name__)

_PREFERRED = "GPS L3P", "GAL L3E", "GPS L1C"


def clock_files(argument: str) -> list[Path]:
    """The files that an argument names: a file, a folder, a pattern, or a list with commas."""
    if os.path.lexists(argument):
        paths = [Path(argument)]
    elif "," in argument:
        return [path for each in argument.split(",") if each for path in clock_files(each)]
    else:
        paths = sorted(map(Path, glob.glob(argument, recursive=True))) or [Path(argument)]  # noqa: PTH207
    files = [file for path in paths for file in (files_in(path) if path.is_dir() else [path])]
    if not files:
        raise ConfigError(f"{argument}: the folder holds no files")
    return files


def load_signals(paths: Sequence[Path], selection: Selection) -> list[ClockSeries]:
    leaps = LeapSeconds()
    parts = [part for path in dict.fromkeys(paths) for part in read_parts(path, selection, leaps)]
    return signals_of(_label(paths), parts, selection.signal)


def load_clock(paths: Sequence[Path], selection: Selection) -> ClockSeries:
    return best_signal(_label(paths), load_signals(paths, selection))


def signals_of(label: str, parts: Sequence[Part], chosen: str | None) -> list[ClockSeries]:
    """A series for each signal of one clock, the best first: by usual practice, then by length."""
    signals: dict[str, list[Part]] = defaultdict(list)
    for part in parts:
        signals[part.series.signal].append(part)
    if not signals:
        raise ConfigError(f"{label}: there is no value of a clock in it")
    if sum(len(part.series) for part in parts if part.series.source == "table") > MOST_ROWS:
        raise ConfigError(f"{label}: the tables have more than {MOST_ROWS:,} rows: thin them, or take a part")
    _check_one_clock(label, [part.series for part in parts])
    wanted = set((chosen or "").upper().split())
    found = [
        join_parts(p) for signal, p in signals.items() if not signal or wanted <= {*signal.upper().split()}
    ]
    if not found:
        raise ConfigError(f"{label}: it has no signal {chosen}, only {', '.join(signals)}")
    longest = max(len(series.averaged()) for series in found)

    def rank(series: ClockSeries) -> tuple[bool, int, int]:
        epochs = len(series.averaged())
        return epochs < longest / 2, (*_PREFERRED, series.signal).index(series.signal), -epochs

    return sorted(found, key=rank)


def best_signal(label: str, signals: Sequence[ClockSeries]) -> ClockSeries:
    best, *others = signals
    if others:
        names = ", ".join(other.signal or "an unnamed one" for other in others)
        log.warning("%s: %s is used; --signal also offers %s", label, best.signal, names)
    return best


def _label(paths: Sequence[Path]) -> str:
    return f"{paths[0]}{f' and {len(paths) - 1} more' if len(paths) > 1 else ''}"


def _check_one_clock(label: str, parts: Sequence[ClockSeries]) -> None:
    kinds = {f"{'PPP ' if part.is_ppp else ''}{part.source}" for part in parts}
    if len(kinds) > 1:
        raise ConfigError(f"{label}: these are {' and '.join(sorted(kinds))}: give files of one kind")
    names = sorted({part.name[:4] if part.source == "clock RINEX" else part.name for part in parts})
    if len(names) > 1 and parts[0].source == "clock RINEX":
        raise ConfigError(f"{label}: these are clocks of {', '.join(names)}: choose one with --station")
    if len(names) > 1 and parts[0].source == "CGGTTS":
        log.warning("%s: the headers name several receivers, taken as one: %s", label, ", ".join(names))


def load_clocks(arguments: Sequence[str], selections: Sequence[Selection]) -> dict[str, ClockSeries]:
    """Loads each clock. Paths of one NAME join, as do a folder's files that name the same receiver."""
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
