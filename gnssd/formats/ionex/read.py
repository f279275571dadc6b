"""IONEX files as records."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile

from gnssd.core.errors import FormatError
from gnssd.core.maps import TecMap
from gnssd.core.records import Notice, Record
from gnssd.core.time import DAY_S
from gnssd.formats.ionex.read_biases import read_biases
from gnssd.formats.ionex.read_header import Lines, read_header
from gnssd.formats.ionex.read_maps import read_maps
from gnssd.formats.reading import DAMAGED, Deviations, Reading


def read_ionex(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    """Raises FormatError for a header that cannot be used, and for a file without one whole map."""
    numbered = enumerate(lines, 1)
    yield from _read_file(numbered, reading)
    while joined := next(dropwhile(lambda line: not line[1].strip(), numbered), None):
        try:
            yield from _read_file(chain([joined], numbered), reading)
        except FormatError as error:
            yield reading.notice(DAMAGED, f"what follows the file's end is left out: {error}", joined[0])


def _read_file(lines: Lines, reading: Reading) -> Iterator[Record]:
    deviations = Deviations()
    header = read_header(lines, deviations)
    yield from deviations.notices(reading)
    records = list(read_maps(lines, header, reading))
    maps = [record for record in records if isinstance(record, TecMap)]
    if not maps:
        first = next((f" ({record.text})" for record in records if isinstance(record, Notice)), "")
        raise FormatError(f"the file holds no whole TEC map{first}")
    # Biases are daily values, whatever part of the day the maps cover.
    start = maps[0].time.floor(DAY_S)
    yield from read_biases(header, start, max(maps[-1].time, start + DAY_S), reading)
    yield from records
