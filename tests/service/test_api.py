"""The routes under /api/v1, over loopback."""

import asyncio
import logging
import re
import subprocess
import threading
from contextlib import asynccontextmanager

import aiohttp
import numpy as np
import pytest
from blockbuster import blockbuster_ctx

from gnssd.core.ephemeris import KlobucharSet
from gnssd.core.geodesy import to_geodetic
from gnssd.core.maps import TecMap
from gnssd.formats.ionex.read import read_ionex
from gnssd.formats.reading import Reading
from gnssd.formats.rinex.read_navigation import read_navigation
from gnssd.runtime.workers import Worker
from gnssd.service.api.answers import Answers
from gnssd.service.api.routes import MOST_WAITING
from gnssd.service.http import serve_http
from gnssd.service.metrics import Metrics
from tests.support.daemon import HOST
from tests.support.manual import page
from tests.support.pipeline import process
from tests.support.served import ROVER, live_engine, run, silence
from tests.support.simulated import AFTERNOON, SITES

RAY = "lat_deg=14&lon_deg=100.5&azimuth_deg=135&elevation_deg=40"
PRODUCTS = "klobuchar", "navigation", "ionex", f"delay?{RAY}"


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    """Its map is of 06:40, and its stations are at 06:42."""
    return live_engine(tmp_path_factory.mktemp("out"))


@asynccontextmanager
async def client(engine):
    async with (
        serve_http((HOST, 0), Metrics(engine, {}, Worker()), lambda: True) as port,
        aiohttp.ClientSession(f"http://{HOST}:{port}") as session,
    ):

        async def get(route):
            response = await session.get(f"/api/v1/{route}")
            is_json = response.content_type == "application/json"
            response.body = await (response.json() if is_json else response.text())
            return response

        yield get


async def ask(engine, route):
    async with client(engine) as get:
        return await get(route)


def read(reader, text, engine):
    return list(reader(text.splitlines(), Reading("answer", engine.products.leaps, engine.products.channels)))


@pytest.mark.slow
async def test_the_set_comes_as_json_in_physical_units_and_as_bytes(engine):
    answer = (await ask(engine, "klobuchar")).body
    assert (answer["gps_time"], answer["valid_until"]) == ("2024-03-20T06:40:00", "2024-03-20T06:55:00")
    assert (answer["age_s"], answer["source"]) == (120, "refit")
    assert tuple(answer["alpha"] + answer["beta"]) == engine.products.refit.coefficients
    scales = 2.0 ** np.array([-30, -27, -24, -24, 11, 14, 16, 16])
    assert list(scales * answer["bytes"]) == answer["alpha"] + answer["beta"]
    assert answer["errors"]["broadcast"] == {"position_m": None, "dstec_tecu": None}


@pytest.mark.parametrize("version", ["3.05", "4.02"])
async def test_the_navigation_file_has_the_set_and_the_valid_ephemerides(engine, version):
    text = (await ask(engine, f"navigation?version={version}")).body
    records = read(read_navigation, text, engine)
    *ephemerides, klobuchar = sorted(records, key=lambda record: isinstance(record, KlobucharSet))
    assert text.split()[0] == version
    assert klobuchar.coefficients == pytest.approx(engine.products.refit.coefficients, rel=1e-4)
    assert {e.sat for e in ephemerides} >= set(run().epochs(ROVER)[-1].sat)


async def test_the_ionex_file_has_the_map_and_its_forecasts(engine):
    response = await ask(engine, "ionex")
    maps = [record for record in read(read_ionex, response.body, engine) if isinstance(record, TecMap)]
    assert response.content_disposition.filename == "gsdr0800.24i"
    assert [m.time - AFTERNOON for m in maps] == [2400, 2700, 3000, 3300]
    assert maps[0].tecu == pytest.approx(engine.latest_map.tec_map.tecu, abs=0.1)
    assert 0 < np.abs(maps[1].tecu - maps[0].tecu).mean() < 2


async def test_the_days_file_is_the_archives_even_when_the_map_is_stale(engine, monkeypatch):
    silence(engine, monkeypatch)
    archived = engine.config.output.directory / "ionex/gsdr0800.24i"
    assert (await ask(engine, "ionex/day")).body == archived.read_text()


