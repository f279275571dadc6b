import numpy as np
import pytest

from gnssd.core.time import GpsTime
from gnssd.estimate.roti import Roti
from gnssd.pipeline.network_time import NetworkTime
from tests.support.pipeline import high_sat, process, shifted
from tests.support.simulated import AFTERNOON, EVENING, NIGHT, simulated


def errors_tecu(run, results, n=-1):
    tec, step = results[n].tec, run.steps[n]
    truth = dict(zip(step.epochs["BKOK"].sat, step.truths["BKOK"].slant_tecu, strict=True))
    return tec.slant_tecu - [truth[sat] for sat in tec.sat], tec


@pytest.mark.slow
def test_slant_tec_matches_the_truth_within_its_uncertainty():
    run = simulated(duration_s=3600, start=NIGHT)
    errors, tec = errors_tecu(run, process(run, clock=False, tracks=False))
    assert len(set(tec.sat // 100)) == 5
    assert np.sqrt(np.nanmean(errors**2)) < 3
    assert np.mean(np.abs(errors) < 2 * tec.sigma_tecu) > 0.9
    assert tec.overhead_tecu() == pytest.approx(run.truths("BKOK")[-1].vertical_tecu, abs=2)
    assert np.isnan(tec.satellite_bias_tecu[tec.sat // 100 == 1]).all()


def test_a_receiver_bias_is_found_and_leaves_the_tec_as_it_was():
    run = simulated(start=NIGHT)
    plain = process(run)[-1].tec
    biased = process(run, epochs=[shifted(e, band=2, code_m=3.0) for e in run.epochs("BKOK")])[-1].tec
    gps = plain.sat < 100
    assert biased.receiver_bias_tecu[gps] - plain.receiver_bias_tecu[gps] == pytest.approx(
        3 / 0.105046, abs=0.3
    )
    assert biased.slant_tecu[gps] == pytest.approx(plain.slant_tecu[gps], abs=0.3)


def test_a_code_fault_stays_out_of_the_level():
    run = simulated(duration_s=1200, slips_per_hour=0)
    sat = high_sat(run)
    epochs = [shifted(e, sat, 1, code_m=20 * (20 <= n < 27)) for n, e in enumerate(run.epochs("BKOK"))]
    spoilt, clean = process(run, epochs=epochs)[-1].tec, process(run)[-1].tec
    assert spoilt.slant_tecu[spoilt.sat == sat] == pytest.approx(clean.slant_tecu[clean.sat == sat], abs=1.5)


def test_roti_is_the_standard_deviation_of_the_rate_over_five_minutes():
    roti, one = Roti(), np.array([1])
    for n in range(12):
        roti.update(AFTERNOON + 30 * n, one, one, np.array([10 + 0.3 * n + n % 2 * 0.5]))
        assert np.isnan(roti.tecu_per_min[1]) == (n < 5)
    assert roti.tecu_per_min[1] == pytest.approx(1.0)
    roti.update(AFTERNOON + 360, one, one + 1, np.array([900.0]))
    assert roti.tecu_per_min[1] == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize(("start", "disturbed"), [(EVENING, True), (AFTERNOON, False)])
@pytest.mark.slow
def test_roti_rises_in_evening_bubbles_only(start, disturbed):
    results = process(simulated(duration_s=1200, start=start), clock=False, tracks=False)
    assert (np.nanmax([result.tec.highest_roti() for result in results]) > 0.5) == disturbed


def marks(arrivals):
    clock = NetworkTime(300)
    return [m.seconds for name, s in arrivals if (m := clock.observe(name, GpsTime(0) + s))]


def test_network_time_ignores_one_station_with_a_wrong_date():
    arrivals = [(n, s + 1e6 * (n == "C")) for s in range(0, 900, 30) for n in "ABC"]
    assert marks(arrivals) == [0, 300, 600]


def test_network_time_goes_on_when_stations_fall_silent():
    arrivals = [(n, s) for s in range(0, 960, 30) for n in ("ABC" if s < 100 else "A")]
    assert marks(arrivals) == [0, 300, 600, 900]
