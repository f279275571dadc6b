"""The `caster` section."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from gnssd.caster.access import PasswordHash
from gnssd.caster.limits import Limits
from gnssd.config.schema import NearbyPath, Section, fault_at
from gnssd.config.source import LoginConfig, SourceConfig
from gnssd.config.values import Endpoint, Position, Seconds, StationName, one_line
from gnssd.core.address import NTRIP_PORT, NtripAddress, parse_address

_LIMITS = Limits()


def _user_name(name: str) -> str:
    if ":" in name or not name.isprintable() or not 0 < len(name) <= 100:
        raise ValueError('a user name has 1 to 100 characters, and no ":"')
    return name


def _outside_mountpoint(text: object) -> NtripAddress:
    if one_line(text).strip().lower().startswith("ntrip"):
        address = parse_address(one_line(text))
        if isinstance(address, NtripAddress):
            return address
    raise ValueError("must be an address that begins with ntrip:// or ntrips://")


_Count = Annotated[int, Field(ge=1, le=1_000_000)]
_Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)
]


class TlsConfig(Section):
    listen: Endpoint | None = None
    certificate_file: NearbyPath | None = None
    key_file: NearbyPath | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key in ("listen", "certificate_file") if self.model_fields_set else ():
            if getattr(self, key) is None:
                raise fault_at(key, "is missing")
        return self


class UserConfig(Section):
    password_hash: Annotated[PasswordHash, PlainValidator(lambda text: PasswordHash.parse(one_line(text)))]
    read: _Names = ()
    upload: _Names = ()
    connections: _Count | None = None

    @model_validator(mode="after")
    def _has_rights(self) -> Self:
        if not self.model_fields_set & {"read", "upload"}:
            raise fault_at("read", 'is missing: list the mountpoints for this user, or write "*" for all')
        return self


class PushConfig(LoginConfig):
    mountpoint: str | None = None
    to: Annotated[NtripAddress, PlainValidator(_outside_mountpoint)]
    position: Position | None = None

    def as_source(self) -> SourceConfig:
        """The outside caster is reached as one that is read from."""
        login = {key: getattr(self, key) for key in LoginConfig.model_fields}
        return SourceConfig.model_construct(source=self.to, **login)


class LimitsConfig(Section):
    connections: _Count = _LIMITS.connections
    connections_per_address: _Count = _LIMITS.connections_per_address
    request_s: Seconds = _LIMITS.request_s
    failed_logins: Annotated[int, Field(ge=1, le=100)] = _LIMITS.failed_logins
    lockout_s: Seconds = _LIMITS.lockout_s
    position_s: Seconds = _LIMITS.position_s
    stall_s: Seconds = _LIMITS.stall_s
    backlog_bytes: Annotated[int, Field(ge=1 << 14, le=1 << 26)] = _LIMITS.backlog_bytes


class CasterConfig(Section):
    listen: Endpoint | None = None
    tls: TlsConfig = TlsConfig()
    network: str = ""
    public: _Names | None = None
    users: dict[Annotated[str, AfterValidator(_user_name)], UserConfig] = Field(default={})
    push: dict[StationName, PushConfig] = Field(default={})
    limits: LimitsConfig = LimitsConfig()

    @property
    def plain_listen(self) -> tuple[str, int] | None:
        return self.listen or (None if self.tls.listen else ("127.0.0.1", NTRIP_PORT))