async def test_a_days_file_that_is_not_written_is_not_found(engine, tmp_path, monkeypatch):
    for output in {"directory": tmp_path}, {"folders": []}:
        update = {"output": engine.config.output.model_copy(update=output)}
        monkeypatch.setattr(engine.context, "config", engine.config.model_copy(update=update))
        response = await ask(engine, "ionex/day")
        assert (response.status, response.body["reason"]) == (404, "not_written")


def test_rtklib_positions_a_rover_with_the_served_files_alone(engine, program, tmp_path):
    for route, name in ("navigation", "served.rnx"), ("ionex", "served.24i"):
        (tmp_path / name).write_text(asyncio.run(ask(engine, route)).body)
    (tmp_path / "r.rtcm3").write_bytes(run().capture(ROVER))
    convert = ["-r", "rtcm3", "-tr", "2024/03/20", "06:00:00", "-v", "3.04", "-o", "r.obs", "r.rtcm3"]
    subprocess.run([program("convbin"), *convert], cwd=tmp_path, check=True, capture_output=True)

    def error_m(ionosphere, navigation="served.rnx"):
        (tmp_path / "conf").write_text(
            f"pos1-ionoopt={ionosphere}\npos1-tropopt=saas\npos1-elmask=15\npos1-navsys=9\n"
            "out-solformat=xyz\nfile-ionofile=served.24i\n"
        )
        options = ["-k", "conf", "-ts", "2024/03/20", "06:41:00", "-o", "pos", "r.obs", navigation]
        subprocess.run([program("rnx2rtkp"), *options], cwd=tmp_path, check=True, capture_output=True)
        positions_m = np.loadtxt(tmp_path / "pos", comments="%", usecols=(2, 3, 4))
        assert len(positions_m) == 2
        return np.linalg.norm(positions_m - SITES[ROVER].position_m, axis=1).mean()

    lines = (tmp_path / "served.rnx").read_text().splitlines(keepends=True)
    (tmp_path / "bare.rnx").write_text("".join(line for line in lines if "IONOSPHERIC CORR" not in line))
    # Without a set in the file, RTKLIB takes one of 2004.
    assert max(error_m("brdc"), error_m("ionex-tec")) < error_m("brdc", "bare.rnx") / 2

    recipe = re.search(r"^printf .* > rover.conf\nrnx2rtkp .*", page("http"), re.MULTILINE)[0]
    for name, target in ("now.rnx", "served.rnx"), ("rover.obs", "r.obs"):
        (tmp_path / name).symlink_to(target)
    printed = subprocess.run(recipe, shell=True, cwd=tmp_path, check=True, capture_output=True, text=True)
    height_m = float(printed.stdout.splitlines()[-1].split()[4])
    assert height_m == pytest.approx(to_geodetic(SITES[ROVER].position_m).height_m, abs=3)


async def test_the_delay_is_the_true_one_within_its_sigma(engine):
    site, step = SITES[ROVER], run().steps[-1]
    sample = process(run(), ROVER, clock=False, tracks=False)[-1].tec
    truth = dict(zip(step.epochs[ROVER].sat, step.truths[ROVER].slant_tecu, strict=True))
    directions_deg = np.degrees([sample.rays.azimuth_rad, sample.rays.elevation_rad]).T
    scores = []
    async with client(engine) as get:
        for sat, (azimuth, elevation) in zip(sample.sat, directions_deg, strict=True):
            place = f"lat_deg={site.lat_deg}&lon_deg={site.lon_deg}"
            answer = (await get(f"delay?{place}&azimuth_deg={azimuth}&elevation_deg={elevation}")).body
            scores.append((answer["delay_m"] - 0.16237 * truth[sat]) / answer["delay_sigma_m"])
            assert answer["delay_sigma_m"] < answer["delay_m"] / 10
    assert (answer["gps_time"], answer["map_gps_time"]) == ("2024-03-20T06:42:00", "2024-03-20T06:40:00")
    assert np.abs(scores).max() < 3


async def test_the_delay_follows_the_frequency_and_the_time(engine):
    async with client(engine) as get:
        extras = "", "&frequency_mhz=1176.45", "&gps_time=2024-03-20T06:54:00"
        l1, l5, later = [(await get(f"delay?{RAY}{extra}")).body for extra in extras]
    assert l5["delay_m"] / l1["delay_m"] == pytest.approx((154 / 115) ** 2, rel=1e-3)
    assert l5["stec_tecu"] == l1["stec_tecu"]
    assert 0 < abs(later["stec_tecu"] - l1["stec_tecu"]) < 5


