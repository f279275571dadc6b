"""The files of a replay: what each holds, whose it is, and when it begins."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

from gnssd.config.values import check_station_name
from gnssd.core.epoch import Epoch
from gnssd.core.errors import ConfigError, FormatError, GnssdError
from gnssd.core.records import Notice, Record
from gnssd.core.ssr import SsrCorrections
from gnssd.core.station import StationInfo
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.engine.raw_replay import RawRun, name_and_start
from gnssd.formats.framing import Scanner
from gnssd.formats.kinds import Kind
from gnssd.formats.ntrip import unwrap_capture
from gnssd.formats.reading import CUT_SHORT
from gnssd.formats.rtcm.ephemerides import learn_channels
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.formats.stream.early import EarlyEpochs, early_start
from gnssd.formats.stream.foreign import foreign_format, messages_to_enable
from gnssd.formats.stream.framings import FRAMINGS, format_names
from gnssd.ingest.compression import CutShortError
from gnssd.ingest.files import PARSERS, identify, read_bytes, read_records
from gnssd.pipeline.products import Products

_PIECE_BYTES = 1 << 14
_ADVICE_PIECES = 16
_OPENING_EPOCHS = 40
_HINT_STEP_S = 2 * HOUR_S
_SSR_MOUNTPOINT = re.compile(r"SSR[AC]\d\d[A-Z0-9]{4}")
_COMPRESSED = re.compile(r"\.(gz|z|bz2|zip)$", re.IGNORECASE)

_Timed = tuple[Record, GpsTime | None]


@dataclass(slots=True)
class Recording:
    path: Path
    kind: Kind
    name: str | None = None
    start: GpsTime | None = None  # near its data
    hint: GpsTime | None = None  # another file's time, for a capture that does not tell its week
    first: GpsTime | None = None  # of its epochs; None for a product
    undated: bool = False
    first_correction: GpsTime | None = None
    undated_corrections: bool = False
    raw_paths: tuple[Path, ...] = ()  # of one input, in order

    @classmethod
    def from_argument(cls, argument: str, start: GpsTime | None) -> Recording:
        """Makes one from FILE or NAME=FILE."""
        name, equals, rest = argument.partition("=")
        if not equals or "/" in name or os.path.lexists(argument):
            return cls(Path(argument), identify(Path(argument)), start=start)
        try:
            check_station_name(name)
        except ValueError as error:
            raise ConfigError(f"{argument}: {error}") from None
        if not rest:
            raise ConfigError(f'{argument}: the file is missing after "=" (write NAME=FILE, without spaces)')
        return cls(Path(rest), identify(Path(rest)), name, start)

    @property
    def readable(self) -> bool:
        return self.is_stream or self.kind in PARSERS

    @property
    def is_stream(self) -> bool:
        return self.kind in (Kind.STREAM, Kind.RAW)

    @property
    def sender(self) -> str:
        """Who counts as the sender of its ephemerides: the file itself, until its station is known."""
        return self.name or self.path.name

    def learn_channels(self, products: Products) -> None:
        """Reads ahead for GLONASS channels, without which MSM4 and MSM6 give no GLONASS phase."""
        if self.kind is Kind.STREAM:
            learn_channels(self._stream([]), products.tables(self.sender)[1])

    def advice(self) -> str | None:
        """For a capture without observations: what the receiver should send."""
        if self.kind is not Kind.STREAM:
            return None
        head, scanner = b"".join(islice(self._stream([]), _ADVICE_PIECES)), Scanner(*FRAMINGS)
        if foreign := foreign_format(head):
            return f"it has {foreign}"
        scanner.feed(head)
        return messages_to_enable(scanner.counts.frames) if format_names(scanner.counts.frames) else None

    def _stream(self, cuts: list[str]) -> Iterator[bytes]:
        """A capture's bytes in small pieces. If its compressed data is cut short, `cuts` is told."""

        def chunks() -> Iterator[bytes]:
            try:
                yield from read_bytes(self.path)
            except CutShortError as error:
                cuts.append(str(error))

        for chunk in unwrap_capture(chunks()):
            yield from (chunk[at : at + _PIECE_BYTES] for at in range(0, len(chunk), _PIECE_BYTES))

    def records(self, products: Products, today: GpsTime) -> Iterator[_Timed]:
        """Yields each record with the stream's time, where there is one."""
        return _without_early_start(self._records(products, today))

    def _records(self, products: Products, today: GpsTime) -> Iterator[_Timed]:
        if not self.is_stream:
            early = EarlyEpochs()
            for record in read_records(self.path, *products.tables(self.sender)):
                yield from ((sifted, None) for sifted in early.sift([record]))
            yield from ((record, None) for record in early.finish())
            return
        if self.kind is Kind.RAW:
            run = RawRun(partial(self._decoder, products, today), products.leaps)
            yield from run.records(self.raw_paths or [self.path])
            self._note_undated(run.decoder)
            return
        decoder = self._decoder(products, today)
        cuts: list[str] = []
        for piece in self._stream(cuts):
            yield from ((record, decoder.time) for record in decoder.feed(piece))
        yield from ((record, decoder.time) for record in decoder.flush())
        if decoder.is_within_frame:
            cuts.append(f"{self.path}: it ends within a message, so its last epoch may lack satellites")
        yield from ((Notice(CUT_SHORT, cut), None) for cut in cuts[:1])
        self._note_undated(decoder)
        if not decoder.counts.frames:
            raise FormatError("it holds no whole frame of RTCM 3, UBX, SBF or NovAtel", file=str(self.path))
        if failures := decoder.counts.crc_failures:
            yield Notice("crc_failure", f"{self.path}: {failures} frames fail their checksum"), None

    def _decoder(self, products: Products, today: GpsTime) -> StreamDecoder:
        decoder = StreamDecoder(*products.tables(self.sender), start=self.start, not_after=today)
        if self.hint:
            decoder.suggest_time(self.hint)
        return decoder

    def _note_undated(self, decoder: StreamDecoder) -> None:
        self.undated = decoder.time is None and decoder.held_epochs > 0
        self.undated_corrections = decoder.holds_corrections

    def look(self, products: Products, today: GpsTime) -> None:
        """Reads up to the first epoch."""
        marker = None
        if self.is_stream or self.kind is Kind.RINEX_OBSERVATION:
            # What it states counts once, when it is read in full.
            for record, _ in self.records(Products(products.leaps), today):
                if isinstance(record, StationInfo):
                    marker = record.marker_name or marker
                elif isinstance(record, SsrCorrections):
                    self.first_correction = min(self.first_correction or record.time, record.time)
                    if self.hint and not self.undated:  # an earlier look has found no observations
                        self.undated_corrections = False
                        break
                elif isinstance(record, Epoch):
                    self.first, self.undated, self.undated_corrections = record.time, False, False
                    break
        if self.first and not self.name:
            self.name = station_name(marker, self.stem)

    def date_from(self, hints: Iterable[GpsTime], products: Products, today: GpsTime) -> None:
        """Takes the week of the first hint that fits the capture's time of week, if one does."""
        for self.hint in hints:
            self.look(products, today)
            if not self.lacks_date:
                break
        # A hint may fit only hours into the capture, which is more corrections than a decoder holds.
        if self.first_correction and not self.first:
            self.start = self.first_correction
            self.look(products, today)

    @property
    def lacks_date(self) -> bool:
        return self.undated or self.undated_corrections

    @property
    def stream_name(self) -> str:
        """Names a correction stream. Unnamed captures are one, unless named for IGS mountpoints."""
        mountpoint = _SSR_MOUNTPOINT.match(self.path.name.upper())
        return self.name or (mountpoint[0] if mountpoint else "SSR")

    @property
    def stem(self) -> str:
        return usable_name(Path(_COMPRESSED.sub("", self.path.name)).stem) or "STATION"


