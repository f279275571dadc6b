"""Reference station IDs (DF003) for the streams that we write. They follow from names and positions,
so they are the same after a restart and on every node.
"""

from __future__ import annotations

import zlib
from collections.abc import Container, Mapping

LARGEST_ID = 4095
_OF_STATIONS = range(1, 2048)
_OF_VIRTUAL_BASES = range(2048, LARGEST_ID, 2)  # each has the odd one after it as well


def station_ids(configured: Mapping[str, int | None]) -> dict[str, int]:
    """By name: the configured ID, or one that no other station has."""
    ids = {name: number for name, number in configured.items() if number is not None}
    taken = set(ids.values())
    for name in sorted(configured.keys() - ids.keys()):
        ids[name] = _free(_OF_STATIONS, name, taken)
        taken.add(ids[name])
    return {name: ids[name] for name in configured}


def virtual_base_id(key: str, taken: Container[int]) -> int:
    """Neither it nor its `other_id` is taken."""
    return _free(_OF_VIRTUAL_BASES, key, taken)


def other_id(number: int) -> int:
    """A virtual base goes back and forth between two IDs, with each change of source."""
    return number ^ 1


def _free(ids: range, key: str, taken: Container[int]) -> int:
    """Once all are taken, one is shared."""
    first = zlib.crc32(key.encode()) % len(ids)
    in_turn = (ids[(first + n) % len(ids)] for n in range(len(ids)))
    return next((n for n in in_turn if n not in taken and n + ids.step - 1 not in taken), ids[first])
