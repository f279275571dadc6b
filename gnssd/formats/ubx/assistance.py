"""Assistance messages for u-blox receivers."""

from __future__ import annotations

import struct
from collections.abc import Sequence

from gnssd.formats.stream.framings import ubx_frame
from gnssd.models.klobuchar import to_bytes

_MGA_GPS = b"\x13\x00"
_IONO = 6


def klobuchar_frame(coefficients: Sequence[float]) -> bytes:
    """UBX-MGA-GPS-IONO."""
    return ubx_frame(_MGA_GPS, struct.pack("<B3x8b4x", _IONO, *to_bytes(coefficients)))
