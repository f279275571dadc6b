"""Corrections and products through a replay and the daemon."""

import asyncio
import os
import time as host
from dataclasses import replace
from itertools import takewhile

import pytest

from gnssd.config import Config
from gnssd.core.epoch import Epoch
from gnssd.core.errors import ConfigError
from gnssd.core.signals import System, sat_name
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S
from gnssd.engine.engine import Engine
from gnssd.features.catalog import all_features
from gnssd.formats.rtcm.encode_msm import MsmEncoder
from gnssd.formats.rtcm.station import encode_date, encode_descriptors, encode_position
from gnssd.formats.sp3 import read_sp3
from gnssd.ingest.files import read_lines, read_records
from gnssd.ingest.product_folder import ProductFolder
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Workers
from tests.support.casters import CannedCaster, serving
from tests.support.daemon import RunningDaemon
from tests.support.product_text import read, sp3
from tests.support.replay import replay
from tests.support.rinex_text import as_bytes, only
from tests.support.simulated import AFTERNOON, simulated
from tests.support.ssr import ESBC_START, derived, esbc_files, iod, message, ppp_clocks_ns, products_in

RUN = simulated(duration_s=900, systems=(System.GPS,))
UNCONVERGED = {"ppp": {"write_unconverged": True}}


def corrections(first_s, last_s):
    """Of zero, since the simulator's satellites fly their broadcast orbits."""
    steps = [step for step in RUN.steps if first_s <= step.time - AFTERNOON <= last_s]
    return b"".join(
        message("combined", step.time, {sat_name(e.sat): {"iod": iod(e)} for e in step.ephemerides})
        for step in steps
    )


def replayed(folder, captures, **options):
    for name, content in {"BKOK": RUN.capture("BKOK"), **captures}.items():
        (folder / name).write_bytes(content)
    files = [folder / name for name in ("BKOK", *captures)]
    return replay(
        folder / "out", *files, only="position,clock", config={"stations": {"BKOK": UNCONVERGED}}, **options
    )


def test_a_replay_has_ppp_only_from_the_first_correction_until_they_are_stale(tmp_path, caplog):
    engine = replayed(tmp_path, {"one.rtcm3": corrections(120, 300), "two.rtcm3": corrections(720, 900)})
    seconds = [time - AFTERNOON for time in ppp_clocks_ns(tmp_path / "out")]
    assert seconds == [*range(120, 391, 30), *range(720, 900, 30)]
    assert engine.stations.keys() == {"BKOK"}
    assert engine.stations["BKOK"].status.clock_values == len(RUN.steps)
    assert "SSR: it corrects no satellite at 2024-03-20T06:07:00: its corrections are stale" in caplog.text


def test_a_capture_named_for_its_mountpoint_is_of_the_centre_of_mass(tmp_path):
    engine = replayed(tmp_path, {"SSRC00ABC1_080.rtcm3": corrections(840, 900)})
    sky = engine.products.precise_sky(AFTERNOON + 870)
    assert (sky.producers[System.GPS], sky.at_phase_center.any()) == ("SSRC00ABC1 7/1", False)


def test_corrections_of_another_day_are_an_error(tmp_path):
    with pytest.raises(ConfigError, match="week of its corrections"):
        replayed(tmp_path, {"ssr": message("clock", AFTERNOON + DAY_S, {"G01": {}})})


def test_a_year_of_orbit_files_leaves_days_in_memory():
    config = Config.model_validate({"output": {"folders": ["state"]}})
    engine, [orbits] = (
        Engine(
            config, Products(), Workers.inline(), Journal(), live=False, features=all_features(live=False)
        ),
        read(read_sp3, sp3(range(3))),
    )
    for day in [*range(200), 90_000, *range(200, 365), *range(-50, 0)]:
        engine.take_products("products", [replace(orbits, start=orbits.start + day * DAY_S)])
    assert len(engine.products.precise) == 11 + 1  # and the one from the future


