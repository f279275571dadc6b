"""A station's `ppp` section."""

from __future__ import annotations

from gnssd.service.schema import Section


class PppConfig(Section):
    pass
