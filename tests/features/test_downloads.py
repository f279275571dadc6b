"""Product downloads from a web server on loopback."""

import asyncio
import gzip
import logging
import ssl
from contextlib import asynccontextmanager

import pytest
import trustme
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from gnssd.config.plan import describe_plan
from gnssd.config.products import DownloadConfig
from gnssd.config.settings import load_config
from gnssd.core.errors import ConfigError
from gnssd.core.time import DAY_S, GpsTime
from gnssd.core.url_template import parse_url_template
from gnssd.features.downloads import Downloader, Pace
from gnssd.runtime.journal import Journal
from tests.support.casters import QUICK, running, until
from tests.support.manual import page
from tests.support.product_text import sp3
from tests.support.rinex_text import as_bytes

NOW = GpsTime.parse("2020-10-29T13:30")
ORBITS = as_bytes(sp3(range(3)))


class Archive:
    """Gives its `answers` in turn, then its files."""

    def __init__(self, files=None, *answers):
        self.files, self.answers, self.requests = files or {}, list(answers), []

    async def __call__(self, request):
        self.requests.append(request)
        if self.answers:
            answer = self.answers.pop(0)
            return await answer(request) if callable(answer) else answer
        if (body := self.files.get(request.path)) is None:
            return web.Response(status=404)
        etag = f'"{len(body)}"'
        if request.headers.get("If-None-Match") == etag:
            return web.Response(status=304)
        return web.Response(
            body=body, headers={"ETag": etag, "Last-Modified": "Thu, 29 Oct 2020 12:00:00 GMT"}
        )


class Job:
    def __init__(self, downloader):
        self.results, self.now = downloader.results, NOW
        self.run = lambda: downloader.run(lambda: self.now)

    async def reach(self, result, count=1):
        await until(lambda: self.results[result] >= count)


@asynccontextmanager
async def downloading(
    folder, archive, path="/a.sp3", *, login="", token=None, tls=None, again_s=0.02, **keys
):
    server = RawTestServer(archive)
    await server.start_server(ssl=tls, access_log=None)
    config = DownloadConfig.model_validate(
        {"url": f"{server.scheme}://{login}127.0.0.1:{server.port}{path}", **keys}
    )
    config = config.model_copy(update={"check_interval_s": again_s})
    try:
        async with running(
            Job(Downloader("IGS", config, token, folder, Journal(0), Pace(0.005, QUICK)))
        ) as job:
            yield job
    finally:
        await server.close()


def stored(folder):
    return {path.name: path.read_bytes() for path in folder.glob("IGS/*") if path.name != ".downloads.json"}


def test_fields_give_the_date_in_gps_time():
    url = parse_url_template("https://h/{yyyy}/{YY}{mm}{dd}/{doy}_{hh}/igs{week}{dow}.sp3?d={mjd}")
    assert url.at(NOW) == "https://h/2020/201029/303_13/igs21294.sp3?d=59151"


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("/{week}/X_{yyyy}{doy}.SP3", "X_2020303.SP3"),
        ("/{yyyy}/{doy}/brdc.rnx", "2020_303_brdc.rnx"),
        ("/get?day={mjd}&key=secret", "59151_get"),
        ("/..%2F..%2Figs20.atx", "_.._igs20.atx"),
    ],
)
def test_each_address_has_a_file_name_of_its_own_inside_the_folder(path, name):
    assert parse_url_template(f"http://h{path}").file_name(NOW) == name


@pytest.mark.parametrize(
    ("products", "message"),
    [
        ("{downloads: {A: {url: 'http://h/a'}}}", "products.downloads: needs products.directory"),
        ("{directory: p, downloads: {A: {}}}", "A.url: is missing"),
        ("{directory: p, downloads: {A: {url: 'ftp://u:secret@h/a'}}}", "must begin with http"),
        ("{directory: p, downloads: {A: {url: 'http://u:secret/x@h/a'}}}", "port is malformed"),
        ("{directory: p, downloads: {A: {url: 'http://h/{secret}'}}}", "unknown field"),
        ("{directory: p, downloads: {A: {url: 'http://h/{doy'}}}", "unknown field"),
        ("{directory: p, downloads: {A: {url: 'http://h/{week}/'}}}", "not a folder"),
        ("{directory: p, downloads: {A: {url: 'http://h/{hh}', look_back_days: 30}}}", "over 400 files"),
        ("{directory: p, downloads: {A: {url: 'https://h/a', login_server: 'http://g'}}}", "a server alone"),
        ("{directory: p, downloads: {A: {url: 'http://h/a', password_env: UNSET_X}}}", "A.password_env"),
    ],
)
def test_a_bad_download_is_explained_without_its_address(tmp_path, products, message):
    (tmp_path / "c").write_text(f"stations: {{A: {{source: 'tcp://127.0.0.1:1'}}}}\nproducts: {products}")
    with pytest.raises(ConfigError, match=f"c:2: .*{message}") as error:
        load_config(tmp_path / "c", live=True)
    assert "secret" not in str(error.value)


