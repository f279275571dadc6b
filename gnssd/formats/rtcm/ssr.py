"""Decodes SSR orbit, clock and code bias messages, in RTCM 10403.3 and in IGS SSR 1.00 (message 4076).

It learns the ways in which a stream's sender departs from the rule.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.errors import FormatError
from gnssd.core.signals import System, sat_id, signal_id
from gnssd.core.ssr import BY_TOE, SsrBiases, SsrCorrections
from gnssd.core.time import DAY_S, MOSCOW_AHEAD_OF_UTC_S, GpsTime
from gnssd.formats.rtcm.bits import BitGather, BitReader, Field, Layout
from gnssd.formats.rtcm.observations import TimeTag

IGS_NUMBER = 4076
IGS_VERSION = 1
UPDATE_INTERVALS_S = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10_800)

Content = Literal["orbit", "clock", "combined", "fast_clock", "accuracy", "biases"]

_MOST_VOTES = 3
_WORST_ACCURACY_M = 5.4665  # stands for anything larger


class SsrKind(NamedTuple):
    system: System
    content: Content
    igs: bool

    @property
    def has_orbit(self) -> bool:
        return self.content in ("orbit", "combined")

    @property
    def has_clock(self) -> bool:
        return self.content in ("clock", "combined")


_RTCM_ORDER: tuple[Content, ...] = "orbit", "clock", "biases", "combined", "accuracy", "fast_clock"
_IGS_ORDER: dict[int, Content] = {
    1: "orbit",
    2: "clock",
    3: "combined",
    4: "fast_clock",
    5: "biases",
    7: "accuracy",
}
# The first RTCM number, and the IGS subtype before the first.
_STARTS = {
    System.GPS: (1057, 20),
    System.GLONASS: (1063, 40),
    System.GALILEO: (1240, 60),
    System.QZSS: (1246, 80),
    System.BEIDOU: (1258, 100),
}
RTCM_KINDS = {
    first + place: SsrKind(system, content, igs=False)
    for system, (first, _) in _STARTS.items()
    for place, content in enumerate(_RTCM_ORDER)
}
IGS_KINDS = {
    base + place: SsrKind(system, content, igs=True)
    for system, (_, base) in _STARTS.items()
    for place, content in _IGS_ORDER.items()
}

TIMING = Field("interval", 4), Field("more_follow", 1)
SOLUTION = Field("issue", 4), Field("provider", 16), Field("solution", 4)
ORBIT = (
    Field("radial_m", 22, "int", 1e-4),
    Field("along_m", 20, "int", 4e-4),
    Field("across_m", 20, "int", 4e-4),
    Field("radial_m_s", 21, "int", 1e-6),
    Field("along_m_s", 19, "int", 4e-6),
    Field("across_m_s", 19, "int", 4e-6),
)
CLOCK = (
    Field("clock_m", 22, "int", 1e-4),
    Field("clock_m_s", 21, "int", 1e-6),
    Field("clock_m_s2", 27, "int", 2e-8),
)
BIAS_COUNT, BIAS = Field("biases", 5), (Field("signal", 5), Field("bias_m", 14, "int", 0.01))
_OTHERS: dict[Content, Layout] = {
    "fast_clock": (Field("fast_clock_m", 22, "int", 1e-4),),
    "accuracy": (Field("accuracy_class", 3), Field("accuracy_value", 3)),
}


def header_layout(kind: SsrKind) -> Layout:
    """What follows the message's number, or the IGS's subtype."""
    epoch = Field("epoch_s", 17 if kind.system is System.GLONASS and not kind.igs else 20)
    datum = (Field("regional", 1),) * kind.has_orbit
    middle = (*SOLUTION, *datum) if kind.igs else (*datum, *SOLUTION)
    return epoch, *TIMING, *middle, Field("satellites", 6)


def satellite_layout(kind: SsrKind, *, draft: bool = False) -> Layout:
    """A satellite's fields, up to any biases. An early `draft` for BeiDou has a checksum for the issue."""
    system = System.GPS if kind.igs else kind.system
    layout: Layout = (Field("number", {System.GLONASS: 5, System.QZSS: 4}.get(system, 6)),)
    if kind.has_orbit and system is System.BEIDOU:
        layout += Field("toe", 10), Field("iod", 24 if draft else 8)
    elif kind.has_orbit:
        layout += (Field("iod", 10 if system is System.GALILEO else 8),)
    return layout + ORBIT * kind.has_orbit + CLOCK * kind.has_clock + _OTHERS.get(kind.content, ())


