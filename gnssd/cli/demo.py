"""`gnssd demo`: the daemon on a simulated network."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from gnssd.cli.options import check_duration


def demo(
    duration: Annotated[float | None, typer.Option(metavar="SECONDS", help="End after so long.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new folder in ./gnssd-demo.")
    ] = None,
) -> None:
    """Run the real daemon on a simulated Thai network. Needs no hardware and no internet."""
    import asyncio
    from datetime import datetime

    from gnssd.cli.demo_network import run_demo
    from gnssd.cli.demo_screen import DemoScreen

    check_duration(duration)
    directory = (out or Path("gnssd-demo", f"{datetime.now():%Y%m%d-%H%M%S}")).resolve()
    with DemoScreen() as screen:
        screen.finish(asyncio.run(run_demo(directory, duration, screen.show)))
