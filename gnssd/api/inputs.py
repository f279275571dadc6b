"""Reads any input file as records, or its observations as a table."""

from __future__ import annotations

import time as host
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gnssd.api.arguments import PathLike, TimeLike, as_path, as_time, naming_parameters, require
from gnssd.api.tables import as_datetimes
from gnssd.core.epoch import Epoch
from gnssd.core.errors import FormatError
from gnssd.core.records import Notice, Record
from gnssd.core.signals import sat_name, signal_name
from gnssd.formats.cggtts import Track, read_cggtts
from gnssd.formats.kinds import Kind
from gnssd.ingest.files import identify, read_whole_lines
from gnssd.pipeline.products import Products
from gnssd.tools.recordings import Recording, date_captures

if TYPE_CHECKING:
    import pandas as pd

_MEASURED = "frequency_hz", "code_m", "phase_cycles", "doppler_hz", "snr_dbhz", "lli"


def read(path: PathLike, start: TimeLike | None = None) -> Iterator[Record | Track]:
    """Yields the records of a file: `Epoch`, `Ephemeris`, `TecMap` and so on.

    The format and the compression are told by content. A `Notice` names each part that cannot be read.
    `start` is any time within three days of a capture that does not tell its own week.
    """
    file, near = as_path(path), as_time("start", start)
    kind = identify(file)
    if kind is Kind.CGGTTS:
        return _tracks(file)
    recording, products = Recording(file, kind, start=near), Products()
    today = products.leaps.from_unix(host.time())
    recording.look(products, today)
    with naming_parameters():
        date_captures([recording], [], products, today)
    recording.learn_channels(products)
    return (record for record, _ in recording.records(products, today))


def _tracks(path: Path) -> Iterator[Track | Notice]:
    cuts: list[Notice] = []
    file = read_cggtts(read_whole_lines(path, cuts), str(path))
    yield from file.tracks
    yield from file.notices + cuts


def read_observations(path: PathLike, start: TimeLike | None = None) -> pd.DataFrame:
    """Returns the observations of a RINEX file or a capture, with a row per epoch, satellite and signal.

    Each kind of `Notice` that `read` would yield gives one warning.
    """
    require("pandas")
    import pandas as pd

    epochs: list[Epoch] = []
    texts: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for record in read(path, start):
        if isinstance(record, Epoch):
            epochs.append(record)
        elif isinstance(record, Notice):
            texts.setdefault(record.kind, record.text)
            counts[record.kind] += 1
    for kind, text in texts.items():
        warnings.warn(text + f" (and {counts[kind] - 1} like it)" * (counts[kind] > 1), stacklevel=2)
    if not epochs:
        raise FormatError("it holds no observations", file=str(path))

    def column(field: str) -> np.typing.NDArray[np.generic]:
        return np.concatenate([getattr(epoch, field) for epoch in epochs])

    times = as_datetimes([epoch.time.ns for epoch in epochs])
    table = pd.DataFrame({"gps_time": times.repeat([len(epoch) for epoch in epochs])})
    for name, field, spell in (("satellite", "sat", sat_name), ("signal", "signal", signal_name)):
        numbers = pd.Series(column(field))
        table[name] = numbers.map({number: spell(number) for number in numbers.unique().tolist()})
    return table.assign(**{field: column(field) for field in _MEASURED})
