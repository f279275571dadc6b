"""The `gnssd` command. Each subcommand imports what it needs, so that all start quickly."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from gnssd.cli.baseline import baseline
from gnssd.cli.calibrate import calibrate
from gnssd.cli.compare import compare
from gnssd.cli.demo import demo
from gnssd.cli.init import init
from gnssd.cli.inspect import inspect
from gnssd.cli.link import link
from gnssd.cli.password import password
from gnssd.cli.qc import qc
from gnssd.cli.replay import replay
from gnssd.cli.rover import rover
from gnssd.cli.run import check, run
from gnssd.cli.simulate import simulate
from gnssd.cli.stability import stability
from gnssd.cli.status import status
from gnssd.core.errors import ConfigError, GnssdError
from gnssd.core.version import __version__

_COMMANDS: tuple[Callable[..., None], ...] = (
    demo,
    inspect,
    init,
    run,
    check,
    status,
    password,
    replay,
    rover,
    compare,
    qc,
    baseline,
    stability,
    link,
    calibrate,
    simulate,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"gnssd {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the release.")
    ] = False,
) -> None:
    """Live clocks, ionosphere and archives for GNSS reference stations and networks."""


def _app(commands: Sequence[Callable[..., None]]) -> typer.Typer:
    made = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    made.callback()(_options)
    for command in commands:
        made.command()(command)
    return made


app = _app(_COMMANDS)


def main() -> None:
    # The matrices are small, and BLAS threads that spin between them would starve the other work.
    # OpenBLAS and MKL both read this variable, and let one of their own overrule it.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s %(message)s")
    # Typer prepares the options of every command that it has, so it is given only the one that is named.
    named = [command for command in _COMMANDS if [command.__name__] == sys.argv[1:2]]
    try:
        _app(named or _COMMANDS)(prog_name="gnssd")
    except GnssdError as error:
        typer.echo(str(error), err=True)
        sys.exit(os.EX_CONFIG if isinstance(error, ConfigError) else 1)
