"""Live links and the steering warning, on simulated streams. BKOK and PTUM share a maser; CHPN steers."""

from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import ValidationError

from gnssd.config import Config
from gnssd.config.plan import warnings
from gnssd.core.signals import System
from gnssd.core.time import GpsTime
from gnssd.features import links
from gnssd.features.cggtts import SteeringWatch
from gnssd.features.ppp import PppSolutions
from gnssd.runtime.metrics_page import Page
from tests.support.daemon import RunningDaemon, Stream
from tests.support.manual import documented_metrics
from tests.support.replay import replay
from tests.support.simulated import NOISELESS, simulated
from tests.support.tables import read_table

START = GpsTime.from_mjd(60600, 14 * 60)
NAMES = "BKOK", "PTUM", "CHPN"


@pytest.fixture(scope="module")
def run():
    return simulated(NAMES, 1800, start=START, systems=(System.GPS, System.GALILEO), **NOISELESS)


@pytest.fixture
def replayed(run, tmp_path):
    def make(pairs, **stations):
        for name in NAMES:
            (tmp_path / name).write_bytes(run.capture(name))
        files = (f"{name}={tmp_path / name}" for name in NAMES)
        return replay(tmp_path / "out", *files, config={"links": pairs, "stations": stations}, only="link")

    return make


def samples(feature):
    feature.add_metrics(page := Page())
    return [sample for family in page.families.values() for sample in family.samples]


def reasons(feature):
    return {s.labels["method"]: s.labels["reason"] for s in samples(feature) if "reason" in s.labels}


@pytest.mark.slow
def test_the_daemon_links_two_clocks_though_one_stream_lags(run, tmp_path):
    with Stream(run.capture("BKOK")) as first, Stream() as second:
        stations = {"BKOK": {"source": first.url}, "CHPN": {"source": second.url}}
        with RunningDaemon(tmp_path, stations=stations, links=[["CHPN", "BKOK"]]) as daemon:
            scrape = daemon.wait_for("epochs_total", 60)
            assert scrape.labels("link_withheld", "reason") == {"no_data"}
            second.send(run.capture("CHPN"))
            scrape = daemon.wait_for("link_values_total", 4, method="all-in-view")
            assert daemon.stop() == 0
    truths = zip(run.truths("CHPN"), run.truths("BKOK"), strict=True)
    true_s = np.mean([a.clock_s - b.clock_s for a, b in truths][33:59])
    for method in "common-view", "all-in-view":
        live_s = scrape.total("link_difference_seconds", link="CHPN-BKOK", method=method, signal="GPS L3P")
        assert live_s == pytest.approx(true_s, abs=1.5e-9)
        table = read_table(daemon.out / f"link/CHPN-BKOK/{method}_GPSL3P")
        assert table["difference_ns"][1:] == pytest.approx([live_s * 1e9], abs=1e-3)
    assert [scrape.total("clock_steered", station=name) for name in ("BKOK", "CHPN")] == [0, 1]
    assert daemon.log.count("steers its clock") == daemon.log.count("CHPN: the stream says that") == 1


@pytest.mark.slow
def test_a_configured_delay_moves_the_link_and_an_old_value_is_withheld(replayed, tmp_path, monkeypatch):
    replayed([["PTUM", "BKOK"]])
    engine = replayed([["BKOK", "PTUM"]], PTUM={"timing": {"cable_delay_ns": 100}})
    back, there = (
        read_table(tmp_path / f"out/link/{pair}/common-view_GALL3E")["difference_ns"]
        for pair in ("PTUM-BKOK", "BKOK-PTUM")
    )
    assert there + back == pytest.approx([100, 100], abs=1e-3)
    feature = engine.feature(links.Links)
    assert list(feature.summary()) == ["Link BKOK-PTUM: 4 by common-view, 4 by all-in-view, 0 by ppp"]
    served = samples(feature) + samples(engine.feature(SteeringWatch))
    assert {(sample.name, frozenset(sample.labels)) for sample in served} <= documented_metrics()
    monkeypatch.setattr(links, "host", SimpleNamespace(monotonic=lambda: np.inf))
    assert reasons(feature) == {"common-view": "stale", "all-in-view": "stale", "ppp": "no_data"}


@pytest.mark.slow
def test_stations_without_a_signal_in_common_say_so(replayed):
    only = {"BKOK": {"timing": {"tracks": ["GPS L3P"]}}, "PTUM": {"timing": {"tracks": ["GAL L3E"]}}}
    feature = replayed([["BKOK", "PTUM"]], **only).feature(links.Links)
    assert reasons(feature)["all-in-view"] == "no_common_signal"


@pytest.mark.slow
def test_ppp_clocks_are_linked_only_on_one_time_scale(replayed, tmp_path):
    engine = replayed([["BKOK", "PTUM"]])
    feature = engine.feature(links.Links)

    def solve(name, second, clock_s, products="IGS"):
        solution = SimpleNamespace(time=START + second, system=System.GPS, clock_s=clock_s, products=products)
        for subscriber in engine.feature(PppSolutions)._subscribers:
            subscriber(name, solution)

    for second in range(1000):
        solve("PTUM", second, 2e-9)
    solve("BKOK", 0, 7e-9)
    assert reasons(feature) == {"ppp": "no_data"}  # too long ago to be kept
    solve("BKOK", 500.001, 7e-9)
    solve("BKOK", 501, 7e-9, products="GFZ")
    assert reasons(feature) == {"ppp": "different_time_scales"}
    feature.close()
    assert read_table(tmp_path / "out/link/BKOK-PTUM/ppp_GPS")["difference_ns"].tolist() == [5]


@pytest.mark.parametrize(
    ("pairs", "message"), [([["AAAA", "AAAA"]], "two different"), ([["AAAA", "BBBB"]] * 2, "given twice")]
)
def test_a_link_that_makes_no_sense_is_refused(pairs, message):
    with pytest.raises(ValidationError, match=message):
        Config(links=pairs)


def test_a_link_to_an_unknown_station_gives_a_warning():
    config = Config(links=[["AAAA", "BBBB"]], stations={"AAAA": {}})
    assert list(warnings(config)) == ["links: there is no station BBBB, so its links stay empty"]
