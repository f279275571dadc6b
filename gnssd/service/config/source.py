"""How to reach a stream."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import (
    Field,
    SecretStr,
    model_validator,
)

from gnssd.service.config.values import (
    Seconds,
    SourceAddress,
)
from gnssd.service.schema import NearbyPath, Section, fault_at


class SourceConfig(Section):
    source: SourceAddress | None = None
    username: str | None = None
    password: SecretStr | None = None
    password_file: NearbyPath | None = None
    password_env: str | None = None
    ntrip_version: Annotated[int, Field(ge=1, le=2)] = 2
    ca_file: NearbyPath | None = None
    gga: bool | None = None
    gga_interval_s: Seconds = 10
    silence_s: Seconds = 60

    @model_validator(mode="before")
    @classmethod
    def _password_not_lost(cls, given: object) -> object:
        if isinstance(given, dict) and given.get("password", "") is None:
            raise fault_at("password", 'is empty: put it in quotes if it begins with "#" or "&"')
        return given

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        given = [key for key in ("password", "password_file", "password_env") if getattr(self, key)]
        if len(given) > 1:
            raise fault_at(given[1], f"{given[0]} is given too: keep one of them")
        return self
