"""Simulated orbit and bias files."""

import numpy as np

from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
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


def sp3(epochs, agency="ABC", system="GPS", clock_us=100.0, manoeuvre=None):
    def label(epoch):
        return f"{(START + 900 * epoch).calendar():%Y %m %d %H %M}  0.00000000"

    lines = [f"#dP{label(epochs[0])} {len(epochs):7} ORBIT IGS14 FIT {agency:>4}"]
    lines += ["## 2129 345600.00000000   900.00000000", f"%c G  cc {system}"]
    for epoch in epochs:
        numbers = "".join(f"{value:14.6f}" for value in (*circle_m(900 * epoch) / 1e3, clock_us))
        lines += [f"*  {label(epoch)}", f"PG01{numbers}{'M' * (epoch == manoeuvre):>19}"]
    return [*lines, "EOF"]


def dcb(pair, values_ns):
    rows = [f"{name:26}{value:9.3f}{0.01:12.3f}" for name, value in values_ns.items()]
    return ["CODE'S DCB SOLUTION, YEAR 2020, MONTH 10", f"DIFFERENTIAL ({pair}) CODE BIASES:", *rows]
