"""The `products` section."""

from __future__ import annotations

import re
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from gnssd.config.schema import NearbyPath, Section, fault_at
from gnssd.config.source import CredentialsConfig, SourceConfig
from gnssd.config.values import StationName, one_line
from gnssd.core.address import NtripAddress
from gnssd.core.signals import System, parse_sat, sat_system
from gnssd.core.time import DAY_S, HOUR_S
from gnssd.core.url_template import UrlTemplate, parse_url_template
from gnssd.models.ssr import SsrSettings

_LOGIN_SERVERS = {"https://cddis.nasa.gov": "https://urs.earthdata.nasa.gov"}
_MOST_FILES = 400  # that one download asks for


def _glonass_sat(name: object) -> int:
    if sat_system(sat := parse_sat(one_line(name))) != System.GLONASS:
        raise ValueError("must be a GLONASS satellite, such as R07")
    return sat


class StreamConfig(SourceConfig):
    reference_point: Literal["phase_center", "center_of_mass"] | None = None
    max_age_s: Annotated[float, Field(ge=1, le=3600)] = 90

    def ssr_settings(self, name: str) -> SsrSettings:
        mountpoint = self.source.mountpoint if isinstance(self.source, NtripAddress) else name
        usual = SsrSettings.for_mountpoint(mountpoint).at_phase_center
        at_phase_center = self.reference_point == "phase_center" if self.reference_point else usual
        return SsrSettings(at_phase_center=at_phase_center, max_age_s=self.max_age_s)


class DownloadConfig(CredentialsConfig):
    url: Annotated[UrlTemplate, PlainValidator(lambda text: parse_url_template(one_line(text)))]
    every_h: Annotated[int, Field(ge=1, le=168)] | None = None
    look_back_days: Annotated[float, Field(ge=0, le=366)] = 2
    check_interval_s: Annotated[float, Field(ge=1, le=30 * DAY_S)] = 900
    keep_days: Annotated[float, Field(ge=0)] = 30
    max_size_mb: Annotated[float, Field(gt=0, le=1000)] = 100
    login_server: str | None = None

    @property
    def login_at(self) -> str | None:
        """The other server that may see the password. A token is for the archive alone."""
        has_user = bool(self.username or self.url.username)
        return (self.login_server or _LOGIN_SERVERS.get(self.url.server.lower())) if has_user else None

    @property
    def step_s(self) -> int:
        return self.every_h * HOUR_S if self.every_h else self.url.step_s

    @model_validator(mode="after")
    def _login_as_safe_as_the_archive(self) -> Self:
        schemes = "https" if self.url.server.startswith("https") else "https?"
        if self.login_server and not re.fullmatch(rf"{schemes}://[\w.-]+(:\d{{1,5}})?/?", self.login_server):
            raise fault_at("login_server", "must be a server alone, such as https://urs.earthdata.nasa.gov")
        return self

    @model_validator(mode="after")
    def _few_files(self) -> Self:
        if self.look_back_days * DAY_S > _MOST_FILES * self.step_s:
            raise fault_at("look_back_days", f"makes over {_MOST_FILES} files: lower it, or raise every_h")
        return self


class ProductsConfig(Section):
    directory: NearbyPath | None = None
    streams: dict[StationName, StreamConfig] = Field(default={})
    downloads: dict[StationName, DownloadConfig] = Field(default={})
    leap_seconds_file: NearbyPath | None = None
    glonass_channels: dict[
        Annotated[int, PlainValidator(_glonass_sat)], Annotated[int, Field(ge=-7, le=13)]
    ] = Field(default={})

    @model_validator(mode="after")
    def _somewhere_to_download(self) -> Self:
        if self.downloads and not self.directory:
            raise fault_at("downloads", "needs products.directory, where the files go")
        return self
