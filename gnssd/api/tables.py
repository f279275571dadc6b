"""Reads one file of an output folder as a pandas table. None stands for a file that is only just begun."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gnssd.core.arrays import Ints
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.products import BiasProduct
from gnssd.core.records import Notice, Record
from gnssd.core.signals import GlonassChannels, sat_name, signal_name
from gnssd.core.time import DAY_S, GPS_EPOCH, NS_PER_S
from gnssd.formats.cggtts import COMMON_COLUMNS, IONOSPHERE_COLUMNS, read_cggtts
from gnssd.formats.reading import DEVIATION, EMPTY, Reading
from gnssd.formats.rinex.read_clocks import read_station_clocks
from gnssd.ingest.files import read_bytes, read_records

if TYPE_CHECKING:
    import pandas as pd

# The columns of the CSV files that are no numbers.
_TIMES = {"gps_time", "first_gps_time"}
_FLAGS = {"disturbed", "converged", "fixed", "antennas_calibrated"}
_TEXTS = {
    "station", "from", "to", "first", "second", "third", "satellite", "signals", "satellite_bias",
    "calibration", "irregular", "time_system", "rejected", "source", "mode", "biases", "products",
}  # fmt: skip

_TRACK_LABELS = "TRKL ELV AZTH REFSV SRSV REFSYS SRSYS DSG IOE MDTR SMDT MDIO SMDI MSIO SMSI ISG"
_MID_TRACK_S = 390  # half of the standard's 13 minutes


def as_datetimes(gps_ns: Sequence[int] | Ints) -> np.typing.NDArray[np.datetime64]:
    return np.asarray(np.datetime64(GPS_EPOCH, "ns") + np.asarray(gps_ns, np.int64).astype("timedelta64[ns]"))


def whole_records(path: Path) -> list[Record]:
    """Reads a product, and raises FormatError if any of it is lost."""
    records = list(read_records(path, LeapSeconds(), GlonassChannels()))
    _refuse_damage(path, records)
    return records


def _refuse_damage(path: Path, records: Iterable[Record]) -> None:
    for record in records:
        if isinstance(record, Notice) and record.kind not in (EMPTY, DEVIATION):
            error = FormatError(record.text)  # the text names the file and the line
            error.file = str(path)
            raise error


def _finished_lines(path: Path) -> bytes:
    """Reads a file without a last line that the daemon is still writing."""
    if not path.stat().st_size:
        return b""
    content = b"".join(read_bytes(path))
    return content[: content.rfind(b"\n") + 1]


def csv_table(path: Path) -> pd.DataFrame | None:
    import pandas as pd

    if not (content := _finished_lines(path)):
        return None
    lines = content.splitlines()
    names = lines[0].decode("utf-8-sig", "replace").split(",")
    if names[0] != "gps_time" or len(set(names)) < len(names):
        raise FormatError("this is not the header of a table of gnssd", 1, str(path))
    # pandas would fill a short row with NaN, and end a cell at a zero byte.
    for number, line in enumerate(lines[1:], 2):
        if line.count(b",") != len(names) - 1 or b"\0" in line or b'"' in line or not line.isascii():
            raise FormatError(f"the row is damaged: it should have {len(names)} cells", number, str(path))
    table = pd.read_csv(
        io.BytesIO(content),
        names=names,
        header=0,
        dtype=dict.fromkeys(_TEXTS | _TIMES, str),
        keep_default_na=False,
        na_values={name: ["", "nan"] for name in names if name not in _TEXTS},
        low_memory=False,
    )
    for name in set(names) - _TEXTS:
        cells = table[name]
        if name in _TIMES:
            plain = cells.where(~cells.str.contains(r"T.*[-+Z]", na=False))  # GPS time has no zone
            table[name] = pd.to_datetime(plain, format="ISO8601", errors="coerce").astype("datetime64[ns]")
            bad = table[name].isna()
        elif name in _FLAGS:
            numbers = pd.to_numeric(cells, errors="coerce")
            table[name], bad = numbers == 1, ~numbers.isin([0, 1])
        else:
            table[name] = pd.to_numeric(cells, errors="coerce")
            bad = table[name].isna() & cells.notna()
        if bad.any():
            row = int(bad.to_numpy().argmax())
            cell = lines[row + 1].decode().split(",")[names.index(name)]
            raise FormatError(f'{name}: "{cell}" cannot be read', row + 2, str(path))
    return table


def link_table(path: Path) -> pd.DataFrame | None:
    """Adds what only the folders' names tell: PAIR/METHOD_SIGNAL."""
    if (table := csv_table(path)) is not None:
        method, _, signal = path.parent.name.rpartition("_")
        table.insert(1, "link", path.parent.parent.name)
        table.insert(2, "method", method)
        table.insert(3, "signal", f"{signal[:3]} {signal[3:]}".strip() if len(signal) > 3 else signal)
    return table


