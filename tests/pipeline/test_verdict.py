"""What one estimator finds wrong at a station, all leave out; and what drifts is found."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.signals import SIGNAL_LIMIT, System, sat_name, signal_id
from gnssd.core.station import StationInfo
from gnssd.pipeline import station as station_module
from gnssd.pipeline.station import StationPipeline, StationSettings, process_together
from gnssd.pipeline.vrs.master_selection import Refusal
from tests.pipeline.test_together import assert_same
from tests.support.pipeline import high_sat, pipeline_for, process, products_of, shifted
from tests.support.simulated import SITES, simulated
from tests.support.virtual import Rig

NAMES = "BKOK", "KNBR", "NKRM"
ROVER_M = SITES["PTUM"].position_m
QUICK = {"tec": False, "tracks": False}


def network():
    return simulated(NAMES, 1800, systems=(System.GPS, System.GALILEO))


def longer(epoch, error_m):
    """Codes and phases alike."""
    cycles = error_m * epoch.frequency_hz / LIGHT_M_S
    return replace(epoch, code_m=epoch.code_m + error_m, phase_cycles=epoch.phase_cycles + cycles)


def raised(height_m):
    """BKOK's epochs, with its antenna higher by a function of the epoch's number."""
    rows = enumerate(zip(network().epochs("BKOK"), network().truths("BKOK"), strict=True))
    return [longer(epoch, -height_m(n) * np.sin(truth.elevation_rad)) for n, (epoch, truth) in rows]


def tracked(results):
    return {track.sat for result in results for batch in result.tracks for track in batch.tracks}


@pytest.mark.parametrize("settings", [{}, {"clock": False}])
@pytest.mark.parametrize("error_m", [15, LIGHT_MILLISECOND_M])
@pytest.mark.slow
def test_a_satellite_that_the_clock_rejects_gives_no_tec_and_no_track(settings, error_m):
    run, sat = network(), high_sat(network())
    results = process(
        run, epochs=[shifted(e, sat, 2, code_m=error_m) for e in run.epochs("BKOK")], **settings
    )
    without = process(run, epochs=[e[e.sat != sat] for e in run.epochs("BKOK")], **settings)
    assert sat not in tracked(results) == tracked(without) != set()
    np.testing.assert_allclose(results[-1].tec.slant_tecu, without[-1].tec.slant_tecu)
    assert any(sat_name(sat) in notice.text for notice in results[0].notices)
    assert bool(results[-1].faults["bad_code"]) == (error_m > 100)


def test_a_signal_that_the_clock_does_not_use_is_judged_on_its_own():
    run, sat = network(), high_sat(network())
    key = sat * SIGNAL_LIMIT + signal_id("1C")
    epochs = [replace(e, code_m=e.code_m + 6 * (e.keys == key)) for e in run.epochs("BKOK")[:10]]
    result = process(run, epochs=epochs, **QUICK)[-1]
    assert (result.verdict.keys.tolist(), result.verdict.sats) == ([key], ())
    assert sat_name(sat) in result.faults["bad_code"]


def test_a_step_that_all_codes_share_is_no_satellites_fault():
    epochs = [shifted(e, code_m=40 * (n > 10)) for n, e in enumerate(network().epochs("BKOK")[:20])]
    results = process(network(), epochs=epochs, **QUICK)
    assert results[11].arcs.code_fault.any()
    assert not any(len(result.verdict.keys) for result in results[11:])


def test_a_receiver_bias_that_drifts_is_named_and_kept_from_the_map():
    epochs = [shifted(e, band=2, code_m=0.1 * max(n - 20, 0)) for n, e in enumerate(network().epochs("BKOK"))]
    before, after = (pipeline_for(network(), tracks=False) for _ in range(2))
    results = [before.process(epoch) for epoch in epochs[:55]]
    after.restore(before.save())
    results.append(after.process(epochs[55]))
    assert [results[n].mappable for n in (22, 55)] == [True, False]
    assert "GPS C1W C2W" in results[55].faults["code_bias_change"]


@pytest.mark.parametrize("rate_m", [0.06, 0.15, 3, 40])
def test_an_antenna_that_seems_to_rise_is_found_within_two_metres(rate_m):
    results = process(
        network(), epochs=raised(lambda n: rate_m * max(n - 20, 0))[: 22 + int(2 / rate_m)], **QUICK
    )
    found = next(n for n, result in enumerate(results) if result.faults.get("drifting_station"))
    assert 0 <= rate_m * (found - 1 - 20) < 1.8


@pytest.mark.parametrize("rate_m", [0.3, 1])
def test_codes_that_rise_without_their_phases_are_found_and_stay_so(rate_m):
    pairs = zip(network().epochs("BKOK"), raised(lambda n: rate_m * max(n - 20, 0))[:40], strict=False)
    results = process(network(), epochs=[replace(e, code_m=up.code_m) for e, up in pairs], **QUICK)
    found = [bool(result.drift.shift_m) for result in results]
    assert 0 < rate_m * (found.index(True) - 1 - 20) < 4
    assert all(found[found.index(True) :])


def test_unbroken_phases_end_a_shift_though_the_codes_have_wandered():
    codes = raised(lambda n: 3 * (20 <= n < 50) + np.clip(0.3 * (n - 20), 0, 5))
    pairs = zip(raised(lambda n: 3 * (20 <= n < 50)), codes, strict=True)
    results = process(network(), epochs=[replace(e, code_m=up.code_m) for e, up in pairs], **QUICK)
    assert [bool(result.drift.shift_m) for result in results[20:]] == [True] * 30 + [False] * 10


def _restarted(before, how):
    after = pipeline_for(network(), **QUICK)
    if how == "reload":
        after.resume(before)
    elif how == "handover":
        after.drift_watch.take_over(json.loads(json.dumps(before.drift_watch.hand_over())))
    else:
        after.restore(before.save())
    return after


@pytest.mark.parametrize("how", ["restart", "reload"])
def test_a_wrong_code_is_still_known_after_a_restart(how):
    sat, before = high_sat(network()), pipeline_for(network(), **QUICK)
    epochs = [shifted(e, sat, 2, code_m=300) for e in network().epochs("BKOK")[:8]]
    for epoch in epochs[:-1]:
        before.process(epoch)
    assert sat_name(sat) in _restarted(before, how).process(epochs[-1]).faults["bad_code"]


@pytest.mark.parametrize("how", ["restart", "reload", "handover"])
def test_a_shift_stands_across_a_restart_and_ends_when_the_antenna_is_back(how):
    epochs, before = raised(lambda n: 3 * (20 <= n < 50)), pipeline_for(network(), **QUICK)
    for epoch in epochs[:30]:
        before.process(epoch)
    after = _restarted(before, how)
    faults = [bool(after.process(epoch).faults["drifting_station"]) for epoch in epochs[30:]]
    assert faults == [True] * 20 + [False] * 10


def test_coordinates_that_are_metres_off_are_no_drift():
    info = SITES["BKOK"].info.updated(StationInfo(marker_m=tuple(SITES["BKOK"].position_m + 2)))
    results = process(network(), info=info, **QUICK)
    assert not any(result.drift.shift_m or result.drift.sats for result in results)


@pytest.mark.parametrize("spoilt", [NAMES[:1], NAMES])
@pytest.mark.slow
def test_a_drifting_range_is_the_stations_fault_only_if_the_others_lack_it(spoilt):
    run, sat, rig = network(), high_sat(network()), Rig(network(), *NAMES)
    place, nearest = rig.open(ROVER_M), set()
    for n in range(30):
        error_m = 0.5 * max(n - 20, 0)
        rig.play(n, n + 1, lambda name, _, e, m=error_m: longer(e, m * (e.sat == sat) * (name in spoilt)))
        nearest.add(rig.sources.choice(run.steps[n].time.seconds, modelled=False).nearest(ROVER_M, None, 1e6))
    assert [sat in epoch.sat for epoch in rig.epochs(place)] == [True] * 23 + [False] * 7
    assert rig.pipeline.stream(place).source == "BKOK"
    assert nearest == ({"BKOK"} if spoilt == NAMES else {"BKOK", "KNBR"})
    assert rig.sources.bad_ranges("BKOK") == (() if spoilt == NAMES else (sat,))


@pytest.mark.parametrize("rate_m", [0.5, 60])
def test_a_lone_station_relays_no_gross_range_even_when_that_has_cost_the_ephemeris(rate_m):
    run, sat, rig = network(), high_sat(network()), Rig(network(), "BKOK")
    place, refused = rig.open(ROVER_M), []
    for n in range(30):
        error_m = rate_m * max(n - 20, 0)
        rig.play(n, n + 1, lambda _name, _n, e, m=error_m: longer(e, m * (e.sat == sat)))
        refused.append(not rig.sources.choice(run.steps[n].time.seconds, modelled=False).times)
    assert 0 < rate_m * (refused.index(True) - 20) <= max(rate_m, 3)
    assert rig.pipeline.stream(place).refusal is None

    pipeline = pipeline_for(run, **QUICK)
    result = pipeline.process(run.epochs("BKOK")[30])
    result.view.clock_m[result.view.sat == sat] = np.nan
    rig.sources.observe("BKOK", result, pipeline.locator, result.time.seconds)
    assert rig.sources.bad_ranges("BKOK") == (sat,)


@pytest.mark.parametrize("names", [NAMES[:1], NAMES[:2]])
def test_the_rover_of_a_drifting_station_gets_another_or_the_reason(names):
    epochs, rig = raised(lambda n: 3 * (n >= 20)), Rig(network(), *names)
    place = rig.open(ROVER_M)
    rig.play(end=22, spoil=lambda name, n, epoch: epochs[n] if name == "BKOK" else epoch)
    stream = rig.pipeline.stream(place)
    if len(names) > 1:
        assert (stream.source, stream.refusal) == ("KNBR", None)
    else:
        assert isinstance(stream.refusal, Refusal)
        assert "as if the antenna had moved" in stream.refusal.text
        assert len(rig.epochs(place)) == 20


@pytest.mark.parametrize("step", ["choose_pairs", "track_arcs", "joined_residuals", "screen"])
def test_a_bug_that_one_station_sets_off_leaves_the_others_results_as_they_are(monkeypatch, step):
    run, failures = network(), []
    products, original = products_of(run), getattr(station_module, step)

    def attempt(name, job):
        try:
            job()
        except ZeroDivisionError:
            failures.append(name)

    def play(names):
        pipelines = [StationPipeline(StationSettings(name=name, **QUICK), products) for name in names]
        for name, pipeline in zip(names, pipelines, strict=True):
            pipeline.describe(SITES[name].info)
        epochs = [
            [s.epochs[n][s.epochs[n].sat < (100 if n == "BKOK" else 999)] for n in names]
            for s in run.steps[:6]
        ]
        return [
            replace(r, tasks=[]) for each in epochs for r in process_together(pipelines, each, attempt)[-2:]
        ]

    def fail_without_galileo(*arguments):
        inputs = arguments[step in ("choose_pairs", "track_arcs")]
        if any(each.sat.max() < 100 and each.time == run.steps[3].time for each in inputs):
            raise ZeroDivisionError
        return original(*arguments)

    monkeypatch.setattr(station_module, step, fail_without_galileo)
    assert_same(play(NAMES), play(NAMES[1:]))
    assert failures == ["", "BKOK"]


def test_arcs_that_were_saved_without_a_drift_watch_go_on():
    """As in the state files of the first release."""
    epochs, before = network().epochs("BKOK"), pipeline_for(network(), **QUICK)
    last = [before.process(epoch) for epoch in epochs[:10]][-1]
    after = pipeline_for(network(), **QUICK)
    after.restore({name: before.save()[name] for name in ("locator", "arcs", "tec")})
    results = [after.process(epoch) for epoch in epochs[10:25]]
    assert results[0].arcs.arc.tolist() == last.arcs.arc.tolist()
    assert results[-1].faults["drifting_station"] == ""
