"""Keeps a receiver sending: finds its port's rate, sends the start-up commands and reads the answers."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import cycle, islice

from gnssd.formats import receiver_commands as commands
from gnssd.formats.framing import Scanner
from gnssd.formats.receiver_commands import PASSWORD, PORT, STREAM, USERNAME, Rate, Step
from gnssd.formats.rtcm.msm_tables import MSM_NUMBERS
from gnssd.formats.stream.framings import FRAMINGS, OBSERVATIONS
from gnssd.ingest.link import Link
from gnssd.ingest.serial_port import SerialLink

log = logging.getLogger(__name__)

RATES = 115_200, 38_400, 9_600, 230_400, 460_800, 921_600, 57_600, 19_200, 4_800  # the factories' first
_EPOCHS = {*OBSERVATIONS, *MSM_NUMBERS, *range(1001, 1005), *range(1009, 1013)}
# These limits are our choice.
_PAUSE_S = 0.1  # a receiver may drop a command while it answers the last
_FIRST_ANSWER_S = 0.5  # until the receiver is known to answer at all
_ANSWER_S = 3.0
_BURST_S = 0.5
_LISTEN_S = 1.5  # for a receiver that sends each second
_JUNK_BYTES = 16
_KEPT_BYTES = 1 << 16
_OVERLAP_BYTES = 32


class _UnknownNameError(Exception):
    """The receiver has not told what stands for a command's {port} or {stream}."""


def _is_first_of_its_kind(sent: Sequence[bytes]) -> bool:
    """Whether the last command is the first line of text, or the first UBX frame, to expect an answer."""
    return sum(commands.is_answered(each) and each.isascii() == sent[-1].isascii() for each in sent) == 1


