"""Writes the daily quality summary: JSON with the figures, and the sums from which a restart goes on."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from gnssd.core.records import Notice
from gnssd.core.time import DAY_S, GpsTime
from gnssd.estimate.quality.completeness import kind_name, parse_kind
from gnssd.estimate.quality.figures import figures_of
from gnssd.estimate.quality.interference import Interference
from gnssd.estimate.quality.tally import BIN_DEG, BINS, Gap, SignalSums, Sum, Tally
from gnssd.export import inventory
from gnssd.export.files import WholeFile

VERSION = 1
_DAMAGED = "it is damaged"


class QualityArchive:
    def __init__(self, folder: Path, station: str, mask_deg: float, note: Callable[[Notice], None]) -> None:
        self._folder, self._station, self._mask_deg, self._note = folder / station, station, mask_deg, note
        self._day: Tally | None = None
        self._file: WholeFile | None = None
        self._unwritten = False

    def add(self, part: Tally) -> None:
        """A part that the day's file has reached already is left out."""
        if self._day is None or self._day.first.mjd != part.first.mjd:
            self.flush()
            path = self._path(part.first)
            self._day, self._file = self._resume(path), WholeFile(path)
        if self._day is None or self._day.last < part.first:
            self._day, self._unwritten = self._day + part if self._day else part, True

    def flush(self) -> None:
        if self._file and self._file.has_changed():
            self._unwritten = True
        if self._file and self._day and self._unwritten:
            self._file.write([self._text(self._day).encode()])
            self._unwritten = False

    def close(self) -> None:
        self.flush()

    def _path(self, time: GpsTime) -> Path:
        return self._folder / f"{self._station}_quality_{time.calendar():%Y-%m-%d}.json"

    def _text(self, day: Tally) -> str:
        sums, figures = day.signals, figures_of(day)
        rows = zip(sums.kinds.tolist(), sums.totals.round(6), sums.by_elevation.round(6), strict=True)
        covered_s = day.last - day.first + day.interval_s
        content = {
            "version": VERSION,
            "station": self._station,
            "mask_deg": self._mask_deg,
            "elevation_bin_deg": BIN_DEG,
            "day_ratio": round(min(covered_s / DAY_S, 1) * day.epochs / figures.expected_epochs, 4),
            **_encode(figures),
            "sums": {
                "latencies": day.latencies,
                "latency_s": day.latency_sum_s,
                "signals": {kind_name(kind): [totals.tolist(), bins.tolist()] for kind, totals, bins in rows},
            },
        }
        lines = (f"{json.dumps(key)}: {_dump(value)}" for key, value in content.items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def _resume(self, path: Path) -> Tally | None:
        try:
            content = json.loads(path.read_bytes())
            if (content["version"], content["mask_deg"]) == (VERSION, self._mask_deg):
                return _tally(content)
            cause = "it is of another version or mask"
        except FileNotFoundError:
            return None
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
            cause = _DAMAGED
        names = (path.with_name(f"{path.name}.{n}") for n in count(1))
        aside = path.rename(next(name for name in names if not name.exists()))
        inventory.record(path, None)
        if cause == _DAMAGED:
            inventory.report_damage(path, f"it begins anew, and the original is {aside.name}")
        self._note(
            Notice("quality_restarted", f"{path} is begun anew, as {cause}; the old one is {aside.name}")
        )
        return None


def _dump(value: object) -> str:
    """A list has a line for each item."""
    if isinstance(value, list | tuple) and value:
        return "[\n" + ",\n".join(f"  {json.dumps(item, default=_encode)}" for item in value) + "\n]"
    return json.dumps(value, default=_encode)


def _encode(value: object) -> Any:
    if isinstance(value, GpsTime):
        return value.iso()
    assert is_dataclass(value)
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _tally(content: dict[str, Any]) -> Tally:
    time, sums, highest_s = GpsTime.parse, content["sums"], content["highest_latency_s"]
    signals = sorted((parse_kind(name), totals, bins) for name, (totals, bins) in sums["signals"].items())
    kinds = np.array([kind for kind, _, _ in signals], np.int64)
    totals = np.array([totals for _, totals, _ in signals], float).reshape(len(kinds), len(Sum))
    bins = np.array([bins for _, _, bins in signals], float).reshape(len(kinds), BINS, Sum.EXPECTED)
    if not all((np.isfinite(values) & (values >= 0)).all() for values in (totals, bins)):
        raise ValueError("no sums")
    return Tally(
        first=time(content["first"]),
        last=time(content["last"]),
        interval_s=float(content["interval_s"] or 0),
        epochs=int(content["epochs"]),
        missing_epochs=int(content["expected_epochs"] - content["epochs"]),
        gaps=int(content["gaps"]),
        longest_gaps=tuple(
            Gap(time(gap["after"]), float(gap["missing_s"])) for gap in content["longest_gaps"]
        ),
        latencies=int(sums["latencies"]),
        latency_sum_s=float(sums["latency_s"]),
        highest_latency_s=None if highest_s is None else float(highest_s),
        interferences=int(content["interferences"]),
        interference=tuple(
            Interference(
                str(e["band"]), time(e["start"]), time(e["end"]), float(e["drop_db"]), int(e["satellites"])
            )
            for e in content["interference"]
        ),
        signals=SignalSums(kinds, totals, bins),
    )
