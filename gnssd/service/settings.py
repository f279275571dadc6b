"""From the configuration file to the settings of the parts."""

from __future__ import annotations

import os
from pathlib import Path

from gnssd.core.errors import ConfigError
from gnssd.core.station import StationInfo
from gnssd.estimate.tracks import Delays
from gnssd.formats.text import decode_text
from gnssd.ingest.source import SourceSettings
from gnssd.pipeline.station import StationSettings
from gnssd.pipeline.timing import TimingSettings
from gnssd.service.config import Config, SourceConfig, StationConfig, expand_folders
from gnssd.service.schema import load_yaml

_NEED_TEC = {"tec", "klobuchar"}
_NEED_CLOCK = {"clock/code", "clock/systems"}


class _UnusableKeyError(ConfigError):
    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")
        self.key, self.cause = key, cause


def load_config(path: Path, *, live: bool) -> Config:
    """With `live`, also checks what only the daemon needs: sources, passwords and certificates."""
    config, tree = load_yaml(path, Config)
    faults = [("stations", "no station is given")] if live and not config.stations else []
    for place, _, source in config.sources() if live else ():
        try:
            source_settings(source)
        except _UnusableKeyError as error:
            faults.append((f"{place}.{error.key}", error.cause))
    if faults:
        lines = (f"{path}:{tree.line_of(tuple(key.split('.')))}: {key}: {cause}" for key, cause in faults)
        raise ConfigError("\n".join(lines))
    return config


def replay_config(path: Path | None, out: Path, only: str | None) -> Config:
    """The file, if any, with the command line's output directory and folders in place of its own."""
    config = load_config(path, live=False) if path else Config.model_validate({})
    try:
        folders = config.output.folders if only is None else expand_folders(only.split(","))
    except ValueError as error:
        raise ConfigError(f"--only: {error}") from None
    output = config.output.model_copy(update={"directory": out, "folders": folders})
    return config.model_copy(update={"output": output})


def source_settings(config: SourceConfig) -> SourceSettings:
    if config.source is None:
        raise _UnusableKeyError("source", "is missing: the daemon needs an address to read from")
    if config.ca_file and not config.ca_file.is_file():
        raise _UnusableKeyError("ca_file", f"there is no file {config.ca_file}")
    return SourceSettings(
        config.source,
        username=config.username,
        password=_password(config),
        ntrip_version=1 if config.ntrip_version == 1 else 2,
        ca_file=config.ca_file,
        gga=config.gga,
        gga_interval_s=config.gga_interval_s,
        silence_s=config.silence_s,
    )


def _password(config: SourceConfig) -> str | None:
    if config.password_file:
        try:
            return decode_text(config.password_file.read_bytes()).strip("\r\n")
        except OSError as error:
            raise _UnusableKeyError("password_file", f"{config.password_file}: {error.strerror}") from None
    if config.password_env:
        if config.password_env not in os.environ:
            raise _UnusableKeyError("password_env", "that environment variable is not set")
        return os.environ[config.password_env]
    return config.password.get_secret_value() if config.password else None


def station_settings(config: Config, name: str, *, live: bool) -> StationSettings:
    """A replay spares the estimators that no folder needs; the daemon's metrics need them all."""
    station, folders = config.stations.get(name, StationConfig()), set(config.output.folders)
    timing = station.timing
    return StationSettings(
        info=_station_info(station),
        timing=TimingSettings(
            phase_center_m=timing.phase_center,
            delays=Delays(
                internal_ns=timing.internal_delay_ns,
                cable_ns=timing.cable_delay_ns,
                reference_ns=timing.reference_delay_ns,
            ),
            lab=timing.lab or name,
            reference=timing.reference,
            calibration_id=timing.calibration_id,
            frame=timing.frame,
            channels=timing.channels,
            comment=timing.comment,
        ),
        tec_interval_s=config.output.tec_interval_s,
        clock=live or bool(folders & _NEED_CLOCK),
        tec=live or bool(folders & _NEED_TEC),
        tracks="cggtts" in folders,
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
