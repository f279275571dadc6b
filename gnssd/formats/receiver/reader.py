"""What the UBX, SBF and NovAtel readers share: binary fields, navigation data, and loss of lock.

A navigation value that a receiver has decoded to floating point is put back on the satellite's own steps.
That removes the receiver's rounding, so that an issue equals itself from any source, and refuses what no
satellite can send and RTCM could not pass on.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnssd.core.arrays import Bools, Floats, Ints, Ledger
from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, KlobucharSet
from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, OnceOnly, Record
from gnssd.core.signals import GlonassChannels, System, sat_name, sat_number, sat_system
from gnssd.core.time import DAY_S, HOUR_S, WEEK_S, GpsTime
from gnssd.formats.rtcm.bits import Field, Layout
from gnssd.formats.rtcm.dating import ERA_S
from gnssd.formats.rtcm.ephemerides import check_glonass, check_kepler, glonass_ephemeris, kepler_ephemeris
from gnssd.formats.rtcm.ephemeris_fields import GLONASS_LAYOUT, KEPLER_MESSAGES, KeplerMessage
from gnssd.formats.rtcm.ephemeris_fields import accuracy_index as accuracy_index
from gnssd.formats.rtcm.observations import TimeTag
from gnssd.formats.subframes.pages import LEAP_FIELDS, LeapStatement, RepeatFilter
from gnssd.models.klobuchar import RESOLUTION

Values = dict[str, Any]

GPS, BEIDOU, QZSS, FNAV, INAV = (KEPLER_MESSAGES[number] for number in (1019, 1042, 1044, 1045, 1046))
CHANNELS = range(-7, 7)
_TURN_S = 4 * HOUR_S
WEEK_LIMIT = 8192  # 13 bits, as in GPS CNAV
_KLOBUCHAR = tuple(Field(f"coefficient {n}", 8, "int", step) for n, step in enumerate(RESOLUTION.tolist()))

_TAG_ERROR_S = 1e-3

Broadcast = Ephemeris | KlobucharSet | LeapStatement
_PATIENCE = 5  # packed messages, by when a plain one at the same rate has come


class Fields:
    """A little-endian record: `Fields("x,y:d :2x count:H")` is two doubles, two unused bytes and a count."""

    def __init__(self, table: str) -> None:
        runs = [run.split(":") for run in table.split()]
        self._names = [name for names, _ in runs if names for name in names.split(",")]
        self._struct = struct.Struct("<" + "".join(code * len(names.split(",")) for names, code in runs))
        self.size = self._struct.size

    def read(self, body: bytes) -> Values:
        """Reads the fields by name. More bytes may follow: newer firmware adds its fields at the end."""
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


def stated_time(week: int, week_ms: int) -> GpsTime:
    if week >= WEEK_LIMIT or week_ms > 1000 * WEEK_S:
        raise FormatError(f"second {week_ms / 1000:g} of week {week} is not a time")
    return GpsTime.from_week(week, week_ms / 1000)


def kepler(kind: KeplerMessage, sat: int, stated: Mapping[str, float], now: GpsTime) -> KeplerEphemeris:
    """Builds an ephemeris from fields named as in `ephemeris_fields`, and `toe_week` if it is given."""
    _check_system(sat, kind.system)
    values = _on_steps(kind.layout, stated)
    check_kepler(values)
    values["l2p_flag"] = int(bool(stated.get("l2p_flag")))  # RTCM's table for QZSS lacks it
    toe = now.nearest(values["toe_s"] + kind.lag_s, WEEK_S)
    # A stored ephemeris must not pass for this week's. At the turn, the week may be that of the broadcast.
    if "toe_week" in stated and _TURN_S < toe.week_s < WEEK_S - _TURN_S:
        toe = toe.nearest((kind.first_week + stated["toe_week"]) * WEEK_S + toe.week_s, ERA_S)
    return kepler_ephemeris(kind, sat, values, toe, now)


def glonass(
    sat: int, channel: int, stated: Mapping[str, float], toe: GpsTime, sent: GpsTime, leaps: LeapSeconds
) -> GlonassEphemeris:
    """The receiver's `toe` only gives the day, so that its leap seconds do not matter."""
    _check_system(sat, System.GLONASS)
    values = _on_steps(GLONASS_LAYOUT, {**stated, "sat_number": sat_number(sat)})
    check_glonass(values)
    if channel not in CHANNELS or values["tb_s"] > DAY_S:
        raise FormatError("the ephemeris has no frequency channel or no time of day")
    toe = TimeTag.of_moscow_day(1000 * int(values["tb_s"])).near(toe, leaps)
    return glonass_ephemeris(sat, channel, values, toe, sent)


def klobuchar(system: System, coefficients: Sequence[float], now: GpsTime) -> KlobucharSet:
    return KlobucharSet(tuple(map(_on_step, _KLOBUCHAR, coefficients)), system, now)


