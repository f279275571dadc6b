"""gnssd replay."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gnssd.cli.options import parse_start

if TYPE_CHECKING:
    from gnssd.service.engine import Engine

_REASONS = {
    "no_ephemeris": "no ephemeris covers its satellites (add a navigation file)",
    "no_position": "it has no position, and too few satellites for a survey",
    "no_solution": "its satellites disagree, or none is high enough",
    "one_frequency": "no satellite has code and phase on two frequencies",
    "converging": "the data is too short to find the receiver's bias",
}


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
) -> None:
    """Run recorded data through the daemon's pipeline, as fast as it goes."""
    from gnssd.cli.progress import data_time_progress
    from gnssd.service.replay import Replay
    from gnssd.service.settings import replay_config

    job = Replay(files, replay_config(config, out, only), None if start is None else parse_start(start))
    with data_time_progress("Replaying") as on_epoch:
        job.run(on_epoch)
    typer.echo("\n".join(_summary(job.engine)))


def _summary(engine: Engine) -> list[str]:
    lines = []
    for name, station in engine.stations.items():
        status = station.status
        made = (
            (status.epochs, "epochs"),
            (status.clock_values, "clock values"),
            (status.tec_values, "TEC values"),
            (status.tracks, "CGGTTS tracks"),
            (status.slips, "slips"),
        )
        until = f" up to {status.epoch.time}" if status.epoch else ""
        lines.append(f"{name}{until}: " + ", ".join(f"{count} {what}" for count, what in made if count))
        for product, what, count in (
            ("clock", "clock", status.clock_values),
            ("tec", "TEC", status.tec_values),
        ):
            if not count and (reason := _REASONS.get(status.withheld[product])):
                lines.append(f"  no {what}: {reason}")
    if engine.sets_issued:
        lines.append(f"{engine.sets_issued} Klobuchar sets")
    if counts := engine.journal.counts():
        lines.append(
            "Notices: " + ", ".join(f"{who} {kind} x{n}" for (who, kind), n in sorted(counts.items()))
        )
    return [*lines, f"The output is in {engine.config.output.directory}"]
