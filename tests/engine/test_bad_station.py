"""One station of a simulated four goes wrong. `benchmarks/bad_station.py` tries many more seeds."""

import pytest

from tests.support.bad_station import BAD, EPOCHS, WrongRanges, breaches, draw_fault, outcome

pytestmark = pytest.mark.slow

_LATER = range(24, EPOCHS)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return outcome(tmp_path_factory.mktemp("sound"), None)


def test_the_sound_network_serves_the_rover_and_blames_nobody(sound):
    assert len(sound.rover_m) == EPOCHS
    assert max(sound.rover_m.values()) < 1
    assert {kind for _, kind in sound.notices} <= {"clock_steered", "clock_step"}


@pytest.mark.parametrize("seed", range(20, 28))
def test_no_fault_of_one_station_does_harm(sound, tmp_path, seed):
    fault = draw_fault(seed)
    assert not breaches(outcome(tmp_path, fault), sound), fault


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        (WrongRanges((0, 0, 1), "", True, True, 0, 0.003, _LATER), "drifting_station"),
        (WrongRanges((0.6, 0, 0.8), "1", True, True, 15, 0, _LATER), "drifting_station"),
        (WrongRanges("G18", "", True, True, 0, 0.01, _LATER), "bad_range"),
    ],
)
def test_a_fault_that_would_mislead_the_rover_is_named(sound, tmp_path, fault, kind):
    spoilt = outcome(tmp_path, fault)
    assert not breaches(spoilt, sound)
    assert (BAD, kind) in spoilt.notices
    assert spoilt.rover_m.keys() == sound.rover_m.keys()
