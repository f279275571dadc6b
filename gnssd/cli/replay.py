"""`gnssd replay`: runs recorded data through the daemon's pipeline."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from gnssd.cli.options import parse_start, three_numbers
from gnssd.cli.process import loading_modules
from gnssd.core.time import GpsTime


def replay(
    files: Annotated[list[str], typer.Argument(metavar="[NAME=]FILE...", help="Observations and products.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the output folders go.")],
    config: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="FILE", help="Needs no sources.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Any GPS time within three days of the captures.")
    ] = None,
    only: Annotated[str | None, typer.Option(metavar="FOLDER,...", help="The output folders wanted.")] = None,
    virtual_base: Annotated[
        str | None,
        typer.Option(
            metavar="LAT,LON,HEIGHT",
            help="Write a virtual base's stream. In degrees, and metres above the ellipsoid.",
        ),
    ] = None,
) -> None:
    """Run recorded data through the daemon's pipeline, as fast as it goes."""
    with loading_modules():
        from gnssd.cli.report import data_time_progress
        from gnssd.config.settings import replay_config
        from gnssd.tools.replay import Replay, virtual_base_position
        from gnssd.tools.replay_summary import summary_text

    base_m = None
    if virtual_base is not None:
        base_m = virtual_base_position(*three_numbers("--virtual-base", virtual_base, "52.14,4.84,43.5"))
    settings = replay_config(config, out, only, corrections=base_m is not None)
    job = Replay(files, settings, None if start is None else parse_start(start), base_m)
    try:
        with data_time_progress("Replaying") as show, _noting_signals() as received:

            def on_epoch(time: GpsTime) -> None:
                if received:
                    raise _StoppedError
                show(time)

            job.run(on_epoch)
    except _StoppedError:
        typer.echo("Interrupted. The files are whole, and end where the replay stopped.", err=True)
    typer.echo(summary_text(job, every_folder=only is not None))
    if received:
        raise typer.Exit(128 + received[0])


class _StoppedError(Exception):
    """Raised between epochs, where no record is half made."""


@contextmanager
def _noting_signals() -> Iterator[list[int]]:
    """The first Ctrl-C or SIGTERM is only noted. A second has its usual effect."""
    received: list[int] = []

    def note(number: int, _: object) -> None:
        received.append(number)
        signal.signal(number, usual[number])

    usual = {int(number): signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in usual:
        signal.signal(number, note)
    try:
        yield received
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