def _numbered(names: str) -> dict[int, int]:
    return {number: signal_id(name) for number, name in enumerate(names.split()) if name != "-"}


# The IGS leaves out the combined modes, and otherwise differs only for GLONASS's CDMA signals.
_SIGNALS = {
    System.GPS: _numbered("1C 1P 1W 1S 1L 2C 2D 2S 2L 2X 2P 2W - - 5I 5Q 5X 1S 1L 1X"),
    System.GLONASS: _numbered("1C 1P 2C 2P 4A 4B 4X 6A 6B 6X 3I 3Q 3X"),
    System.GALILEO: _numbered("1A 1B 1C 1X 1Z 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6A 6B 6C 6X 6Z"),
    System.BEIDOU: _numbered("2I 2Q 2X 6I 6Q 6X 7I 7Q 7X 1D 1P 1X 5D 5P 5X"),
    System.QZSS: _numbered("1C 1S 1L 2S 2L 2X 5I 5Q 5X 6S 6L 6X 1X 1Z 5D 5P 5Z 6E 6Z"),
}
_IGS_GLONASS = _numbered("1C 1P 2C 2P 4A 4B 6A 6B 3I 3Q")


def bias_signals(kind: SsrKind) -> dict[int, int]:
    """The signals of code biases, by their numbers in the message."""
    return _IGS_GLONASS if kind.igs and kind.system is System.GLONASS else _SIGNALS[kind.system]


class SsrReading(NamedTuple):
    """Corrections that wait for their date."""

    tag: TimeTag
    regional: bool
    undated: SsrCorrections

    def dated(self, time: GpsTime) -> SsrCorrections:
        return replace(self.undated, time=time)


