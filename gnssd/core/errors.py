"""Errors that a user can act on. The command line prints them without a traceback."""

from __future__ import annotations


class GnssdError(Exception):
    """An error whose message names the thing, the cause and, where there is one, the way out."""


class FormatError(GnssdError):
    """Input that does not follow its format. Parsers know the line; their callers add the file."""

    def __init__(self, cause: str, line: int | None = None, file: str | None = None) -> None:
        self.cause, self.line, self.file = cause, line, file
        place = ":".join(str(part) for part in (file, line) if part is not None)
        super().__init__(f"{place if file else f'line {line}'}: {cause}" if place else cause)

    def in_file(self, file: object) -> FormatError:
        return FormatError(self.cause, self.line, self.file or str(file))


class ConfigError(GnssdError):
    """A configuration or an argument that cannot be used."""