def leap_statement(stated: Mapping[str, float]) -> LeapStatement:
    return LeapStatement.of(_on_steps(LEAP_FIELDS, {**stated, "week": stated["week"] % 256}))


def _check_system(sat: int, system: System) -> None:
    if not sat or sat_system(sat) != system:
        raise FormatError(f"it is for {sat_name(sat) if sat else 'an unknown satellite'}, not {system.name}")


def _on_steps(layout: Layout, stated: Mapping[str, float]) -> dict[str, float]:
    return {field.name: _on_step(field, stated[field.name]) for field in layout if field.name in stated}


def _on_step(field: Field, value: float) -> float:
    least, greatest = field.limits
    if not least - 0.5 < value / field.scale < greatest + 0.5:
        raise FormatError(f"no satellite can send {value:g} as {field.name}")
    return round(value / field.scale) * field.scale


class Locks:
    def __init__(self, step_s: float, longest_s: float, tag_error_s: float = _TAG_ERROR_S) -> None:
        """Lock times are rounded down to `step_s`, and some stop at `longest_s`.

        A gap may be longer than its time tags say by `tag_error_s`.
        """
        self._slack_s, self._longest_s = step_s - tag_error_s, longest_s
        self._last = Ledger(seen_s=np.nan, lock_s=0.0, shifted=False)

    def epoch(self, rows: Epoch, lock_s: Floats, shifted: Bools | None = None) -> Epoch | None:
        """The usable rows in order, with their losses of lock. `shifted` phases have half a cycle added."""
        has_phase = np.isfinite(rows.phase_cycles)
        usable = np.flatnonzero((rows.sat > 0) & (rows.signal > 0) & (has_phase | np.isfinite(rows.code_m)))
        if not len(usable):
            return None
        order = usable[np.unique(rows.keys[usable], return_index=True)[1]]
        phases = order[has_phase[order]]
        shifted = np.zeros(len(rows), bool) if shifted is None else shifted
        lli = rows.lli * has_phase
        lost = self.lost(rows.time.seconds, rows.keys[phases], lock_s[phases], shifted[phases])
        lli[phases[lost]] |= LLI_LOST_LOCK
        return replace(rows, lli=lli).take(order)

    def lost(self, now_s: float, keys: Ints, lock_s: Floats, shifted: Bools) -> Bools:
        """The lock time fell or does not reach back to the last phase, or the half cycle came or went."""
        known, last = self._last.rows(keys), self._last
        gap_s = np.abs(now_s - last["seen_s"][known])
        lost = lock_s < np.minimum(last["lock_s"][known], self._longest_s)
        lost |= lock_s < gap_s - self._slack_s
        lost |= np.isfinite(gap_s) & (shifted != last["shifted"][known])
        last["seen_s"][known], last["lock_s"][known], last["shifted"][known] = now_s, lock_s, shifted
        return np.asarray(lost)


def unknown_satellites(message: str, names: Iterable[object]) -> list[Notice]:
    """Notices for rows whose satellite has no place in the maker's numbering, as we know it."""
    return [
        Notice("unknown_satellite", f"{message} has the unknown satellite {name}, which is left out")
        for name in sorted(set(map(str, names)))
    ]


def learn_channels(channels: GlonassChannels, sat: Ints, channel: Ints) -> None:
    for one, stated in set(zip(sat.tolist(), channel.tolist(), strict=True)):
        if stated in CHANNELS:
            channels.set(one, stated)


class ReceiverReader:
    def __init__(self, leaps: LeapSeconds, channels: GlonassChannels, advice: str) -> None:
        """`advice` is for a receiver that sends its observations only in a packed form that is not read."""
        self.time: GpsTime | None = None
        self.gps_minus_utc_s: int | None = None
        self._channels = channels
        self._repeats = RepeatFilter(leaps)
        self._once = OnceOnly()
        self._advice = Notice("unread_observations", advice)
        self._packed = 0
        self._has_plain = False

    def flush(self) -> list[Record]:
        return self._once(self._advice) if self._packed and not self._has_plain else []

    def _on_packed(self) -> list[Record]:
        self._packed += 1
        return self.flush() if self._packed >= _PATIENCE else []

    def _on_broadcast(self, items: Iterable[Broadcast], now: GpsTime) -> list[Record]:
        records: list[Record] = []
        for item in items:
            if isinstance(item, GlonassEphemeris):
                self._channels.suggest(item.sat, item.channel)
            elif isinstance(item, LeapStatement):
                # One that announces a leap second outlasts it, so it does not say what is in force.
                self.gps_minus_utc_s = item.present_s if item.present_s == item.later_s else None
            records += self._repeats.of(item, now)
        return records
