"""From the SBF blocks of one receiver to records."""

from __future__ import annotations

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, Record
from gnssd.core.signals import GlonassChannels
from gnssd.core.time import GpsTime
from gnssd.formats.receiver.broadcast import stated_time
from gnssd.formats.receiver.fields import Fields
from gnssd.formats.receiver.reader import ReceiverReader
from gnssd.formats.sbf.measurements import MeasurementDecoder
from gnssd.formats.sbf.navigation import decoders
from gnssd.formats.sbf.pages import PAGE_BLOCKS, PageDecoder
from gnssd.formats.sbf.setup import read_setup

_HEADER = Fields(":4x id:H :2x week_ms:I week:H")
_MEAS_EPOCH, _MEAS3_RANGES, _RECEIVER_SETUP = 4027, 4109, 5902
# With PVTCartesian, PVTGeodetic and ReceiverTime. The time of a navigation block may be hours old.
_CURRENT = {_MEAS_EPOCH, _MEAS3_RANGES, 4006, 4007, 5914}
_ADVICE = (
    "the receiver sends Meas3, which gnssd does not read: enable MeasEpoch, "
    'for example with "setSBFOutput, Stream1, COM1, +MeasEpoch, sec1"'
)


class SbfReader(ReceiverReader):
    def __init__(self, leaps: LeapSeconds, channels: GlonassChannels) -> None:
        super().__init__(leaps, channels, _ADVICE)
        self._measurements = MeasurementDecoder(channels)
        self._decoders = decoders(leaps)
        self._pages = PageDecoder(leaps)

    def read(self, frame: bytes) -> list[Record]:
        """A whole block with a good checksum. Raises FormatError if its content is impossible."""
        header, body = _HEADER.read(frame), frame[_HEADER.size :]
        number = header["id"] & 0x1FFF  # without the revision
        if number == _RECEIVER_SETUP:
            return [read_setup(body)]
        self._has_plain |= number == _MEAS_EPOCH
        if header["week"] == 0xFFFF or header["week_ms"] == 0xFFFFFFFF:  # not known yet
            return []
        time = stated_time(header["week"], header["week_ms"])
        records = self._read_dated(number, body, time)
        if number in _CURRENT:
            self.time = time
        return records

    def _read_dated(self, number: int, body: bytes, time: GpsTime) -> list[Record]:
        if number == _MEAS_EPOCH:
            epoch, notices = self._measurements.read(body, time)
            return self._once(*notices) + ([epoch] if epoch else [])
        if number == _MEAS3_RANGES:
            return self._on_packed()
        if number in self._decoders:
            return self._on_broadcast(self._decoders[number](body, time), time)
        if number in PAGE_BLOCKS:
            try:
                return self._on_broadcast(self._pages.read(number, body, time), time)
            except FormatError as error:
                return [Notice("bad_subframe", f"navigation message in SBF block {number}: {error}")]
        return []
