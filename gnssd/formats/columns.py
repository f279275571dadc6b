"""Fixed-width text: whole arrays of numbers at once, and words that keep to their columns."""

from __future__ import annotations

import unicodedata

import numpy as np
from numpy.typing import NDArray

from gnssd.core.arrays import Bools, Floats

Characters = NDArray[np.uint8]  # ASCII codes; the last axis runs along the line

BLANK = ord(" ")
_GROUP = 10_000
_GROUP_DIGITS = (np.arange(_GROUP)[:, None] // [1000, 100, 10, 1] % 10 + ord("0")).astype(np.uint8)
_GROUP_WORDS = _GROUP_DIGITS.view(np.uint32).ravel()
_POWERS = 10 ** np.arange(19)


def fits(values: Floats, width: int, decimals: int) -> Bools:
    """Which values a Fortran F field can hold: neither NaN nor any with too many digits."""
    limit = 10.0 ** (width - decimals - 1)
    half_step = 0.5 * 10.0**-decimals
    return (values < limit - half_step) & (values > half_step - limit / 10)


def fixed_point(values: Floats, width: int, decimals: int) -> Characters:
    """A Fortran F field for each value, or blanks if it does not fit. For 0 < decimals < width - 2 < 17."""
    good = fits(values, width, decimals)
    fraction, whole = np.modf(np.where(good, np.abs(values), 0))
    # Scaling the fraction alone keeps the last digit of a large value exact.
    units = whole.astype(np.int64) * 10**decimals + np.rint(fraction * 10**decimals).astype(np.int64)

    groups = -(-(width - 1) // 4)
    words = np.empty((len(values), groups), np.uint32)
    rest = units
    for group in reversed(range(groups)):
        higher = rest // _GROUP
        words[:, group] = _GROUP_WORDS[rest - higher * _GROUP]
        rest = higher
    digits = words.view(np.uint8)[:, 1 - width :]

    point = width - decimals - 1
    text = np.empty((len(values), width), np.uint8)
    text[:, :point] = digits[:, :point]
    text[:, point] = ord(".")
    text[:, point + 1 :] = digits[:, point:]

    whole_digits = 1 + np.searchsorted(_POWERS[decimals + 1 :], units, side="right")
    blanks = np.where(good, point - whole_digits, width)
    np.putmask(text, np.tri(width + 1, width, -1, dtype=bool).take(blanks, axis=0), BLANK)
    negative = np.flatnonzero((values < 0) & (units > 0))
    text[negative, blanks[negative] - 1] = ord("-")
    return text


def join_lines(lines: Characters) -> bytes:
    """Each row as a line, without its trailing blanks."""
    rows = np.ascontiguousarray(lines).view(f"S{lines.shape[1]}").ravel().tolist()
    return b"\n".join([*map(bytes.rstrip, rows), b""])


def printable(text: str) -> str:
    """One line of ASCII: accents are dropped, line breaks become blanks, and anything else "?"."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else " " if c.isspace() else "?" for c in letters)


def text_field(text: str | None, width: int) -> str:
    """A Fortran A field that is exactly `width` bytes, whatever the text."""
    return printable(text or "")[:width].ljust(width)