def _without_early_start(records: Iterator[_Timed]) -> Iterator[_Timed]:
    """No earlier epoch shows that the first ones are ahead, so the later ones must."""
    opening: list[_Timed] = []
    epochs: list[Epoch] = []
    try:
        for entry in records:
            if isinstance(entry[0], Epoch):
                epochs.append(entry[0])
            if not epochs:
                yield entry
                continue
            opening.append(entry)
            if len(epochs) == _OPENING_EPOCHS:
                break
    except GnssdError:
        yield from opening
        raise
    if early := epochs[: early_start(epochs)]:
        text = (
            f"the first {len(early)} epochs, from {early[0].time}, are left out: they are ahead of the rest"
        )
        yield Notice("early_epochs", text), None
    yield from (entry for entry in opening if not any(entry[0] is epoch for epoch in early))
    yield from records


def join_raw_files(recordings: list[Recording]) -> list[Recording]:
    """The raw files of one input become one recording, under the input's name."""
    inputs: dict[str, list[tuple[int, Path, Recording]]] = {}
    for recording in recordings:
        if recording.kind is Kind.RAW:
            name, start_ns = name_and_start(recording.path)
            inputs.setdefault(recording.name or name, []).append((start_ns, recording.path, recording))
    joined = [recording for recording in recordings if recording.kind is not Kind.RAW]
    for name, files in inputs.items():
        paths = tuple(path for _, path in sorted({file[:2] for file in files}))
        joined.append(replace(files[0][2], path=paths[0], name=name, raw_paths=paths))
    return joined


def date_captures(
    recordings: list[Recording], navigation: list[GpsTime], products: Products, today: GpsTime
) -> None:
    """Finds each capture's week. One can date the next, so a day of hourly files needs one hint."""
    tried: set[GpsTime] = set()
    while undated := [recording for recording in recordings if recording.lacks_date]:
        times = [time for r in recordings if (time := r.first or r.first_correction)] + navigation
        hints = Counter(time.round(_HINT_STEP_S) for time in times)
        if not (fresh := [hint for hint, _ in hints.most_common() if hint not in tried]):
            raise ConfigError(
                f"{undated[0].path}: nothing in it or in the other files tells the week of its "
                f"{'observations' if undated[0].undated else 'corrections'}: give --start with any time "
                "within three days of them, as in --start 2023-07-25"
            )
        tried.update(fresh)
        for recording in undated:
            recording.date_from(fresh, products, today)


def station_name(marker: str | None, otherwise: str) -> str:
    """Chooses a name for a station that the user has not named."""
    return usable_name((marker or "")[:4].upper()) or usable_name(otherwise) or "STATION"


def usable_name(text: str) -> str | None:
    with suppress(ValueError):
        return check_station_name(re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:32])
    return None
