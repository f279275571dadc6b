"""What an estimator remembers, as a tree of plain values and arrays that can go to a file.

The names in such a tree are a stored format: a later release must still read them. So `save` spells
each one out, and `restore` gives a default for any that was added after format version 1. `save` need
not copy its arrays. `restore` is for a new object, and may leave it spoilt if it raises.
"""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from gnssd.core.time import GpsTime

Saved = dict[str, Any]

# What `restore` may raise for a tree that is not its own.
MISFITS = LookupError, ValueError, TypeError, AttributeError


def ns_of(time: GpsTime | None) -> int | None:
    return time.ns if time else None


def time_of(ns: int | None) -> GpsTime | None:
    return None if ns is None else GpsTime(int(ns))


def fill(table: NDArray[Any], saved: NDArray[Any]) -> None:
    """Restores a table by satellite or system, of which a later release may know more."""
    table[tuple(map(slice, saved.shape))] = saved
