"""gnssd.read, gnssd.read_observations and gnssd.replay."""

import datetime as dt
import gzip
import logging

import numpy as np
import pandas as pd
import pytest

import gnssd
from gnssd.core.signals import System
from gnssd.formats.rtcm.framer import Framer, frame, message_number
from tests.support import cggtts
from tests.support.rinex_text import as_bytes, observation_file
from tests.support.simulated import AFTERNOON, simulated

RUN = {"duration_s": 120, "systems": (System.GPS,)}


@pytest.fixture
def capture(tmp_path):
    path = tmp_path / "capture.bin"
    path.write_bytes(simulated(**RUN).capture("BKOK"))
    return path


@pytest.fixture
def undated(capture):
    """Observations alone, which tell no week."""
    payloads = [p for p in Framer().feed(capture.read_bytes()) if 1070 < message_number(p) < 1080]
    capture.write_bytes(gzip.compress(b"".join(map(frame, payloads))))
    return capture


def times(records):
    return [record.time for record in records if isinstance(record, gnssd.Epoch)]


@pytest.mark.parametrize(
    "start",
    [
        "2024-03-19",
        dt.date(2024, 3, 21),
        dt.datetime(2024, 3, 20, 1, tzinfo=dt.UTC),
        np.datetime64("2024-03-20T00:00:00.000000001"),
        pd.Timestamp("2024-03-20"),
        AFTERNOON,
    ],
)
def test_any_form_of_start_dates_a_compressed_capture(undated, start):
    assert times(gnssd.read(undated, start=start)) == [AFTERNOON + s for s in (0, 30, 60, 90)]


def test_a_capture_without_a_week_asks_for_start(undated, tmp_path):
    for call in (lambda: gnssd.read(undated), lambda: gnssd.replay(undated, tmp_path / "out")):
        with pytest.raises(gnssd.ConfigError, match=r'capture.bin: .* give start .* start="2023-07-25"'):
            call()


@pytest.mark.parametrize("start", ["yesterday", "1970-01-01", 20240320, pd.NaT])
def test_a_start_that_is_no_time_is_refused(capture, start):
    with pytest.raises(gnssd.ConfigError, match=r"start: .* is not a time"):
        gnssd.read(capture, start=start)


@pytest.mark.parametrize("content", [None, b"", b"plain words\n"])
def test_a_file_that_cannot_be_read_is_named_at_once(tmp_path, content):
    if content is not None:
        (tmp_path / "input").write_bytes(content)
    with pytest.raises(gnssd.FormatError) as caught:
        gnssd.read(tmp_path / "input")
    assert caught.value.file == str(tmp_path / "input")


def test_cggtts_gives_tracks_and_no_observations(tmp_path):
    (path := tmp_path / "tracks").write_text(cggtts.text(cggtts.line(refsys=-281)))
    assert [track.refsys_s for track in gnssd.read(path)] == pytest.approx([-28.1e-9])
    with pytest.raises(gnssd.FormatError, match="tracks: it holds no observations"):
        gnssd.read_observations(path)


def test_observations_are_a_row_per_epoch_satellite_and_signal(capture):
    table, sent = gnssd.read_observations(capture), simulated(**RUN).epochs("BKOK")
    assert table.gps_time.tolist() == [epoch.time.calendar() for epoch in sent for _ in epoch.sat]
    assert table.satellite.tolist() == [gnssd.sat_name(sat) for epoch in sent for sat in epoch.sat]
    assert table.signal[0] == "1C"
    assert table.code_m.to_numpy() == pytest.approx(np.concatenate([e.code_m for e in sent]), abs=0.01)


def test_a_table_of_a_damaged_file_comes_with_a_warning(tmp_path):
    (path := tmp_path / "cut.rnx").write_bytes(as_bytes(observation_file(epochs=3)[:-1]))
    with pytest.warns(UserWarning, match=r"cut\.rnx"):
        assert gnssd.read_observations(path).gps_time.nunique() == 2


@pytest.mark.parametrize("form", ["mapping", "lists", "text"])
async def test_a_replay_runs_silently_within_an_event_loop(capture, tmp_path, capfd, monkeypatch, form):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])  # as in a notebook
    (unused := tmp_path / "unused").write_text(cggtts.text(cggtts.line()))
    files = {
        "mapping": [{"NA": capture}, unused],
        "lists": {"NA": [str(capture), unused]},
        "text": (text for text in (f"NA={capture}", str(unused))),
    }[form]
    summary = gnssd.replay(files, tmp_path / "out", only=["clock/code"])
    assert capfd.readouterr() == ("", "")
    assert (summary.epochs, summary.files) == ({"NA": 4}, {"clock/code": 1})
    assert summary.notices[str(unused), "skipped"] == 1
    assert f"WARNING {unused}: skipped" in str(summary)
    assert "4 epochs, 4 clock values" in summary.text
    assert gnssd.open_results(summary).clocks().station.tolist() == ["NA"] * 4
    assert logging.getLogger("gnssd").handlers == []


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"files": []}, "^files: none is given"),
        ({"files": [3]}, "^3 is not a path"),
        ({"files": {"a/b": "file"}}, '^files: "a/b": a name is'),
        ({"files": "absent.rnx"}, "^absent.rnx: "),
        ({"only": ["tek"]}, '^only: unknown folder "tek"'),
        ({"config": "absent.yaml"}, "absent.yaml"),
        ({"virtual_base": (14, 100)}, "^virtual_base: .* is not a latitude"),
        ({"virtual_base": (100, 14, 0)}, "^virtual_base: the latitude, 100,"),
    ],
)
def test_a_bad_argument_of_a_replay_is_named(capture, tmp_path, arguments, cause):
    with pytest.raises(gnssd.GnssdError, match=cause):
        gnssd.replay(**{"files": capture, "out": tmp_path / "out"} | arguments)


def test_a_virtual_base_is_written_whatever_else_is_wanted(capture, tmp_path):
    gnssd.replay(capture, tmp_path / "out", only="tec", virtual_base=(13.7, 100.6, 10))
    assert times(gnssd.read(tmp_path / "out/corrections/virtual-base.rtcm3", start=AFTERNOON))
