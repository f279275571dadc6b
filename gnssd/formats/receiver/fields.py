"""Little-endian records, read by the names of their fields."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnssd.core.errors import FormatError

Values = dict[str, Any]


class Fields:
    """`Fields("x,y:d :2x count:H")` is two doubles, two bytes that are not needed and a count."""

    def __init__(self, table: str) -> None:
        runs = [run.split(":") for run in table.split()]
        self._names = [name for names, _ in runs if names for name in names.split(",")]
        self._struct = struct.Struct("<" + "".join(code * len(names.split(",")) for names, code in runs))
        self.size = self._struct.size

    def read(self, body: bytes) -> Values:
        """More may follow: newer firmware adds its fields at the end."""
        if len(body) < self.size:
            raise FormatError(f"it has {len(body)} bytes, and needs at least {self.size}")
        return dict(zip(self._names, self._struct.unpack_from(body), strict=True))


def read_rows(data: bytes, row: np.dtype[np.void], count: int, start: int = 0) -> NDArray[np.void]:
    """Measurements that fill the data from `start` to its end."""
    if len(data) != start + count * row.itemsize:
        raise FormatError(f"{len(data)} bytes are not the {count} measurements that it announces")
    return np.frombuffer(data, row, offset=start)


def text(field: bytes) -> str:
    """Printable ASCII only, since it goes into the columns of RINEX headers."""
    return bytes(byte for byte in field.partition(b"\0")[0] if 32 <= byte < 127).decode().strip()
