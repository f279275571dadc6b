"""The virtual base as the caster and `gnssd replay` use it."""

import asyncio
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from gnssd.cli import app
from gnssd.config import Config
from gnssd.core.errors import ConfigError
from gnssd.core.geodesy import Site
from gnssd.core.signals import System
from gnssd.core.station import StationInfo
from gnssd.engine.engine import Engine
from gnssd.features import vrs as virtual_bases
from gnssd.features.catalog import all_features
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.metrics_page import Page
from gnssd.runtime.workers import Workers
from tests.support import rtcm
from tests.support.manual import documented_metrics
from tests.support.simulated import SITES, simulated

NAMES = "BKOK", "KNBR", "PTUM"
PTUM = "14.043,100.714,-10"


def run():
    return simulated(NAMES, 900, 30, systems=(System.GPS,))


def near(name, east_m=0, north_m=0, up_m=0):
    site = Site(SITES[name].position_m)
    return site.ecef_m + np.array([east_m, north_m, up_m]) @ site.axes


class Live:
    """An engine whose host clock follows the data. PTUM is a monitor."""

    def __init__(self, folder, monkeypatch, **corrections):
        config = {"output": {"directory": folder, "folders": []}, "corrections": corrections}
        config = Config.model_validate(config | {"stations": {"PTUM": {"role": "monitor"}}})
        self.engine = Engine(
            config, Products(), Workers.inline(), Journal(), live=True, features=all_features(live=True)
        )
        self.bases, self.now_s = self.engine.feature(virtual_bases.VirtualBases), 0
        monkeypatch.setattr(virtual_bases, "host", SimpleNamespace(monotonic=lambda: self.now_s))
        for name in NAMES:
            self.engine.add_station(name, from_stream=True)
            self.engine.take(name, SITES[name].info, None)

    def play(self, first, end, names=NAMES):
        for n, step in enumerate(run().steps[first:end], first):
            self.now_s = 30 * n
            for name in names:
                for record in *step.ephemerides, step.epochs[name]:
                    self.engine.take(name, record, None)
        return self.bases

    def enter(self, rover_m, current=None):
        self.bases.open_place(place := self.bases.place_for(rover_m, current))
        return place

    def metrics(self):
        self.bases.add_metrics(page := Page())
        return [sample for family in page.families.values() for sample in family.samples]


@pytest.fixture
def live(tmp_path, monkeypatch):
    return Live(tmp_path, monkeypatch, max_virtual_bases=4)


def test_rovers_close_together_share_a_base_and_keep_it_while_they_stay_near(live):
    bases = live.play(0, 2)
    place = live.enter(near("PTUM"))
    assert place.site.ecef_m == pytest.approx(near("PTUM"), abs=1e-4)
    assert bases.place_for(near("PTUM", 900)) is place
    assert bases.place_for(near("PTUM", 1100)) is not place
    assert bases.place_for(near("PTUM", up_m=200)) is not place
    assert bases.place_for(near("PTUM", 2900), place) is place
    assert bases.place_for(near("PTUM", 3100), place).number != place.number


def test_a_rover_on_the_move_joins_no_base_of_another_source(live):
    live.play(0, 2)
    old, other, same = (live.enter(where) for where in (near("PTUM"), near("KNBR"), near("BKOK")))
    bases = live.play(2, 3)
    assert bases.place_for(near("BKOK", 10), old) is same
    assert bases.place_for(near("KNBR", 10), old) is not other


def test_each_refusal_has_its_reason(live):
    assert live.bases.place_for(near("PTUM")).reason == "no_station"
    bases = live.play(0, 2)
    for wild_m in (0, 0, 0), (np.nan,) * 3, near("PTUM", up_m=1e5):
        assert bases.place_for(wild_m).reason == bases.nearest_station(wild_m).reason == "bad_position"
    assert (
        bases.place_for(-near("PTUM")).reason == bases.nearest_station(-near("PTUM")).reason == "out_of_reach"
    )
    places = [live.enter(near("PTUM", 5000 * n)) for n in range(4)]
    assert bases.place_for(near("BKOK")).reason == "too_many_bases"
    assert bases.place_for(near("PTUM", 10)) is places[0]
    assert bases.place_for(near("BKOK"), places[0]).number
    counts = {s.labels["reason"]: s.value for s in live.metrics() if "refusals" in s.name}
    assert counts == {"no_station": 1, "bad_position": 3, "out_of_reach": 1, "too_many_bases": 1}