def test_files_written_long_before_the_newest_of_their_kind_are_not_read(tmp_path, caplog):
    caplog.set_level("INFO")
    for name, age_days in ("new", 400), ("recent", 420), ("old", 440):
        (tmp_path / name).write_bytes(as_bytes(sp3(range(3), agency=name[:3])))
        os.utime(tmp_path / name, (host.time() - age_days * DAY_S,) * 2)
    assert [orbits.producer for [orbits] in ProductFolder(tmp_path, Products()).read_changes()] == [
        "NEW",
        "REC",
    ]
    assert "passed over 1 files" in caplog.text


def esbc_stream(path, products, duration_s):
    records = read_records(path, products.leaps, products.channels)
    records = list(takewhile(lambda r: not isinstance(r, Epoch) or r.time < ESBC_START + duration_s, records))
    info, encoder = only(StationInfo, records)[0], MsmEncoder(1, 7, products.leaps)
    opening = (
        encode_date(1, ESBC_START, products.leaps) + encode_position(1, info) + encode_descriptors(1, info)
    )
    return opening + b"".join(encoder.encode(epoch[epoch.sat < 300]) for epoch in only(Epoch, records))


async def test_esbcs_products_as_a_stream_over_ntrip_give_the_clock_of_the_files(data, tmp_path):
    duration_s, files, folder = 8400, esbc_files(data), tmp_path / "products"

    def prepare():
        *orbits, clocks = sorted(files["precise"], key=lambda path: "CLK" in path.name)
        early = takewhile(lambda line: line[8:21] != "2020  6 25  3", read_lines(clocks))
        (tmp_path / "clocks").write_bytes(as_bytes(early))
        files["precise"] = [*orbits, tmp_path / "clocks"]
        products = products_in(*files["navigation"], *files["precise"])
        observed = esbc_stream(*files["observations"], products, duration_s)
        (tmp_path / "ESBC").write_bytes(observed)
        given = *files["navigation"], *files["models"]
        replay(tmp_path / "files", tmp_path / "ESBC", *given, *files["precise"], only="position")
        folder.mkdir()
        for path in given:
            (folder / path.name).symlink_to(path)
        date = encode_date(1, ESBC_START, products.leaps)  # which the host's clock tells in real time
        return observed, [date, *derived(products, ESBC_START, duration_s, igs=True)]

    def run(station_port, ssr_port):
        config = {
            "stations": {"ESBC": {"source": f"ntrip://127.0.0.1:{station_port}/ESBC"}},
            "products": {
                "directory": str(folder),
                "streams": {"GRG": {"source": f"ntrip://127.0.0.1:{ssr_port}/SSRC00GRG1"}},
            },
            "output": {"folders": ["position"]},
        }
        with RunningDaemon(tmp_path, **config) as daemon:
            daemon.wait_for("frames_total", len(corrected), station="GRG")
            loop.call_soon_threadsafe(corrections_are_there.set)
            scrape = daemon.wait_for("epochs_total", duration_s // 30)
            assert daemon.stop() == 0
        return scrape

    async def station(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"ICY 200 OK\r\n\r\n")
        await corrections_are_there.wait()  # hours pass in seconds here, so neither may outrun the other
        writer.write(observed)
        await reader.read()

    loop, corrections_are_there = asyncio.get_running_loop(), asyncio.Event()
    observed, corrected = await asyncio.to_thread(prepare)
    async with (
        serving(station) as one,
        serving(CannedCaster(b"ICY 200 OK\r\n\r\n" + b"".join(corrected))) as other,
    ):
        scrape = await asyncio.to_thread(run, one, other)
    live, filed = ppp_clocks_ns(tmp_path / "out"), ppp_clocks_ns(tmp_path / "files")
    errors_ns = [abs(live[time] - filed[time]) for time in filed if time >= ESBC_START + 7200]
    assert live.keys() == filed.keys()
    assert len(errors_ns) == 40
    assert max(errors_ns) < 0.05
    assert scrape.total("ssr_satellites", stream="GRG", system="GPS", state="corrected") > 10
    assert [sample.value for sample in scrape.select("ssr_age_seconds", part="clock")] == [0, 0, 0]
