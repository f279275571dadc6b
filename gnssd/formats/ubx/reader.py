"""From the UBX frames of one receiver to records."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, OnceOnly, Record
from gnssd.core.signals import GlonassChannels
from gnssd.core.time import GpsTime
from gnssd.formats.receiver.tracking import unknown_satellites
from gnssd.formats.ubx import status
from gnssd.formats.ubx.measurements import MeasurementDecoder, Measurements
from gnssd.formats.ubx.navigation import NavigationDecoder, Subframe, read_sfrb, read_sfrbx

MAX_HELD_SUBFRAMES = 1_000  # about half a minute of all systems
_SAME_EPOCH_S = 0.5
_UNDATED = Notice(
    "undated_subframes",
    "navigation messages are dropped while nothing gives the week: enable RXM-RAWX, NAV-PVT or NAV-TIMEGPS",
)


class UbxReader:
    def __init__(self, leaps: LeapSeconds, channels: GlonassChannels) -> None:
        self.time: GpsTime | None = None
        self.gps_minus_utc_s: int | None = None
        self._measurements = MeasurementDecoder(channels)
        self._navigation = NavigationDecoder(leaps)
        self._held: deque[Subframe] = deque(maxlen=MAX_HELD_SUBFRAMES)
        self._once = OnceOnly()
        self._handlers: dict[bytes, Callable[[bytes], list[Record]]] = {
            b"\x01\x07": lambda payload: self._on_solution(status.read_solution_time(payload)),
            b"\x01\x20": lambda payload: self._on_solution(*status.read_gps_time(payload)),
            b"\x02\x10": lambda payload: self._on_measurements(self._measurements.read_raw(payload)),
            b"\x02\x11": lambda payload: self._on_subframe(read_sfrb(payload)),
            b"\x02\x13": lambda payload: self._on_subframe(read_sfrbx(payload)),
            b"\x02\x15": lambda payload: self._on_measurements(self._measurements.read_rawx(payload)),
            b"\x0a\x04": lambda payload: [status.read_version(payload)],
        }

    def read(self, frame: bytes) -> list[Record]:
        """A whole frame with a good checksum. Raises FormatError if its content is impossible."""
        handler, payload = self._handlers.get(frame[2:4]), frame[6:-2]
        # Without a payload it is a poll, which logs of both directions have.
        return handler(payload) if handler and payload else []

    def flush(self) -> list[Record]:
        return []

    def _on_measurements(self, measurements: Measurements) -> list[Record]:
        epoch, self.gps_minus_utc_s, unknown_signals, strange = measurements
        names = (f"{number} of system {gnss}" for gnss, number in strange)
        records: list[Record] = [*self._once(*unknown_satellites("RXM-RAWX", names))]
        for gnss, signal in sorted(unknown_signals):
            text = f"RXM-RAWX has the unknown signal {signal} of system {gnss}, which is left out"
            records += self._once(Notice("unknown_signal", text))
        if epoch is None:
            return records
        self.time = epoch.time
        return [*records, *self._release(), epoch]

    def _on_solution(self, time: GpsTime | None, gps_minus_utc_s: int | None = None) -> list[Record]:
        # The measurements' tag differs from the solution's time by the clock's error, and comes first.
        if time and (self.time is None or abs(time - self.time) > _SAME_EPOCH_S):
            self.time = time
        if gps_minus_utc_s is not None:
            self.gps_minus_utc_s = gps_minus_utc_s
        return self._release()

    def _on_subframe(self, subframe: Subframe | None) -> list[Record]:
        if subframe is None:
            return []
        overflows = len(self._held) == MAX_HELD_SUBFRAMES
        self._held.append(subframe)
        return self._once(_UNDATED) if overflows else self._release()

    def _release(self) -> list[Record]:
        records: list[Record] = []
        while self.time and self._held:
            records += self._navigation.read(self._held.popleft(), self.time)
        return records
