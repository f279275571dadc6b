"""Builds UBX frames without the project's tables, and runs the decoder."""

import struct

from pyubx2 import calc_checksum

from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.core.time import GpsTime
from gnssd.formats.stream.decoder import StreamDecoder

NOW = GpsTime.parse("2023-09-19T11:45:00")  # second 215100 of GPS week 2280
GPS, SBAS, GALILEO, BEIDOU, QZSS, GLONASS = 0, 1, 2, 3, 5, 6
RAWX, SFRBX = b"\x02\x15", b"\x02\x13"


def frame(kind, payload):
    body = kind + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + calc_checksum(body)


def row(gnss=GPS, sv=5, signal=0, *, channel=0, code=2e7, phase=1e8, lock_ms=64_500, tracking=0b111):
    return struct.pack("<ddf4BHB3xBx", code, phase, -1250.5, gnss, sv, signal, channel, lock_ms, 44, tracking)


def rawx(time=NOW, *rows, leap_s=18, status=1, version=1):
    rows = rows or [row()]
    header = struct.pack("<dHbBBB2x", time.week_s, time.week, leap_s, len(rows), status, version)
    return frame(RAWX, header + b"".join(rows))


def sfrbx(gnss, sv, words, signal=0, channel=0):
    return frame(
        SFRBX, struct.pack(f"<6BBx{len(words)}I", gnss, sv, signal, channel, len(words), 0, 2, *words)
    )


def decode(*chunks, leaps=None):
    decoder = StreamDecoder(leaps or LeapSeconds(), GlonassChannels())
    return [record for chunk in chunks for record in decoder.feed(chunk)] + decoder.flush()


def split_frames(data):
    """The class and id, and the payload, of each frame with a good checksum."""
    place = 0
    while (place := data.find(b"\xb5\x62", place) + 2) > 1:
        end = place + 4 + int.from_bytes(data[place + 2 : place + 4], "little")
        if calc_checksum(data[place:end]) == data[end : end + 2]:
            yield data[place : place + 2], data[place + 4 : end]
            place = end