class SsrReader:
    def __init__(self) -> None:
        self._beidou_draft: bool | None = None  # until an orbit message tells
        self._gps_epoch_s: int | None = None
        self._own_epoch_s: dict[System, int] = {}
        self._votes_for_gps_time: Counter[System] = Counter()

    def read(self, kind: SsrKind, payload: bytes) -> SsrReading | SsrBiases | None:
        """Decodes a message, or raises FormatError. None for BeiDou, until its numbering is known."""
        reader = BitReader(payload, 23 if kind.igs else 12)
        header = {name: int(value) for name, value in reader.read_fields(header_layout(kind)).items()}
        count, draft = header["satellites"], False
        if kind.system is System.BEIDOU and not kind.igs:
            if kind.has_orbit and count:
                self._beidou_draft = (
                    0 <= reader.bits_left - count * _bits(satellite_layout(kind, draft=True)) < 8
                )
            if self._beidou_draft is None:
                return None
            draft = self._beidou_draft
        if kind.content == "biases":
            body = reader.bits_left, reader.read(reader.bits_left)
            return _read_biases(kind, draft, header["provider"], header["solution"], count, *body)
        columns = _read_columns(payload, reader, satellite_layout(kind, draft=draft), count)
        sat = sat_id(kind.system, columns["number"].astype(np.int64) + draft)  # the draft counts from 0
        if not (sat % 100).all():
            raise FormatError("it has a satellite with the number 0")
        corrections = SsrCorrections(
            time=GpsTime(0),
            system=kind.system,
            interval_s=UPDATE_INTERVALS_S[header["interval"]],
            provider=header["provider"],
            solution=header["solution"],
            issue=header["issue"],
            sat=sat,
            ephemeris_key=_keys(kind, columns, draft).astype(np.int64) if kind.has_orbit else None,
            orbit_m=np.stack([columns[field.name] for field in ORBIT], axis=1) if kind.has_orbit else None,
            clock_m=np.stack([columns[field.name] for field in CLOCK], axis=1) if kind.has_clock else None,
            fast_clock_m=columns.get("fast_clock_m"),
            sigma_m=_sigma_m(columns) if kind.content == "accuracy" else None,
        )
        return SsrReading(self._tag(kind, header["epoch_s"]), bool(header.get("regional")), corrections)

    def _tag(self, kind: SsrKind, epoch_s: int) -> TimeTag:
        """Some senders leave out BeiDou's 14 s or GLONASS's leap seconds: their epochs equal GPS's."""
        system = kind.system
        if kind.igs or system not in (System.GLONASS, System.BEIDOU):
            self._gps_epoch_s = epoch_s
            return TimeTag.of_week(System.GPS, 1000 * epoch_s)
        if system is System.GLONASS:
            own = TimeTag.of_moscow_day(1000 * epoch_s)
            plain = TimeTag(System.GPS, 1000 * ((epoch_s - MOSCOW_AHEAD_OF_UTC_S) % DAY_S), DAY_S)
        else:
            own, plain = TimeTag.of_week(system, 1000 * epoch_s), TimeTag(System.GPS, 1000 * epoch_s)
        before_s, self._own_epoch_s[system] = self._own_epoch_s.get(system), plain.ms // 1000
        votes = self._votes_for_gps_time
        if self._gps_epoch_s is not None:
            equal = self._gps_epoch_s % plain.period_s in (before_s, plain.ms // 1000)
            votes[system] = (
                min(votes[system] + 1, _MOST_VOTES) if equal else max(votes[system] - kind.has_clock, 0)
            )
        return plain if votes[system] else own


def _bits(layout: Layout) -> int:
    return sum(field.bits for field in layout)


def _read_columns(payload: bytes, reader: BitReader, layout: Layout, count: int) -> dict[str, Floats]:
    if count * _bits(layout) > reader.bits_left:
        raise FormatError("the message ends before its last satellite")
    gather, scale, absent = _plan(layout, 8 * len(payload) - reader.bits_left, count)
    steps = gather.read(payload)
    values = np.where(steps == absent, np.nan, steps * scale)
    return {field.name: column for field, column in zip(layout, values.T, strict=True)}


@lru_cache(maxsize=256)
def _plan(layout: Layout, first_bit: int, count: int) -> tuple[BitGather, Floats, Floats]:
    """The least value of a signed field means that there is none."""
    bits, signed = (
        np.array([field.bits for field in layout]),
        np.array([field.kind == "int" for field in layout]),
    )
    positions = first_bit + _bits(layout) * np.arange(count)[:, None] + np.cumsum(bits) - bits
    scale = np.array([field.scale for field in layout], float)
    return BitGather(positions, bits, signed), scale, np.where(signed, -(2.0 ** (bits - 1)), np.nan)


def _keys(kind: SsrKind, columns: dict[str, Floats], draft: bool) -> Floats:
    if draft:
        return BY_TOE + columns["toe"] % 256
    return columns["iod"] % (96 if kind.system is System.GLONASS else 256)


def _sigma_m(columns: dict[str, Floats]) -> Floats:
    """NaN if unknown, and infinite beyond the field's range."""
    sigma_m = (3 ** columns["accuracy_class"] * (1 + columns["accuracy_value"] / 4) - 1) / 1000
    return np.where(sigma_m > _WORST_ACCURACY_M, np.inf, np.where(sigma_m > 0, sigma_m, np.nan))


@lru_cache(maxsize=32)  # streams repeat the same biases every few seconds
def _read_biases(
    kind: SsrKind, draft: bool, provider: int, solution: int, count: int, bits: int, body: int
) -> SsrBiases:
    reader = BitReader(body.to_bytes(-(-bits // 8)), -bits % 8)
    (number_field,), signals, (signal_field, bias) = satellite_layout(kind), bias_signals(kind), BIAS
    rows = []
    for _ in range(count):
        number = reader.read(number_field.bits) + draft
        for _ in range(reader.read(BIAS_COUNT.bits)):
            signal, steps = signals.get(reader.read(signal_field.bits)), reader.read(bias.bits, "int")
            if number and signal and steps != bias.limits[0]:
                rows.append((sat_id(kind.system, number), signal, steps))
    sat, signal_ids, all_steps = np.array(rows, np.int64).reshape(-1, 3).T
    return SsrBiases(
        system=kind.system,
        provider=provider,
        solution=solution,
        sat=sat,
        signal=signal_ids,
        bias_m=np.asarray(all_steps * bias.scale, float),
    )
