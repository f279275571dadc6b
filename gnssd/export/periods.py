"""Which file of a station's folder takes the data of an hour or a day, and which are finished."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gnssd.core.time import HOUR_S, MINUTE_S, NS_PER_S, GpsTime
from gnssd.export.files import draft_of
from gnssd.formats.rinex.names import Span, compressed_name

# Data that is later than this is not a straggler: the time before it was wrong, or it is another recording.
_LATE_S = HOUR_S


@dataclass(frozen=True, slots=True)
class PeriodFiles:
    """What the folder holds for one period."""

    sealed: list[Path]  # compressed, or handed over for that: they never change again
    unfinished: tuple[Path, Span] | None
    new_span: Span  # for a new file


class Periods:
    """The files of one content and period length. Their periods are cut in GPS time."""

    def __init__(self, folder: Path, content: str, period_s: int, on_closed: Callable[[Path], None]) -> None:
        self.folder = folder
        self._content = content
        self._period_s = period_s
        self._on_closed = on_closed
        self._handed_over: set[Path] = set()

    def changes(self, latest: GpsTime, time: GpsTime) -> bool:
        """Whether data of this time calls for another file than the latest data did."""
        period_ns = self._period_s * NS_PER_S
        return time.ns // period_ns != latest.ns // period_ns and not latest - _LATE_S <= time < latest

    def files(self, time: GpsTime) -> PeriodFiles:
        """A new file beside sealed ones is named for a later minute, so that it replaces none of them."""
        start = time.floor(self._period_s)
        of_day = self._list(f"*_{start.calendar():%Y%j}*")
        spans = {path: span for path, span in of_day.items() if span.end == start + self._period_s}
        sealed = [path for path in spans if self._is_sealed(path)]
        plain = [(path, span) for path, span in spans.items() if path not in sealed]
        unfinished = max(plain, key=lambda file: file[1].start, default=None)
        wanted = time.floor(MINUTE_S) if spans else start
        minutes = (start + offset_s for offset_s in range(0, self._period_s, MINUTE_S))
        free = set(minutes) - {span.start for span in spans.values()}
        if not free:
            raise FileExistsError(f"{self.folder}: no file name is left for the period from {start}")
        nearest = min(free, key=lambda minute: (abs(minute - wanted), minute < wanted))
        return PeriodFiles(sealed, unfinished, Span(self._content, nearest, self._period_s))

    def hand_over(self, now: GpsTime, finish: Callable[[Path, Span], Path]) -> None:
        """Passes on each plain file whose period is over, once, after `finish` has put it in order."""
        for draft in self.folder.glob(draft_of(Path(f"*_{self._content}.rnx")).name):
            draft.unlink()
        spans = self._list("*.rnx")
        self._handed_over &= spans.keys()
        for path, span in spans.items():
            if span.end <= now and path not in self._handed_over:
                finished = path if self._is_sealed(path) else finish(path, span)
                self._handed_over.add(finished)
                if finished.exists():
                    self._on_closed(finished)

    def _is_sealed(self, path: Path) -> bool:
        return (
            path.suffix == ".gz"
            or path in self._handed_over
            or path.with_name(compressed_name(path.name)).exists()
        )

    def _list(self, pattern: str) -> dict[Path, Span]:
        kind = self._content, self._period_s
        spans = ((path, Span.of_name(path.name)) for path in sorted(self.folder.glob(pattern)))
        return {path: span for path, span in spans if span and (span.content, span.period_s) == kind}
