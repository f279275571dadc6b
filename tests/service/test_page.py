"""The status page in headless Chromium."""

import re
from dataclasses import fields, replace
from importlib.resources import files

import aiohttp

from gnssd.caster import Rover
from gnssd.core.ephemeris import KlobucharSet
from gnssd.runtime.workers import Worker
from gnssd.service.http import serve_http
from gnssd.service.metrics import Metrics
from tests.support.browser import browser
from tests.support.daemon import HOST
from tests.support.served import live_engine

MARKUP = "<img src=x onerror=alert(1)><b>"
COLOURS = """(map => new Set(new Uint32Array(
    map.getContext("2d").getImageData(0, 0, map.width, map.height).data.buffer)).size
)(document.getElementById("map"))"""


def text_of(selector):
    return f"document.querySelector('{selector}')?.textContent"


async def test_the_page_draws_the_network_and_keeps_markup_as_text(program, tmp_path):
    chromium, engine = program("chromium"), live_engine(tmp_path, steps=25)
    engine.products.add(KlobucharSet((2e-8, 0, 0, 0, 1e5, 0, 0, 0)))
    status = engine.stations["NKRM"].status
    status.info = replace(status.info, antenna_type=MARKUP, receiver_type=MARKUP)
    blank = dict.fromkeys(field.name for field in fields(Rover))
    rovers = [Rover(**blank | {"mountpoint": "NEAR", "agent": MARKUP, "connected_s": 5, "bytes_sent": 1000})]
    async with browser(chromium, tmp_path / "profile") as tab:
        async with serve_http((HOST, 0), Metrics(engine, {}, Worker()), lambda: True, lambda: rovers) as port:
            await tab.resize(360, 800)
            await tab.call("Page.navigate", url=(url := f"http://{HOST}:{port}/"))
            await tab.until(text_of("#refit table"))
            assert await tab.value(text_of("#verdict")) == "Healthy"
            assert await tab.value(COLOURS) > 100
            assert "2.00e-8" in await tab.value(text_of("#refit"))
            await tab.value("document.querySelector('[value=broadcast_tecu]').click()")
            assert "broadcast Klobuchar set at 06:20" in await tab.value(text_of("#map-note"))
            await tab.value("document.getElementById('station-NKRM').click()")
            await tab.until(f"{text_of('#station h2')} == 'NKRM'")
            assert await tab.value("document.querySelectorAll('.sky .dot').length") > 10
            for part in "#station", "#rovers":
                assert MARKUP in await tab.value(text_of(part))
            assert await tab.value("document.querySelectorAll('main img').length") == 0
            assert await tab.value("document.documentElement.scrollWidth <= innerWidth")
            assert tab.complaints == []
            assert all(asked.startswith(url) for asked in tab.requests)
        await tab.until(f"{text_of('#verdict')} == 'No answer from the daemon'")


async def test_every_file_that_the_page_names_is_served_under_a_strict_policy(tmp_path):
    sources = "".join(file.read_text() for file in files("gnssd.service.page").iterdir() if file.is_file())
    paths = {"/", *(f"/page/{name}" for name in re.findall(r'"(?:page|\.)/(\w+\.\w+)"', sources))}
    metrics = Metrics(live_engine(tmp_path, steps=0), {}, Worker())
    async with (
        serve_http((HOST, 0), metrics, lambda: True) as port,
        aiohttp.ClientSession(f"http://{HOST}:{port}") as session,
    ):
        for path in paths:
            response = await session.get(path)
            assert response.status == 200
            assert response.headers["Content-Security-Policy"].startswith("default-src 'none';")
        assert (await session.get("/page/__init__.py")).status == 404
    assert len(paths) > 10
