"""The `ionosphere` section."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gnssd.config.schema import Section, fault_at
from gnssd.core.maps import STEPS_DEG


def _grid_step(step_deg: float) -> float:
    if step_deg not in STEPS_DEG:
        raise ValueError(f"must be one of {', '.join(f'{step:g}' for step in STEPS_DEG)}")
    return step_deg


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
