"""Released names whose work the commands now share with the Python API."""

from __future__ import annotations

import typer

from gnssd.tools.replay import Replay
from gnssd.tools.replay_summary import summary_text


def print_summary(job: Replay, *, every_folder: bool) -> None:
    typer.echo(summary_text(job, every_folder=every_folder))
