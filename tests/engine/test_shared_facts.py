"""One station's damaged navigation messages, from the bytes to the files and the findings."""

import datetime as dt
import random
from dataclasses import replace

import pytest

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.formats.rtcm.framer import message_number
from gnssd.ingest.files import read_records
from gnssd.models.klobuchar import RESOLUTION
from gnssd.service.casting.service import Casting
from tests.support.restarts import started
from tests.support.rtcm import framed, only
from tests.support.senders import (
    LAYOUTS,
    NAMES,
    bodies,
    navigation_payloads,
    played,
    sources,
    with_bit_flipped,
)
from tests.support.simulated import AFTERNOON, simulated

START, FOLDERS = AFTERNOON + 600, ("rinex", "clock")
BAD, *OTHERS = NAMES


def chunks():
    return [dict(chunk) for chunk in simulated(NAMES, duration_s=120, start=START).chunks]


def navigation_file(folder):
    (lines,) = bodies(folder, "BRDC").values()
    return sorted(lines)


def faults(engine):
    return {(fault.subject, fault.kind) for fault in engine.journal.faults()}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    assert not faults(played(folder, chunks(), START, FOLDERS))
    return folder


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_any_fields_of_one_stations_ephemerides_leave_the_others_files_as_they_are(seed, sound, tmp_path):
    rng, damaged = random.Random(seed), chunks()
    for payload in rng.sample(navigation_payloads(damaged[0][BAD]), 20):
        field = rng.choice(list(LAYOUTS[message_number(payload)]))
        frame = with_bit_flipped(payload, field.name, rng.randrange(field.bits))
        first = damaged[0][BAD]
        damaged[seed % 2][BAD] = (
            frame + damaged[1][BAD] if seed % 2 else first.replace(framed(payload), frame)
        )
    engine = played(tmp_path, damaged, START, FOLDERS)
    assert [bodies(tmp_path, name) for name in OTHERS] == [bodies(sound, name) for name in OTHERS]
    assert (BAD, "bad_ephemeris") in faults(engine)
    assert {subject for subject, _ in faults(engine)} == {BAD}


def test_a_bad_copy_that_came_first_is_taken_out_of_the_navigation_file(sound, tmp_path):
    damaged = chunks()
    for number, name in (1019, "af0"), (1020, "x_m"), (1042, "toe_s"), (1046, "iode"):
        payload = next(
            each for each in navigation_payloads(damaged[0][BAD]) if message_number(each) == number
        )
        damaged[0][BAD] = damaged[0][BAD].replace(framed(payload), with_bit_flipped(payload, name, 8))
    played(tmp_path, damaged, START, FOLDERS)
    assert navigation_file(tmp_path) == navigation_file(sound)


def test_a_false_health_flag_is_reported_as_soon_as_its_sender_repeats_the_true_copy(tmp_path):
    damaged = chunks()
    payload = next(each for each in navigation_payloads(damaged[0][BAD]) if message_number(each) == 1019)
    damaged[1][BAD] = with_bit_flipped(payload, "health", 0) + damaged[1][BAD]
    assert not faults(played(tmp_path / "news", damaged, START, FOLDERS))
    damaged[2][BAD] = framed(payload) + damaged[2][BAD]
    assert faults(played(tmp_path / "retracted", damaged, START, FOLDERS)) == {(BAD, "bad_ephemeris")}


def idle_engine(folder, version="3.05"):
    output = {"directory": folder, "folders": ["state", "rinex"], "rinex": {"version": version}}
    return started(folder, sources(NAMES), output=output)


def take_epochs(engine):
    for step in simulated(NAMES, duration_s=120, start=START).steps:
        engine.take_epochs(step.epochs)
    engine.close()


@pytest.mark.parametrize("version", ["3.05", "4.02"])
def test_a_damaged_klobuchar_set_that_came_first_leaves_the_navigation_file(version, tmp_path):
    true, bad = (tuple((RESOLUTION * [n, -2, -1, 2, 44, -4, -2, 7]).tolist()) for n in (8, 72))
    engine = idle_engine(tmp_path, version)
    engine.take(BAD, simulated(NAMES, duration_s=120, start=START).ephemerides[0], START)
    for n, name in enumerate(NAMES):
        engine.take(name, KlobucharSet(bad if name == BAD else true, time=START + n), START + n)
    take_epochs(engine)
    (path,) = tmp_path.glob("rinex/BRDC/*")
    (written,) = only(KlobucharSet, read_records(path, LeapSeconds(), GlonassChannels()))
    assert written.coefficients == pytest.approx(true, rel=1e-4)
    assert (BAD, "bad_klobuchar") in faults(engine)


def test_a_copy_from_before_a_restart_leaves_the_navigation_file_when_it_is_outvoted(tmp_path):
    true = simulated(NAMES, duration_s=120, start=START).ephemerides[0]
    engine = idle_engine(tmp_path)
    engine.take(BAD, replace(true, af0=true.af0 + 1e-8), START)
    take_epochs(engine)
    engine = idle_engine(tmp_path)
    for name in OTHERS:
        engine.take(name, true, START + 150)
    engine.close()
    (path,) = tmp_path.glob("rinex/BRDC/*")
    (written,) = only(Ephemeris, read_records(path, LeapSeconds(), GlonassChannels()))
    assert written.af0 == pytest.approx(true.af0, abs=1e-13)
    assert (BAD, "bad_ephemeris") in faults(engine)


def test_a_station_alone_with_a_channel_or_a_leap_second_is_named(tmp_path):
    engine = idle_engine(tmp_path)
    engine.products.tables(BAD)[0].update({dt.date(2030, 1, 1): 19})
    for name in NAMES:
        engine.products.tables(name)[1].set(101, 2 if name == BAD else 1)
    take_epochs(engine)
    assert {(BAD, "leap_second_unconfirmed"), (BAD, "glonass_channel_mismatch")} <= faults(engine)
    assert {name for name, kind in faults(engine) if kind == "glonass_channel_mismatch"} == {BAD}


@pytest.mark.parametrize(("number", "field"), [(1019, "m0"), (1020, "x_m")])
@pytest.mark.parametrize("is_judged", [False, True])
@pytest.mark.slow
def test_near_passes_on_no_ephemeris_that_is_in_doubt(tmp_path, number, field, is_judged):
    data = chunks()
    sound = navigation_payloads(data[0][BAD])
    bad = with_bit_flipped(next(each for each in sound if message_number(each) == number), field, 12)
    data[-1][BAD] += bad * is_judged
    relay, passed = Casting(played(tmp_path, data, START, FOLDERS), {}).relays[BAD], []
    relay.on_frames = passed.append
    relay.take(bad + b"".join(map(framed, sound)))
    assert navigation_payloads(b"".join(passed)) == sound
