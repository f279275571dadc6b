"""The part of the PPP model that depends only on the signals: antennas, code biases and noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.products import Antenna
from gnssd.core.signals import System, is_geostationary, sat_system, signal_band
from gnssd.core.time import HOUR_S
from gnssd.estimate.pairs import Pairs
from gnssd.models.antennas import AntennaStore, combined
from gnssd.models.biases import BiasStore
from gnssd.models.sky import Sky
from gnssd.models.station import ReceiverPatterns

# All sigmas are tuned. These are of GPS L1 with L2 at the zenith; the code's allows for lasting multipath.
_CODE_NOISE_M, _PHASE_NOISE_M = 0.8, 0.005
_GPS_NOISE_GAIN = math.hypot(2.546, 1.546)  # the weights of L1 and L2 in the ionosphere-free combination
# Receivers see each satellite's code a little differently, and each GLONASS channel much more so.
_CODE_BIAS_M, _GLONASS_CHANNEL_M = 0.1, 3.0
_BEIDOU_2_BIAS_M = 1.0  # their code delay changes with elevation
# How far a range strays in an hour: by system, for the error of the orbit.
_ORBIT_WALK_M = np.array([0.002, 0.005, 0.002, 0.006, 0.01])
_GEOSTATIONARY_WALK_M = 0.1
_GPS_L5_WALK_M = 0.03  # its phase swings with the satellite's temperature against that of the clock's pair
_USUAL_OFFSET_M, _OFFSET_SIGMA_M = (0, 0, 1.3), 0.7  # of a satellite's antenna


@dataclass(frozen=True, slots=True, eq=False)
class Hardware:
    """A row per satellite, for its ionosphere-free combination."""

    share: Floats  # of the first frequency
    narrow_lane_m: Floats
    sender_offset_m: Floats
    sender_variation_m: Floats
    uncalibrated: Bools  # the offset is a guess
    slow_to_recover: Bools  # from an eclipse
    receiver_offset_m: Floats
    receiver_variation_m: Floats  # a table for each pair of bands
    receiver_table: Ints
    bias_m: Floats  # of the satellite's code, as far as it is known
    bias_sigma_m: Floats
    code_spread_m: Floats  # that sigma, with what else is constant in the code
    code_noise_m2: Floats
    phase_noise_m2: Floats
    walk_m2_per_s: Floats


def hardware_of(
    pairs: Pairs, sky: Sky, receiver: Antenna | None, antennas: AntennaStore, biases: BiasStore
) -> Hardware:
    system, band = sat_system(pairs.sat), signal_band(pairs.code_signal)
    first_hz, second_hz = pairs.frequency_hz.T
    share = first_hz**2 / (first_hz**2 - second_hz**2)
    gain = np.hypot(share, share - 1) / _GPS_NOISE_GAIN
    bias_m, bias_sigma_m = biases.against_clock(sky, pairs.sat, pairs.code_signal, share)
    glonass = system == System.GLONASS
    beidou_2 = sky.beidou_2[pairs.sat]
    own_m = np.select([glonass, beidou_2], [_GLONASS_CHANNEL_M, _BEIDOU_2_BIAS_M], _CODE_BIAS_M)
    walk_m = _ORBIT_WALK_M[system] + _GEOSTATIONARY_WALK_M * is_geostationary(pairs.sat)
    walk_m += _GPS_L5_WALK_M * ((system == System.GPS) & (band[:, 1] == 5))

    carriers = list(zip(system.tolist(), *band.T.tolist(), strict=True))
    received = ReceiverPatterns.of(receiver, carriers)
    senders = [antennas.of_satellite(sat, pairs.time) for sat in pairs.sat.tolist()]
    sent = [combined(sender, *each) for sender, each in zip(senders, carriers, strict=True)]
    needed = ~sky.at_phase_center[pairs.sat]
    uncalibrated = needed & [sender is None for sender in senders]
    offset_m = np.where(uncalibrated[:, None], _USUAL_OFFSET_M, [pattern.offset_m for pattern in sent])
    return Hardware(
        share=share,
        narrow_lane_m=LIGHT_M_S / (first_hz + second_hz),
        sender_offset_m=offset_m * needed[:, None],
        sender_variation_m=np.array([pattern.variation_m[:1] for pattern in sent]),
        uncalibrated=uncalibrated,
        slow_to_recover=np.array([sender is None or sender.model == "BLOCK IIA" for sender in senders]),
        receiver_offset_m=received.offset_m,
        receiver_variation_m=received.variation_m,
        receiver_table=received.table,
        bias_m=bias_m,
        bias_sigma_m=bias_sigma_m,
        code_spread_m=np.sqrt(bias_sigma_m**2 + own_m**2 + uncalibrated * _OFFSET_SIGMA_M**2),
        code_noise_m2=(_CODE_NOISE_M * gain * (1 + (glonass | beidou_2))) ** 2,
        phase_noise_m2=(_PHASE_NOISE_M * gain) ** 2,
        walk_m2_per_s=walk_m**2 / HOUR_S,
    )
