"""One system's satellites: their true orbits and clocks, and the ephemerides that they broadcast.

Each issue is first made exactly, so that the truth runs on smoothly from one to the next, and is then
rounded as its message rounds it. That rounding is the broadcast's only error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, Vector, as_vector
from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System, is_geostationary, sat_number, sat_system
from gnssd.core.time import BEIDOU_LAG_S, GpsTime
from gnssd.formats.rtcm.bits import Field
from gnssd.formats.rtcm.ephemeris_fields import GLONASS_LAYOUT, KEPLER_MESSAGES, KeplerMessage
from gnssd.models.orbits import (
    BEIDOU_GEO_TILT_RAD,
    GM_M3_S2,
    SPIN_RAD_S,
    GlonassOrbits,
    KeplerOrbits,
    own_time,
)
from gnssd.simulate.almanac import GLONASS_CHANNELS, Slot


class Issue(NamedTuple):
    truth: KeplerOrbits | GlonassOrbits
    broadcast: tuple[Ephemeris, ...]
    expires: GpsTime


class _Schedule(NamedTuple):
    period_s: int
    toe_ahead_s: int  # of the first transmission
    issues: int  # after which the issue number repeats
    lag_s: int = 0


_SCHEDULES = {
    System.GPS: _Schedule(7200, 7200, 240),
    System.GALILEO: _Schedule(600, -600, 128),
    System.BEIDOU: _Schedule(3600, 0, 1, BEIDOU_LAG_S),
    System.QZSS: _Schedule(3600, 3600, 240),
}
_GLONASS_PERIOD_S = 1800
_GLONASS_FIELDS = {field.name: field for field in GLONASS_LAYOUT}

# The spread of the terms that the almanac leaves out.
_PERTURBATIONS = {"idot": 2e-11, "cuc": 2e-6, "cus": 5e-6, "crc": 150, "crs": 40, "cic": 1e-7, "cis": 1e-7}


class KeplerFleet:
    """Satellites on Kepler orbits, with elements at `anchor` and `omega0` as the node's longitude."""

    def __init__(self, slots: Sequence[Slot], anchor: GpsTime, random: np.random.Generator) -> None:
        self._system = System(sat_system(slots[0].sat))
        # I/NAV goes before F/NAV, because RTKLIB keeps only the first of an issue and needs I/NAV.
        self._messages = [m for m in reversed(KEPLER_MESSAGES.values()) if m.system == self._system]
        self._elements = [_elements(slot, anchor, random) for slot in slots]

    def issue(self, time: GpsTime) -> Issue:
        period_s, toe_ahead_s, issues, lag_s = _SCHEDULES[self._system]
        first_sent = (time - lag_s).floor(period_s) + lag_s
        number = 1 + int(first_sent.seconds // period_s) % issues
        exact = [
            replace(
                _moved(elements, first_sent + toe_ahead_s), iode=number, iodc=number, transmitted=first_sent
            )
            for elements in self._elements
        ]
        broadcast = tuple(_broadcast(ephemeris, message) for ephemeris in exact for message in self._messages)
        return Issue(KeplerOrbits(exact), broadcast, first_sent + period_s)


class GlonassFleet:
    """GLONASS satellites, which follow the equations of motion that users integrate."""

    def __init__(self, slots: Sequence[Slot], anchor: GpsTime, random: np.random.Generator) -> None:
        self._leap = LeapSeconds()
        elements = [_elements(slot, anchor, random) for slot in slots]
        toe = self._toe(anchor)
        self._exact = [
            GlonassEphemeris(
                sat=kepler.sat,
                toe=toe,
                channel=GLONASS_CHANNELS[sat_number(kepler.sat) - 1],
                clock_s=kepler.af0,
                clock_rate=_rounded(kepler.af1, _GLONASS_FIELDS["gamma"]),
                position_m=position_m,
                velocity_m_s=velocity_m_s,
                acceleration_m_s2=(0.0, 0.0, 0.0),
                l2_delay_s=_rounded(random.normal(0, 1.5e-9), _GLONASS_FIELDS["delta_tau_s"]),
            )
            for kepler, (position_m, velocity_m_s) in zip(
                elements, _motion(KeplerOrbits([_moved(e, toe) for e in elements]), toe), strict=True
            )
        ]

    def issue(self, time: GpsTime) -> Issue:
        """Times must not go back."""
        while self._exact[0].toe < self._toe(time):
            toe = self._toe(self._exact[0].toe + _GLONASS_PERIOD_S)
            self._exact = [
                replace(
                    old,
                    toe=toe,
                    clock_s=old.clock_s + old.clock_rate * (toe - old.toe),
                    position_m=position_m,
                    velocity_m_s=velocity_m_s,
                )
                for old, (position_m, velocity_m_s) in zip(
                    self._exact, _motion(GlonassOrbits(self._exact), toe), strict=True
                )
            ]
        broadcast = tuple(
            replace(
                exact,
                clock_s=_rounded(exact.clock_s, _GLONASS_FIELDS["tau_s"]),
                position_m=as_vector(_rounded(np.array(exact.position_m), _GLONASS_FIELDS["x_m"])),
                velocity_m_s=as_vector(_rounded(np.array(exact.velocity_m_s), _GLONASS_FIELDS["x_m_s"])),
                transmitted=exact.toe - _GLONASS_PERIOD_S / 2,
            )
            for exact in self._exact
        )
        return Issue(GlonassOrbits(self._exact), broadcast, broadcast[0].toe + _GLONASS_PERIOD_S / 2)

    def _toe(self, time: GpsTime) -> GpsTime:
        return self._leap.from_utc(self._leap.to_utc(time).floor(_GLONASS_PERIOD_S) + _GLONASS_PERIOD_S / 2)


def _elements(slot: Slot, anchor: GpsTime, random: np.random.Generator) -> KeplerEphemeris:
    system, geostationary = sat_system(slot.sat), bool(is_geostationary(np.array(slot.sat)))
    # Without perturbations a geostationary orbit has an exact form in BeiDou's tilted frame.
    scale = 0 if geostationary else 1
    perturbations: dict[str, Any] = {name: scale * random.normal(0, s) for name, s in _PERTURBATIONS.items()}
    perigee_rad = -math.pi / 2 if system == System.QZSS else random.uniform(-math.pi, math.pi)
    # Group delays are whole steps of their messages, so that the broadcast ones are the true ones.
    delay_step_s = 1e-10 if system == System.BEIDOU else 2.0**-31
    tgd1_s, tgd2_s = (
        np.round((random.normal(0, 4e-9) + random.normal(0, 1e-9, 2)) / delay_step_s) * delay_step_s
    )
    return KeplerEphemeris(
        sat=slot.sat,
        message="D2" if geostationary else "D1",
        toc=anchor,
        toe=anchor,
        iode=0,
        iodc=0,
        af0=random.uniform(-3e-4, 3e-4),
        af1=round(random.normal(0, 4e-12) * 2**43) / 2**43,
        af2=0.0,
        sqrt_a=round(math.sqrt(slot.radius_m) * 2**19) / 2**19,
        e=slot.eccentricity * random.uniform(0.9, 1.1),
        m0=slot.phase_rad - perigee_rad,
        delta_n=scale * random.uniform(2e-9, 4e-9),
        omega=perigee_rad,
        omega0=slot.node_rad,
        omega_dot=scale * -8e-9 * (26_560e3 / slot.radius_m) ** 3.5,
        i0=slot.inclination_rad,
        tgd1_s=float(tgd1_s),
        tgd2_s=float(tgd2_s),
        **perturbations,
    )


def _moved(elements: KeplerEphemeris, toe: GpsTime) -> KeplerEphemeris:
    """The same orbit and clock, as an ephemeris for another instant."""
    system, span_s = sat_system(elements.sat), toe - elements.toe
    spin, motion = float(SPIN_RAD_S[system]), math.sqrt(GM_M3_S2[system]) / elements.sqrt_a**3
    node = elements.omega0 + (elements.omega_dot - spin) * span_s
    inclination, perigee = elements.i0 + elements.idot * span_s, elements.omega
    if elements.message == "D2":
        node, inclination, perigee = _in_tilted_frame(node, inclination, perigee)
    return replace(
        elements,
        toc=toe,
        toe=toe,
        af0=elements.af0 + elements.af1 * span_s,
        m0=math.remainder(elements.m0 + (motion + elements.delta_n) * span_s, math.tau),
        omega0=math.remainder(node + spin * own_time(elements.sat, toe).week_s, math.tau),
        omega=math.remainder(perigee, math.tau),
        i0=inclination,
    )


def _in_tilted_frame(node: float, inclination: float, perigee: float) -> tuple[float, float, float]:
    """Equatorial elements in the frame of BeiDou's geostationary ephemerides, which is turned about x."""
    sin_tilt, cos_tilt = math.sin(BEIDOU_GEO_TILT_RAD), math.cos(BEIDOU_GEO_TILT_RAD)
    sin_node, cos_node = math.sin(node), math.cos(node)
    sin_i, cos_i = math.sin(inclination), math.cos(inclination)
    return (
        math.atan2(sin_node * sin_i, cos_tilt * cos_node * sin_i + sin_tilt * cos_i),
        math.acos(cos_tilt * cos_i - sin_tilt * cos_node * sin_i),
        perigee + math.atan2(sin_tilt * sin_node, sin_tilt * cos_node * cos_i + cos_tilt * sin_i),
    )


def _broadcast(exact: KeplerEphemeris, message: KeplerMessage) -> KeplerEphemeris:
    # F/NAV's clock is that of E1 with E5a, whereas the true one is I/NAV's, of E1 with E5b.
    if message.message == "FNAV":
        exact = replace(exact, af0=exact.af0 + exact.tgd1_s - exact.tgd2_s)
    values: dict[str, Any] = {"tgd2_s": 0.0} | {
        field.name: _rounded(getattr(exact, field.name), field)
        for field in message.layout
        if field.scale != 1 and hasattr(exact, field.name)
    }
    return replace(
        exact,
        message=exact.message if message.system == System.BEIDOU else message.message,
        accuracy_m=3.12 if message.system == System.GALILEO else 2.0,
        fit_interval_h=message.fit_intervals_h[0],
        **values,
    )


def _rounded(value: Any, field: Field) -> Any:
    steps = value / field.scale
    return (np.round(steps) if isinstance(steps, np.ndarray) else round(steps)) * field.scale


def _motion(orbits: KeplerOrbits | GlonassOrbits, time: GpsTime) -> list[tuple[Vector, Vector]]:
    """Each satellite's position and velocity."""
    step_s = 0.05
    before, now, after = orbits.at(time, np.array([[-step_s], [0], [step_s]])).position_m
    velocity: Floats = (after - before) / (2 * step_s)
    return [(as_vector(p), as_vector(v)) for p, v in zip(now, velocity, strict=True)]
