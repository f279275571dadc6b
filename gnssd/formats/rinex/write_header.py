"""Writes the header lines that all kinds of RINEX file share."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

from gnssd.core.leap import LeapSeconds
from gnssd.core.time import GpsTime
from gnssd.core.version import __version__
from gnssd.formats.columns import printable, text_field
from gnssd.formats.rinex.layout import LABEL_COLUMN


def line(content: str, label: str) -> str:
    return f"{text_field(content, LABEL_COLUMN)}{label:<20}\n"


END_OF_HEADER = line("", "END OF HEADER")


def contents(text: str, label: str) -> list[str]:
    """What `line` was given, for each line with this label."""
    return [row[:LABEL_COLUMN] for row in text.splitlines() if row[LABEL_COLUMN:].rstrip() == label]


def list_lines(lead: str, items: Sequence[str], per_line: int, label: str) -> str:
    """A list that goes on in further lines, which have blanks in place of `lead`."""
    return "".join(
        line((" " * len(lead) if first else lead) + "".join(items[first : first + per_line]), label)
        for first in range(0, max(len(items), 1), per_line)
    )


def comment_lines(text: str, indent: str = "") -> str:
    # Many readers look for the label that ends the header anywhere in a line.
    text = printable(text).replace("END OF HEADER", "end of header")
    parts = textwrap.wrap(
        text, LABEL_COLUMN, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )
    return "".join(line(part, "COMMENT") for part in parts)


def opening_lines(
    version: str, file_type: str, system: str, agency: str | None, begun: GpsTime, leaps: LeapSeconds
) -> str:
    """The file's date is that of its first data, so that a replay writes the same bytes as a live run."""
    program = text_field(f"gnssd {__version__}", 20)
    date = f"{leaps.to_utc(begun).calendar():%Y%m%d %H%M%S} UTC"
    first = line(f"{version:>9}{'':11}{file_type:<20}{system}", "RINEX VERSION / TYPE")
    return first + line(program + text_field(agency, 20) + date, "PGM / RUN BY / DATE")


def leap_seconds_line(time: GpsTime, leaps: LeapSeconds) -> str:
    return line(f"{leaps.gps_minus_utc(time):6d}", "LEAP SECONDS")
