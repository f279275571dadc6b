"""From the binary logs of one NovAtel receiver to records."""

from __future__ import annotations

from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Record
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.novatel import ranges
from gnssd.formats.novatel.navigation import decoders
from gnssd.formats.receiver.broadcast import stated_time
from gnssd.formats.receiver.fields import Fields, text
from gnssd.formats.receiver.reader import ReceiverReader

_LONG_HEADER = b"\xaa\x44\x12"  # only inertial logs have the short one
_HEADER = Fields(":3x size:B id:H type:B :6x time_status:B week:H week_ms,receiver_status:I")
_RESPONSE, _SECOND_ANTENNA = 0x80, 0x01
_COARSE, _SATELLITE_TIME = 100, 200  # before the first, the time is a guess or about to be stepped
_STEERING_OFF = 1 << 21
_VERSION = 37
_RANGES = {43: ranges.read_range, 140: ranges.read_rangecmp}
_PACKED_RANGES = 1273, 2050, 2537
_FIRST_COMPONENT = Fields(":24x serial,hardware,firmware:16s")
_ADVICE = (
    "the receiver sends RANGECMP2, RANGECMP4 or RANGECMP5, which gnssd does not read: "
    'enable RANGE, for example with "LOG RANGEB ONTIME 1"'
)


class NovatelReader(ReceiverReader):
    def __init__(self, leaps: LeapSeconds, channels: GlonassChannels) -> None:
        super().__init__(leaps, channels, _ADVICE)
        self._ranges = ranges.RangeDecoder(channels)
        self._decoders = decoders(leaps)
        self._last_epoch: GpsTime | None = None

    def read(self, frame: bytes) -> list[Record]:
        """A whole log with a good checksum. Raises FormatError if its content is impossible."""
        if not frame.startswith(_LONG_HEADER):
            return []
        header = _HEADER.read(frame)
        number, body = header["id"], frame[header["size"] : -4]
        if header["type"] & _RESPONSE or (number in _RANGES and header["type"] & _SECOND_ANTENNA):
            return []
        if number == _VERSION:
            return [_read_version(body)]
        self._has_plain |= number in _RANGES
        if header["time_status"] < _COARSE or not header["week"]:
            return []
        time = stated_time(header["week"], header["week_ms"])
        if number in self._decoders:
            return self._on_broadcast(self._decoders[number](body, time), time)
        records = self._on_packed() if number in _PACKED_RANGES else []
        # RANGE and RANGECMP may both be on.
        if number in _RANGES and time != self._last_epoch:
            rows, steered = _RANGES[number](body), not header["receiver_status"] & _STEERING_OFF
            epoch, self._last_epoch = self._ranges.epoch(rows, time, steered=steered), time
            records += self._once(*ranges.unknown_signals(rows))
            records += [*self._ranges.phase_shifts(epoch), epoch] if epoch else []
        # Logs of what a satellite sent, or of a past event, have that time.
        if header["time_status"] != _SATELLITE_TIME and (
            number in _RANGES or not self.time or time > self.time
        ):
            self.time = time
        return records


def _read_version(body: bytes) -> StationInfo:
    """The first component is the receiver's card. Its hardware version reads like OEM729-2.01."""
    serial, hardware, firmware = map(text, _FIRST_COMPONENT.read(body).values())
    return StationInfo(
        receiver_type=f"NOV {hardware.partition('-')[0]}".strip(),
        receiver_firmware=firmware or None,
        receiver_serial=serial or None,
    )
