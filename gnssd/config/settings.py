"""From the configuration file to the settings of the parts."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from gnssd.config import Config
from gnssd.config.ionosphere import IonosphereConfig
from gnssd.config.output import expand_folders
from gnssd.config.schema import describe_fault, load_yaml
from gnssd.config.secrets import UnusableKeyError, secret_of
from gnssd.config.source import CredentialsConfig, SourceConfig
from gnssd.config.stations import StationConfig
from gnssd.config.tables import apply_configured_tables
from gnssd.config.yaml_tree import Place
from gnssd.core.errors import ConfigError, FormatError
from gnssd.core.station import StationInfo
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationSettings

if TYPE_CHECKING:
    from gnssd.estimate.ionosphere.model import Model
    from gnssd.ingest.source import SourceSettings


def load_config(path: Path, *, live: bool) -> Config:
    """Reads and checks the file. With `live`, also the daemon's sources, passwords and certificates."""
    config, tree = load_yaml(path, Config)
    if faults := [describe_fault(path, tree, *fault) for fault in _faults(config, live)]:
        raise ConfigError("\n".join(faults))
    return config


def _faults(config: Config, live: bool) -> Iterator[tuple[Place, str]]:
    try:
        apply_configured_tables(config.products, Products())
    except FormatError as error:
        yield ("products", "leap_seconds_file"), str(error)
    if live and not config.stations:
        yield ("stations",), "no station is given"
    pushes = [(("caster", "push", name), name, push.as_source()) for name, push in config.caster.push.items()]
    for place, _, source in (*config.sources(), *pushes) if live else ():
        try:
            source_settings(source)
        except UnusableKeyError as error:
            yield (*place, error.key), error.cause
    for name, download in config.products.downloads.items() if live else ():
        try:
            login_password(download)
        except UnusableKeyError as error:
            yield ("products", "downloads", name, error.key), error.cause
    if live:
        from gnssd.config.caster_settings import caster_faults

        yield from caster_faults(config)
        yield from _cluster_faults(config)


def _cluster_faults(config: Config) -> Iterator[tuple[Place, str]]:
    from gnssd.config.cluster_login import check_libraries, read_login
    from gnssd.config.cluster_settings import cluster_faults, has_cluster

    if not has_cluster(config):
        return
    check_libraries()
    yield from cluster_faults(config)
    try:
        read_login(config.cluster)
    except UnusableKeyError as error:
        yield ("cluster", error.key), error.cause


def replay_config(path: Path | None, out: Path, only: str | None, *, corrections: bool = False) -> Config:
    """The file, if any, with the command line's output directory and folders in place of its own."""
    config = load_config(path, live=False) if path else Config.model_validate({})
    try:
        folders = config.output.folders if only is None else expand_folders(only.split(","))
    except ValueError as error:
        raise ConfigError(f"--only: {error}") from None
    if corrections and "corrections" not in folders:
        folders = [*folders, "corrections"]
    output = config.output.model_copy(update={"directory": out, "folders": folders})
    return config.model_copy(update={"output": output})


def source_settings(config: SourceConfig) -> SourceSettings:
    from gnssd.ingest.source import SourceSettings

    if config.source is None:
        raise UnusableKeyError("source", "is missing: the daemon needs an address to read from")
    return SourceSettings(
        config.source,
        username=config.username,
        password=login_password(config),
        ntrip_version=1 if config.ntrip_version == 1 else 2,
        ca_file=config.ca_file,
        gga=config.gga,
        gga_interval_s=config.gga_interval_s,
        silence_s=config.silence_s,
        commands=tuple(config.commands),
        wants_epochs=isinstance(config, StationConfig),
    )


def login_password(config: CredentialsConfig) -> str | None:
    """Gives the password, and checks that the certificates can be read."""
    if config.ca_file and not os.access(config.ca_file, os.R_OK):
        raise UnusableKeyError("ca_file", f"there is no readable file {config.ca_file}")
    return secret_of(config, "password")


def ionosphere_model(config: IonosphereConfig) -> Model:
    from gnssd.estimate.ionosphere.model import harmonic_model, spline_model

    if config.model == "splines":
        return spline_model(config.shells)
    return harmonic_model(config.degree, config.mapping, config.order)


def configured_station(config: Config, name: str, estimators: Collection[str] = ()) -> StationSettings:
    """The settings of a station that runs these estimators."""
    station = config.stations.get(name, StationConfig())
    return StationSettings(
        name=name,
        info=_station_info(station),
        timing=station.timing.settings(name),
        tec_interval_s=config.output.tec_interval_s,
        arcs="arcs" in estimators,
        clock="clock" in estimators,
        tec="tec" in estimators,
        tracks="tracks" in estimators,
        survey=any(name.upper() == end.upper() for pair in config.baselines for end in pair),
        monitor=station.role == "monitor",
    )


def _station_info(station: StationConfig) -> StationInfo:
    # An antenna is often written as in RINEX, with its radome: "TRM57971.00     NONE".
    words = (station.antenna.type or "").split()
    radome = words.pop() if len(words) == 2 and len(words[1]) == 4 else None
    return StationInfo(
        marker_number=station.marker_number,
        country=station.country,
        observer=station.observer,
        agency=station.agency,
        marker_m=station.position,
        antenna_enu_m=station.antenna.offset_enu_m,
        antenna_type=" ".join(words) or None,
        antenna_radome=station.antenna.radome or radome,
        antenna_serial=station.antenna.serial,
        receiver_type=station.receiver.type,
        receiver_firmware=station.receiver.firmware,
        receiver_serial=station.receiver.serial,
    )
