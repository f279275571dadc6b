"""The `products` section."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import (
    Field,
    PlainValidator,
)

from gnssd.core.address import NtripAddress
from gnssd.core.signals import System, parse_sat, sat_system
from gnssd.models.ssr import SsrSettings
from gnssd.service.config.source import SourceConfig
from gnssd.service.config.values import (
    StationName,
    one_line,
)
from gnssd.service.schema import NearbyPath, Section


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


class ProductsConfig(Section):
    directory: NearbyPath | None = None
    streams: dict[StationName, StreamConfig] = Field(default={})
    leap_seconds_file: NearbyPath | None = None
    glonass_channels: dict[
        Annotated[int, PlainValidator(_glonass_sat)], Annotated[int, Field(ge=-7, le=13)]
    ] = Field(default={})
