"""A station's `ppp` section."""

from __future__ import annotations

from typing import Annotated

from pydantic import BeforeValidator, Field, PlainValidator

from gnssd.config.schema import Section
from gnssd.config.values import one_line
from gnssd.core.signals import System
from gnssd.estimate.ppp.solution import SYSTEMS, Oscillator, PositionMode, PppSettings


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
