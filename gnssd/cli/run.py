"""`gnssd run` and `gnssd check`: run the daemon, and validate its configuration."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from gnssd.cli.process import loading_modules

ConfigFile = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The YAML configuration.")]
Node = Annotated[
    str | None, typer.Option(metavar="NAME", envvar="GNSSD_NODE", help="Which node of the cluster this is.")
]
Role = Annotated[
    str | None,
    typer.Option(
        metavar="worker|network", envvar="GNSSD_ROLE", help="In place of the node's configured role."
    ),
]


def run(config: ConfigFile, node: Node = None, role: Role = None) -> None:
    """Run the service until SIGTERM or Ctrl-C. SIGHUP reloads the configuration."""
    with loading_modules():
        import asyncio

        from gnssd.config.cluster_settings import NodeChoice
        from gnssd.service.lifecycle import serve
        from gnssd.service.logs import log_as_service

    log_as_service()
    asyncio.run(serve(config, NodeChoice(node, role)))


def check(config: ConfigFile, node: Node = None, role: Role = None) -> None:
    """Validate a configuration, and say what will run. Opens no connection."""
    import gnssd.features.catalog  # noqa: F401  (declares the features' folders)
    from gnssd.config.cluster_settings import NodeChoice
    from gnssd.config.plan import describe_plan
    from gnssd.config.settings import load_config

    plan = describe_plan(load_config(config, live=True), NodeChoice(node, role))
    typer.echo("\n".join([f"{config} is valid.", *plan]))
