"""Simulated orbit and bias files."""

import numpy as np

from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels, sat_name
from gnssd.core.time import GpsTime
from gnssd.formats.reading import Reading

START = GpsTime.parse("2020-10-29T00:00")


def read(parser, lines):
    return list(parser(lines, Reading("file", LeapSeconds(), GlonassChannels())))


def circle_m(since_s):
    """A circular orbit, in the Earth's frame."""
    angle, turn = 1.4585e-4 * since_s, 7.2921151467e-5 * since_s
    plane = (np.cos(angle) + 0.6j * np.sin(angle)) * np.exp(-1j * turn)
    return 26_560e3 * np.array([plane.real, plane.imag, 0.8 * np.sin(angle)])


def _sp3(rows, agency, system, interval_s=900):
    """`rows` are by time: each satellite's name, position, clock in microseconds and flag."""
    labels = [f"{time.calendar():%Y %m %d %H %M} {time.calendar().second:11.8f}" for time in rows]
    lines = [f"#dP{labels[0]} {len(rows):7} ORBIT IGS14 FIT {agency:>4}"]
    lines += [f"## 2129 345600.00000000 {interval_s:14.8f}", f"%c G  cc {system}"]
    for label, satellites in zip(labels, rows.values(), strict=True):
        lines.append(f"*  {label}")
        for name, position_m, clock_us, flag in satellites:
            numbers = "".join(f"{value:14.6f}" for value in (*position_m / 1e3, clock_us))
            lines.append(f"P{name}{numbers}{flag:>19}")
    return [*lines, "EOF"]


def sp3(epochs, agency="ABC", system="GPS", clock_us=100.0, manoeuvre=None):
    rows = {START + 900 * n: [("G01", circle_m(900 * n), clock_us, "M" * (n == manoeuvre))] for n in epochs}
    return _sp3(rows, agency, system)


def sp3_of(orbits):
    names, no_flags = list(map(sat_name, orbits.sat)), [""] * len(orbits.sat)
    step_s = orbits.interval_s
    rows = {
        orbits.start + step_s * n: zip(names, positions_m, orbits.clock_s[n] * 1e6, no_flags, strict=True)
        for n, positions_m in enumerate(orbits.position_m)
    }
    return _sp3(rows, orbits.producer, "GPS", step_s)


def dcb(pair, values_ns):
    rows = [f"{name:26}{value:9.3f}{0.01:12.3f}" for name, value in values_ns.items()]
    return ["CODE'S DCB SOLUTION, YEAR 2020, MONTH 10", f"DIFFERENTIAL ({pair}) CODE BIASES:", *rows]


# The first test case of the IERS Conventions' routine HARDISP.
ONSALA_BLQ = """\
$$ Ocean loading displacement
  ONSALA
$$ Onsala,                              lon/lat:   11.9264   57.3958    0.00
  .00352 .00123 .00080 .00032 .00187 .00112 .00063 .00003 .00082 .00044 .00037
  .00144 .00035 .00035 .00008 .00053 .00049 .00018 .00009 .00012 .00005 .00006
  .00086 .00023 .00023 .00006 .00029 .00028 .00010 .00007 .00004 .00002 .00001
   -64.7  -52.0  -96.2  -55.2  -58.8 -151.4  -65.6 -138.1    8.4    5.2    2.1
    85.5  114.5   56.5  113.6   99.4   19.1   94.1  -10.4 -167.4 -170.0 -177.7
   109.5  147.0   92.7  148.8   50.5  -55.1   36.4 -170.4  -15.0    2.3    5.2
""".splitlines()


def labelled(text, label):
    return f"{text:60}{label}"


def clock_rinex(table, version="3.00"):
    """A table of satellite clocks, with one station's among them."""
    width, name_width = (65, 9) if version == "3.04" else (60, 4)
    header = [
        (f"{version:>9}           C", "RINEX VERSION / TYPE"),
        (table.producer, "ANALYSIS CENTER"),
        ("", "END OF HEADER"),
    ]
    lines = [f"{text:{width}}{label}" for text, label in header]
    for n, row in enumerate(table.clock_s):
        tag = f"{(table.start + n * table.interval_s).calendar():%Y %m %d %H %M %S}.000000  1  "
        lines.append(f"AR {'BKOK':{name_width}} {tag} {1e-3:19.12E}")
        lines += [
            f"AS {sat_name(s):{name_width}} {tag} {v:19.12E}" for s, v in zip(table.sat, row, strict=True)
        ]
    return lines


def antex():
    """A receiver's antenna with azimuths, and a satellite's."""

    def entry(name, azimuth_step, angles, rows, *more):
        return [
            labelled("", "START OF ANTENNA"),
            labelled(name, "TYPE / SERIAL NO"),
            labelled(f"{azimuth_step:8.1f}", "DAZI"),
            labelled(angles, "ZEN1 / ZEN2 / DZEN"),
            *more,
            labelled("   G01", "START OF FREQUENCY"),
            labelled("      1.00      2.00     90.00", "NORTH / EAST / UP"),
            "   NOAZI    0.00   -4.00    6.00",
            *rows,
            labelled("   G01", "END OF FREQUENCY"),
            labelled("", "END OF ANTENNA"),
        ]

    rows = [f"{azimuth:8.1f}    0.00{azimuth % 360 / 36:8.2f}    1.00" for azimuth in (0, 180, 360)]
    since = labelled("  2011     7    16     0     0    0.0000000", "VALID FROM")
    return [
        labelled("     1.4            M", "ANTEX VERSION / SYST"),
        labelled("A", "PCV TYPE / REFANT"),
        labelled("", "END OF HEADER"),
        *entry("SIMULATED       NONE", 180, "     0.0  90.0  45.0", rows),
        *entry(f"{'BLOCK IIF':20}{'G01':20}G063", 0, "     0.0  14.0   7.0", [], since),
    ]


ERP = [
    "version 2",
    "  MJD      Xpole   Ypole  UT1-UTC    LOD",
    '           (10**-6")       (0.1 usec)',
    "55843.50  182345  364321 -3301234   9876",
]
