"""`gnssd simulate`: a simulated network, into files or over NTRIP."""

from __future__ import annotations

import math
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gnssd.cli.options import check_duration, parse_start
from gnssd.core.address import parse_listen
from gnssd.core.errors import ConfigError
from gnssd.core.time import DAY_S, HOUR_S, GpsTime, to_ns

if TYPE_CHECKING:
    from gnssd.simulate.network import Network

# Thailand's sunset at an equinox: first the crests, then the bubbles.
_DEFAULT_START = "2024-03-20T12:00:00"
_DEFAULT_DURATION_S = 2 * HOUR_S
# From BeiDou's first week until the date in message 1013 rolls over.
_FIRST_YEAR, _LAST_YEAR = 2007, 2037


class Format(StrEnum):
    RTCM = "rtcm"
    RINEX = "rinex"


def simulate(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write files, and the truth, here.")] = None,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve NTRIP in real time.")] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help=f"GPS time. Default: {_DEFAULT_START}; now with --listen."),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Default: two hours; no end with --listen.")
    ] = None,
    interval: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Default: 30; 1 with --listen.")
    ] = None,
    stations: Annotated[int, typer.Option(metavar="COUNT", help="How many sites, across Thailand.")] = 12,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same data.")] = 0,
    file_format: Annotated[Format, typer.Option("--format", help="Of the files.")] = Format.RTCM,
) -> None:
    """Simulate a network of receivers, into files or over NTRIP."""
    from gnssd.simulate.network import Network
    from gnssd.simulate.sites import thai_sites
    from gnssd.tools.simulation import epoch_times, host_now

    if (out is None) == (listen is None):
        raise ConfigError("give either --out DIR, for files, or --listen HOST:PORT, for NTRIP")
    if out is None and file_format != Format.RTCM:
        raise ConfigError("--format: NTRIP carries RTCM only (use --out for RINEX)")
    check_duration(duration)
    interval_s = _checked_interval_s((30 if out else 1) if interval is None else interval)

    if start is None and out is None:
        first, behind_s = host_now().floor(interval_s), 0.0
    else:
        first = parse_start(_DEFAULT_START if start is None else start, _FIRST_YEAR, _LAST_YEAR)
        behind_s = host_now() - first
    network = Network(thai_sites(stations), first, seed)
    if out is None:
        _serve(listen or "", network, epoch_times(first, interval_s, duration or math.inf), behind_s)
    else:
        _write(out, network, interval_s, duration or _DEFAULT_DURATION_S, file_format)


def _checked_interval_s(interval_s: float) -> float:
    if not 0.001 <= interval_s <= DAY_S or to_ns(interval_s) % to_ns(0.001):
        raise ConfigError(f"--interval: {interval_s:g} s is not a whole number of milliseconds up to a day")
    return interval_s


def _write(out: Path, network: Network, interval_s: float, duration_s: float, file_format: Format) -> None:
    from rich.console import Console
    from rich.progress import track

    from gnssd.tools.simulation import epoch_times, write_files

    total, console = math.ceil(duration_s / interval_s), Console(stderr=True)
    times = epoch_times(network.start, interval_s, duration_s)
    shown = track(
        times, "Simulating", total, console=console, transient=True, disable=not console.is_terminal
    )
    write_files(out, network, shown, file_format.value)
    typer.echo(f"Simulated {len(network.sites)} station(s) for {duration_s:g} s from {network.start}.")
    typer.echo(f"The files are in {out}, and the truth in {out / 'truth'}.")


def _serve(listen: str, network: Network, times: Iterable[GpsTime], behind_s: float) -> None:
    from gnssd.cli.process import run_until_stopped
    from gnssd.tools.simulation import SimulatedCaster

    try:
        host, port = parse_listen(listen)
    except ValueError as error:
        raise ConfigError(f"--listen: {error}") from None

    async def serve() -> None:
        caster = SimulatedCaster(network)
        bound = await caster.start(host, port)
        typer.echo(f"Serving simulated RTCM over NTRIP on {host}, port {bound}. Ctrl-C ends it.")
        typer.echo(f"Mountpoints: {' '.join(site.name for site in network.sites)}")
        try:
            await caster.publish_in_real_time(times, behind_s)
        finally:
            await caster.close()

    run_until_stopped(serve())