def test_the_plan_names_the_server_alone(tmp_path):
    (tmp_path / "c").write_text(
        "products: {directory: p, downloads: {A: {url: 'http://u:secret@h/a?k=secret'}}}"
    )
    assert "Download A: from http://h, checked every 900 s" in describe_plan(
        load_config(tmp_path / "c", live=False)
    )


async def test_the_newest_files_come_first_and_a_late_one_when_it_appears(tmp_path):
    archive = Archive({"/30306": ORBITS})
    async with downloading(tmp_path, archive, "/{doy}{hh}", every_h=6, look_back_days=0.5) as job:
        await job.reach("missing", 2)
        archive.files["/30312"] = gzip.compress(ORBITS)
        await job.reach("stored", 2)
    assert [request.path for request in archive.requests[:3]] == ["/30312", "/30306", "/30300"]
    assert stored(tmp_path) == {name[1:]: body for name, body in archive.files.items()}


async def test_a_file_is_fetched_again_only_when_it_has_changed_also_after_a_restart(tmp_path):
    archive = Archive({"/a.sp3": ORBITS})
    async with downloading(tmp_path, archive, again_s=99) as job:
        await job.reach("stored")
    async with downloading(tmp_path, archive) as job:
        await job.reach("unchanged")
        assert archive.requests[1].headers["If-Modified-Since"] == "Thu, 29 Oct 2020 12:00:00 GMT"
        archive.files["/a.sp3"] += b"\n"
        await job.reach("stored")
    assert stored(tmp_path) == {"a.sp3": ORBITS + b"\n"}


async def test_a_server_that_ignores_conditions_does_not_cause_a_rewrite(tmp_path):
    async with downloading(tmp_path, Archive(None, *(web.Response(body=ORBITS) for _ in "ab"))) as job:
        await job.reach("missing")
    assert (job.results["stored"], job.results["unchanged"]) == (1, 1)


async def broken_off(request):
    response = web.StreamResponse(headers={"Content-Length": "9999"})
    await response.prepare(request)
    await response.write(ORBITS[:200])
    request.transport.close()
    return response


async def endless(request):
    response = web.StreamResponse()
    await response.prepare(request)
    for _ in range(1000):
        await response.write(ORBITS)
    return response


@pytest.mark.parametrize(
    ("answer", "result", "cause"),
    [
        (broken_off, "failed", "broke off"),
        (endless, "unusable", "larger than max_size_mb"),
        ({"status": 500}, "failed", "status 500"),
        ({"status": 401}, "refused", "check the user name"),
        (
            {"status": 302, "headers": {"Location": "ftp://127.0.0.1/secret"}},
            "unusable",
            "cannot be followed",
        ),
        ({"text": "<html>log in</html>"}, "unusable", "web page"),
        ({"body": gzip.compress(ORBITS)[:-9]}, "unusable", "cut short"),
    ],
)
async def test_a_fault_leaves_the_good_file_and_no_secret_in_the_log(tmp_path, caplog, answer, result, cause):
    caplog.set_level(logging.DEBUG, "gnssd")
    archive = Archive({}, web.Response(body=ORBITS), answer if callable(answer) else web.Response(**answer))
    async with downloading(
        tmp_path, archive, "/a.sp3?key=secret", login="me:secret@", max_size_mb=0.01
    ) as job:
        await job.reach("missing")
    assert (job.results[result], stored(tmp_path)) == (1, {"a.sp3": ORBITS})
    assert cause in caplog.text
    assert "secret" not in caplog.text
    assert archive.requests[0].headers["Authorization"] == "Basic bWU6c2VjcmV0"


async def test_a_failure_is_tried_again_long_before_the_next_check(tmp_path):
    archive = Archive({"/a.sp3": ORBITS}, web.Response(status=502), web.Response(status=503))
    async with downloading(tmp_path, archive, again_s=900) as job:
        await job.reach("stored")


async def test_a_token_does_not_follow_a_redirection_to_another_server(tmp_path):
    mirror = Archive({"/b": ORBITS})
    async with RawTestServer(mirror) as server:
        archive = Archive({}, web.Response(status=302, headers={"Location": str(server.make_url("/b"))}))
        async with downloading(tmp_path, archive, token="secret") as job:
            await job.reach("stored")
    assert [each.requests[0].headers.get("Authorization") for each in (archive, mirror)] == [
        "Bearer secret",
        None,
    ]


