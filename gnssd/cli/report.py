"""Prints a command's output: tables, JSON and progress."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Annotated

import typer

from gnssd.core.errors import GnssdError
from gnssd.core.time import GpsTime

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
PlotFile = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Also draw a figure: .png, .svg or .pdf.")
]

_ANY_WIDTH = 10_000


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    """Prints a table, with its first `labels` columns set left. No text is markup, and none is cut."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, column in enumerate(columns):
        heading = "\n".join(map(printable, column.split("\n")))
        table.add_column(Text(heading), justify="left" if place < labels else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=_ANY_WIDTH)
    console.print(Text(printable(title), "bold"), table, "", sep="\n")


def print_lines(lines: Iterable[str]) -> None:
    for line in lines:
        typer.echo(printable(line))


def print_json(report: Mapping[str, object], version: int) -> None:
    """Prints JSON. Records become objects, arrays lists, times ISO 8601, and NaN null."""
    typer.echo(json.dumps(_plain({"version": version, **report}), indent=2, allow_nan=False))


def write_file(option: str, path: Path, content: bytes) -> None:
    """Writes a file that an option asks for."""
    from gnssd.export.files import write_atomically

    try:
        write_atomically(path, content)
    except OSError as error:
        raise GnssdError(f"{option}: {path} cannot be written: {error.strerror}") from None


def number(value: float | None, form: str = ".2f") -> str:
    """A cell, with a dash for what is missing."""
    return "-" if value is None or math.isnan(value) else format(value, form)


def printable(text: str) -> str:
    """Escapes control characters, which a file's name or header could use to command a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _plain(value: object) -> object:
    if isinstance(value, GpsTime | Path):
        return str(value)
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    for method in "_asdict", "tolist":
        value = getattr(value, method)() if hasattr(value, method) else value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def data_time_progress(title: str) -> Iterator[Callable[[GpsTime], None]]:
    """Shows the time that the data has reached. Its end is unknown, as files are read as streams."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn(title), BarColumn(), TextColumn("{task.fields[time]}"), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(title, total=None, time="")
        yield lambda time: progress.update(task, time=time)
