"""A restart against an uninterrupted run. After it, the streams repeat neither ephemerides nor position."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from gnssd.core.epoch import LLI_LOST_LOCK
from gnssd.core.signals import System
from gnssd.core.station import StationInfo
from gnssd.features.ppp import PppSolutions
from tests.support import ppp
from tests.support.pipeline import high_sat, shifted
from tests.support.restarts import cggtts, set_aside, started
from tests.support.simulated import AFTERNOON, SITES, simulated

pytestmark = pytest.mark.slow

GPS = (System.GPS,)
NAMES = "BKOK", "NKAI", "CHMI"
STATIONS = {name: {} for name in NAMES}
CUT = 83  # of 30 s steps
START = AFTERNOON + 120  # 18 leap seconds before a CGGTTS track


def feed(engine, steps, describe=False):
    for name in engine.stations if describe else ():
        engine.take(name, SITES[name].info, None)
    for step in steps:
        for ephemeris in step.ephemerides if describe else ():
            engine.take("BKOK", ephemeris, None)
        for name in engine.stations:
            engine.take(name, step.epochs[name], None)
    return engine


def network_steps():
    return simulated(NAMES, 3030, systems=GPS).steps


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """The folder of a run that was stopped, and a run that was not."""
    folder, steps = tmp_path_factory.mktemp("stopped"), network_steps()
    feed(started(folder, STATIONS), steps[:CUT], describe=True).close()
    return folder, feed(started(tmp_path_factory.mktemp("whole"), STATIONS), steps, describe=True)


@pytest.fixture
def stopped(network, tmp_path):
    return shutil.copytree(network[0], tmp_path / "out")


def biases(engine):
    known = engine.products.calibrations
    return np.array([estimate for name in NAMES for estimate in known[name].receiver_biases.values()]).T


def slant_tecu(engine):
    return engine.products.field.slant_tecu(engine.stations["BKOK"].status.tec.rays)


@pytest.mark.parametrize("lost", [(), ("stations",)])
def test_the_map_the_biases_and_the_refit_go_on(network, stopped, lost):
    """Stations that have lost their own state give the numbers of old arcs to new ones."""
    for name in lost:
        shutil.rmtree(stopped / "state" / name)
    whole, engine = network[1], feed(started(stopped, STATIONS), (), describe=bool(lost))
    feed(engine, network_steps()[CUT + 1 : CUT + 2])
    assert engine.products.refit.time == engine.products.field.time == AFTERNOON + 2400
    assert engine.stations["BKOK"].status.tec.by_network.all()

    feed(engine, network_steps()[CUT + 2 :])
    (tecu, sigma_tecu), (whole_tecu, whole_sigma_tecu) = biases(engine), biases(whole)
    assert tecu == pytest.approx(whole_tecu, abs=whole_sigma_tecu.min() / 2)
    assert sigma_tecu == pytest.approx(whole_sigma_tecu, rel=0.2)
    assert slant_tecu(engine) == pytest.approx(slant_tecu(whole), abs=1)
    errors, whole_errors = (each.products.refit.errors["refit"] for each in (engine, whole))
    assert errors == pytest.approx(whole_errors, rel=0.25)
    assert not set_aside(engine)


def test_a_station_alone_keeps_its_survey_its_arcs_and_its_own_biases(network, stopped):
    (stopped / "state/network.npz").unlink()
    engine = feed(started(stopped, STATIONS), network_steps()[CUT : CUT + 1])
    assert np.isfinite(engine.stations["BKOK"].status.tec.slant_tecu).all()
    feed(engine, network_steps()[CUT + 1 :])
    ours, whole = (each.stations["BKOK"] for each in (engine, network[1]))
    assert ours.status.tec.arc.tolist() == whole.status.tec.arc.tolist()
    assert ours.status.tec.level_tecu == pytest.approx(whole.status.tec.level_tecu)
    assert ours.pipeline.locator.survey.ecef_m == pytest.approx(
        whole.pipeline.locator.survey.ecef_m, abs=1e-3
    )
    assert ours.status.info.antenna_type == SITES["BKOK"].info.antenna_type


@pytest.mark.parametrize("shift_s", [7 * 3600, -3600])
def test_state_of_another_time_is_set_aside(stopped, shift_s):
    steps = simulated(NAMES, 330, start=AFTERNOON + shift_s, systems=GPS).steps
    engine = feed(started(stopped, STATIONS), steps, describe=True)
    assert set_aside(engine) == {"network", *NAMES}
    assert engine.products.field.time == steps[-1].time


def test_one_wrong_date_does_not_cost_the_map(stopped):
    engine, epochs = started(stopped, STATIONS), network_steps()[CUT].epochs
    engine.take("BKOK", replace(epochs["BKOK"], time=AFTERNOON - 1024 * 7 * 86400), None)
    engine.take("NKAI", epochs["NKAI"], None)
    assert set_aside(engine) == {"BKOK"}
    assert engine.products.field.time == AFTERNOON + 2400


@pytest.mark.parametrize("change", [{"antenna": {"type": "OTHER"}}, {"position": [-1.1e6, 6.1e6, 1.5e6]}])
def test_a_station_with_other_equipment_starts_afresh_in_the_map_too(stopped, change):
    engine = feed(started(stopped, STATIONS | {"NKAI": change}), network_steps()[CUT : CUT + 1])
    assert set_aside(engine) == {"NKAI"}
    assert set(engine.products.calibrations) == {"BKOK", "CHMI"}


def test_the_map_of_another_model_is_set_aside(stopped, caplog):
    engine = feed(started(stopped, STATIONS, ionosphere={"shells": 1}), network_steps()[CUT : CUT + 1])
    assert (set_aside(engine), engine.products.field) == ({"network"}, None)
    assert "network.npz is set aside: the configured ionosphere model has changed" in caplog.text


def test_a_station_that_a_reload_changes_leaves_no_arcs_in_the_map(stopped):
    engine = feed(started(stopped, STATIONS), network_steps()[CUT:91])
    assert engine.products.calibrations["NKAI"].arc_offsets
    engine.reconfigure(engine.config, ["NKAI"], ["NKAI"])
    assert set(engine.products.calibrations) == {"BKOK", "CHMI"}


def test_a_stop_before_any_data_leaves_the_state_as_it_is(stopped):
    before = {path: path.read_bytes() for path in stopped.rglob("*.npz")}
    started(stopped, STATIONS).close()
    assert {path: path.read_bytes() for path in stopped.rglob("*.npz")} == before


@pytest.mark.parametrize("counts", [(3, 6, 7), (5, 10, 15, 20, 22)])
def test_stations_take_turns_to_save_and_all_have_one_within_five_flushes(tmp_path, counts):
    engine, epoch = (
        started(tmp_path, {f"S{n}": {} for n in range(counts[-1])}),
        network_steps()[0].epochs["BKOK"],
    )
    for name in engine.stations:
        engine.take(name, epoch, None)
    for count in counts:
        engine.flush()
        assert len(list(tmp_path.glob("state/stations/*.npz"))) == count


@pytest.mark.parametrize(
    ("method", "interval_s", "end", "repeated"),
    [("30s", 30, "close", 0), ("30s", 30, "flush", 2), ("1hz", 1, "flush", 0)],
)
def test_a_track_that_spans_a_restart_comes_out_as_without_it(tmp_path, method, interval_s, end, repeated):
    """A flush without a close is a kill."""
    steps = simulated(("BKOK",), 810, interval_s, start=START, systems=GPS).steps
    stations, cut = {"BKOK": {"timing": {"method": method}}}, 520 // interval_s
    before = feed(started(tmp_path / "a", stations, ["cggtts"]), steps[:cut], describe=True)
    getattr(before, end)()
    assert not cggtts(tmp_path / "a")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    feed(started(tmp_path / "b", stations, ["cggtts"]), steps[cut - repeated :]).close()
    whole = before if end == "flush" else started(tmp_path / "c", stations, ["cggtts"])
    feed(whole, steps[cut:] if end == "flush" else steps, describe=True).close()
    (text,) = cggtts(whole.config.output.directory).values()
    assert text.count(" 780 ") > 5
    assert list(cggtts(tmp_path / "b").values()) == [text]


def test_a_track_that_a_stop_cut_short_is_written_after_a_long_outage(tmp_path):
    steps = simulated(("BKOK",), 810, start=START, systems=GPS).steps
    feed(started(tmp_path, {"BKOK": {}}, ["cggtts"]), steps[:20], describe=True).close()
    later = simulated(("BKOK",), 30, start=START + 2 * 86400, systems=GPS).steps
    feed(started(tmp_path, {"BKOK": {}}, ["cggtts"]), later, describe=True)
    (text,) = cggtts(tmp_path).values()
    assert text.count(" 570 ") > 5


def test_a_surveyed_station_goes_on_under_the_days_header(tmp_path):
    steps = simulated(("BKOK",), 1800, start=START, systems=GPS).steps
    for part in steps[:35], steps[35:]:
        engine = started(tmp_path, {"BKOK": {}}, ["cggtts"])
        for step in part:
            for record in *step.ephemerides, step.epochs["BKOK"]:
                engine.take("BKOK", record, None)
        engine.close()
    (text,) = cggtts(tmp_path).values()
    assert "CODE SURVEY" in text
    assert len({line.split()[3] for line in text.splitlines() if " FF " in line}) == 2


def solving(folder, epochs, records=(), **settings):
    """The engine, and its solutions at these epochs."""
    engine, solutions = started(folder, {"BKOK": {"ppp": {"systems": ["GPS"]} | settings}}), []
    for record in ppp.orbits(), *ppp.antennas(), *records:
        engine.take("BKOK", record, None)
    engine.feature(PppSolutions).subscribe(lambda _, solution: solutions.append(solution))
    for epoch in epochs:
        engine.take("BKOK", epoch, None)
    return engine, solutions


@pytest.fixture(scope="module")
def converged(tmp_path_factory):
    """The state after 100 epochs, and the solutions of the same run as it went on."""
    folder, copy = tmp_path_factory.mktemp("ppp"), tmp_path_factory.mktemp("copy")
    engine, solutions = solving(folder, ppp.epochs()[:100], [SITES["BKOK"].info])
    engine.flush()
    shutil.copytree(folder, copy, dirs_exist_ok=True)
    for epoch in ppp.epochs()[100:130]:
        engine.take("BKOK", epoch, None)
    return copy, {solution.time: solution for solution in solutions}


@pytest.fixture
def killed(converged, tmp_path):
    return shutil.copytree(converged[0], tmp_path / "out")


def test_ppp_goes_on_exactly_if_no_epoch_is_lost(converged, killed):
    _, solutions = solving(killed, ppp.epochs()[100:130])
    assert len(solutions) == 30
    for solution in solutions:
        assert solution.clock_s == pytest.approx(converged[1][solution.time].clock_s, abs=1e-14)
        assert solution.marker_m == pytest.approx(converged[1][solution.time].marker_m, abs=1e-6)


def test_ppp_keeps_its_ambiguities_over_a_short_gap_with_a_slip(converged, killed):
    sat = high_sat(simulated(("BKOK",), 30, start=ppp.START + 3000, systems=ppp.SYSTEMS))
    first, *rest = (shifted(epoch, sat, 1, phase_cycles=3) for epoch in ppp.epochs()[101:110])
    _, solutions = solving(killed, [replace(first, lli=first.lli | LLI_LOST_LOCK), *rest])
    assert len(solutions) == 9
    for solution in solutions:
        whole = converged[1][solution.time]
        assert (solution.arc, solution.rejected) == (whole.arc, 0)
        assert solution.clock_s == pytest.approx(whole.clock_s, abs=0.05e-9)
        assert solution.marker_m == pytest.approx(whole.marker_m, abs=0.01)


@pytest.mark.parametrize(("first", "lost"), [(120, ()), (100, ("stations",))])
def test_without_its_arcs_ppp_keeps_the_position_and_begins_a_new_clock_arc(converged, killed, first, lost):
    for name in lost:
        shutil.rmtree(killed / "state" / name)
    epochs = [
        shifted(epoch, band=1, phase_cycles=epoch.sat % 7) for epoch in ppp.epochs()[first : first + 10]
    ]
    engine, _ = solving(killed, epochs, [SITES["BKOK"].info])
    solution = engine.feature(PppSolutions).stations["BKOK"].status.latest
    whole = converged[1][solution.time]
    assert solution.arc == whole.arc + 1
    assert solution.marker_m == pytest.approx(whole.marker_m, abs=0.05)


def test_ppp_of_another_mode_is_set_aside(killed):
    engine, solutions = solving(killed, ppp.epochs()[100:102], position="kinematic")
    assert (set_aside(engine), solutions) == ({"BKOK"}, [])


def test_ppp_starts_again_if_the_stream_now_states_another_antenna(killed):
    assert not solving(killed, ppp.epochs()[100:102], [StationInfo(antenna_enu_m=(0, 0, 0.5))])[1]
