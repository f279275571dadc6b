"""Which station corrects a rover."""

from types import SimpleNamespace

import numpy as np
import pytest

from gnssd.core.geodesy import Geodetic, Site, to_ecef
from gnssd.pipeline.station import StationResult
from gnssd.pipeline.vrs.master_selection import MasterSelection
from tests.support.simulated import AFTERNOON

KM_PER_DEG = 111.319  # along the equator
STATIONS_KM = {"A": 0, "B": 100, "C": 900}


def at(east_km):
    return to_ecef(Geodetic.from_degrees(0, east_km / KM_PER_DEG))


def hear(sources, name, now_s, lag_s=0, satellites=8, known=8, solved=True, **locator):
    result = StationResult(
        AFTERNOON + now_s - lag_s,
        arcs=SimpleNamespace(pairs=[0] * satellites),
        view=SimpleNamespace(clock_m=np.zeros(known)),
        clocks=[0] * solved,
    )
    stated = {
        "origin": "input",
        "disagreement_m": 1.0,
        "survey": SimpleNamespace(sigma_m=0.8),
        "hold": SimpleNamespace(in_doubt=False),
    }
    sources.observe(
        name, result, SimpleNamespace(site=Site(at(STATIONS_KM[name])), **stated | locator), now_s
    )


def heard(names="ABC", seconds=range(100), sources=None):
    sources = sources or MasterSelection()
    for now_s in seconds:
        for name in names:
            hear(sources, name, now_s)
    return sources


def nearest(sources, now_s, east_km, current=None, modelled=True, reach_km=1000):
    return sources.choice(now_s, modelled=modelled).nearest(at(east_km), current, 1000 * reach_km)


def test_a_rover_between_two_stations_does_not_flit():
    sources = heard()
    assert [nearest(sources, 99, km) for km in (49, 51)] == ["A", "B"]
    assert [nearest(sources, 99, km, "A") for km in (51, 52, 56)] == ["A", "A", "B"]


def test_a_silent_station_is_left_within_seconds_and_must_settle_before_it_returns():
    sources = heard("BC", range(100, 110), heard())
    assert nearest(sources, 109, 10, "A") == "B"
    assert nearest(heard("ABC", range(110, 165), sources), 164, 10, "B") == "B"
    assert nearest(heard("ABC", range(165, 175), sources), 174, 10, "B") == "A"


def test_a_station_at_30_s_is_not_silent_between_its_epochs():
    sources = heard(seconds=range(0, 91, 30))
    assert nearest(sources, 135, 10) == "A"
    assert nearest(sources, 140, 10).reason == "no_station"


def test_a_stall_of_the_host_changes_no_source():
    sources = heard()
    hear(sources, "B", 120)
    assert nearest(sources, 120, 10, "A") == "A"


def test_a_station_far_behind_the_others_is_left():
    sources = heard()
    for now_s in 100, 101:
        hear(sources, "A", now_s, lag_s=45)
        heard("BC", [now_s], sources)
    assert sources.faults(101) == {"A": "late", "B": "", "C": ""}


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"satellites": 3}, "few_satellites"),
        ({"solved": False}, "no_solution"),
        ({"disagreement_m": 8.0}, "wrong_position"),
        ({"origin": "survey", "survey": SimpleNamespace(sigma_m=2.0)}, "no_position"),
    ],
)
def test_an_unfit_station_is_left_at_once(change, fault):
    sources = heard()
    hear(sources, "A", 100, **change)
    assert sources.faults(100)["A"] == fault
    assert nearest(sources, 100, 10, "A") == nearest(sources, 100, 10, "A", modelled=False) == "B"


def test_a_station_without_ephemerides_can_be_relayed_but_not_moved():
    sources = heard()
    hear(sources, "A", 100, known=0)
    assert [nearest(sources, 100, 10, modelled=modelled) for modelled in (False, True)] == ["A", "B"]


def test_a_station_that_the_map_suspects_serves_only_where_no_other_is_near():
    sources = heard()
    sources.faulty = {"A", "C"}
    assert [nearest(sources, 99, 1, "A"), nearest(sources, 99, 899)] == ["B", "C"]
    assert sources.choice(99, modelled=True).around(at(1)[None], 5) == ["B"]


def test_beyond_the_reach_even_the_current_station_is_refused():
    refusal = nearest(heard(), 99, -300, "A", reach_km=250)
    assert refusal == ("out_of_reach", "the nearest healthy station is 300 km away, and the reach is 250 km")
