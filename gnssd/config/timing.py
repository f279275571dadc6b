"""A station's `timing` section: its delays and its CGGTTS keys."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from gnssd.config.schema import Section, fault_at
from gnssd.config.values import Position, code
from gnssd.estimate.cggtts.kinds import DELAY_LABELS, KINDS
from gnssd.estimate.cggtts.tracks import Delays
from gnssd.pipeline.cggtts import TimingSettings


def _one_of(labels: Iterable[str], thing: str) -> AfterValidator:
    known = {label.lower(): label for label in labels}

    def spelled(label: str) -> str:
        if (tidy := " ".join(label.lower().split())) not in known:
            raise ValueError(f"unknown {thing} (use {', '.join(known.values())})")
        return known[tidy]

    return AfterValidator(spelled)


Nanoseconds = Annotated[float, Field(gt=-1000, lt=10_000)]
DelayLabel = Annotated[str, _one_of(DELAY_LABELS, "code")]
TrackLabel = Annotated[str, _one_of((kind.label for kind in KINDS), "kind of track")]

# The keys whose delays another key includes.
_INCLUDED = {
    "system_delay_ns": ("internal_delay_ns", "cable_delay_ns"),
    "total_delay_ns": ("internal_delay_ns", "system_delay_ns", "cable_delay_ns", "reference_delay_ns"),
}


class TimingConfig(Section):
    phase_center: Position | None = None
    tracks: list[TrackLabel] | None = None
    method: Literal["30s", "1hz"] = "30s"
    internal_delay_ns: dict[DelayLabel, Nanoseconds] = Field(default={})
    system_delay_ns: dict[DelayLabel, Nanoseconds] = Field(default={})
    total_delay_ns: dict[DelayLabel, Nanoseconds] = Field(default={})
    cable_delay_ns: Nanoseconds = 0
    reference_delay_ns: Nanoseconds = 0
    lab: str | None = None
    lab_code: Annotated[str, code("[A-Z]{2}", "two letters")] | None = None
    receiver_code: Annotated[str, code("[A-Z0-9_]{2}", "two digits or letters")] = "01"
    reference: str = "UNKNOWN"
    calibration_id: str = "NA"
    frame: str = "ITRF"
    channels: Annotated[int, Field(ge=1, le=999)] = 99
    comment: str = ""

    @field_validator("internal_delay_ns", "system_delay_ns", "total_delay_ns", mode="wrap")
    @classmethod
    def _each_code_once(cls, given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        if len(delays := validate(given)) < len(given):
            raise ValueError("a code is given twice, apart from letter case")
        return delays

    @model_validator(mode="after")
    def _no_delay_twice(self) -> Self:
        for key, included in _INCLUDED.items():
            for other in included:
                if getattr(self, key) and getattr(self, other):
                    raise fault_at((other,), f"{key} includes this delay: give only one of the two")
        return self

    @property
    def delays(self) -> Delays:
        return Delays(
            internal_ns=self.total_delay_ns or self.system_delay_ns or self.internal_delay_ns,
            cable_ns=self.cable_delay_ns,
            reference_ns=self.reference_delay_ns,
            kind="TOT" if self.total_delay_ns else "SYS" if self.system_delay_ns else "INT",
        )

    def settings(self, station: str) -> TimingSettings:
        return TimingSettings(
            phase_center_m=self.phase_center,
            delays=self.delays,
            tracks=None if self.tracks is None else tuple(self.tracks),
            method=self.method,
            lab=self.lab or station,
            reference=self.reference,
            calibration_id=self.calibration_id,
            frame=self.frame,
            channels=self.channels,
            comment=self.comment,
        )
