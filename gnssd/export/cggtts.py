"""A station's CGGTTS files: one per system, kind of track and UTC day."""

from __future__ import annotations

from itertools import count
from pathlib import Path

from gnssd.core.signals import System, sat_system
from gnssd.core.time import GpsTime
from gnssd.export.files import DailyFile
from gnssd.formats.cggtts.records import Header
from gnssd.formats.cggtts.write import file_name, format_header, format_track, start_of_line
from gnssd.pipeline.timing import TrackBatch


class CggttsArchive:
    def __init__(self, folder: Path, station: str, lab_code: str, receiver_code: str) -> None:
        self._folder = folder / station
        self._codes = lab_code, receiver_code

    def add(self, batch: TrackBatch) -> None:
        """Tracks close minutes apart, so the file is open only for the moment."""
        header, first = batch.header, batch.tracks[0]
        name = file_name(System(sat_system(first.sat)), header, *self._codes, first.start.mjd)
        path = self._place(name, header, first.start)
        file = DailyFile(lambda _: path, lambda day: format_header(header, day), start_of_line)
        try:
            file.write(first.start, "".join(format_track(track, header) for track in batch.tracks))
        finally:
            file.close()

    def _place(self, name: str, header: Header, day: GpsTime) -> Path:
        """Tracks must not stand under a header with other delays or coordinates than were applied.

        After a restart with other settings, the day goes on in a numbered subfolder.
        """
        wanted = format_header(header, day).encode()
        paths = (self._folder / (f"part{n}" if n > 1 else "") / name for n in count(1))
        return next(path for path in paths if not path.exists() or path.read_bytes().startswith(wanted))

    def flush(self) -> None:
        """Nothing stays open."""

    close = flush
