"""Small made-up RINEX files, laid out by the format's own column tables and not by our writers."""

from gnssd.core.epoch import Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, sat_name, signal_name
from gnssd.formats.reading import Reading

OBSERVATION_TYPES = ("G    4 C1C L1C D1C S1C", "SYS / # / OBS TYPES")


def labelled(*lines):
    return [f"{content:<60}{label}" for content, label in lines]


def header(version, file_type, *lines, system="M"):
    first = f"{version:9.2f}{'':11}{file_type:<20}{system}", "RINEX VERSION / TYPE"
    return labelled(first, *lines, ("", "END OF HEADER"))


def observation_header(*lines, version=3.05, system="M"):
    has_types = any("TYPES" in label for _, label in lines)
    return header(version, "OBSERVATION DATA", *lines, *[OBSERVATION_TYPES] * (not has_types), system=system)


def values_text(values):
    """A value is None, a number, or a number with its two flag characters."""
    pairs = (value if isinstance(value, tuple) else (value, "") for value in values)
    return "".join(
        " " * 16 if value is None else f"{value:14.3f}{flags:<2}" for value, flags in pairs
    ).rstrip()


def epoch3(second, sats, flag=0, clock_s=None):
    """`second` counts from 2021-03-04 05:00:00."""
    clock = "" if clock_s is None else f"{clock_s:21.12f}"
    head = f"> 2021 03 04 05 {int(second // 60):02d}{second % 60:11.7f}  {flag}{len(sats):3d}{clock}"
    return [head, *(name + values_text(values) for name, values in sats.items())]


def epoch2(second, sats, flag=0, clock_s=None):
    names = "".join(sats)
    head = f" 21  3  4  5 {int(second // 60):2d}{second % 60:11.7f}  {flag}{len(sats):3d}{names[:36]}"
    lines = [head if clock_s is None else f"{head:<68}{clock_s:12.9f}"]
    lines += [" " * 32 + names[start : start + 36] for start in range(36, len(names), 36)]
    return lines + [values_text(v[start : start + 5]) for v in sats.values() for start in range(0, len(v), 5)]


def event(flag, *lines, version=3):
    return [
        f"{'>' if version >= 3 else '':<{31 if version >= 3 else 28}}{flag}{len(lines):3d}",
        *labelled(*lines),
    ]


def observation_file(epochs=3, version=3.05, marker="TEST"):
    """Two satellites an epoch, every 30 s."""
    types = OBSERVATION_TYPES if version >= 3 else ("     4    C1    L1    D1    S1", "# / TYPES OF OBSERV")
    lines = observation_header((marker, "MARKER NAME"), types, version=version)
    for n in range(epochs):
        sats = {f"G{prn:02d}": [2e7 + 1000 * prn + n, 1e8 + 5 * n, -100.5, 45.25] for prn in (5, 12)}
        lines += (epoch3 if version >= 3 else epoch2)(30 * n, sats)
    return lines


# Each field has a value of its own, so that a swap shows.
KEPLER_ROWS = (
    (1e-4, 2e-12, 3e-20),
    (44, 5.5, 6e-9, 0.7),
    (8e-7, 0.009, 1e-6, 5153.5),
    (367_200, 1.3e-8, 1.4, 1.5e-8),
    (0.96, 170.0, 1.8, -1.9e-9),
    (2e-10, 1, 2147, 0),
    (2.8, 0, -5e-9, 300),
    (360_018, 4),
)
GLONASS_ROWS = (
    (1e-5, 2e-12, 366_300),
    (10_000.5, 1.5, 1e-9, 0),
    (-20_000.25, -2.5, 2e-9, -4),
    (12_000.125, 0.5, -3e-9, 7),
)


def changed(rows, **by_row):
    """changed(rows, row6=(...)) has another sixth row after the first."""
    return [by_row.get(f"row{index}", row) for index, row in enumerate(rows)]


def navigation_record(name, rows=KEPLER_ROWS, time="2021 03 04 06 00 00", indent=4):
    texts = ["".join(" " * 19 if value is None else f"{value:19.12E}" for value in row) for row in rows]
    return [f"{name:<{indent}}{time}{texts[0]}", *(" " * indent + text for text in texts[1:])]


def navigation_file(*lines, version=3.04):
    records = [*navigation_record("G05"), *navigation_record("R07", GLONASS_ROWS), *navigation_record("G06")]
    return header(version, "N: GNSS NAV DATA", *lines) + records


def as_bytes(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def parse(parser, lines, channels=None):
    return list(parser(lines, Reading("test.rnx", LeapSeconds(), channels or GlonassChannels())))


def only(kind, records):
    return [record for record in records if isinstance(record, kind)]


def notices(records):
    return [(notice.kind, notice.text) for notice in only(Notice, records)]


def table(epoch):
    """{"G05 1C": (code, phase, Doppler, strength, loss of lock)}, with None for what is missing."""
    columns = epoch.code_m, epoch.phase_cycles, epoch.doppler_hz, epoch.snr_dbhz, epoch.lli
    return {
        f"{sat_name(sat)} {signal_name(signal)}": tuple(value if value == value else None for value in values)
        for sat, signal, *values in zip(
            *(c.tolist() for c in (epoch.sat, epoch.signal, *columns)), strict=True
        )
    }


def comparable(records):
    return [(record.time, table(record)) if isinstance(record, Epoch) else record for record in records]
