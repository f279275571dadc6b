"""Progress on a terminal, and nothing anywhere else."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gnssd.core.time import GpsTime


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
