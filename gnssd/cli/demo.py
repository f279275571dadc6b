"""gnssd demo."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated

import typer

from gnssd.core.errors import ConfigError


def demo(
    duration: Annotated[float | None, typer.Option(metavar="SECONDS", help="End after so long.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new folder in ./gnssd-demo.")
    ] = None,
) -> None:
    """Run the real daemon on a simulated Thai network. Needs no hardware and no internet."""
    import asyncio
    from datetime import datetime

    from gnssd.cli.demo_screen import DemoScreen
    from gnssd.service.demo import run_demo

    if duration is not None and not 0 < duration < math.inf:
        raise ConfigError(f"--duration: {duration:g} is not a positive number of seconds")
    directory = (out or Path("gnssd-demo", f"{datetime.now():%Y%m%d-%H%M%S}")).resolve()
    with DemoScreen() as screen:
        screen.finish(asyncio.run(run_demo(directory, duration, screen.show)))
