"""How to reach a stream."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import (
    Field,
    PlainValidator,
    SecretStr,
    model_validator,
)

from gnssd.config.commands import Command
from gnssd.config.schema import NearbyPath, Section, fault_at
from gnssd.config.values import Seconds, one_line
from gnssd.core.address import Address, NtripAddress, TcpAddress, Upload, parse_address
from gnssd.formats.receiver.commands import PASSWORD, USERNAME, Rate

CredentialName = Annotated[str, Field(pattern=r"^[\w-][\w.-]*$")]


def _source(text: object) -> Address | Upload:
    return Upload() if one_line(text).strip().lower() == str(Upload()) else parse_address(one_line(text))


class CredentialsConfig(Section):
    username: str | None = None
    password: SecretStr | None = None
    password_file: NearbyPath | None = None
    password_env: str | None = None
    password_credential: CredentialName | None = None
    ca_file: NearbyPath | None = None

    @model_validator(mode="before")
    @classmethod
    def _password_not_lost(cls, given: object) -> object:
        if isinstance(given, dict) and given.get("password", "") is None:
            raise fault_at("password", 'is empty: put it in quotes if it begins with "#" or "&"')
        return given

    @property
    def password_keys(self) -> list[str]:
        """Those that are given."""
        return [key for key, value in self if key.startswith("password") and value]

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        if len(given := self.password_keys) > 1:
            raise fault_at(given[1], f"{given[0]} is given too: keep one of them")
        return self


class LoginConfig(CredentialsConfig):
    ntrip_version: Annotated[int, Field(ge=1, le=2)] = 2


class SourceConfig(LoginConfig):
    source: Annotated[Address | Upload, PlainValidator(_source)] | None = None
    gga: bool | None = None
    gga_interval_s: Seconds = 10
    silence_s: Seconds = 60
    commands: list[Command] = Field(default=[], repr=False)  # one may be a login

    @model_validator(mode="after")
    def _commands_reach_a_receiver(self) -> Self:
        if self.commands and isinstance(self.source, NtripAddress | Upload):
            raise fault_at("commands", "only a serial or tcp source leads to the receiver")
        if isinstance(self.source, TcpAddress) and any(isinstance(step, Rate) for step in self.commands):
            raise fault_at("commands", "baud needs a serial source: remove it and the command before it")
        lines = b"".join(step for step in self.commands if isinstance(step, bytes))
        for placeholder, is_given in (USERNAME, self.username), (PASSWORD, self.password_keys):
            if placeholder in lines and not is_given:
                raise fault_at("commands", f"a command has {placeholder.decode()}, but the source gives none")
        return self