def clock_table(path: Path) -> pd.DataFrame | None:
    """Reads clock RINEX. Its records have only four letters of a name, so the folder gives the station."""
    import pandas as pd

    if not (lines := _finished_lines(path).decode("latin-1").splitlines()):
        return None
    clocks = read_station_clocks(lines, Reading(str(path), LeapSeconds(), GlonassChannels()), None)
    _refuse_damage(path, clocks.notices)
    if len(clocks.stations) > 1 or (clocks.records and not clocks.methods):
        raise FormatError("this is not one station's clock, as gnssd writes it")
    records = [record for station in clocks.records.values() for record in station]
    time_ns = np.array([ns for ns, _ in records], np.int64)
    changes_s = [method.day_s for method in clocks.methods[1:]]
    methods = [clocks.methods[n] for n in np.searchsorted(changes_s, time_ns // NS_PER_S % DAY_S, "right")]
    sigmas = [(*line.split(), "nan")[10] for line in lines if line.startswith("AR ")]
    try:
        sigma_s = np.array(sigmas, float).reshape(len(records))
    except ValueError:
        raise FormatError("a record or its sigma is damaged") from None
    return pd.DataFrame(
        {
            "gps_time": as_datetimes(time_ns),
            "station": path.parent.name,
            "time_system": [method.time_scale for method in methods],
            "offset_ns": np.array([offset_s for _, offset_s in records]) * 1e9,
            "sigma_ns": sigma_s * 1e9,
            "method": [method.text for method in methods],
        }
    )


def track_table(path: Path, station: str) -> pd.DataFrame | None:
    """Reads CGGTTS, and keeps the file's labels and units."""
    import pandas as pd

    if not (content := _finished_lines(path)):
        return None
    file, leaps = read_cggtts(content.decode("latin-1").splitlines(), str(path)), LeapSeconds()
    _refuse_damage(path, file.notices)
    tracks = file.tracks
    columns = zip(_TRACK_LABELS.split(), COMMON_COLUMNS + IONOSPHERE_COLUMNS, strict=True)
    values = {label: np.round([getattr(t, c.field) / c.unit for t in tracks]) for label, c in columns}
    return pd.DataFrame(
        {
            "gps_time": as_datetimes([(leaps.from_utc(track.start) + _MID_TRACK_S).ns for track in tracks]),
            "station": station,
            "SAT": [sat_name(track.sat) for track in tracks],
            "CL": "FF",
            "MJD": np.array([track.start.mjd for track in tracks], np.int64),
            "STTIME": [f"{track.start.calendar():%H%M%S}" for track in tracks],
            **values,
            "FR": np.array([track.channel for track in tracks]),
            "FRC": [track.code for track in tracks],
            "refsys_ns": values["REFSYS"] / 10,
        }
    )


def bias_table(path: Path) -> pd.DataFrame:
    """Reads Bias-SINEX, and keeps the file's labels and sign."""
    import pandas as pd

    products = [record for record in whole_records(path) if isinstance(record, BiasProduct)]
    if not products:
        raise FormatError("it holds no code biases")
    biases = products[0].satellites + products[0].receivers
    return pd.DataFrame(
        {
            "gps_time": as_datetimes([products[0].start.ns] * len(biases)),
            "station": [bias.station or "" for bias in biases],
            "PRN": [bias.system.letter if bias.sat is None else sat_name(bias.sat) for bias in biases],
            "OBS1": [f"C{signal_name(bias.first_signal)}" for bias in biases],
            "OBS2": [f"C{signal_name(bias.second_signal)}" for bias in biases],
            "ESTIMATED_VALUE": np.round([-bias.delay_s * 1e9 for bias in biases], 6),
            "STD_DEV": np.round([bias.sigma_s * 1e9 for bias in biases], 6),
        }
    )
