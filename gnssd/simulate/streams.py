"""Simulated steps as the RTCM streams that the receivers would send."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gnssd.core.arrays import Bools, Ints
from gnssd.core.ephemeris import Ephemeris
from gnssd.core.leap import LeapSeconds
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.encode_msm import MsmEncoder
from gnssd.formats.rtcm.ephemerides import encode_ephemeris
from gnssd.formats.rtcm.station import encode_date, encode_descriptors, encode_glonass_biases, encode_position
from gnssd.simulate.network import Step
from gnssd.simulate.sites import SimulatedSite

STATION_PERIOD_S = 10
EPHEMERIS_PERIOD_S = 120


class RtcmStreams:
    """Encodes a stream per site, opening with all that a decoder needs. Station IDs count from 1.

    After that, a tracked satellite's ephemeris is sent when it rises, when it is renewed, and in its turn.
    """

    def __init__(self, sites: Sequence[SimulatedSite], level: int = 7) -> None:
        self._leap = LeapSeconds()
        self._encoders = {site.name: MsmEncoder(i, level, self._leap) for i, site in enumerate(sites, 1)}
        self._descriptions = {
            site.name: b"".join(
                encode(i, site.info)
                for encode in (encode_position, encode_descriptors, encode_glonass_biases)
            )
            for i, site in enumerate(sites, 1)
        }
        self._tracked: dict[str, Ints] = {}
        self._ephemerides: tuple[Ephemeris, ...] = ()
        # One value, replaced whole, because `greeting` may run while another thread is in `encode`.
        self._latest: tuple[GpsTime, tuple[bytes, ...]] | None = None

    def encode(self, step: Step) -> dict[str, bytes]:
        """The bytes by site. Steps must be those of one network, in order."""
        before, old_frames = self._latest or (None, ())
        known = dict(zip(map(id, self._ephemerides), old_frames, strict=True))
        frames = tuple(known.get(id(e)) or encode_ephemeris(e, self._leap) for e in step.ephemerides)
        self._ephemerides, self._latest = step.ephemerides, (step.time, frames)
        if before is None:
            preambles = {name: self.greeting(name) for name in step.epochs}
        else:
            preambles = self._repeats(
                step, before, frames, np.array([id(e) not in known for e in step.ephemerides])
            )
        self._tracked = {name: epoch.sat for name, epoch in step.epochs.items()}
        return {name: preambles[name] + self._encoders[name].encode(e) for name, e in step.epochs.items()}

    def greeting(self, name: str) -> bytes:
        """The date, the station and every ephemeris, for a client that joins late. Empty before any step."""
        if (latest := self._latest) is None:
            return b""
        return self._station(name, latest[0]) + b"".join(latest[1])

    def _repeats(
        self, step: Step, before: GpsTime, frames: tuple[bytes, ...], renewed: Bools
    ) -> dict[str, bytes]:
        sat = np.array([ephemeris.sat for ephemeris in step.ephemerides])
        last_turn, turn = (
            (time.seconds + np.arange(len(sat))) // EPHEMERIS_PERIOD_S for time in (before, step.time)
        )
        describe = before < step.time.floor(STATION_PERIOD_S)
        repeats = {}
        for name, epoch in step.epochs.items():
            due = renewed | (turn > last_turn) | ~np.isin(sat, self._tracked[name])
            ephemerides = b"".join(frames[i] for i in np.flatnonzero(due & np.isin(sat, epoch.sat)))
            repeats[name] = (self._station(name, step.time) if describe else b"") + ephemerides
        return repeats

    def _station(self, name: str, time: GpsTime) -> bytes:
        return encode_date(self._encoders[name].station, time, self._leap) + self._descriptions[name]
