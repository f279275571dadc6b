"""The configuration file's keys. docs/configuration.md explains each."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    SecretStr,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from gnssd.core.address import Address, parse_address, parse_listen
from gnssd.core.arrays import Vector, as_vector
from gnssd.core.geodesy import is_on_earth
from gnssd.core.maps import STEPS_DEG
from gnssd.core.signals import System, parse_sat, sat_system
from gnssd.estimate.track_kinds import DELAY_LABELS
from gnssd.service.schema import NearbyPath, Section, fault_at
from gnssd.service.yaml_tree import Place

FOLDERS = (
    "rinex", "clock/code", "clock/systems", "clock/ppp", "cggtts", "tec", "roti", "ionex", "bias",
    "klobuchar", "position", "baseline", "corrections", "raw", "state",
)  # fmt: skip
# The others are accepted, so that a configuration or a script outlives a release.
WRITTEN_FOLDERS = (
    "rinex", "clock/code", "clock/systems", "cggtts", "tec", "roti", "ionex", "bias", "klobuchar", "state",
)  # fmt: skip
STATION_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")


def check_station_name(name: str) -> str:
    if not STATION_NAME.fullmatch(name):
        raise ValueError('a name is 1 to 32 letters, digits, "-" or "_", and begins with a letter or digit')
    return name


def expand_folders(names: list[str]) -> list[str]:
    """A name also stands for the folders inside it."""
    folders = []
    for name in (name.strip().strip("/").lower() for name in names):
        if not (inside := [folder for folder in FOLDERS if name in (folder, folder.partition("/")[0])]):
            raise ValueError(f'unknown folder "{name}" (use {", ".join(FOLDERS)})')
        folders += inside
    return folders


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("must be one line of text")
    return value


def _three(values: object) -> object:
    if not isinstance(values, list | tuple) or len(values) != 3:
        raise ValueError("must be three numbers in brackets, with decimal points: [1.5, 2.5, 3.5]")
    return values


def _on_earth(ecef_m: Vector) -> Vector:
    if not is_on_earth(np.array(ecef_m)):
        raise ValueError("is not on the Earth's surface: give ECEF X, Y and Z in metres")
    return as_vector(ecef_m)


def _delay_label(label: str) -> str:
    known = {known.lower(): known for known in DELAY_LABELS}
    if (tidy := " ".join(label.lower().split())) not in known:
        raise ValueError(f"unknown code (use {', '.join(DELAY_LABELS)})")
    return known[tidy]


def _glonass_sat(name: object) -> int:
    if sat_system(sat := parse_sat(_text(name))) != System.GLONASS:
        raise ValueError("must be a GLONASS satellite, such as R07")
    return sat


def _divides_30(interval_s: int) -> int:
    if interval_s < 1 or 30 % interval_s:
        raise ValueError("must be 1, 2, 3, 5, 6, 10, 15 or 30")
    return interval_s


def _grid_step(step_deg: float) -> float:
    if step_deg not in STEPS_DEG:
        raise ValueError(f"must be one of {', '.join(f'{step:g}' for step in STEPS_DEG)}")
    return step_deg


def _code(pattern: str, wanted: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text.upper()):
            raise ValueError(f"must be {wanted}")
        return text.upper()

    return AfterValidator(check)


StationName = Annotated[str, AfterValidator(check_station_name)]
Triple = Annotated[Vector, BeforeValidator(_three)]
Position = Annotated[Triple, AfterValidator(_on_earth)]
Endpoint = Annotated[tuple[str, int], PlainValidator(lambda text: parse_listen(_text(text)))]
SourceAddress = Annotated[Address, PlainValidator(lambda text: parse_address(_text(text)))]
Seconds = Annotated[float, Field(gt=0, le=86_400)]
Nanoseconds = Annotated[float, Field(gt=-1000, lt=10_000)]


class SourceConfig(Section):
    source: SourceAddress | None = None
    username: str | None = None
    password: SecretStr | None = None
    password_file: NearbyPath | None = None
    password_env: str | None = None
    ntrip_version: Annotated[int, Field(ge=1, le=2)] = 2
    ca_file: NearbyPath | None = None
    gga: bool | None = None
    gga_interval_s: Seconds = 10
    silence_s: Seconds = 60

    @model_validator(mode="before")
    @classmethod
    def _password_not_lost(cls, given: object) -> object:
        if isinstance(given, dict) and given.get("password", "") is None:
            raise fault_at("password", 'is empty: put it in quotes if it begins with "#" or "&"')
        return given

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        given = [key for key in ("password", "password_file", "password_env") if getattr(self, key)]
        if len(given) > 1:
            raise fault_at(given[1], f"{given[0]} is given too: keep one of them")
        return self


class AntennaConfig(Section):
    type: str | None = None
    radome: str | None = None
    serial: str | None = None
    offset_enu_m: Triple | None = None


class ReceiverConfig(Section):
    type: str | None = None
    firmware: str | None = None
    serial: str | None = None


class TimingConfig(Section):
    phase_center: Position | None = None
    internal_delay_ns: dict[Annotated[str, AfterValidator(_delay_label)], Nanoseconds] = Field(default={})
    cable_delay_ns: Nanoseconds = 0
    reference_delay_ns: Nanoseconds = 0
    lab: str | None = None
    lab_code: Annotated[str, _code("[A-Z]{2}", "two letters")] | None = None
    receiver_code: Annotated[str, _code("[A-Z0-9_]{2}", "two digits or letters")] = "01"
    reference: str = "UNKNOWN"
    calibration_id: str = "NA"
    frame: str = "ITRF"
    channels: Annotated[int, Field(ge=1, le=999)] = 99
    comment: str = ""

    @field_validator("internal_delay_ns", mode="wrap")
    @classmethod
    def _each_code_once(cls, given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        if len(delays := validate(given)) < len(given):
            raise ValueError("a code is given twice, apart from letter case")
        return delays


class StationConfig(SourceConfig):
    role: Literal["reference", "monitor"] = "reference"
    position: Position | None = None
    marker_number: str | None = None
    country: Annotated[str, _code("[A-Z]{3}", "three letters, such as THA")] | None = None
    observer: str | None = None
    agency: str | None = None
    antenna: AntennaConfig = AntennaConfig()
    receiver: ReceiverConfig = ReceiverConfig()
    timing: TimingConfig = TimingConfig()


class RinexConfig(Section):
    version: Literal["3.05", "4.02"] = "3.05"
    hourly: bool = True
    daily: bool = True
    daily_interval_s: Annotated[int, Field(ge=0, le=3600)] = 30


class OutputConfig(Section):
    directory: Annotated[NearbyPath, Field(validate_default=True)] = Path("gnssd-output")
    folders: Annotated[list[str], AfterValidator(expand_folders)] = Field(default=list(FOLDERS))
    compress: bool = True
    rinex: RinexConfig = RinexConfig()
    tec_interval_s: Annotated[int, AfterValidator(_divides_30)] = 30


class ProductsConfig(Section):
    directory: NearbyPath | None = None
    streams: dict[StationName, SourceConfig] = Field(default={})
    leap_seconds_file: NearbyPath | None = None
    glonass_channels: dict[
        Annotated[int, PlainValidator(_glonass_sat)], Annotated[int, Field(ge=-7, le=13)]
    ] = Field(default={})


class IonosphereConfig(Section):
    model: Literal["splines", "harmonics"] = "splines"
    shells: Annotated[int, Field(ge=1, le=2)] = 2
    degree: Annotated[int, Field(ge=1, le=15)] = 6
    order: Annotated[int, Field(ge=0)] | None = None
    mapping: Literal["single-layer", "modified"] = "single-layer"
    grid_step_deg: Annotated[float, AfterValidator(_grid_step)] | None = None

    @model_validator(mode="after")
    def _keys_suit_the_model(self) -> Self:
        if self.model == "harmonics" and "shells" in self.model_fields_set and self.shells != 1:
            raise fault_at("shells", 'harmonics have one shell: remove the key, or use "model: splines"')
        if self.model == "splines" and (
            unused := sorted(self.model_dump(include={"degree", "order"}, exclude_defaults=True))
        ):
            raise fault_at(unused[0], 'splines have none: remove the key, or add "model: harmonics"')
        if self.model == "splines" and self.mapping == "modified":
            raise fault_at("mapping", 'the modified mapping needs "model: harmonics"')
        if self.order is not None and self.order > self.degree:
            raise fault_at("order", f"must not exceed the degree, {self.degree}")
        return self


class HttpConfig(Section):
    listen: Endpoint = ("127.0.0.1", 9710)


class CasterConfig(Section):
    listen: Endpoint | None = None


class Config(Section):
    output: Annotated[OutputConfig, Field(default={}, validate_default=True)]
    http: HttpConfig = HttpConfig()
    caster: CasterConfig = CasterConfig()
    products: ProductsConfig = ProductsConfig()
    ionosphere: IonosphereConfig = IonosphereConfig()
    stations: dict[StationName, StationConfig] = Field(default={})
    baselines: list[tuple[StationName, StationName]] = Field(default=[])

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        seen: set[str] = set()
        for place, name, _ in self.sources():
            if name.upper() in seen:
                raise fault_at(place, "another station or stream has this name, apart from letter case")
            seen.add(name.upper())
        return self

    def sources(self) -> list[tuple[Place, str, SourceConfig]]:
        """Each with its place in the file and its name."""
        sections = (("stations",), self.stations), (("products", "streams"), self.products.streams)
        return [
            ((*keys, name), name, source) for keys, section in sections for name, source in section.items()
        ]