@pytest.mark.parametrize("named", [True, False])
async def test_a_login_on_another_server_gets_the_password_only_if_it_is_named(tmp_path, caplog, named):
    seen = []

    async def login(request):
        seen.append(request.headers.get("Authorization"))
        back = {"Location": request.query["back"] + "?code=1"}
        return web.Response(status=302, headers=back) if seen[-1] else web.Response(status=401)

    async def archive(request):
        if request.cookies.get("session") == "open":
            return web.Response(body=ORBITS)
        if "code" in request.query:
            return web.Response(status=302, headers={"Location": "/a.sp3", "Set-Cookie": "session=open"})
        there = server.make_url("/oauth").with_query(back=str(request.url))
        return web.Response(status=302, headers={"Location": str(there)})

    async with RawTestServer(login) as server:
        keys = {"login_server": str(server.make_url(""))} if named else {}
        async with downloading(tmp_path, archive, login="me:secret@", **keys) as job:
            await job.reach("unchanged" if named else "refused")
    assert job.results["stored"] == named
    assert seen == ["Basic bWU6c2VjcmV0"] if named else not any(seen)
    assert ("password and login_server" in caplog.text) != named


@pytest.mark.parametrize(
    ("server", "username", "login_at"),
    [
        ("https://cddis.nasa.gov", "me", "https://urs.earthdata.nasa.gov"),
        ("https://cddis.nasa.gov", None, None),
        ("http://cddis.nasa.gov", "me", None),
        ("https://cddis.nasa.gov.example", "me", None),
    ],
)
def test_only_cddis_has_a_login_server_by_default(server, username, login_at):
    assert DownloadConfig.model_validate({"url": f"{server}/a", "username": username}).login_at == login_at


async def test_a_private_authority_needs_no_key_usage(tmp_path, program):
    """As `openssl req -x509` makes it. Python 3.13 refuses that by default."""
    for words in (
        "-subj /CN=own -keyout ca.key -out ca",
        "-subj /CN=host -keyout key -out cert -CA ca -CAkey ca.key -addext subjectAltName=IP:127.0.0.1",
    ):
        command = f"req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 {words}"
        made = await asyncio.create_subprocess_exec(program("openssl"), *command.split(), cwd=tmp_path)
        assert await made.wait() == 0
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    async with downloading(tmp_path, Archive({"/a.sp3": ORBITS}), tls=tls, ca_file=tmp_path / "ca") as job:
        await until(lambda: job.results["stored"] or job.results["refused"])
    assert not job.results["refused"]


@pytest.mark.parametrize(("trusted", "result"), [(True, "stored"), (False, "refused")])
async def test_https_needs_a_trusted_certificate(tmp_path, trusted, result):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    (authority if trusted else trustme.CA()).cert_pem.write_to_path(tmp_path / "ca")
    async with downloading(tmp_path, Archive({"/a.sp3": ORBITS}), tls=tls, ca_file=tmp_path / "ca") as job:
        await job.reach(result)


async def test_old_downloads_are_removed_and_other_files_are_not(tmp_path):
    archive = Archive({"/303": ORBITS, "/304": ORBITS})
    async with downloading(tmp_path, archive, "/{doy}", look_back_days=0, keep_days=0) as job:
        await job.reach("stored")
        (tmp_path / "IGS/own").write_bytes(b"")
        job.now += DAY_S
        await until(lambda: {path.name for path in tmp_path.glob("IGS/[!.]*")} == {"304", "own"})


async def test_a_wrong_address_and_a_folder_that_cannot_be_written_are_reported(tmp_path, caplog):
    (tmp_path / "IGS").write_bytes(b"")
    async with downloading(tmp_path, archive := Archive()) as job:
        await job.reach("missing")
        archive.files["/a.sp3"] = ORBITS
        await job.reach("failed")
        (tmp_path / "IGS").unlink()
        await job.reach("stored")
    assert "has none of the files, such as a.sp3" in caplog.text
    assert "cannot write to" in caplog.text


def test_the_manuals_archives_are_a_configuration(tmp_path):
    example = page("inputs").partition("## Downloads")[2].split("```")[1]
    (tmp_path / "c").write_text(example.removeprefix("yaml"))
    ultra = load_config(tmp_path / "c", live=False).products.downloads["ULTRA"].url
    assert ultra.at(GpsTime.parse("2024-09-03T06:00")).endswith(
        "/2330/IGS0OPSULT_20242470600_02D_15M_ORB.SP3.gz"
    )
