"""Replays recorded data from Python, as `gnssd replay` does."""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gnssd.api.arguments import PathLike, TimeLike, as_path, as_time, naming_parameters
from gnssd.config.settings import replay_config
from gnssd.config.values import check_station_name
from gnssd.core.arrays import Floats
from gnssd.core.errors import ConfigError
from gnssd.tools.replay import Replay, virtual_base_position
from gnssd.tools.replay_summary import summary_text

_Named = Mapping[str, PathLike | Iterable[PathLike]]


@dataclass(frozen=True, slots=True, kw_only=True)
class ReplaySummary:
    """What a replay has done. It prints as the command's summary, and `open_results` takes it as a path."""

    directory: Path
    epochs: dict[str, int]  # by station
    files: dict[str, int]  # written or added to, by output folder
    notices: dict[tuple[str, str], int]  # counts, by subject and kind
    warnings: list[str]  # what the command would have logged
    text: str

    def __repr__(self) -> str:
        return "\n".join([*(f"WARNING {warning}" for warning in self.warnings), self.text])

    def __fspath__(self) -> str:
        return str(self.directory)


def replay(
    files: PathLike | _Named | Iterable[PathLike | _Named],
    out: PathLike,
    *,
    only: str | Iterable[str] | None = None,
    config: PathLike | None = None,
    start: TimeLike | None = None,
    virtual_base: Sequence[float] | None = None,
) -> ReplaySummary:
    """Runs recorded data through the daemon's pipeline, and writes the results below `out`.

    `files` are observations and products in any order: paths, "NAME=FILE", or {"NAME": file or files}.
    `only` names the output folders wanted, and `config` is a configuration file. `start` is any time within
    three days of the captures. `virtual_base` is a latitude and a longitude in degrees, and a height above
    the ellipsoid in metres.
    """
    if not (arguments := list(_arguments(files))):
        raise ConfigError("files: none is given")
    folders = only if only is None or isinstance(only, str) else ",".join(only)
    with naming_parameters(), _collecting_warnings() as warnings:
        base_m = None if virtual_base is None else _base_position(virtual_base)
        config_file = None if config is None else as_path(config)
        settings = replay_config(config_file, as_path(out), folders, corrections=base_m is not None)
        job = Replay(arguments, settings, as_time("start", start), base_m)
        job.run()
    return ReplaySummary(
        directory=as_path(out).absolute(),
        epochs={name: station.status.epochs for name, station in job.engine.stations.items()},
        files={folder: count for folder, count in job.files_by_folder().items() if count or only},
        notices=job.engine.journal.counts(),
        warnings=warnings,
        text=summary_text(job, every_folder=only is not None),
    )


def _arguments(files: PathLike | _Named | Iterable[PathLike | _Named], name: str = "") -> Iterator[str]:
    """Yields each file as the command line takes it, [NAME=]FILE."""
    if isinstance(files, Mapping):
        for station, named in files.items():
            try:
                check_station_name(str(station))
            except ValueError as error:
                raise ConfigError(f'files: "{station}": {error}') from None
            yield from _arguments(named, f"{station}=")
    elif isinstance(files, str) and not name:
        yield os.path.expanduser(files)  # noqa: PTH111 (a Path would drop the "./" of "./a=b")
    elif isinstance(files, str | bytes) or not isinstance(files, Iterable):
        yield f"{name}{as_path(files)}"
    else:
        for file in files:
            yield from _arguments(file, name)


def _base_position(place: Sequence[float]) -> Floats:
    try:
        lat_deg, lon_deg, height_m = map(float, place.split(",") if isinstance(place, str) else place)
    except (TypeError, ValueError):
        cause = "is not a latitude, a longitude and a height, such as (52.14, 4.84, 43.5)"
        raise ConfigError(f"virtual_base: {place!r} {cause}") from None
    return virtual_base_position(lat_deg, lon_deg, height_m)


class _Warnings(logging.Handler):
    """Keeps what this thread logs. While there is a handler, Python prints nothing of its own accord."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.texts.append(self.format(record))


@contextmanager
def _collecting_warnings() -> Iterator[list[str]]:
    log, handler = logging.getLogger("gnssd"), _Warnings()
    log.addHandler(handler)
    try:
        yield handler.texts
    finally:
        log.removeHandler(handler)
