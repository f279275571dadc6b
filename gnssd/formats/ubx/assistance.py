"""Assistance messages for u-blox receivers."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from itertools import accumulate

from gnssd.models.klobuchar import to_bytes

_SYNC = b"\xb5\x62"
_MGA_GPS = b"\x13\x00"
_IONO = 6


def klobuchar_frame(coefficients: Sequence[float]) -> bytes:
    """UBX-MGA-GPS-IONO."""
    return _frame(_MGA_GPS, struct.pack("<B3x8b4x", _IONO, *to_bytes(coefficients)))


def _frame(kind: bytes, payload: bytes) -> bytes:
    body = kind + len(payload).to_bytes(2, "little") + payload
    return _SYNC + body + bytes([sum(body) % 256, sum(accumulate(body)) % 256])
