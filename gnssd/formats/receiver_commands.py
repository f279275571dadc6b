"""Encodes commands to a receiver, and finds its answers among the other bytes of its port."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gnssd.formats.stream.framings import ubx_frame


@dataclass(frozen=True, slots=True)
class Rate:
    """A step among the commands: the host's end of a serial port changes to this rate."""

    baud: int


Step = bytes | float | Rate  # a float is the seconds to wait

PORT, STREAM, USERNAME, PASSWORD = b"{port}", b"{stream}", b"{username}", b"{password}"
NEW_LINE = b"\r\n"
# These ask, and change no setting.
UBX_VERSION, UBX_PORT = ubx_frame(b"\x0a\x04", b""), ubx_frame(b"\x06\x00", b"")
UBX_PORTS = ubx_frame(b"\x0a\x36", b"")  # MON-COMMS, for firmware that lacks CFG-PRT
SEPTENTRIO_PROMPT, SEPTENTRIO_STREAMS = b"SSSSSSSSSS\r\n", b"getSBFOutput\r\n"
NOVATEL_VERSION = b"LOG VERSIONB ONCE\r\n"

_UBX, _UBX_CFG = b"\xb5\x62", b"\xb5\x62\x06"
_ACK_NAK, _ACK_ACK = b"\x05\x00", b"\x05\x01"
_LINE = re.compile(rb"[ -~]+\r\n")
_TEXT_ANSWER = re.compile(rb"((?:\$R\? |\$E: |<ERROR)[ -~]*)[\r\n]|\$R[:;!] |<OK")
_SEPTENTRIO_PORT = re.compile(rb"((?:COM|USB|IP|BT|OTG)\d\d?)>")
_NOVATEL_PORT = re.compile(rb"\[((?:[IXW]?COM|USB)\d)\]")
_SBF_STREAM = re.compile(rb"SBFOutput, (Stream\d+), (\w+), ([\w+]+)")
_SENTENCE = re.compile(rb"[ -~]{16}[\r\n]")
# The arguments of any other command may hold a password.
_PUBLIC = re.compile(
    r"((set|get)(SBFOutput|NMEAOutput|DataInOut|COMSettings)|exeSBFOnce|sso|sno|sdio|scs|esoc"
    r"|(UN)?LOG|UNLOGALL|SERIALCONFIG|INTERFACEMODE)\b",
    re.IGNORECASE,
)
_LONGEST_QUOTE = 160


class Answer(NamedTuple):
    refusal: str | None = None


def is_answered(command: bytes) -> bool:
    """Whether the makers promise an answer: to a line of text, and to UBX-CFG."""
    return command.startswith(_UBX_CFG) or bool(_LINE.fullmatch(command))


def answer_to(command: bytes, heard: bytes) -> Answer | None:
    """Finds a command's answer in the bytes that came after it."""
    if command.startswith(_UBX):
        if ubx_frame(_ACK_NAK, command[2:4]) in heard:
            return Answer("UBX-ACK-NAK")
        return Answer() if ubx_frame(_ACK_ACK, command[2:4]) in heard else None
    if set(command.strip()) == set(b"S"):  # a port that takes commands already may call this invalid
        return Answer() if septentrio_port(heard) else None
    found = _TEXT_ANSWER.search(heard)
    return Answer(found[1].decode() if found[1] else None) if found else None


def septentrio_port(heard: bytes) -> bytes | None:
    """The port's name, from the prompt."""
    return found[1] if (found := _SEPTENTRIO_PORT.search(heard)) else None


def novatel_port(heard: bytes) -> bytes | None:
    return found[1] if (found := _NOVATEL_PORT.search(heard)) else None


def sbf_stream(listing: bytes, port: bytes) -> bytes | None:
    """Picks from the answer to getSBFOutput a stream that leads to this port, or else the last unused one."""
    streams = _SBF_STREAM.findall(listing)
    own = sorted((b"MeasEpoch" in blocks, name) for name, to, blocks in streams if to == port)
    unused = [name for name, to, blocks in streams if to == blocks == b"none"]
    return next(reversed(unused + [name for _, name in own]), None)


def has_text(heard: bytes) -> bool:
    """Whether there is a line or a prompt, which bytes that are read at a wrong rate do not make."""
    return bool(_SENTENCE.search(heard) or septentrio_port(heard) or novatel_port(heard))


def greeting(steps: Sequence[Step]) -> bytes:
    """What makes the receiver that these commands are for say something, and changes no setting."""
    commands = [step for step in steps if isinstance(step, bytes)]
    asked = [UBX_VERSION] if any(command.startswith(_UBX) for command in commands) else []
    if any(map(_LINE.fullmatch, commands)):  # the empty line ends any junk that the receiver has gathered
        asked += NEW_LINE, *(each for each in (SEPTENTRIO_PROMPT, NOVATEL_VERSION) if each in commands)
    return b"".join(asked)


def quote_command(command: bytes) -> str:
    """A command as text that anyone may read."""
    if command.startswith(_UBX):
        return _shortened(f"ubx: {(command[2:4] + command[6:-2]).hex(' ').upper()}")
    name, secrets = _name_and_secrets(command)
    return _shortened(f"{name} ***".strip() if secrets else name)


def quote_answer(answer: str, sent: Sequence[bytes]) -> str:
    """An answer as text that anyone may read: a receiver may repeat a command's arguments."""
    secrets = {word for command in sent if _LINE.fullmatch(command) for word in _name_and_secrets(command)[1]}
    for word in sorted(secrets, key=len, reverse=True):
        answer = re.sub(rf"(?<!\w){re.escape(word)}(?!\w)", "***", answer, flags=re.IGNORECASE)
    return _shortened(answer)


def _name_and_secrets(command: bytes) -> tuple[str, list[str]]:
    line = command.decode("ascii", "replace").strip()
    if _PUBLIC.match(line):
        return line, []
    words = re.findall(r'[^\s,"]+', line)
    # A word alone may be the answer to a terminal server that asks for a password.
    return (words[0], words[1:]) if len(words) > 1 else ("", words)


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."
