import numpy as np
import pytest

from gnssd.core.signals import System, sat_system, signal_band, signal_id
from gnssd.core.station import StationInfo
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationPipeline, StationSettings
from tests.support.pipeline import high_sat, kinds, pipeline_for, process, products_of, shifted
from tests.support.simulated import NIGHT, SITES, simulated

RUN = simulated(duration_s=900, slips_per_hour=0)
POSITION = np.array(SITES["BKOK"].position_m)


def errors_ns(results, run=RUN, name="BKOK"):
    return (
        np.array([r.main_clock.offset_s - t.clock_s for r, t in zip(results, run.truths(name), strict=True)])
        * 1e9
    )


def test_the_clock_follows_the_truth_against_each_systems_time():
    results = process(RUN)
    assert np.abs(errors_ns(results)).max() < 4
    assert {clock.system for clock in results[-1].clocks} == set(list(System)[:5])
    assert results[-1].main_clock.method == "GPS C1W C2W ionosphere-free"


def test_a_code_fault_on_one_satellite_does_not_move_the_clock():
    sat = high_sat(RUN)
    results = process(RUN, epochs=[shifted(epoch, sat, 1, code_m=20) for epoch in RUN.epochs("BKOK")])
    assert np.abs(errors_ns(results)).max() < 4
    assert all(result.main_clock.rejected == (sat,) for result in results)


def test_one_frequency_uses_klobuchar_and_says_so():
    run = simulated(start=NIGHT)
    results = process(run, epochs=[epoch[epoch.signal == signal_id("1C")] for epoch in run.epochs("BKOK")])
    assert results[-1].main_clock.method == "GPS C1C Klobuchar"
    assert np.abs(errors_ns(results, run)).max() < 15
    assert results[-1].withheld["tec"] == "one_frequency"


@pytest.mark.parametrize(
    ("keep", "method"),
    [
        (lambda e: sat_system(e.sat) == System.BEIDOU, "BDS C2I C6I ionosphere-free"),
        (lambda e: (e.sat < 100) & (signal_band(e.signal) != 2), "GPS C1W C5Q ionosphere-free"),
    ],
)
def test_beidou_alone_and_l1_with_l5_alone_give_clock_and_tec(keep, method):
    result = process(RUN, epochs=[epoch[keep(epoch)] for epoch in RUN.epochs("BKOK")])[-1]
    assert result.main_clock.method == method
    assert result.main_clock.offset_s == pytest.approx(RUN.truths("BKOK")[-1].clock_s, abs=50e-9)
    assert len(result.tec) >= 4


@pytest.mark.slow
def test_a_clock_step_is_an_event_that_moves_only_the_clock():
    run = simulated(("NKAI",), duration_s=2100, slips_per_hour=0)
    results = process(run, "NKAI")
    assert [abs(r.clock_steps_ms) for r in results if r.clock_steps_ms] == [1]
    assert kinds(results).count("clock_step") == 1
    assert sum(result.slips for result in results) == 0
    assert np.abs(errors_ns(results, run, "NKAI")).max() < 4


def test_the_main_clock_does_not_change_system_for_a_short_outage():
    epochs = [e[e.sat > 100] if 10 <= n < 15 else e for n, e in enumerate(RUN.epochs("BKOK"))]
    results = process(RUN, epochs=epochs)
    assert all(r.clocks and r.main_clock is None for r in results[10:15])
    assert results[15].main_clock.system == System.GPS


def test_without_ephemerides_the_reason_is_given():
    result = StationPipeline(StationSettings(), Products()).process(RUN.epochs("BKOK")[0])
    assert result.withheld == {"clock": "no_ephemeris", "tec": "no_ephemeris"}


def test_a_station_without_a_position_is_surveyed_despite_a_faulty_satellite():
    pipeline, sat = pipeline_for(RUN, info=StationInfo()), high_sat(RUN)
    results = [pipeline.process(shifted(epoch, sat, 1, code_m=20)) for epoch in RUN.epochs("BKOK")]
    assert np.linalg.norm(pipeline.info.marker_m - POSITION) < 1.5
    assert np.abs(errors_ns(results)).max() < 8
    assert "position_mismatch" not in kinds(results)


def test_a_wrong_configured_position_is_kept_with_one_warning():
    wrong = StationInfo(marker_m=tuple(POSITION + 8))
    pipeline = StationPipeline(StationSettings(info=wrong), products_of(RUN))
    assert kinds(map(pipeline.process, RUN.epochs("BKOK"))).count("position_mismatch") == 1
    assert pipeline.locator.origin == "configured"


def test_a_position_in_the_input_that_is_far_off_gives_way_to_the_survey():
    results = process(RUN, info=StationInfo(marker_m=tuple(POSITION + np.array([900, 0, 0]))))
    assert kinds(results).count("position_mismatch") == 1
    assert np.abs(errors_ns(results)).max() < 8


def test_the_survey_starts_again_when_the_antenna_has_moved():
    run = simulated(("BKOK", "PTUM"), duration_s=900)
    pipeline = pipeline_for(run, info=StationInfo())
    for epoch in run.epochs("BKOK")[:15] + run.epochs("PTUM")[15:]:
        pipeline.process(epoch)
    assert np.linalg.norm(pipeline.locator.site.ecef_m - SITES["PTUM"].position_m) < 2
