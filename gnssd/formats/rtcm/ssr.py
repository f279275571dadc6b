"""Reads the SSR messages of one stream, and learns the ways in which its sender departs from the rule."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.errors import FormatError
from gnssd.core.signals import System, sat_id
from gnssd.core.ssr import BY_TOE, SsrBiases, SsrCorrections
from gnssd.core.time import DAY_S, MOSCOW_AHEAD_OF_UTC_S, GpsTime
from gnssd.formats.rtcm.bits import BitGather, BitReader, Layout
from gnssd.formats.rtcm.observations import TimeTag
from gnssd.formats.rtcm.ssr_fields import (
    BIAS,
    BIAS_COUNT,
    CLOCK,
    ORBIT,
    UPDATE_INTERVALS_S,
    SsrKind,
    bias_signals,
    header_layout,
    satellite_layout,
)

_MOST_VOTES = 3
_WORST_ACCURACY_M = 5.4665  # stands for anything larger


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
        """Raises FormatError. None for BeiDou, until it is known how the stream numbers its satellites."""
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
