"""Two simulated receivers on one maser, through the daemon: live stability, and a calibration."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gnssd.config import Config
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.signals import System
from gnssd.engine.engine import Engine
from gnssd.features.catalog import all_features
from gnssd.features.stability import ClockStability
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Workers
from gnssd.simulate.streams import RtcmStreams
from tests.support.clock_files import report
from tests.support.daemon import RunningDaemon, Stream
from tests.support.manual import documented_metrics
from tests.support.simulated import AFTERNOON, SITES, simulated

NAMES, EPOCHS = ("BKOK", "PTUM"), 240
PLANTED_NS = 87.3
# Without a broadcast set, C1 tracks take the refit of the moment, and here one station runs an hour ahead.
NAVIGATION = {
    "     3.05           N: GNSS NAV DATA    G: GPS": "RINEX VERSION / TYPE",
    "GPSA   3.3528E-08  7.4506E-09 -1.7881E-07  0.0000E+00": "IONOSPHERIC CORR",
    "GPSB   1.3722E+05  0.0000E+00 -2.6214E+05  2.6214E+05": "IONOSPHERIC CORR",
    "": "END OF HEADER",
}


def delayed(epoch, delay_s):
    later = epoch.code_m + LIGHT_M_S * delay_s, epoch.phase_cycles + epoch.frequency_hz * delay_s
    return replace(epoch, code_m=later[0], phase_cycles=later[1])


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The output folder and the last scrape. PTUM has a cable of 50 ns and the planted internal delay."""
    # Multipath takes a day to average out, and cancels where two receivers share an antenna.
    run = simulated(NAMES, 30 * EPOCHS, 30, systems=(System.GPS,), receiver_bias_s=0, multipath_m=0)
    encoder, longer_s = RtcmStreams(run.network.sites), (50 + PLANTED_NS) / 1e9
    chunks = [
        encoder.encode(replace(step, epochs=step.epochs | {"PTUM": delayed(step.epochs["PTUM"], longer_s)}))
        for step in run.steps
    ]
    products = tmp_path_factory.mktemp("products")
    (products / "brdc.rnx").write_text("".join(f"{text:60}{label}\n" for text, label in NAVIGATION.items()))
    with Stream() as first, Stream() as second:
        stations = {
            "BKOK": {"source": first.url},
            "PTUM": {"source": second.url, "timing": {"cable_delay_ns": 50}},
        }
        sections = {"output": {"folders": ["cggtts", "clock/code"]}, "products": {"directory": str(products)}}
        with RunningDaemon(tmp_path_factory.mktemp("daemon"), stations=stations, **sections) as daemon:
            for start in range(0, EPOCHS, 120):
                for name, stream in zip(NAMES, (first, second), strict=True):
                    stream.send(b"".join(chunk[name] for chunk in chunks[start : start + 120]))
                scrape = daemon.wait_for("epochs_total", 2 * (start + 119))
            assert daemon.stop() == 0
    return daemon.out, scrape


@pytest.mark.slow
def test_the_daemons_tracks_give_back_a_planted_delay(served):
    found = report("calibrate", served[0] / "cggtts/PTUM", served[0] / "cggtts/BKOK")
    for code in "GPS L3P", "GPS C1", "GPS P1", "GPS P2":
        assert found["codes"][code]["overall"]["internal_ns"] == pytest.approx(PLANTED_NS, abs=0.3)


def test_the_daemons_clock_file_calibrates_against_its_tracks(served):
    sides = served[0] / "clock/code/PTUM", served[0] / "cggtts/BKOK"
    found = report("calibrate", *sides, "--cable-i=50", "--reference-i=0")
    assert found["codes"]["GPS L3P"]["overall"]["internal_ns"] == pytest.approx(PLANTED_NS, abs=1)


def test_the_live_figures_are_those_of_the_clock_file(served):
    out, scrape = served
    clock = report("stability", out / "clock/code/BKOK", "--taus", "30,300")["clocks"]["BKOK"]
    for point in clock["deviations"]["tdev"]:
        live_s = scrape.total("clock_time_deviation_seconds", station="BKOK", tau=f"{point['tau_s']:g}")
        assert live_s == pytest.approx(point["value"], rel=0.02, abs=0)
    assert abs(scrape.total("clock_frequency_offset_ratio", station="BKOK", window="3600") - 2e-14) < 1e-12
    ours = [sample for sample in scrape.samples if "source" in sample.labels and "clock" in sample.name]
    assert {(sample.name, frozenset(sample.labels)) for sample in ours} <= documented_metrics()


def test_ppp_has_figures_of_its_own_which_are_withheld_while_too_short_or_stale(tmp_path):
    config = Config.model_validate({"stations": {"BKOK": {}}, "output": {"directory": str(tmp_path)}})
    engine = Engine(
        config, Products(), Workers.inline(), Journal(), live=True, features=all_features(live=True)
    )
    engine.add_station("BKOK", from_stream=True)
    engine.take("BKOK", SITES["BKOK"].info, None)
    engine.take("BKOK", simulated().epochs("BKOK")[0], None)
    feature, states = engine.feature(ClockStability), []
    for time_s in np.arange(0.0, 900, 30).tolist():
        solution = SimpleNamespace(time=AFTERNOON + time_s, clock_s=1e-9 * time_s, signals="", products="")
        feature._take_ppp("BKOK", solution)
        states.append(feature.snapshot()["BKOK", "ppp"])
    assert states[0] == "too_short"
    assert states[-1].frequency_offsets[3600] == pytest.approx(1e-9, rel=1e-9, abs=0)
    engine.stations["BKOK"].status.arrived_s -= 1000
    assert feature.snapshot()["BKOK", "ppp"] == "stale"
    engine.close()
