"""Which of the configuration, SINEX, the input and the survey places a station."""

import numpy as np
import pytest

from gnssd.core.station import StationInfo
from gnssd.formats.sinex import read_sinex
from gnssd.pipeline.metadata import Description
from gnssd.pipeline.station import StationPipeline, StationSettings
from tests.support.pipeline import products_of
from tests.support.product_text import read
from tests.support.replay import replay
from tests.support.simulated import SITES, simulated
from tests.support.sinex import equipment, sinex, solution

RUN = simulated()
TRUE = tuple(SITES["BKOK"].position_m.tolist())
NEAR = tuple((SITES["BKOK"].position_m + 0.5).tolist())
TODAY = "24:080:00000", "24:081:00000"
LAST_MONTH = "24:050:00000", "24:051:00000"


def published(marker_m=TRUE, span=TODAY):
    return sinex(
        solution("BKOK", marker_m, span[0], span), equipment("BKOK", "LEIAR25.R4      LEIT", (0.2, 0.01, 0))
    )


def described(lines, stated, configured=None, name="BKOK"):
    products = products_of(RUN)
    for record in read(read_sinex, lines):
        products.add(record)
    pipeline = StationPipeline(StationSettings(name=name, info=configured or StationInfo()), products)
    description, notices = Description(pipeline, products.coordinates), []
    description.take_input(stated)
    for epoch in RUN.epochs("BKOK")[:3]:
        notices += description.update(epoch.time)
        pipeline.process(epoch)
    return pipeline.locator.origin, pipeline.info, " ".join(notice.text for notice in notices)


@pytest.mark.parametrize("stated_m", [NEAR, None, (6_378_137.0, 0.0, 0.0)], ids=["rough", "none", "wrong"])
def test_sinex_overrules_the_input_and_brings_its_antenna(stated_m):
    origin, info, warnings = described(published(), StationInfo(marker_m=stated_m))
    assert (origin, info.marker_m, info.antenna_enu_m, warnings) == ("sinex", TRUE, (0, 0.01, 0.2), "")
    assert (info.antenna_type, info.antenna_radome) == ("LEIAR25.R4", "LEIT")


def test_the_configuration_overrules_sinex():
    origin, info, _ = described(published(), StationInfo(), StationInfo(marker_m=NEAR))
    assert (origin, info.marker_m, info.antenna_enu_m) == ("configured", NEAR, None)


def test_a_namesake_elsewhere_is_refused():
    origin, info, warnings = described(published((6_378_137.0, 0, 0)), StationInfo(marker_m=NEAR))
    assert (origin, info.marker_m, info.antenna_type) == ("input", NEAR, None)
    assert warnings == "the SINEX station BKOK is somewhere else, and is not used"


@pytest.mark.parametrize(
    ("name", "marker", "origin"),
    [("bkok00tha", None, "sinex"), ("ROOF", "BKOK", "sinex"), ("BKOK2", None, "input")],
)
def test_a_station_is_found_by_its_name_or_marker(name, marker, origin):
    assert described(published(), StationInfo(marker_m=NEAR, marker_name=marker), name=name)[0] == origin


@pytest.mark.parametrize(
    ("span", "height_m", "offset_m"),
    [
        (TODAY, 0.7, (0, 0.01, 0.2)),
        (LAST_MONTH, 0.0, (0, 0.01, 0.2)),
        (LAST_MONTH, 0.2, (0, 0.01, 0.2)),
        (LAST_MONTH, 0.7, (0, 0, 0.7)),
    ],
)
def test_an_antenna_raised_since_the_solution_keeps_its_new_height(span, height_m, offset_m):
    stated = StationInfo(marker_m=NEAR, antenna_enu_m=(0, 0, height_m))
    assert described(published(span=span), stated)[1].antenna_enu_m == offset_m


def test_another_antenna_type_stands_with_a_warning():
    _, info, warnings = described(published(), StationInfo(marker_m=NEAR, antenna_type="ADVNULLANTENNA"))
    assert (info.antenna_type, info.antenna_radome) == ("ADVNULLANTENNA", None)
    assert 'SINEX has "LEIAR25.R4"' in warnings


def test_an_old_position_without_a_velocity_is_used_with_a_warning():
    origin, _, warnings = described(published(span=("15:001:00000",) * 2), StationInfo())
    assert origin == "sinex"
    assert "of 2015-01-01 and has no velocity" in warnings


def test_a_replay_takes_the_position_from_a_sinex_file(tmp_path):
    (tmp_path / "BKOK").write_bytes(RUN.capture("BKOK"))
    (tmp_path / "week.snx").write_text("\n".join(published(NEAR)))
    engine = replay(tmp_path / "out", tmp_path / "BKOK", tmp_path / "week.snx", only="clock/code")
    status = engine.stations["BKOK"].status
    assert status.position_origin == "sinex"
    assert np.allclose(status.info.marker_m, NEAR, rtol=0, atol=1e-4)
