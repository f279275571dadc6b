"""Start-up commands that take each make of receiver from its factory settings, and which of them fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from gnssd.formats import receiver_commands as commands
from gnssd.formats.framing import Scanner
from gnssd.formats.stream.framings import FRAMINGS

QUESTIONS = (
    commands.UBX_PORT,
    commands.UBX_PORTS,
    commands.UBX_VERSION,
    commands.NEW_LINE,
    commands.SEPTENTRIO_PROMPT,
    commands.SEPTENTRIO_STREAMS,
    commands.NOVATEL_VERSION,
)
_PRT_USB, _COMMS_USB = 3, 4  # CFG-PRT's portID, and MON-COMMS's outputPort
_BEFORE_F9 = b"0004", b"0007", b"0008"  # how MON-VER's hardware version begins
_UBLOX_VERSION = "- ubx: 0A 04  # MON-VER, for the receiver's type and firmware\n"
_UBLOX_M8 = f"""\
- ubx: 06 01 02 15 01  # CFG-MSG: RXM-RAWX at each epoch
- ubx: 06 01 02 13 01  # CFG-MSG: RXM-SFRBX
{_UBLOX_VERSION}"""
_SEPTENTRIO = """\
- SSSSSSSSSS  # makes the port take commands
# - login, {username}, "{password}"
- setDataInOut, {port}, , +SBF
- setSBFOutput, {stream}, {port}, +MeasEpoch+EndOfMeas+ReceiverSetup, sec1
- setSBFOutput, {stream}, , +GPSRawCA+GLORawCA+GALRawINAV+GALRawFNAV+BDSRaw+QZSRawL1CA
- setSBFOutput, {stream}, , +GPSNav+GPSIon+GPSUtc+GLONav+GALNav+BDSNav+QZSNav
- exeSBFOnce, {port}, GPSNav+GPSIon+GPSUtc+GLONav+GALNav+BDSNav+QZSNav+ReceiverSetup
"""
_NOVATEL = """\
- LOG RANGECMPB ONTIME 1
- LOG RAWEPHEMB ONCHANGED
- LOG GLOEPHEMERISB ONCHANGED
- LOG GALINAVEPHEMERISB ONCHANGED
- LOG BDSEPHEMERISB ONCHANGED
- LOG QZSSEPHEMERISB ONCHANGED
- LOG IONUTCB ONCHANGED
- LOG VERSIONB ONCE
"""


def _ublox(port: str, rawx_key: str, sfrbx_key: str) -> str:
    return f"""\
- ubx: 06 8A 00 01 00 00 {rawx_key} 02 91 20 01  # CFG_MSGOUT_UBX_RXM_RAWX_{port}
- ubx: 06 8A 00 01 00 00 {sfrbx_key} 02 91 20 01  # CFG_MSGOUT_UBX_RXM_SFRBX_{port}
{_UBLOX_VERSION}"""


def _ublox_rate(baud: int) -> str:
    return f"ubx: 06 8A 00 01 00 00 01 00 52 40 {_four_bytes(baud)}  # CFG_UART1_BAUDRATE"


def _ublox_m8_rate(baud: int) -> str:
    return f"ubx: 06 00 01 00 00 00 D0 08 00 00 {_four_bytes(baud)} 07 00 03 00 00 00 00 00  # CFG-PRT: UART1"


def _four_bytes(number: int) -> str:
    return number.to_bytes(4, "little").hex(" ").upper()


class Recipe(NamedTuple):
    entries: str
    least_baud: int = 0  # that carries the data, on a port whose factory rate does not
    set_rate: Callable[[int], str] | None = None

    def lines(self, baud: int | None) -> list[str]:
        """The commands as YAML. `baud` is the port's rate, or None if gnssd cannot change its own end."""
        lines = self.entries.splitlines()
        if self.set_rate and baud is not None:
            baud = max(baud, self.least_baud)
            lines = [f"- {self.set_rate(baud)}", f"- baud: {baud}", *lines]
        return ["commands:", *(f"  {line}" for line in lines)]


RECIPES = {
    "ublox": Recipe(_ublox("USB", "A7", "34")),
    "ublox-uart": Recipe(_ublox("UART1", "A5", "32"), 230_400, _ublox_rate),
    "ublox-m8": Recipe(_UBLOX_M8),
    "ublox-m8-uart": Recipe(_UBLOX_M8, 115_200, _ublox_m8_rate),
    "septentrio": Recipe(_SEPTENTRIO),
    "novatel": Recipe(_NOVATEL),
    "novatel-uart": Recipe(_NOVATEL, 115_200, lambda baud: f"SERIALCONFIG {baud}"),
}


def recipe_for(heard: bytes, *, on_uart: bool) -> str | None:
    """The name of the recipe that fits the receiver's answers to the `QUESTIONS`.

    `on_uart` is a guess, for a receiver that does not name its port.
    """
    if commands.septentrio_port(heard):
        return "septentrio"
    scanner = Scanner(*FRAMINGS)
    frames = scanner.feed(heard) + scanner.flush()
    formats, payloads = {f.framing.name for f in frames}, {f.message: f.data[6:-2] for f in frames}
    if port := commands.novatel_port(heard):
        return "novatel-uart" if port.startswith(b"COM") else "novatel"
    if "NovAtel" in formats:
        return "novatel"
    if "UBX" in formats:
        if settings := payloads.get("UBX-06-00"):
            on_uart = settings[0] != _PRT_USB
        elif number := int.from_bytes(payloads.get("UBX-0A-36", b"")[2:3]) >> 2 & 7:
            on_uart = number != _COMMS_USB
        is_old = payloads.get("UBX-0A-04", b"")[30:].startswith(_BEFORE_F9)
        return "ublox" + "-m8" * is_old + "-uart" * on_uart
    return None
