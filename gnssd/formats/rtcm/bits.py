"""Reads and writes bit fields, most significant bit first: one at a time, by layout, or as arrays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from copy import copy
from typing import Literal, NamedTuple

import numpy as np

from gnssd.core.arrays import Bools, Ints
from gnssd.core.errors import FormatError

# Unsigned, two's complement, or the sign and magnitude that GLONASS uses.
Kind = Literal["uint", "int", "magnitude"]


class Field(NamedTuple):
    """A data field, whose value is the integer sent times the scale."""

    name: str
    bits: int
    kind: Kind = "uint"
    scale: float = 1

    @property
    def limits(self) -> tuple[int, int]:
        """The least and the greatest integer that fit."""
        half = 1 << self.bits - 1
        return {"uint": (0, 2 * half - 1), "int": (-half, half - 1), "magnitude": (1 - half, half - 1)}[
            self.kind
        ]


Layout = tuple[Field, ...]


class BitReader:
    """Reads fields in order. Raises FormatError on reading past the end."""

    def __init__(self, payload: bytes, position: int = 0) -> None:
        self._value = int.from_bytes(payload)
        self.bits_left = 8 * len(payload) - position

    def read(self, bits: int, kind: Kind = "uint") -> int:
        if bits > self.bits_left:
            raise FormatError("the message ends before its last field")
        self.bits_left -= bits
        value = self._value >> self.bits_left & (1 << bits) - 1
        if kind == "uint" or not value >> bits - 1:
            return value
        return value - (1 << bits) if kind == "int" else (1 << bits - 1) - value

    def read_fields(self, layout: Iterable[Field]) -> dict[str, float]:
        return {name: self.read(bits, kind) * scale for name, bits, kind, scale in layout}

    def read_text(self) -> str:
        """A count, then that many ISO 8859-1 characters."""
        count = self.read(8)
        return self.read(8 * count).to_bytes(count).decode("latin-1")


class BitWriter:
    """Writes fields in order. Raises ValueError for a value that does not fit its field."""

    def __init__(self) -> None:
        self._value = 0
        self.bits = 0

    def write(self, value: int, bits: int, kind: Kind = "uint") -> None:
        self._write(Field("a field", bits, kind), int(value))

    def write_fields(self, layout: Iterable[Field], values: Mapping[str, float]) -> None:
        """Rounds each value to its scale. A field without a value is zero."""
        for field in layout:
            self._write(field, round(values.get(field.name, 0) / field.scale))

    def write_array(self, values: Ints | Bools, bits: int, kind: Literal["uint", "int"] = "uint") -> None:
        if not len(values):
            return
        integers = values.astype(np.int64)
        for extreme in integers.min(), integers.max():
            _check(Field("a field", bits, kind), int(extreme))
        packed = np.packbits(integers[:, None] >> np.arange(bits - 1, -1, -1) & 1)
        count = bits * len(values)
        self._append(int.from_bytes(packed.tobytes()) >> -count % 8, count)

    def write_text(self, text: str) -> None:
        encoded = text.encode("latin-1", "replace")
        self.write(len(encoded), 8)
        self._append(int.from_bytes(encoded), 8 * len(encoded))

    def to_bytes(self) -> bytes:
        """The bits so far, padded with zeros to a whole byte."""
        return (self._value << -self.bits % 8).to_bytes((self.bits + 7) // 8)

    def _write(self, field: Field, value: int) -> None:
        _check(field, value)
        if field.kind == "magnitude" and value < 0:
            value = (1 << field.bits - 1) - value
        self._append(value & (1 << field.bits) - 1, field.bits)

    def _append(self, value: int, bits: int) -> None:
        self._value = self._value << bits | value
        self.bits += bits


def _check(field: Field, value: int) -> None:
    least, greatest = field.limits
    if not least <= value <= greatest:
        raise ValueError(f"{value * field.scale} does not fit {field.name} of {field.bits} bits")


class BitGather:
    """Reads many fields of up to 56 bits at once, from any payload that has them in the same places."""

    def __init__(self, positions: Ints, bits: Ints, signed: Bools) -> None:
        self._byte = positions >> 3
        self._lead = positions & 7
        self._trail = 64 - np.maximum(bits, 1)
        self._mask = np.where(signed & (bits > 0), -1, (1 << bits) - 1)

    def moved(self, positions: Ints) -> BitGather:
        """A gather of the same fields in other places. It shares what depends on their widths alone."""
        other = copy(self)
        other._byte, other._lead = positions >> 3, positions & 7
        return other

    def read(self, payload: bytes) -> Ints:
        """The integers, in the shape of the positions. A field of no bits reads as zero."""
        words: Ints = np.ndarray(len(payload) + 1, ">i8", payload + bytes(8), strides=(1,))
        values = words.astype(np.int64).take(self._byte)
        values <<= self._lead
        values >>= self._trail
        values &= self._mask
        return values
