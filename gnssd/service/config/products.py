"""The `products` section."""

from __future__ import annotations

from typing import Annotated

from pydantic import (
    Field,
    PlainValidator,
)

from gnssd.core.signals import System, parse_sat, sat_system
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


class ProductsConfig(Section):
    directory: NearbyPath | None = None
    streams: dict[StationName, SourceConfig] = Field(default={})
    leap_seconds_file: NearbyPath | None = None
    glonass_channels: dict[
        Annotated[int, PlainValidator(_glonass_sat)], Annotated[int, Field(ge=-7, le=13)]
    ] = Field(default={})
