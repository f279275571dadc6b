"""A station's `timing` section."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    Field,
    ValidatorFunctionWrapHandler,
    field_validator,
)

from gnssd.estimate.track_kinds import DELAY_LABELS
from gnssd.service.config.values import (
    Position,
    code,
)
from gnssd.service.schema import Section


def _delay_label(label: str) -> str:
    known = {known.lower(): known for known in DELAY_LABELS}
    if (tidy := " ".join(label.lower().split())) not in known:
        raise ValueError(f"unknown code (use {', '.join(DELAY_LABELS)})")
    return known[tidy]


Nanoseconds = Annotated[float, Field(gt=-1000, lt=10_000)]


class TimingConfig(Section):
    phase_center: Position | None = None
    internal_delay_ns: dict[Annotated[str, AfterValidator(_delay_label)], Nanoseconds] = Field(default={})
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

    @field_validator("internal_delay_ns", mode="wrap")
    @classmethod
    def _each_code_once(cls, given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        if len(delays := validate(given)) < len(given):
            raise ValueError("a code is given twice, apart from letter case")
        return delays
