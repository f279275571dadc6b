"""Formats fixed-width text: whole arrays of numbers at once, and words that keep to their columns."""

from __future__ import annotations

import unicodedata
from functools import cache

import numpy as np
from numpy.typing import NDArray

from gnssd.core.arrays import Bools, Floats, Ints

Characters = NDArray[np.uint8]  # ASCII codes; the last axis runs along the line

BLANK = ord(" ")
_GROUP = 10_000  # digits are looked up four at a time
_GROUP_DIGITS = (np.arange(_GROUP)[:, None] // [1000, 100, 10, 1] % 10 + ord("0")).astype(np.uint8)
_GROUP_WORDS = _GROUP_DIGITS.view(np.uint32).ravel()
_GROUP_UNITS = _GROUP ** np.arange(5)[::-1, None]


@cache
def _limits(width: int, decimals: int) -> tuple[float, float]:
    limit, half_step = 10.0 ** (width - decimals - 1), 0.5 * 10.0**-decimals
    return half_step - limit / 10, limit - half_step


def fits(values: Floats, width: int, decimals: int) -> Bools:
    """Which values a Fortran F field can hold: neither NaN nor any with too many digits."""
    lower, upper = _limits(width, decimals)
    return (values > lower) & (values < upper)


def overflows(values: Floats, width: int, decimals: int) -> Bools:
    """Which values have too many digits for a Fortran F field. NaN has none."""
    lower, upper = _limits(width, decimals)
    return (values <= lower) | (values >= upper)


def fixed_point(values: Floats, width: int, decimals: int) -> Characters:
    """A Fortran F field for each value, or blanks if it does not fit. For 0 < decimals < width - 2 < 17."""
    good = fits(values, width, decimals)
    text = padded_fixed_point(np.where(good, values, 0), width, decimals, width)
    text[~good] = BLANK
    return text


def padded_fixed_point(values: Floats, width: int, decimals: int, length: int) -> Characters:
    """A Fortran F field for each value, all of which must fit, and then blanks up to a length of 18 at most.

    Each field is first written as digits alone, with zeros where blanks, the sign and the point belong.
    """
    scale = 10**decimals
    whole = np.trunc(values)
    # Scaling the fraction alone keeps the last digit of a large value exact.
    units = whole.astype(np.int64) * scale + np.rint((values - whole) * scale).astype(np.int64)
    bounds, stencils = _stencils(width, decimals, length)
    stencil = stencils.take(bounds.searchsorted(units, "right"), axis=0)
    units = np.abs(units)
    with_point = units + units // scale * (9 * scale)
    return np.asarray(_digits(with_point * 10 ** (length - width), length) - stencil)


@cache
def _stencils(width: int, decimals: int, length: int) -> tuple[Ints, Characters]:
    """The values, in units of the last decimal, at which a field changes its shape.

    And for the shapes before, between and after them, what to take off each character of its digits.
    """
    powers = [10**digits for digits in range(decimals + 1, width - 1)]
    bounds = [*(1 - power for power in reversed(powers[:-1])), 0, *powers]
    wholes = ["0" * digits for digits in range(1, width - decimals)]
    shapes = [*(f"-{whole}" for whole in reversed(wholes[:-1])), *wholes]
    text = "".join(f"{shape}.{'0' * decimals}".rjust(width).ljust(length) for shape in shapes)
    return np.array(bounds), ord("0") - np.frombuffer(text.encode(), np.uint8).reshape(-1, length)


def _digits(numbers: Ints, count: int) -> Characters:
    """With leading zeros. A table gives four at a time."""
    groups = numbers // _GROUP_UNITS[-count // 4 :]
    groups[1:] -= groups[:-1] * _GROUP
    return _GROUP_WORDS.take(groups.T).view(np.uint8)[:, -count:]


def join_lines(lines: Characters) -> bytes:
    """Each row as a line, without its trailing blanks."""
    rows = np.ascontiguousarray(lines).view(f"S{lines.shape[1]}").ravel().tolist()
    return b"\n".join([*map(bytes.rstrip, rows), b""])


def printable(text: str) -> str:
    """One line of ASCII: accents are dropped, line breaks become blanks, and anything else "?"."""
    if text.isascii() and text.isprintable():
        return text
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else " " if c.isspace() else "?" for c in letters)


def text_field(text: str | None, width: int) -> str:
    """A Fortran A field that is exactly `width` bytes, whatever the text."""
    return printable(text or "")[:width].ljust(width)
