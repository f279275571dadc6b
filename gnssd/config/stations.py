"""An entry of the `stations` section."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from gnssd.config.ppp import PppConfig
from gnssd.config.schema import Section
from gnssd.config.source import SourceConfig
from gnssd.config.timing import TimingConfig
from gnssd.config.values import (
    Position,
    StationName,
    Triple,
    code,
)
from gnssd.formats.rtcm.station import LARGEST_ID


class AntennaConfig(Section):
    type: str | None = None
    radome: str | None = None
    serial: str | None = None
    offset_enu_m: Triple | None = None


class ReceiverConfig(Section):
    type: str | None = None
    firmware: str | None = None
    serial: str | None = None


class StationConfig(SourceConfig):
    role: Literal["reference", "monitor"] = "reference"
    node: StationName | None = None
    position: Position | None = None
    rewritten_mountpoint: StationName | None = None
    station_id: Annotated[int, Field(ge=0, le=LARGEST_ID)] | None = None
    marker_number: str | None = None
    country: Annotated[str, code("[A-Z]{3}", "three letters, such as THA")] | None = None
    observer: str | None = None
    agency: str | None = None
    antenna: AntennaConfig = AntennaConfig()
    receiver: ReceiverConfig = ReceiverConfig()
    timing: TimingConfig = TimingConfig()
    ppp: PppConfig = PppConfig()