@pytest.mark.parametrize(
    ("route", "status", "text"),
    [
        ("delay", 400, "lat_deg: is missing (give a number from -90 to 90)"),
        (f"delay?{RAY}&lat_deg=15", 400, "lat_deg: is given twice"),
        (f"delay?{RAY}&az=1", 400, 'unknown parameter "az" (use lat_deg, lon_deg, '),
        ("klobuchar?<b>", 400, 'unknown parameter "<b>" (this route takes none)'),
        *(
            (f"delay?{RAY.replace('=14', f'={value}')}", 400, "lat_deg: must be a number from -90 to 90")
            for value in ("91", "nan", "1e999", "", "14,5", "1_4", "14N", "9" * 5000)
        ),
        (f"delay?{RAY.replace('=40', '=-1')}", 400, "elevation_deg: must be a number from 0 to 90"),
        (f"delay?{RAY}&frequency_mhz=1575420000", 400, "frequency_mhz: must be a number from 100 to 100000"),
        (f"delay?{RAY}&gps_time=2024-03-20T06:41:00Z", 400, "gps_time: must be GPS time without a zone"),
        ("navigation?version=2.11", 400, 'version: must be 3.05 or 4.02, not "2.11"'),
        (f"delay?{RAY}&gps_time=0001-01-01", 422, "serves 2024-03-20T06:25:00 to 2024-03-20T06:55:00"),
        (f"delay?{RAY.replace('=14', '=50')}", 422, "from the nearest station, and the map reaches 17"),
        ("klobucher", 404, "/api/v1/klobuchar, "),
    ],
    ids=lambda value: str(value)[-30:],
)
async def test_a_bad_request_is_told_what_is_wrong(engine, route, status, text):
    response = await ask(engine, route)
    assert response.status == status
    assert text in response.body["error"]
    assert len(response.body["error"]) < 200


async def test_products_are_withheld_with_a_reason(engine, tmp_path, monkeypatch):
    silence(engine, monkeypatch)
    for source, reason, routes in (
        (engine, "stale", PRODUCTS),
        (live_engine(tmp_path, 0), "no_tec", (*PRODUCTS, "ionex/day")),
    ):
        for response in [await ask(source, route) for route in routes]:
            assert (response.status, response.body["reason"]) == (503, reason)
            assert response.headers["Retry-After"] == "30"


async def test_every_listed_route_answers_without_blocking_the_loop(engine):
    async with client(engine) as get:
        with blockbuster_ctx("gnssd"):
            for path, names in (await get("")).body["routes"].items():
                route = path.removeprefix("/api/v1").lstrip("/")
                query = RAY if "lat_deg" in names else "name=BKOK" if "name" in names else ""
                assert (await get(f"{route}?{query}")).status == 200


async def test_a_crowd_is_turned_away_and_does_not_hold_up_the_metrics(engine, monkeypatch):
    free = threading.Event()
    monkeypatch.setattr(Answers, "klobuchar", lambda *_: {"free": free.wait(60)})
    async with client(engine) as get:
        crowd = [asyncio.create_task(get("klobuchar")) for _ in range(MOST_WAITING + 1)]
        try:
            assert (await next(asyncio.as_completed(crowd))).status == 429
            assert "gnssd_vtec_misfit_tecu" in (await get("../../metrics")).body
        finally:
            free.set()
        assert [response.status for response in await asyncio.gather(*crowd)].count(200) == MOST_WAITING


async def test_a_bug_in_a_route_is_counted_and_shows_the_client_no_traceback(tmp_path, monkeypatch):
    monkeypatch.setattr(Answers, "klobuchar", lambda *_: 1 / 0)
    response = await ask(engine := live_engine(tmp_path, 0), "klobuchar")
    assert (response.status, response.body["reason"]) == (500, "internal_error")
    assert engine.journal.counts() == {("network", "internal_error"): 1}


async def test_an_overlong_request_is_refused_without_a_traceback_in_the_log(engine, caplog):
    assert (await ask(engine, f"delay?{'x' * 9000}")).status == 400
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
