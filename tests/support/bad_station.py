"""A simulated network of four in which one station goes wrong, in a way that a seed chooses.

fault = draw_fault(seed); assert not breaches(outcome(folder, fault), outcome(other_folder, None))
"""

import csv
import random
import re
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gnssd.config.settings import replay_config
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.signals import sat_name, sat_system, signal_band, signal_id, signal_name
from gnssd.core.station import StationInfo
from gnssd.formats.rtcm.encode_msm import MsmEncoder
from gnssd.formats.rtcm.framer import Framer, frame, message_number, payload_of
from gnssd.tools.replay import Replay
from tests.support import rtcm
from tests.support.simulated import AFTERNOON, SITES, simulated

BAD, OTHERS, ROVER = "BKOK", ("CHMI", "NKAI", "CHPN"), "PTUM"  # the rover is 39 km from the bad station
EPOCHS, INTERVAL_S = 64, 30
ROVER_LIMIT_M, ROVER_MASK_DEG = 2.0, 15


def network():
    return simulated((BAD, *OTHERS, ROVER), EPOCHS * INTERVAL_S, INTERVAL_S)


@cache
def _frames():
    """The bad station's, by epoch."""
    return [[frame(payload) for payload in Framer().feed(chunk[BAD])] for chunk in network().chunks]


def _number(data):
    return message_number(payload_of(data))


def _is_msm(data):
    return 1071 <= _number(data) <= 1137


@dataclass(frozen=True)
class WrongBits:
    """Some neighbouring bits are turned over in every message of one type, and the CRC is made good."""

    number: int
    place: float  # as a share of the message's length
    bits: int
    epochs: range

    def capture(self):
        return b"".join(self._spoil(n, data) for n, frames in enumerate(_frames()) for data in frames)

    def _spoil(self, n, data):
        if n not in self.epochs or _number(data) != self.number:
            return data
        payload = payload_of(data)
        shift = max(int((1 - self.place) * 8 * len(payload)) - self.bits.bit_length(), 0)
        return frame((int.from_bytes(payload) ^ self.bits << shift).to_bytes(len(payload)))


@dataclass(frozen=True)
class WrongRanges:
    """A step and a ramp, in one satellite's ranges, in one system's, or in all as if the antenna moved."""

    target: str | tuple[float, float, float]  # such as "G05" or "G"; or east, north and up
    signals: str  # the beginning of their names
    code: bool
    phase: bool
    step_m: float
    rate_m_s: float
    epochs: range

    def capture(self):
        encoder, chunks = MsmEncoder(1, 7), []
        for n, (step, frames) in enumerate(zip(network().steps, _frames(), strict=True)):
            epoch = self._spoil(n, step.epochs[BAD], step.truths[BAD])
            chunks += *(data for data in frames if not _is_msm(data)), encoder.encode(epoch)
        return b"".join(chunks)

    def _spoil(self, n, epoch, truth):
        if n not in self.epochs:
            return epoch
        if isinstance(self.target, str):
            share = np.array([sat_name(sat).startswith(self.target) for sat in epoch.sat.tolist()])
        else:
            share = -_directions(truth) @ self.target
        share = share * [signal_name(signal).startswith(self.signals) for signal in epoch.signal.tolist()]
        error_m = share * (self.step_m + self.rate_m_s * INTERVAL_S * (n - self.epochs.start))
        return replace(
            epoch,
            code_m=epoch.code_m + self.code * error_m,
            phase_cycles=epoch.phase_cycles + self.phase * error_m * epoch.frequency_hz / LIGHT_M_S,
        )


def _directions(truth):
    level = np.cos(truth.elevation_rad)
    east, north = level * np.sin(truth.azimuth_rad), level * np.cos(truth.azimuth_rad)
    return np.column_stack([east, north, np.sin(truth.elevation_rad)])


def draw_fault(seed):
    """Odd seeds spoil a message, and even ones the ranges."""
    rng = random.Random(seed)
    first = rng.randrange(12, 36)
    epochs = range(first, rng.choice([first + 1, first + 10, EPOCHS, EPOCHS]))
    if seed % 2:
        number = rng.choice(sorted({_number(data) for data in _frames()[0]}))
        bits = rng.randrange(1, 2 ** rng.choice([1, 4, 12]))
        return WrongBits(number, rng.random() ** 1.5, bits, rng.choice([epochs, epochs, range(EPOCHS)]))
    step = network().steps[first]
    high = np.unique(step.epochs[BAD].sat[step.truths[BAD].elevation_rad > np.radians(25)])
    sat, move = sat_name(rng.choice(high.tolist())), np.array([rng.gauss(0, 1) for _ in range(3)])
    target = rng.choice([sat, sat, sat[0], tuple((move / np.linalg.norm(move)).round(2).tolist())])
    code, phase = rng.choice([(True, True), (True, True), (True, False), (False, True)])
    size = round(rng.choice([-1, 1]) * 10 ** rng.uniform(0, 1.8), 1)
    step_m, rate_m_s = rng.choice([(size, 0), (0, size / 1000)])
    return WrongRanges(
        target, rng.choice(["", "", "", "1", "1C", "2"]), code, phase, step_m, rate_m_s, epochs
    )


