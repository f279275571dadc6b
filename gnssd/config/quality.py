"""The `quality` section."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from gnssd.config.schema import Section


class QualityConfig(Section):
    mask_deg: Annotated[float, Field(ge=0, le=60)] = 10
    interference_db: Annotated[float, Field(ge=1, le=60)] = 4
    signal_metrics: Literal["main", "all", "none"] = "main"
