"""gnssd run and gnssd check."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The YAML configuration.")]


def run(config: ConfigFile) -> None:
    """Run the service until SIGTERM or Ctrl-C."""
    import asyncio

    from gnssd.service.daemon import serve
    from gnssd.service.settings import load_config

    logging.getLogger("gnssd").setLevel(logging.INFO)
    asyncio.run(serve(load_config(config, live=True)))


def check(config: ConfigFile) -> None:
    """Validate a configuration, and say what will run. Opens no connection."""
    from gnssd.service.plan import describe_plan
    from gnssd.service.settings import load_config

    typer.echo("\n".join([f"{config} is valid.", *describe_plan(load_config(config, live=True))]))
