"""The VTEC stream and the u-blox frame, live and in a replay."""

from dataclasses import replace

import hatanaka
import numpy as np
import pytest
from pyrtcm import RTCMReader

from gnssd.core.maps import TecMap
from gnssd.core.time import WEEK_S
from gnssd.features.broadcasts import Broadcasts
from gnssd.formats import refit_sets
from gnssd.formats.ionex.read import read_ionex
from gnssd.formats.reading import Reading
from gnssd.models.shell import unit_vectors
from gnssd.models.vtec import vertical_tecu
from gnssd.runtime.metrics_page import Page
from tests.support.replay import replay
from tests.support.served import STATIONS, live_engine, run, silence
from tests.support.vtec import vtec_models


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    vtec = {"degree": 12, "provider_id": 300, "solution_id": 2}
    return live_engine(tmp_path_factory.mktemp("out"), 23, corrections={"vtec": vtec})


def metrics(engine):
    engine.feature(Broadcasts).add_metrics(page := Page())
    return {name.removeprefix("gnssd_"): family.samples[0] for name, family in page.families.items()}


def assert_withheld(engine, reason):
    broadcasts = engine.feature(Broadcasts)
    assert broadcasts.vtec_frames() == broadcasts.klobuchar_frame() == b""
    assert metrics(engine).keys() == {"vtec_messages_total", "withheld"}
    assert metrics(engine)["withheld"].labels == {"station": "", "product": "vtec", "reason": reason}


def stream_errors_tecu(out, engine):
    """By message, the RMS against the IONEX file's nodes within 11 degrees of a station."""
    (path,), products = (out / "ionex").iterdir(), engine.products
    records = read_ionex(path.read_text().splitlines(), Reading(path.name, products.leaps, products.channels))
    maps = [record for record in records if isinstance(record, TecMap)]
    models = vtec_models((out / "corrections/vtec.rtcm3").read_bytes())
    assert models[::2] == models[1::2]
    errors = []
    for model, tec_map in zip(models[::2], maps, strict=True):
        assert model.week_s == tec_map.time.seconds % WEEK_S
        lat, lon = np.radians(np.meshgrid(tec_map.grid.lats_deg, tec_map.grid.lons_deg, indexing="ij"))
        near = (unit_vectors(lat, lon) @ products.field.activity.places.T).max(-1) > np.cos(np.radians(11))
        tecu = vertical_tecu(model.layers[0], lat[near], lon[near], tec_map.time)
        errors.append(np.sqrt(np.mean((tecu - tec_map.tecu[near]) ** 2)))
    return np.array(errors)


@pytest.mark.slow
def test_both_messages_carry_the_configured_names_and_the_stated_quality(engine):
    frames = engine.feature(Broadcasts).vtec_frames()
    igs, rtcm = (RTCMReader.parse(frame) for frame in (frames[:357], frames[357:]))
    assert (igs.identity, rtcm.identity) == ("4076_201", "1264")
    assert (engine.latest_map.field.time.week_s, 300, 2) == (igs.IDF003, igs.IDF008, igs.IDF009)
    assert pytest.approx(metrics(engine)["vtec_quality_tecu"].value, abs=0.03) == igs.IDF041
    assert metrics(engine)["vtec_misfit_tecu"].value < 1
    assert metrics(engine)["vtec_messages_total"].value == engine.context.maps_issued


def test_the_ubx_frame_is_that_of_the_issued_set(engine):
    assert engine.feature(Broadcasts).klobuchar_frame() == refit_sets.klobuchar_frame(
        engine.products.refit.coefficients
    )


def test_nothing_is_sent_before_the_first_map(tmp_path):
    assert_withheld(live_engine(tmp_path, 0), "no_tec")


def test_nothing_is_sent_once_the_stations_are_silent(engine, monkeypatch):
    silence(engine, monkeypatch)
    assert_withheld(engine, "stale")


def test_nothing_is_sent_once_the_data_has_left_the_map_behind(engine, monkeypatch):
    for status in (station.status for station in engine.stations.values()):
        monkeypatch.setattr(status, "epoch", replace(status.epoch, time=engine.latest_map.field.time + 900))
    assert_withheld(engine, "stale")


def test_a_map_whose_uncertainty_the_message_cannot_state_is_withheld(engine):
    broadcasts, result = Broadcasts(engine.context), engine.latest_map
    activity = replace(result.field.activity, roughness_tecu=np.full(len(STATIONS), 30.0))
    broadcasts.take_map(result)
    assert broadcasts.vtec_frames()
    broadcasts.take_map(replace(result, field=replace(result.field, activity=activity)))
    broadcasts.add_metrics(page := Page())
    assert broadcasts.vtec_frames() == b""
    assert page.families["gnssd_withheld"].samples[0].labels["reason"] == "uncertain"


@pytest.mark.slow
def test_a_replay_writes_each_map_once_however_often_it_is_run(tmp_path):
    (capture := tmp_path / "BKOK.rtcm3").write_bytes(b"".join(chunk["BKOK"] for chunk in run().chunks[:23]))
    engine = replay(out := tmp_path / "out", capture, only="corrections,ionex")
    assert stream_errors_tecu(out, engine).max() < 1
    assert next(engine.feature(Broadcasts).summary()).startswith(
        f"VTEC messages: {engine.context.maps_issued}, "
    )

    whole = (path := out / "corrections/vtec.rtcm3").read_bytes()
    path.write_bytes(whole[:-100])
    replay(out, capture, only="corrections")
    assert vtec_models(path.read_bytes()) == vtec_models(whole)


def test_the_stream_matches_the_map_of_a_real_morning(data, tmp_path):
    folder = data / "networks/seasia-2020-303"
    files = folder / "ANMG00MYS_R_20203030000_01D_30S_GO.crx.gz", folder / "brdc3030.20n.gz"
    lines = hatanaka.decompress(files[0]).decode().partition("> 2020 10 29  2  0")[0]
    (cut := tmp_path / "ANMG.rnx").write_text(lines)
    errors = stream_errors_tecu(
        tmp_path / "out", replay(tmp_path / "out", cut, files[1], only="corrections,ionex")
    )
    assert 20 < len(errors) < 30
    assert errors.max() < 1
