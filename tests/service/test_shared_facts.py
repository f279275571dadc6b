"""One station's damaged navigation messages, from the bytes to the files and the findings."""

import random

import pytest

from gnssd.formats.rtcm.framer import message_number
from tests.support.rtcm import framed
from tests.support.senders import LAYOUTS, NAMES, bodies, navigation_payloads, played, with_bit_flipped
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
