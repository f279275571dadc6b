"""What a source sends to its receiver on connecting."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Annotated

from pydantic import PlainValidator

from gnssd.config.values import one_line
from gnssd.formats.receiver.commands import Rate, Step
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
        raise ValueError("this is RTKLIB's form: write it as ubx, hex or wait_s, as in docs/receivers.md")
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
