"""The `corrections.vtec` section."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from gnssd.config.schema import Section
from gnssd.core.vtec import HIGHEST_DEGREE


class VtecConfig(Section):
    # The message allows 16, which overruns the arrays of BNC's decoder.
    degree: Annotated[int, Field(ge=1, le=HIGHEST_DEGREE)] = 15
    provider_id: Annotated[int, Field(ge=0, le=65_535)] = 0
    solution_id: Annotated[int, Field(ge=0, le=15)] = 0
