"""`gnssd init`: writes a first configuration."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gnssd.cli.options import ADDRESS, PASSWORD_VARIABLE, parse_source
from gnssd.cli.report import print_lines
from gnssd.cli.targets import DURATION_S, CaFile, Duration, look_at
from gnssd.core.address import NtripAddress, SerialAddress, parse_address
from gnssd.core.errors import ConfigError, GnssdError

if TYPE_CHECKING:
    from gnssd.tools.inspection.findings import Findings
    from gnssd.tools.inspection.sampling import Receiver

_NAMED = re.compile(r"([^=/:]*)=(.+)")
_DIRECT = re.compile(r"\s*(serial|tcp)://", re.IGNORECASE)


def init(
    targets: Annotated[
        list[str], typer.Argument(metavar="[NAME=]SOURCE_OR_FILE...", help="Stations and product streams.")
    ],
    config: Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The file to write.")] = Path(
        "gnssd.yaml"
    ),
    duration: Duration = DURATION_S,
    ca_file: CaFile = None,
    receiver: Annotated[
        str | None,
        typer.Option(metavar="RECIPE", help="The start-up commands to write, such as ublox-uart, or none."),
    ] = None,
) -> None:
    """Inspect sources, and write a configuration for them. Overwrites nothing."""
    from gnssd.tools.inspection.draft import Input, draft_config
    from gnssd.tools.inspection.recipes import RECIPES

    if receiver not in (None, "none", *RECIPES):
        raise ConfigError(f'--receiver: there is no recipe "{receiver}" (use {", ".join(RECIPES)} or none)')
    if os.path.lexists(config):
        raise ConfigError(f"{config} exists: move it away, or name another file with --config")
    inputs: list[Input] = []
    for name, target in list(map(_split_name, targets)):
        found, asked = _examine(target, duration, ca_file, receiver)
        name = name or _name_for(target, found)
        if name.upper() in (each.name.upper() for each in inputs):
            raise ConfigError(f"two inputs would be called {name}: name them, as in ROOF=tcp://host:5000")
        inputs.append(Input(name, _source_keys(target, ca_file), found, asked))
    if not (stations := [each for each in inputs if not each.is_product]):
        raise ConfigError("no input has observations: add a station's source")
    _write(config, draft_config(inputs), private=any("@" in each.keys.get("source", "") for each in inputs))
    live = all(each.keys for each in stations)
    print_lines(
        [
            *(f"{each.name}: {_summary(each.findings, each.is_product, each.receiver)}" for each in inputs),
            f"Wrote {config}. Its comments say what is missing.",
            f"Next: gnssd {'run' if live else 'replay NAME=FILE... --out DIR'} --config {config}",
        ]
    )


def _examine(
    target: str, duration_s: float, ca_file: Path | None, recipe: str | None
) -> tuple[Findings, Receiver]:
    """Listens first. Questions go only to what may be a receiver that is not set up for RTCM."""
    from gnssd.formats.rtcm.framer import RTCM
    from gnssd.tools.inspection.findings import Findings
    from gnssd.tools.inspection.sampling import Receiver, SilenceError, ask_receiver

    is_direct = bool(_DIRECT.match(target)) and recipe != "none"
    silence = None
    try:
        found = look_at(target, duration_s, ca_file)
    except SilenceError as error:
        if not is_direct:
            raise
        found, silence = Findings(target, "a silent port"), error
    if isinstance(found, list):
        raise ConfigError("this is a source table: choose a mountpoint from those that gnssd inspect lists")
    if not is_direct:
        return found, Receiver(None)
    settings = parse_source(target, ca_file)
    if recipe:
        address = settings.address
        return found, Receiver(
            recipe, found.baud or address.baud if isinstance(address, SerialAddress) else None
        )
    if found.epoch_format == RTCM.name or (not found.epochs and (found.corrections or found.systems)):
        return found, Receiver(None)
    asked = ask_receiver(settings, found.baud)
    if silence and not asked.recipe:
        raise GnssdError(f"{silence}. No receiver answered: name its commands with --receiver")
    return found, asked


def _split_name(argument: str) -> tuple[str | None, str]:
    from gnssd.config.values import check_station_name

    if os.path.lexists(argument) or not (named := _NAMED.fullmatch(argument)):
        return None, argument
    try:
        return check_station_name(named[1]), named[2]
    except ValueError as error:
        raise ConfigError(f'"{named[1]}": {error}') from None


def _name_for(target: str, findings: Findings) -> str:
    """As a replay names a station, with the mountpoint for the file's stem."""
    from gnssd.tools.recordings import Recording, join_raw_files, station_name

    marker = findings.station.marker_name
    if ADDRESS.match(target):
        address = parse_address(target)
        return station_name(marker, address.mountpoint if isinstance(address, NtripAddress) else "")
    (recording,) = join_raw_files([Recording.from_argument(target, None)])
    return recording.name or station_name(marker, recording.stem)


def _source_keys(target: str, ca_file: Path | None) -> dict[str, str]:
    if not ADDRESS.match(target):
        return {}
    keys = {"source": target.strip()}
    if isinstance(address := parse_address(target), NtripAddress):
        if address.username and address.password is None and PASSWORD_VARIABLE in os.environ:
            keys["password_env"] = PASSWORD_VARIABLE
        if address.tls and ca_file:
            keys["ca_file"] = str(ca_file.absolute())
    return keys


def _summary(findings: Findings, is_product: bool, receiver: Receiver) -> str:
    role = "a product" if is_product else "a station" if findings.epochs else "no observations yet"
    commands = f', with the commands "{receiver.recipe}"' if receiver.recipe else ""
    login = ", which need a login" if receiver.wants_login else ""
    return f"{role} ({', '.join(findings.formats) or findings.kind}){commands}{login}"


def _write(path: Path, text: str, *, private: bool) -> None:
    mode = 0o600 if private else 0o666
    try:
        with open(path, "x", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(text)
    except OSError as error:
        raise ConfigError(f"{path}: cannot be written: {error.strerror}") from None
