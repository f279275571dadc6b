"""`gnssd status`: shows a running daemon's health."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from gnssd.cli.report import JsonFlag, print_json, print_lines
from gnssd.core.errors import ConfigError, GnssdError

_FAULTY, _UNREACHABLE = 1, 3  # 2 is a wrong command line


def status(
    address: Annotated[
        str | None, typer.Argument(help="The daemon's HOST:PORT, or its page's URL. Default: 127.0.0.1:9710.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="FILE", help="Take the address from http.listen.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a running daemon's health. Exits with 1 if it has a fault, and 3 if it gives no answer."""
    from gnssd.cli.status_report import print_status
    from gnssd.tools.status_client import VERSION, configured_url, fetch_status, page_url

    if address is not None and config:
        raise ConfigError("give an address or --config, not both")
    url = configured_url(config) if address is None else page_url(address)
    try:
        report = fetch_status(url)
    except GnssdError as error:
        if as_json:
            finding = {"subject": "daemon", "kind": "unreachable", "text": str(error), "fault": True}
            print_json({"healthy": False, "findings": [finding]}, VERSION)
        else:
            print_lines([f"Unreachable: {error}"])
        raise typer.Exit(_UNREACHABLE) from None
    if as_json:
        print_json(report, VERSION)
    else:
        print_status(report)
    if not report["healthy"]:
        raise typer.Exit(_FAULTY)
