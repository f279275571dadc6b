"""Made-up epochs for the RINEX archives, and a look at what they write."""

import numpy as np

from gnssd.core.epoch import Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels, parse_sat, signal_id
from gnssd.core.time import GpsTime
from gnssd.export.rinex import ObservationArchive
from gnssd.export.rinex_file import RinexSettings
from gnssd.ingest.files import read_records

MIDNIGHT = GpsTime.parse("2024-03-01T00:00:00")  # day 061
LEAPS = LeapSeconds()


def epoch_at(offset_s, cells=("G05 1C",), **columns):
    """Each cell is a satellite and a signal. A column that is not given has an ordinary value."""
    values = {"frequency_hz": 1575.42e6, "code_m": 21e6, "phase_cycles": 11e7, "doppler_hz": -5.5}
    values |= {"snr_dbhz": 45.0, "lli": 0} | columns
    arrays = {
        name: np.full(len(cells), value, int if name == "lli" else float) for name, value in values.items()
    }
    sat = np.array([parse_sat(cell[:3]) for cell in cells], int)
    signal = np.array([signal_id(cell[4:]) for cell in cells], int)
    return Epoch(MIDNIGHT + offset_s, sat, signal, **arrays).in_order()


def observation_archive(folder, on_closed=lambda path: None, channels=None, station="CUUT", **settings):
    channels = channels or GlonassChannels()
    settings = RinexSettings(**settings)
    return ObservationArchive(
        folder, station, settings, LEAPS, channels, from_stream=True, on_closed=on_closed
    )


def records_in(path, kind=object):
    return [record for record in read_records(path, LEAPS, GlonassChannels()) if isinstance(record, kind)]


def offsets_in(path):
    """Seconds from MIDNIGHT."""
    return [epoch.time - MIDNIGHT for epoch in records_in(path, Epoch)]


def header_of(path, label):
    """The contents of the header lines with this label."""
    lines = path.read_text().partition("END OF HEADER")[0].splitlines()
    return [line[:60].rstrip() for line in lines if line[60:].rstrip() == label]


def only(folder, pattern="*"):
    (path,) = (path for path in folder.rglob(pattern) if path.is_file())
    return path


def names_in(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())
