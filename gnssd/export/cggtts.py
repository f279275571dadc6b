"""Writes a station's CGGTTS files: one per system, kind of track and UTC day."""

from __future__ import annotations

from itertools import count
from pathlib import Path

from gnssd.core.signals import System, sat_system
from gnssd.core.time import GpsTime
from gnssd.export import inventory
from gnssd.export.files import DailyFile, RecordForm
from gnssd.formats.cggtts import (
    Header,
    file_name,
    find_tracks,
    format_header,
    format_track,
    has_sound_header,
    start_of_line,
)
from gnssd.pipeline.cggtts import TrackBatch


class CggttsArchive:
    def __init__(self, folder: Path, station: str, lab_code: str, receiver_code: str) -> None:
        self._folder = folder / station
        self._codes = lab_code, receiver_code
        self._files: dict[str, DailyFile] = {}  # the latest of each system and kind

    def add(self, batch: TrackBatch) -> bool:
        """Appends tracks; False if the file has them. They come minutes apart, so it is not kept open."""
        header, first = batch.header, batch.tracks[0]
        name = file_name(System(sat_system(first.sat)), header, *self._codes, first.start.mjd)
        path = self._place(name, header, first.start)
        file = self._files[name[:2]] = DailyFile(
            lambda _: path, lambda day: format_header(header, day), start_of_line, RecordForm(find_tracks)
        )
        try:
            return file.write(first.start, "".join(format_track(track, header) for track in batch.tracks))
        finally:
            file.close()

    def _place(self, name: str, header: Header, day: GpsTime) -> Path:
        """Tracks must not stand under a header with other delays or coordinates than were applied.

        After a restart with other settings, the day goes on in a numbered subfolder.
        """
        wanted = format_header(header, day).encode()
        paths = (self._folder / (f"part{n}" if n > 1 else "") / name for n in count(1))
        return next(path for path in paths if _takes(path, wanted))

    def flush(self) -> None:
        """Checks the files, so that damage is found before the next track. Nothing stays open."""
        for file in self._files.values():
            file.flush()

    close = flush


def _takes(path: Path, header: bytes) -> bool:
    """Under a damaged header, tracks are kept only if its text or its checksum shows it to have been this."""
    content = path.read_bytes() if path.exists() else b""
    text, label, rest = header.partition(b"CKSUM = ")
    if header.startswith(content) or content.startswith(text):
        return True
    if has_sound_header(content):
        return False
    if label + rest not in content:
        inventory.set_aside(path, "it begins anew")
    return True
