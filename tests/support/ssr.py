"""An SSR encoder with field tables of its own, and corrections derived from precise products."""

import csv

import numpy as np

from gnssd.core.constants import LIGHT_M_S
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, sat_name
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.decoder import RtcmDecoder
from gnssd.formats.rtcm.framer import frame
from gnssd.ingest.files import read_records
from gnssd.models.orbits import GlonassOrbits, KeplerOrbits
from gnssd.pipeline.products import Products

ESBC_START = GpsTime.parse("2020-06-25")
_NUMBERS = {"G": 1057, "R": 1063, "E": 1240, "J": 1246, "C": 1258}
_SUBTYPES = {"G": 20, "R": 40, "E": 60, "J": 80, "C": 100}
# The place in RTCM's numbers, and in the IGS's subtypes.
_PLACES = {
    "orbit": (0, 1),
    "clock": (1, 2),
    "bias": (2, 5),
    "combined": (3, 3),
    "ura": (4, 7),
    "fast": (5, 4),
}
_INTERVALS_S = 1, 2, 5, 10, 15, 30, 60
_ORBIT = (22, 1e-4), (20, 4e-4), (20, 4e-4), (21, 1e-6), (19, 4e-6), (19, 4e-6)
_CLOCK = (22, 1e-4), (21, 1e-6), (27, 2e-8)


def _scaled(layout, values):
    """Missing values are zero, and None is "not available"."""
    padded = [*values, *[0] * len(layout)]
    return [
        (b, -(1 << b - 1) if v is None else round(v / step))
        for (b, step), v in zip(layout, padded, strict=False)
    ]


def message(
    content,
    time,
    sats,
    *,
    igs=False,
    interval_s=1,
    issue=0,
    provider=7,
    regional=0,
    draft=False,
    epoch_s=None,
):
    """`sats` is like {"G05": {"iod": 3, "orbit": (0.1, 0.2), "clock": (1.5,), "bias": {0: 1.2}}}."""
    letter, has_orbit = next(iter(sats))[0], content in ("orbit", "combined")
    own = "G" if igs else letter
    if epoch_s is None:
        epoch_s = {"R": (time.day_s - 18 + 10_800) % 86_400, "C": (time - 14).week_s}.get(own, time.week_s)
    timing = [(17 if own == "R" else 20, int(epoch_s)), (4, _INTERVALS_S.index(interval_s)), (1, 0)]
    solution, datum = [(4, issue), (16, provider), (4, 1)], [(1, regional)] * has_orbit
    if igs:
        fields = [
            (12, 4076),
            (3, 1),
            (8, _SUBTYPES[letter] + _PLACES[content][1]),
            *timing,
            *solution,
            *datum,
        ]
    else:
        fields = [(12, _NUMBERS[letter] + _PLACES[content][0]), *timing, *datum, *solution]
    fields.append((6, len(sats)))
    for name, sat in sats.items():
        fields.append(({"R": 5, "J": 4}.get(own, 6), int(name[1:]) - draft))
        if has_orbit:
            beidou = [(10, sat["iod"]), (24, 0)] if draft else [(10, 0), (8, sat["iod"])]
            fields += beidou if own == "C" else [(10 if own == "E" else 8, sat["iod"])]
            fields += _scaled(_ORBIT, sat.get("orbit", ()))
        if content in ("clock", "combined"):
            fields += _scaled(_CLOCK, sat.get("clock", ()))
        elif content == "bias":
            fields.append((5, len(sat["bias"])))
            for signal, bias_m in sat["bias"].items():
                fields += (5, signal), (14, round(bias_m * 100))
        elif content != "orbit":
            fields += [(6, sat["ura"])] if content == "ura" else _scaled(_CLOCK[:1], [sat["fast"]])
    bits = "".join(f"{value % (1 << width):0{width}b}" for width, value in fields)
    bits += "0" * (-len(bits) % 8)
    return frame(int(bits, 2).to_bytes(len(bits) // 8))


def decode(data, start):
    decoder = RtcmDecoder(LeapSeconds(), GlonassChannels(), start=start)
    return decoder.feed(data) + decoder.flush()


def iod(ephemeris):
    letter, toe = sat_name(ephemeris.sat)[0], ephemeris.toe
    if letter == "R":
        return int((toe.day_s - 18 + 10_800) % 86_400 // 900)
    return int((toe - 14).week_s // 720 % 240) if letter == "C" else ephemeris.iode


def by_system(sats):
    return [part for letter in _NUMBERS if (part := {n: sat for n, sat in sats.items() if n[0] == letter})]


def _misfits_m(products, time, ephemerides):
    """By satellite: broadcast less precise on the orbit's axes, then precise less broadcast clock."""
    sky, misfits = products.precise_sky(time), {}
    for kind, glonass in (KeplerOrbits, False), (GlonassOrbits, True):
        if chosen := [e for e in ephemerides if (e.message == "FDMA") == glonass]:
            states = kind(chosen).at(time, np.array([[-0.5], [0], [0.5]]))
            position_m, velocity_m_s = states.position_m[1], states.position_m[2] - states.position_m[0]
            clock_m = LIGHT_M_S * states.clock_s[1]
            clock_m -= (not glonass) * 2 * (position_m * velocity_m_s).sum(axis=1) / LIGHT_M_S
            precise = sky._series[0, [e.sat for e in chosen]]
            across = np.cross(position_m, velocity_m_s)
            axes = np.array([np.cross(velocity_m_s, across), velocity_m_s, across])
            local_m = ((position_m - precise[:, :3]) * axes).sum(axis=2) / np.linalg.norm(axes, axis=2)
            misfits |= zip(chosen, np.array([*local_m, precise[:, 3] - clock_m]).T, strict=True)
    return misfits


def derived(products, start, duration_s, *, igs=False):
    """Orbits of the centre of mass each minute and clocks each 30 s, from precise and broadcast products."""
    for time in (start + 60 * minute for minute in range(duration_s // 60)):
        valid = [e for e in products.ephemerides.valid_at(time) if e.message != "FNAV"]
        first, second = (_misfits_m(products, moment, valid) for moment in (time, time + 30))
        usable = [e for e in valid if np.abs(first[e] + second[e]).max() < 200]
        orbits = {
            sat_name(e.sat): {
                "iod": iod(e) % (256 if igs else 1024),
                "orbit": (*second[e][:3], *(second[e] - first[e])[:3] / 30),
            }
            for e in usable
        }
        yield from (message("orbit", time, part, igs=igs, interval_s=60) for part in by_system(orbits))
        for moment, misfits in (time, first), (time + 30, second):
            clocks = {sat_name(e.sat): {"clock": misfits[e][3:]} for e in usable}
            yield from (message("clock", moment, part, igs=igs, interval_s=30) for part in by_system(clocks))


def esbc_files(data):
    patterns = {
        "observations": "ESBC*_MO.*",
        "navigation": "ESBC*_MN.*",
        "precise": "GRG*",
        "models": "[moP]*",
    }
    return {kind: sorted((data / "days/2020-177").glob(pattern)) for kind, pattern in patterns.items()}


def products_in(*paths):
    products = Products()
    for path in paths:
        for record in read_records(path, products.leaps, products.channels):
            if not isinstance(record, Notice):
                products.add(record)
    return products


def ppp_clocks_ns(out):
    tables = (path.read_text().splitlines() for path in sorted(out.glob("position/*/*.csv")))
    return {
        GpsTime.parse(row["gps_time"]): float(row["clock_ns"]) for t in tables for row in csv.DictReader(t)
    }
