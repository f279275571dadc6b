"""gnssd run and gnssd check."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from gnssd.cli.startup import loading_modules

ConfigFile = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The YAML configuration.")]


def run(config: ConfigFile) -> None:
    """Run the service until SIGTERM or Ctrl-C. SIGHUP reloads the configuration."""
    with loading_modules():
        import asyncio

        from gnssd.service.lifecycle import serve
        from gnssd.service.logs import log_as_service

    log_as_service()
    asyncio.run(serve(config))


def check(config: ConfigFile) -> None:
    """Validate a configuration, and say what will run. Opens no connection."""
    from gnssd.service.plan import describe_plan
    from gnssd.service.settings import load_config

    typer.echo("\n".join([f"{config} is valid.", *describe_plan(load_config(config, live=True))]))
