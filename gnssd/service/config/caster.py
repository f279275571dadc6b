"""The `caster` section."""

from __future__ import annotations

from gnssd.service.config.values import (
    Endpoint,
)
from gnssd.service.schema import Section


class CasterConfig(Section):
    listen: Endpoint | None = None
