"""The `output` section."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    Field,
)

from gnssd.service.schema import NearbyPath, Section

FOLDERS = (
    "rinex", "clock/code", "clock/systems", "clock/ppp", "cggtts", "tec", "roti", "ionex", "bias",
    "klobuchar", "position", "baseline", "loops", "corrections", "link", "quality", "raw", "state",
)  # fmt: skip
# The others are accepted, so that a configuration or a script outlives a release.
WRITTEN_FOLDERS = (
    "rinex", "clock/code", "clock/systems", "cggtts", "tec", "roti", "ionex", "bias", "klobuchar", "state",
    "clock/ppp", "position", "baseline", "loops", "corrections", "link", "quality",
)  # fmt: skip


def expand_folders(names: list[str]) -> list[str]:
    """A name also stands for the folders inside it."""
    folders = []
    for name in (name.strip().strip("/").lower() for name in names):
        if not (inside := [folder for folder in FOLDERS if name in (folder, folder.partition("/")[0])]):
            raise ValueError(f'unknown folder "{name}" (use {", ".join(FOLDERS)})')
        folders += inside
    return folders


def _divides_30(interval_s: int) -> int:
    if interval_s < 1 or 30 % interval_s:
        raise ValueError("must be 1, 2, 3, 5, 6, 10, 15 or 30")
    return interval_s


class RinexConfig(Section):
    version: Literal["3.05", "4.02"] = "3.05"
    hourly: bool = True
    daily: bool = True
    daily_interval_s: Annotated[int, Field(ge=0, le=3600)] = 30


class OutputConfig(Section):
    directory: Annotated[NearbyPath, Field(validate_default=True)] = Path("gnssd-output")
    folders: Annotated[list[str], AfterValidator(expand_folders)] = Field(default=list(FOLDERS))
    compress: bool = True
    rinex: RinexConfig = RinexConfig()
    tec_interval_s: Annotated[int, AfterValidator(_divides_30)] = 30
