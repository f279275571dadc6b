"""The `output` section."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    Field,
)

from gnssd.config.schema import NearbyPath, Section
from gnssd.export.retention import KEPT_FOLDERS

# The released folders, which a file may name even if no feature is loaded. `declare_folders` adds others.
FOLDERS: tuple[str, ...] = (
    "rinex", "clock/code", "clock/systems", "clock/ppp", "cggtts", "tec", "roti", "ionex", "bias",
    "klobuchar", "position", "baseline", "loops", "corrections", "link", "quality", "raw", "state",
)  # fmt: skip
DAEMON_FOLDERS = "raw", "state"
_RAW_DAYS = {"raw": 30.0}
_known = dict.fromkeys(FOLDERS)


def declare_folders(folders: Iterable[str]) -> None:
    """Makes a feature's folders valid in `output.folders` and `--only`, and part of their default."""
    _known.update(dict.fromkeys(folders))


def known_folders() -> list[str]:
    return list(_known)


def expand_folders(names: list[str]) -> list[str]:
    """Checks folders' names. A name also stands for the folders inside it."""
    folders = []
    for name in (name.strip().strip("/").lower() for name in names):
        if not (inside := [folder for folder in _known if name in (folder, folder.partition("/")[0])]):
            raise ValueError(f'unknown folder "{name}" (use {", ".join(_known)})')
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


def _removable(names: list[str]) -> list[str]:
    if kept := [folder for folder in expand_folders(names) if folder not in KEPT_FOLDERS]:
        raise ValueError(f"nothing is removed from {kept[0]}/")
    return expand_folders(names)


def _days_by_folder(days: dict[str, float]) -> dict[str, float]:
    return _RAW_DAYS | {folder: value for name, value in days.items() for folder in _removable([name])}


class RetentionConfig(Section):
    days: Annotated[dict[str, Annotated[float, Field(gt=0)]], AfterValidator(_days_by_folder)] = _RAW_DAYS
    least_free_gb: Annotated[float, Field(ge=0)] = 1
    expendable: Annotated[list[str], AfterValidator(_removable)] = Field(default=["raw"])


class OutputConfig(Section):
    directory: Annotated[NearbyPath, Field(validate_default=True)] = Path("gnssd-output")
    folders: Annotated[list[str], AfterValidator(expand_folders)] = Field(default_factory=known_folders)
    compress: bool = True
    rinex: RinexConfig = RinexConfig()
    retention: RetentionConfig = RetentionConfig()
    tec_interval_s: Annotated[int, AfterValidator(_divides_30)] = 30
