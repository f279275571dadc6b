"""A caster's answer to an upload, as the sender reads it. Its first line says all."""

from __future__ import annotations

import re
from dataclasses import dataclass

from gnssd.formats.ntrip.head import MAX_HEAD_BYTES, printable

_ACCEPTANCE = re.compile(r"OK|(?:ICY|HTTP/1\.[01]) +200\b.*")
# Any other status comes from a caster that has understood the request.
_NOT_UNDERSTOOD = re.compile(r"HTTP/1\.[01] +(?:400|405|501|505)\b.*|(?!HTTP/).*")
_ADVICE = {
    r" 401|password": "check the user name and password",
    r" 403": "this user may not upload to this mountpoint",
    r" 404| 409|mount|already": "the mountpoint is unknown there, or in use",
}


@dataclass(frozen=True, slots=True)
class UploadReply:
    line: str  # empty if the caster hung up without a word

    @classmethod
    def of(cls, received: bytes) -> UploadReply:
        return cls(printable(received.partition(b"\n")[0].decode("latin-1").strip()))

    @property
    def suggests_version_1(self) -> bool:
        """After a request in version 2. A caster that answers it with ICY would not undo the chunks."""
        return bool(_NOT_UNDERSTOOD.fullmatch(self.line))

    @property
    def suggests_version_2(self) -> bool:
        """After a request in version 1, whose own refusals begin with ERROR."""
        return self.refusal is not None and (
            not self.line or (self.line.startswith("HTTP/") and " 401" not in self.line)
        )

    @property
    def refusal(self) -> str | None:
        if _ACCEPTANCE.fullmatch(self.line):
            return None
        if not self.line:
            return "the caster closed the connection without an answer"
        advice = (
            f": {words}" for sign, words in _ADVICE.items() if re.search(sign, self.line, re.IGNORECASE)
        )
        return f'the caster answered "{self.line}"{next(advice, "")}'


def read_upload_reply(received: bytes) -> UploadReply | None:
    """None until the first line is complete."""
    return UploadReply.of(received) if b"\n" in received or len(received) >= MAX_HEAD_BYTES else None