class Dialogue:
    """Sets up one source's receiver. It keeps the rate, and what was refused, across connections."""

    def __init__(
        self,
        name: str,
        steps: Sequence[Step],
        *,
        login: tuple[str | None, str | None],
        baud: int | None,
        silence_s: float,
        wants_epochs: bool,
    ) -> None:
        """`baud` is the rate to try first, or None if it is not to be looked for."""
        self.baud = baud
        self.rounds = 0  # of the commands and the search for the rate, that have ended
        self._name, self._steps, self._silence_s, self._wants_epochs = name, steps, silence_s, wants_epochs
        self._login = {USERNAME: (login[0] or "").encode(), PASSWORD: (login[1] or "").encode()}
        self._greeting = commands.greeting(steps)
        self._rates = dict.fromkeys([*RATES, *(step.baud for step in steps if isinstance(step, Rate))])
        self._search = cycle(self._rates)
        self._refusals = self._obstacle = ""
        self._came_s: dict[str, float] = {}  # by format: the last epoch since the commands
        self._answered: set[bool] = set()  # whether it has answered to UBX (True) and to text
        self._news = asyncio.Event()
        self._scanner, self._heard = Scanner(*FRAMINGS), bytearray()
        self._understood = False  # whether a frame or a line has come at the present rate

    @property
    def complaint(self) -> str:
        """What the receiver refused in the last round. Anyone may read it."""
        return self._refusals or ("" if self._came_s else self._obstacle)

    def hear(self, data: bytes) -> None:
        frames = self._scanner.feed(data)
        self._understood = (
            self._understood or bool(frames) or commands.has_text(bytes(self._heard[-_OVERLAP_BYTES:]) + data)
        )
        for frame in frames:
            if frame.message in _EPOCHS or not self._wants_epochs:
                self._came_s[frame.framing.name] = time.monotonic()
        self._heard += data
        del self._heard[:-_KEPT_BYTES]
        self._news.set()

    async def run(self, link: Link, commanded: asyncio.Event) -> None:
        """Sends the commands when needed, until the connection ends. Sets `commanded` once sent."""
        self._answered.clear()
        self._listen_anew()
        while True:
            self._came_s, self._understood = {}, False
            await self._send_all(link)
            commanded.set()
            if await self._find_rate(link) and self._steps:
                await self._send_all(link)
                await self._find_rate(link)  # the receiver may not have taken a new one
            self.rounds += 1
            await self._until_epochs_stop()
            if self._steps:
                log.info("%s: no epoch for %g s: sending the commands again", self._name, self._silence_s)

    async def _until_epochs_stop(self) -> None:
        """Of any format: a restarted receiver may go on with the one that it has saved."""
        began_s = time.monotonic()
        while (
            left_s := min(self._came_s.values(), default=began_s) + self._silence_s - time.monotonic()
        ) > 0:
            await asyncio.sleep(left_s)
            # After the daemon was held up, epochs wait unread. And a silent link is about to be closed.
            await asyncio.sleep(_PAUSE_S)

    async def _send_all(self, link: Link) -> None:
        names, sent, refusals = dict(self._login), [], []
        refusal, obstacle = None, ""
        for number, step in enumerate(self._steps, 1):
            if isinstance(step, Rate):
                if refusal is None and isinstance(link, SerialLink) and not await self._try(link, step.baud):
                    return
            elif isinstance(step, bytes):
                try:
                    sent.append(await self._filled(link, step, names))
                except _UnknownNameError as error:
                    obstacle = f"command {number} cannot be sent: {error}"
                    break
                if refusal := await self._ask(link, sent[-1], patient=_is_first_of_its_kind(sent)):
                    command, answer = commands.quote_command(sent[-1]), commands.quote_answer(refusal, sent)
                    refusals.append(f'the receiver refuses command {number}, "{command}", with "{answer}"')
            else:
                await asyncio.sleep(step)
        more = f" (and {len(refusals) - 1} more)" if len(refusals) > 1 else ""
        self._refusals, self._obstacle = refusals[0] + more if refusals else "", obstacle

    async def _filled(self, link: Link, command: bytes, names: dict[bytes, bytes]) -> bytes:
        """Asks the receiver for the names that the command needs, once in a round."""
        if not command.endswith(commands.NEW_LINE):
            return command
        if (PORT in command or STREAM in command) and PORT not in names:
            await self._ask(link, commands.SEPTENTRIO_PROMPT, patient=True)
            if not (port := commands.septentrio_port(bytes(self._heard))):
                raise _UnknownNameError("no prompt has told the name of the receiver's port")
            names[PORT] = port
        if STREAM in command and STREAM not in names:
            if refusal := await self._ask(link, commands.SEPTENTRIO_STREAMS, patient=True):
                answer = commands.quote_answer(refusal, [b"login %b\r\n" % names[PASSWORD]])
                raise _UnknownNameError(f'the receiver refuses "getSBFOutput" with "{answer}"')
            await self._wait(lambda: names[PORT] + b">" in self._heard.partition(b"$R")[2], _ANSWER_S)
            if not (stream := commands.sbf_stream(bytes(self._heard), names[PORT])):
                raise _UnknownNameError("the receiver lists no unused SBF stream")
            names[STREAM] = stream
        for placeholder, name in names.items():
            command = command.replace(placeholder, name)
        return command

    async def _ask(self, link: Link, command: bytes, *, patient: bool) -> str | None:
        """Sends a command, and returns the receiver's refusal, if any."""
        self._heard.clear()
        await link.send_in_turn(command)
        await asyncio.sleep(_PAUSE_S)
        if not commands.is_answered(command):
            return None
        is_ubx = not command.isascii()
        wait_s = _ANSWER_S if is_ubx in self._answered else _FIRST_ANSWER_S * patient
        await self._wait(
            lambda: commands.answer_to(command, bytes(self._heard)), min(wait_s, self._silence_s / 4)
        )
        answer = commands.answer_to(command, bytes(self._heard))
        if answer:
            self._answered.add(is_ubx)
        return answer.refusal if answer else None

    async def _find_rate(self, link: Link) -> bool:
        """Returns whether the receiver was found at another rate."""
        if not (self.baud and isinstance(link, SerialLink)) or await self._is_understood(link):
            return False
        before = self.baud
        # A search that `silence_s` cuts short goes on with the next connection.
        for baud in islice(self._search, len(self._rates)):
            if baud != before and await self._try(link, baud):
                log.info("%s: the receiver sends at %d bit/s", self._name, baud)
                self._search = cycle(self._rates)
                return True
        await self._switch(link, before)
        return False

    async def _try(self, link: SerialLink, baud: int) -> bool:
        await self._switch(link, baud)
        return await self._is_understood(link)

    async def _switch(self, link: SerialLink, baud: int) -> None:
        await link.set_rate(baud)
        self.baud = baud
        self._listen_anew()

    async def _is_understood(self, link: Link) -> bool:
        if self._understood:
            return True
        if self._greeting:
            await link.send_in_turn(self._greeting)
        elif not self._steps:
            # Silence says nothing of the rate, and the first junk may be the end of a good message.
            for wait_s in _BURST_S, 0:
                self._heard.clear()
                await self._wait(lambda: self._understood or len(self._heard) >= _JUNK_BYTES, None)
                await self._wait(lambda: self._understood, wait_s)
        await self._wait(lambda: self._understood, _LISTEN_S)
        if self._understood and self._greeting:  # its answers must not pass for those to the next command
            await asyncio.sleep(_BURST_S)
        return self._understood

    async def _wait(self, condition: Callable[[], object], most_s: float | None) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(most_s):
                while not condition():
                    self._news.clear()
                    await self._news.wait()

    def _listen_anew(self) -> None:
        self._scanner, self._heard = Scanner(*FRAMINGS), bytearray()
        self._understood = False
