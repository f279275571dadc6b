"""The `corrections` section."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from gnssd.config.schema import Section
from gnssd.config.vtec import VtecConfig


class CorrectionsConfig(Section):
    reach_km: Annotated[float, Field(gt=0, le=2000)] = 1000
    share_m: Annotated[float, Field(ge=0, le=10_000)] = 1000
    max_virtual_bases: Annotated[int, Field(ge=1, le=4000)] = 500
    vtec: VtecConfig = VtecConfig()
