"""Asks a running daemon for its status."""

from __future__ import annotations

import json
import re
import urllib.request
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError

from gnssd.core.address import format_endpoint, parse_listen
from gnssd.core.errors import ConfigError, GnssdError

VERSION = 1  # the version of /api/v1/status that this client reads
_PATIENCE_S = 20
_MOST_BYTES = 32_000_000
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def page_url(address: str) -> str:
    """Makes the URL from HOST:PORT or a URL. No message repeats the address: it may hold a password."""
    address = address.strip()
    if re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./~%-]*)?", address, re.ASCII | re.IGNORECASE):
        return address.rstrip("/")
    try:
        return _url_of(*parse_listen(address))
    except ValueError:
        raise ConfigError("the address must be HOST:PORT, or an http or https URL without a login") from None


def configured_url(file: Path | None) -> str:
    """Takes the URL from a configuration. Reads no password file, which the user may not read."""
    from gnssd.config.root import Config, HttpConfig
    from gnssd.config.schema import load_yaml

    host, port = (load_yaml(file, Config)[0].http if file else HttpConfig()).listen
    if not port:
        raise ConfigError(f"{file}: http.listen takes any free port: give the address from the daemon's log")
    return _url_of(host, port)


def fetch_status(url: str) -> dict[str, Any]:
    """Fetches the status, or raises GnssdError."""
    # A proxy of the environment is for the internet, and cannot reach this host's loopback.
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"{url}/api/v1/status", timeout=_PATIENCE_S) as response:
            content = response.read(_MOST_BYTES)
    except HTTPError as error:
        raise GnssdError(f"{url} answers with HTTP {error.code} {error.reason}") from None
    except (OSError, HTTPException, ValueError) as error:
        cause = getattr(error, "reason", error)
        raise GnssdError(f"no gnssd answers at {url}: {getattr(cause, 'strerror', None) or cause}") from None
    with suppress(ValueError):
        report = json.loads(content)
        if isinstance(report, dict) and report.get("version") == VERSION and "findings" in report:
            return report
    raise GnssdError(f"what {url} answers is not gnssd's status, version {VERSION}")


def _url_of(host: str, port: int) -> str:
    return f"http://{format_endpoint(_LOOPBACK.get(host, host), port)}"
