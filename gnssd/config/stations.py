"""An entry of the `stations` section, with its antenna, receiver and PPP keys."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from gnssd.config.schema import Section
from gnssd.config.source import SourceConfig
from gnssd.config.timing import TimingConfig
from gnssd.config.values import Position, StationName, Triple, code, one_line
from gnssd.core.signals import System
from gnssd.estimate.ppp.solution import SYSTEMS, Oscillator, PositionMode, PppSettings
from gnssd.formats.rtcm.station import LARGEST_ID


def _system(name: object) -> System:
    for system in SYSTEMS:
        if one_line(name).strip().upper() in (system.name, system.abbreviation, system.letter):
            return system
    raise ValueError("unknown system (use GPS, GLONASS, Galileo, BeiDou or QZSS)")


SystemName = Annotated[System, PlainValidator(_system)]
_AnyCase = BeforeValidator(lambda word: one_line(word).lower().replace("cesium", "caesium"))


class PppConfig(Section):
    enabled: bool = True
    position: Annotated[PositionMode, _AnyCase] = "static"
    clock: Annotated[Oscillator, _AnyCase] = "quartz"
    systems: list[SystemName] = Field(default=list(SYSTEMS), min_length=1)
    interval_s: Annotated[float, Field(ge=0, le=300)] = 30
    mask_deg: Annotated[float, Field(ge=3, le=45)] = 7
    write_unconverged: bool = False

    def settings(self) -> PppSettings:
        return PppSettings(
            position=self.position,
            clock=self.clock,
            systems=frozenset(self.systems),
            interval_s=self.interval_s,
            mask_deg=self.mask_deg,
        )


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
