"""`gnssd rover`: single-frequency SPP (single point positioning) with an ionosphere correction."""

from __future__ import annotations

import os
import re
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gnssd.cli.options import (
    ADDRESS,
    Mask,
    Start,
    Systems,
    check_duration,
    parse_source,
    parse_start,
    rover_settings,
)
from gnssd.cli.report import printable
from gnssd.core.errors import ConfigError, GnssdError

NEEDS = {
    "broadcast": "a navigation file with a GPS Klobuchar set (RTCM carries none)",
    "qzss": "a navigation file with a QZSS Klobuchar set",
    "refit": "the folder klobuchar/ of a replay or a daemon",
    "extended": "the folder klobuchar/ of a replay or a daemon",
    "ionex": "an IONEX file",
    "vtec": "VTEC messages, such as corrections/vtec.rtcm3 of a replay",
}
_URL = re.compile(r"\s*https?://", re.IGNORECASE)
_CORRECTIONS = "auto, none, broadcast, qzss, refit, extended, ionex, vtec or iono-free"


class Format(StrEnum):
    NMEA = "nmea"
    CSV = "csv"


def rover(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT...", help="Files, output folders and addresses. The first address is the receiver."
        ),
    ],
    correction: Annotated[str, typer.Option(metavar="NAME", help=f"One of {_CORRECTIONS}.")] = "auto",
    form: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="What is printed.")
    ] = Format.NMEA,
    systems: Systems = None,
    mask: Mask = 15,
    start: Start = None,
    duration: Annotated[float | None, typer.Option(metavar="SECONDS", help="Ends a live run.")] = None,
    ca_file: Annotated[Path | None, typer.Option(metavar="FILE", help="Whom TLS trusts.")] = None,
) -> None:
    """Position a single-frequency receiver, live or from files, with a chosen ionosphere correction."""
    from gnssd.cli.process import run_until_stopped
    from gnssd.tools.rover.live import Live
    from gnssd.tools.rover.positions import CSV_HEADER, Positions
    from gnssd.tools.rover.recorded import Recorded

    check_duration(duration)
    settings, begin = rover_settings(systems, mask), None if start is None else parse_start(start)
    correction = _correction(correction)
    urls = list(filter(_URL.match, inputs))
    sources = [parse_source(text, ca_file) for text in inputs if ADDRESS.match(text) and text not in urls]
    files = [text for text in inputs if not ADDRESS.match(text)]
    if (duration or urls) and not sources:
        raise ConfigError("--duration and URLs are for a live run, which needs a receiver's address")
    job = Live(sources, urls, list(map(Path, files)), begin) if sources else Recorded(files, begin)
    if isinstance(job, Recorded) or (correction in ("broadcast", "qzss") and not files + urls):
        _check_present(
            correction, job.receiver.corrections.names(), isinstance(job, Recorded) and job.has_captures
        )
    positions = Positions(job.receiver, settings, correction, nmea=form is Format.NMEA)
    _write(CSV_HEADER if form is Format.CSV else "")
    if isinstance(job, Recorded):
        for epoch in job.epochs():
            _write(positions.lines(epoch))
    else:
        run_until_stopped(
            job.run(lambda epoch: _write(positions.lines(epoch)), positions.last_position), duration
        )
    typer.echo("\n".join(map(printable, positions.summary().split("\n"))), err=True)
    if not positions.solved:
        raise typer.Exit(1)


def _correction(text: str) -> str:
    name, colon, maps = text.partition(":")
    if name.lower() not in re.split(", | or ", _CORRECTIONS) or (colon and name.lower() != "ionex"):
        raise ConfigError(f'--correction: unknown correction "{text}" (use {_CORRECTIONS})')
    return name.lower() + colon + maps


def _check_present(correction: str, names: list[str], captures: bool) -> None:
    if correction in ("auto", *names) or (correction == "vtec" and captures):
        return
    kind = correction.partition(":")[0]
    if maps := [name for name in names if name.startswith(kind)]:
        raise ConfigError(f"--correction: choose among the maps that are given: {', '.join(maps)}")
    raise ConfigError(f"--correction {correction} needs {NEEDS[kind]}: add it to the inputs")


def _write(text: str) -> None:
    """Each line leaves at once. A reader that goes away, as `head` does, ends the run quietly."""
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        # What is left in the buffer would fail again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise typer.Exit from None
        raise GnssdError(f"the positions cannot be written: {error.strerror}") from None