@dataclass
class Outcome:
    files: dict  # the lines of the other stations' RINEX, clocks and CGGTTS
    refsys_ns: dict  # of their tracks of one frequency
    tec: dict  # by station, time and satellite: slant TEC and its sigma
    rover_m: dict  # the error, by time
    notices: set  # each is a subject and a kind


def outcome(folder, fault):
    folder.mkdir(parents=True, exist_ok=True)
    for name in BAD, *OTHERS:
        capture = fault.capture() if fault and name == BAD else network().capture(name)
        (folder / f"{name}.rtcm3").write_bytes(capture)
    out, inputs = folder / "out", [str(path) for path in sorted(folder.glob("*.rtcm3"))]
    config = replay_config(None, out, "rinex,clock/code,clock/systems,cggtts,tec,corrections")
    (job := Replay(inputs, config, AFTERNOON, SITES[ROVER].position_m)).run()
    files = {
        path.relative_to(out): [line for line in path.read_text().splitlines() if "RUN BY" not in line]
        for name in OTHERS
        for kind in ("rinex", "clock/code", "clock/systems", "cggtts")
        for path in (out / kind / name).iterdir()
    }
    # Tracks of one frequency rest on the network's Klobuchar set, so their MDIO is added back.
    refsys_ns = {
        (path.name, line[:19], line[-6:-3]): (int(line[53:64]) + int(line[91:95])) / 10
        for path in [path for path in files if path.parts[0] == "cggtts" and path.name[1] == "M"]
        for line in files.pop(path)
        if re.match(r"[A-Z]\d\d FF", line)
    }
    tec = {
        (name, row["gps_time"], row["satellite"]): (float(row["stec_tecu"]), float(row["stec_sigma_tecu"]))
        for name in OTHERS
        for row in _rows(out / "tec" / name)
        if row["stec_tecu"]
    }
    stream = (out / "corrections" / "virtual-base.rtcm3").read_bytes()
    return Outcome(files, refsys_ns, tec, _rover_errors_m(stream), set(job.engine.journal.counts()))


def _rows(folder):
    return [row for path in folder.glob("*.csv") for row in csv.DictReader(path.read_text().splitlines())]


def _rover_errors_m(stream):
    """Of a code rover on the first frequency, at the base's place, that has no test for outliers."""
    records, errors_m = rtcm.decode(stream, AFTERNOON), {}
    places = [info.marker_m for info in rtcm.only(StationInfo, records) if info.marker_m]
    np.testing.assert_allclose(places, [SITES[ROVER].position_m] * len(places), rtol=0, atol=0.001)
    steps = {step.time: step for step in network().steps}
    for base in rtcm.epochs(records):
        if (step := steps.get(base.time)) is None:
            continue
        rover, truth = step.epochs[ROVER], step.truths[ROVER]
        _, ours, theirs = np.intersect1d(rover.keys, base.keys, return_indices=True)
        miss_m, truth, rover = rover.code_m[ours] - base.code_m[theirs], truth[ours], rover[ours]
        first = (rover.signal == signal_id("1C")) | (
            (sat_system(rover.sat) == 3) & (signal_band(rover.signal) == 2)
        )
        used = first & np.isfinite(miss_m) & (truth.elevation_rad > np.radians(ROVER_MASK_DEG))
        system, weight = sat_system(rover.sat[used]), np.sin(truth.elevation_rad[used])
        design = np.column_stack([_directions(truth)[used], system[:, None] == np.unique(system)])
        if len(design) >= design.shape[1] + 4:
            solution = np.linalg.lstsq(design * weight[:, None], miss_m[used] * weight)[0]
            errors_m[base.time] = float(np.linalg.norm(solution[:3]))
    return errors_m


def breaches(spoilt, sound):
    """What went wrong that must not, in words."""
    found = [f"{path} differs" for path in sound.files if spoilt.files.get(path) != sound.files[path]]
    if (
        worst_ns := max(abs(spoilt.refsys_ns.get(k, np.inf) - ns) for k, ns in sound.refsys_ns.items())
    ) > 0.25:
        found.append(f"the others' tracks of one frequency move by {worst_ns:.1f} ns")
    if missing := sound.tec.keys() - spoilt.tec.keys():
        found.append(f"{len(missing)} of the others' TEC values are missing")
    sigmas = [
        abs(tecu - sound.tec[key][0]) / sigma for key, (tecu, sigma) in spoilt.tec.items() if key in sound.tec
    ]
    if max(sigmas, default=0) > 1:
        found.append(f"the others' TEC moves by {max(sigmas):.1f} sigma")
    if (worst_m := max(spoilt.rover_m.values(), default=0)) > ROVER_LIMIT_M:
        found.append(f"the rover is {worst_m:.1f} m off")
    if blamed := {each for each in spoilt.notices - sound.notices if each[0] in OTHERS}:
        found.append(f"others are blamed: {sorted(blamed)}")
    refused = len(sound.rover_m.keys() - spoilt.rover_m.keys()) > 2
    if refused and not any(subject == BAD for subject, _ in spoilt.notices - sound.notices):
        found.append("the rover is refused, and nothing names the station")
    return found
