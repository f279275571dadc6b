"""gnssd inspect --messages."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from gnssd.cli.report import print_json, print_lines
from gnssd.core.errors import GnssdError
from gnssd.formats.framing import Scanner
from gnssd.formats.rtcm.fields import MessageFields, fields_of
from gnssd.formats.rtcm.framer import FILLER, RTCM
from gnssd.formats.stream.framings import FRAMINGS

JSON_VERSION = 1
_MOST_MESSAGES = 1000


def print_messages(data: bytes, numbers: Collection[int], as_json: bool) -> None:
    """Every message of these numbers, or without them the first of each."""
    scanner = Scanner(*FRAMINGS)
    frames = [*scanner.feed(data), *scanner.flush()]
    found = [(int(f.message), f.data[3:-3]) for f in frames if f.framing is RTCM and f.message != FILLER]
    firsts = dict(reversed(found))
    chosen = [each for each in found if each[0] in numbers] if numbers else sorted(firsts.items())
    if not chosen:
        others = f"such RTCM message, only {', '.join(map(str, sorted(firsts)))}" if found else "RTCM 3"
        raise GnssdError(f"--messages: the sample has no {others}")
    messages = [fields_of(*each) for each in chosen[:_MOST_MESSAGES]]
    left_out = len(chosen) - len(messages)
    if as_json:
        print_json({"messages": messages, "left_out": left_out}, JSON_VERSION)
        return
    print_lines(line for message in messages for line in _lines(message))
    print_lines([f"{left_out} later messages are not shown"] if left_out else [])


def _lines(message: MessageFields) -> Iterator[str]:
    yield f"{message.number}: {message.title}"
    for name, value, meaning in message.fields:
        shown = f"{value:.12g}" if isinstance(value, float) else value
        yield f"  {name:<14} {shown:>20}  {meaning}".rstrip()
    if message.payload:
        yield f"  {message.payload}"
    yield ""
