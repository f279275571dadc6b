"""The `corrections` section."""

from __future__ import annotations

from gnssd.service.schema import Section


class CorrectionsConfig(Section):
    pass
