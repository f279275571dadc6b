"""The keys of a stream's source: its address, its login and the commands for its receiver."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Annotated, Self

from pydantic import Field, PlainValidator, SecretStr, model_validator

from gnssd.config.schema import NearbyPath, Section, fault_at
from gnssd.config.values import Seconds, one_line
from gnssd.core.address import Address, NtripAddress, TcpAddress, Upload, parse_address
from gnssd.formats.receiver_commands import PASSWORD, USERNAME, Rate, Step
from gnssd.formats.stream.framings import ubx_frame

_LONGEST_WAIT_S = 30
_MOST_BYTES = 4096


def parse_command(given: object) -> Step:
    """The bytes to send, the seconds to wait, or the rate to change to."""
    if isinstance(given, str):
        return _text(given)
    if isinstance(given, dict) and len(given) == 1:
        [(key, value)] = given.items()
        if parse := _KINDS.get(str(key).lower()):
            return parse(value)
    raise ValueError(
        'a command is a line of text (in quotes if it holds ": "), or baud, or one of hex, ubx and wait_s'
    )


def _text(line: str) -> bytes:
    if not (line.isascii() and line.isprintable()):
        raise ValueError("a text command is one line of ASCII: give other bytes as hex")
    if line.upper().startswith(("!UBX", "!HEX", "!WAIT")):
        raise ValueError("this is RTKLIB's form: use ubx, hex or wait_s, as in docs/reference/receivers.md")
    return f"{line}\r\n".encode()


def _hex(value: object) -> bytes:
    try:
        data = bytes.fromhex(one_line(value).lower().replace("0x", "").replace(",", " "))
    except ValueError:
        data = b""
    if not 0 < len(data) <= _MOST_BYTES:
        raise ValueError(f"must be 1 to {_MOST_BYTES} pairs of hexadecimal digits, such as 06 01 02 15 01")
    return data


def _ubx(value: object) -> bytes:
    if len(data := _hex(value)) < 2 or data.startswith(b"\xb5\x62"):
        raise ValueError("ubx takes the class, the id and the payload: give a whole frame as hex")
    return ubx_frame(data[:2], data[2:])


def _wait(value: object) -> float:
    try:
        wait_s = float(str(value))
    except ValueError:
        wait_s = math.nan
    if not 0 < wait_s <= _LONGEST_WAIT_S:
        raise ValueError(f"wait_s must be a number of seconds, at most {_LONGEST_WAIT_S}")
    return wait_s


def _baud(value: object) -> Rate:
    if not re.fullmatch(r"[1-9][0-9]{1,7}", str(value)):
        raise ValueError("baud must be a number of bits per second, such as 115200")
    return Rate(int(str(value)))


_KINDS: dict[str, Callable[[object], Step]] = {"hex": _hex, "ubx": _ubx, "wait_s": _wait, "baud": _baud}
Command = Annotated[Step, PlainValidator(parse_command)]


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
        """The password keys that are given."""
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
