"""The samples of CGGTTS tracks: codes on the 30 s marks, or parabolas through 15 s of 1 Hz codes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.epoch import Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.saved import Saved
from gnssd.core.time import GpsTime, Sampler
from gnssd.formats.cggtts import TRACK_S, track_start

Method = Literal["30s", "1hz"]

MARK_S, BLOCK_S = 30, 15  # CGGTTS 2E
SHORTEST_TRACK_S = TRACK_S / 2
_FEWEST_IN_BLOCK = 8  # over half of a block
_WORST_RESIDUAL_M = 100  # beyond any multipath: the code or the receiver's clock has jumped


class Sample(NamedTuple):
    time: GpsTime
    keys: Ints  # by satellite and signal
    code_m: Floats


class Window(NamedTuple):
    """One scheduled track. `code_m` has a row per sample and a column per key, with NaN in gaps."""

    start_utc: GpsTime
    start: GpsTime
    sample_s: int
    offset_s: Floats  # from the middle
    keys: Ints
    code_m: Floats

    @property
    def middle(self) -> GpsTime:
        return self.start + TRACK_S / 2


@dataclass(slots=True)
class _Open:
    start_utc: GpsTime
    start: GpsTime
    marks: list[Sample] = field(default_factory=list)
    parabolas: list[Sample] = field(default_factory=list)
    seconds: list[Sample] = field(default_factory=list)  # of the block in progress

    def add_second(self, sample: Sample) -> None:
        if self.seconds and self._block(sample) != self._block(self.seconds[0]):
            self._end_block()
        self.seconds.append(sample)

    def window(self) -> Window | None:
        """The samples of the track. A stream that is too slow for parabolas still gives its marks."""
        self._end_block()
        for sample_s, samples in (BLOCK_S, self.parabolas), (MARK_S, self.marks):
            if len(samples) * sample_s >= SHORTEST_TRACK_S:
                return Window(
                    self.start_utc, self.start, sample_s, *_table(samples, self.start + TRACK_S / 2)
                )
        return None

    def _block(self, sample: Sample) -> int:
        return int((sample.time - self.start + Sampler.EARLY_S) // BLOCK_S)

    def _end_block(self) -> None:
        seconds, self.seconds = self.seconds, []
        if len(seconds) >= _FEWEST_IN_BLOCK:
            eighth_second = self.start + self._block(seconds[0]) * BLOCK_S + BLOCK_S // 2
            self.parabolas.append(_parabolas(seconds, eighth_second))


class TrackWindows:
    """Cuts a station's epochs by the schedule. Each window is given out once."""

    def __init__(self, leaps: LeapSeconds, method: Method = "30s") -> None:
        self._leaps, self._smooths = leaps, method == "1hz"
        self._marks, self._seconds = Sampler(MARK_S), Sampler(1)
        self._open: _Open | None = None
        self._closed_start: GpsTime | None = None
        self.revision = 0

    def save(self) -> Saved | None:
        """The open window."""
        if not (track := self._open):
            return None
        return {
            "start_utc_ns": track.start_utc.ns,
            "marks": _saved_samples(track.marks),
            "parabolas": _saved_samples(track.parabolas),
            "seconds": _saved_samples(track.seconds),
        }

    def restore(self, saved: Saved, time: GpsTime) -> None:
        """Restores the open window, without samples from `time` on, which the input will send again."""
        start_utc = GpsTime(saved["start_utc_ns"])
        self._open = _Open(
            start_utc,
            self._leaps.from_utc(start_utc),
            _samples_before(saved["marks"], time),
            _samples_before(saved["parabolas"], time - BLOCK_S // 2),
            _samples_before(saved["seconds"], time),
        )

    def add(self, epoch: Epoch) -> Window | None:
        """The window that this epoch ends, if any."""
        on_mark = self._marks.accepts(epoch.time)
        on_second = self._smooths and self._seconds.accepts(epoch.time)
        if not (on_mark or on_second):
            return self.close_before(epoch.time)
        second = (epoch.time + Sampler.EARLY_S).floor(1)
        start_utc = track_start(self._leaps.to_utc(second))
        ended = self.close() if self._open and self._open.start_utc != start_utc else None
        if start_utc is not None and start_utc != self._closed_start:
            self._open = self._open or _Open(start_utc, self._leaps.from_utc(start_utc))
            self.revision += 1
            has_code = epoch.code_m > 0
            sample = Sample(epoch.time, epoch.keys[has_code], epoch.code_m[has_code])
            if on_mark:
                self._open.marks.append(sample)
            if on_second:
                self._open.add_second(sample)
        return ended or self.close_before(second + (1 if self._smooths else MARK_S))

    def close_before(self, time: GpsTime) -> Window | None:
        return self.close() if self._open and time - self._open.start >= TRACK_S else None

    def close(self) -> Window | None:
        self.revision += self._open is not None
        window, self._open = self._open.window() if self._open else None, None
        if window:
            self._closed_start = window.start_utc
        return window


def _saved_samples(samples: list[Sample]) -> Saved:
    return {
        "times_ns": [sample.time.ns for sample in samples],
        "counts": [len(sample.keys) for sample in samples],
        "keys": np.concatenate([np.empty(0, np.int64), *(sample.keys for sample in samples)]),
        "code_m": np.concatenate([np.empty(0), *(sample.code_m for sample in samples)]),
    }


def _samples_before(saved: Saved, time: GpsTime) -> list[Sample]:
    ends = np.cumsum(saved["counts"], dtype=int)
    keys, code_m = (np.split(saved[name], ends)[:-1] for name in ("keys", "code_m"))
    samples = map(Sample._make, zip(map(GpsTime, saved["times_ns"]), keys, code_m, strict=True))
    return [sample for sample in samples if sample.time < time]


def _table(samples: list[Sample], origin: GpsTime) -> tuple[Floats, Ints, Floats]:
    """Offsets from the origin, keys, and the codes by sample and key."""
    keys, column = np.unique(np.concatenate([sample.keys for sample in samples]), return_inverse=True)
    row = np.repeat(np.arange(len(samples)), [len(sample.keys) for sample in samples])
    code_m = np.full((len(samples), len(keys)), np.nan)
    code_m[row, column] = np.concatenate([sample.code_m for sample in samples])
    return np.array([sample.time - origin for sample in samples]), keys, code_m


def _parabolas(seconds: list[Sample], time: GpsTime) -> Sample:
    offset_s, keys, code_m = _table(seconds, time)
    enough = np.isfinite(code_m).sum(axis=0) >= _FEWEST_IN_BLOCK
    coefficients, residual_m = fit_columns(offset_s, code_m[:, enough], 2)
    smooth = np.abs(residual_m).max(axis=0) < _WORST_RESIDUAL_M
    return Sample(time, keys[enough][smooth], coefficients[0, smooth])


def fit_columns(offset_s: Floats, values: Floats, degree: int) -> tuple[Floats, Floats]:
    """A least-squares polynomial through each column, around its NaNs.

    Returns the coefficients by power and column, and the residuals, which are zero in the gaps.
    """
    given, powers = np.isfinite(values), np.vander(offset_s, degree + 1, increasing=True)
    mean = np.nanmean(values, axis=0)
    centred = np.where(given, values - mean, 0)
    normal = np.einsum("sc,si,sj->cij", given, powers, powers)
    coefficients = np.linalg.solve(normal, (centred.T @ powers)[..., None])[..., 0].T
    residuals = (centred - powers @ coefficients) * given
    coefficients[0] += mean
    return coefficients, residuals