def test_a_monitor_is_never_a_source_and_a_silent_station_is_reported(live):
    assert live.play(0, 3).nearest_station(near("PTUM")) == "BKOK"
    live.enter(near("PTUM"))
    assert live.play(3, 6, ["KNBR", "PTUM"]).nearest_station(near("PTUM"), "BKOK") == "KNBR"
    assert live.engine.journal.counts()["BKOK", "unfit_source"] == 1
    samples = live.metrics()
    assert {(s.name, frozenset(s.labels)) for s in samples} <= documented_metrics()
    assert {s.labels["station"]: s.value for s in samples if s.name.endswith("places")} == {
        "BKOK": 0,
        "KNBR": 1,
    }
    assert [s.labels["reason"] for s in samples if s.name == "gnssd_withheld"] == ["silent"]


def test_a_subscriber_gets_each_epoch_of_an_open_place_and_then_its_loss(live):
    async def scenario():
        data, losses = [], []
        live.play(0, 2).subscribe(lambda *each: data.append(each), lambda *each: losses.append(each))
        place, brief = live.enter(near("PTUM")), live.enter(near("KNBR"))
        live.enter(near("PTUM"))
        live.bases.close_place(place)
        live.play(2, 5).close_place(brief)
        await asyncio.sleep(0)
        assert [each for each, _ in data] == [place] * 3
        records = rtcm.decode(live.bases.greeting(place) + data[-1][1], run().steps[0].time)
        assert rtcm.only(StationInfo, records)[0].marker_m == pytest.approx(near("PTUM"), abs=1e-3)
        assert [epoch.time for epoch in rtcm.epochs(records)] == [run().steps[4].time]
        for live.now_s in range(125, 205, 5):
            assert not losses
            live.engine.pause("BKOK", 0)
            await asyncio.sleep(0)
        assert [(each, refusal.reason) for each, refusal in losses] == [(place, "no_station")]

    asyncio.run(scenario())


@pytest.fixture
def command(tmp_path):
    def call(place, names=("BKOK", "KNBR")):
        for name in names:
            (tmp_path / name).write_bytes(run().capture(name))
        files = [str(tmp_path / name) for name in names]
        options = "--out", str(tmp_path / "out"), "--only", "clock/code", "--virtual-base", place
        return CliRunner().invoke(app, ["replay", *files, *options], catch_exceptions=False).output

    return call


@pytest.mark.slow
def test_a_replay_writes_the_stream_once_and_mixes_no_places(tmp_path, command):
    assert "Virtual base: 30 epochs (30 from BKOK)" in command(PTUM)
    path = tmp_path / "out" / "corrections" / "virtual-base.rtcm3"
    records = rtcm.decode(first := path.read_bytes(), start=None)
    assert [epoch.time for epoch in rtcm.epochs(records)] == [step.time for step in run().steps]
    command(PTUM)
    with pytest.raises(ConfigError, match="is of another place"):
        command("14,100,0")
    assert path.read_bytes() == first


def test_a_replay_says_why_it_has_no_virtual_base(tmp_path, command):
    assert "No virtual base: the nearest healthy station is 1" in command("-22.7,-45.0,600", ["BKOK"])
    assert not list(tmp_path.rglob("virtual-base*"))


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ("52,4", "three numbers"),
        ("52,1,4,8,43,5", "three numbers"),
        ("52N,4E,0", "three numbers"),
        ("100.7,14,0", "the latitude, 100.7,"),
        ("14,nan,0", "the longitude"),
        ("14,100,6378137", "the height"),
    ],
)
def test_a_bad_place_is_refused_with_the_cause(command, place, cause):
    with pytest.raises(ConfigError, match=f"--virtual-base: .*{cause}"):
        command(place, ["BKOK"])
