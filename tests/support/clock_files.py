"""Files of made-up clocks, written without the product's writers."""

import datetime as dt
import json

from tests.support.rover import gnssd

MJD = 60_000
MIDNIGHT = dt.datetime(2023, 2, 25)
STARTS_MIN = range(2, 1420, 16)
MID_TRACK_S = 390 + 18  # from a start in UTC to the middle in GPS time


def report(*arguments):
    outcome = gnssd(*arguments, "--json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def refusal(*arguments):
    outcome = gnssd(*arguments)
    assert outcome.code
    return outcome.err


def write_cggtts(path, delays, refsys_ns, day=0, code="L1C", msio_ns=0, sats=(1, 2), lab="LAB"):
    """`refsys_ns` is a function of the seconds from MIDNIGHT, in GPS time, and of the satellite."""
    header = f"CGGTTS     GENERIC DATA FORMAT VERSION = 2E\nRCVR = RX\nLAB = {lab}\n{delays}\nCKSUM = "
    lines = [
        header + checksum(header),
        "",
        "SAT CL  MJD  STTIME TRKL ELV AZTH REFSV MSIO SMSI ISG FR HC FRC CK",
    ]
    for minute in STARTS_MIN:
        for sat in sats:
            value = round(10 * refsys_ns(86_400 * day + 60 * minute + MID_TRACK_S, sat))
            start = f"{MJD + day} {minute // 60:02}{minute % 60:02}00"
            line = f"G{sat:02} FF {start} 780 450 0 0 0 {value} 0 1 1 0 0 0 0 {10 * msio_ns} 0 1 0 0 {code} "
            lines.append(line + checksum(line))
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def checksum(text):
    return f"{sum(text.replace(chr(10), '').encode('latin-1', 'replace')) % 256:02X}"


def delay_lines(internal, cable_ns, reference_ns):
    return f"INT DLY = {internal}\nCAB DLY = {cable_ns} ns\nREF DLY = {reference_ns} ns"


def write_clock(path, times_s, comments=(), **stations):
    """Clock RINEX. Each station is a function that gives nanoseconds for the seconds from MIDNIGHT."""
    lines = [f"{'     3.00           C':60}RINEX VERSION / TYPE", *(f"{c:60}COMMENT" for c in comments)]
    lines += f"{'IGS':60}ANALYSIS CENTER", f"{'':60}END OF HEADER"
    for time_s in times_s:
        tag = f"{MIDNIGHT + dt.timedelta(seconds=time_s):%Y %m %d %H %M %S.%f}"
        lines += [f"AR {name} {tag}  1   {clock(time_s) / 1e9:19.12E}" for name, clock in stations.items()]
    path.write_text("\n".join(lines) + "\n")
    return path
