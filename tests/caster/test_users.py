"""Passwords, rights, uploads and TLS."""

import asyncio
import base64
import ssl
import subprocess
import threading

import aiohttp
import pytest
import trustme

from gnssd.caster.access import PasswordHash
from gnssd.caster.certificate import Certificate
from gnssd.core.address import Upload
from gnssd.core.errors import ConfigError
from tests.support.caster_rig import HOST, ICY, access, casting, nothing_blocks_or_fails_unseen, request, user  # noqa: F401
from tests.support.casters import PAYLOAD, Recorder, chunked, running, until
from tests.support.clock import skip
from tests.support.daemon import GNSSD

ANN = user("ann@example.org", "pä:ss", read=("CU*",))
BOB = user("bob", "word", read=("VRS",), upload=("BASE",))
AS_ANN = request("CUUT", "ann@example.org:pä:ss")
CHUNKED = "Transfer-Encoding: chunked\r\n"


@pytest.fixture
def hashed(monkeypatch):
    """The thread of each password check."""
    threads, matches = [], PasswordHash.matches

    def watched(self, password):
        threads.append(threading.current_thread())
        return matches(self, password)

    monkeypatch.setattr(PasswordHash, "matches", watched)
    return threads


def inlet(rig, **settings):
    rig.inlets["BASE"] = source = Recorder(Upload(), **settings)
    return running(source)


def test_the_hash_is_that_of_rfc_7914():
    text = "scrypt:16384:8:1$SodiumChloride$7023bdcb3afd7348461c06cd81fd38ebfda8fbba904f8e3ea9b543f6545da1f2"
    known = PasswordHash.parse(text)
    assert (known.matches("pleaseletmein"), known.matches("pleaseletmeiN"), known.format()) == (
        True,
        False,
        text,
    )
    assert PasswordHash.of("a") != PasswordHash.of("a")


@pytest.mark.parametrize("cost", ["1000:8:1", "1:8:1", "1048576:8:1", "65536:1:1", "16384:8:99"])
def test_a_hash_that_cannot_be_checked_cheaply_is_refused(cost):
    with pytest.raises(ValueError, match="cost"):
        PasswordHash.parse(f"scrypt:{cost}$saltsalt${'0' * 64}")


def test_the_password_command_hashes_what_is_piped_to_it():
    made = subprocess.run([*GNSSD, "password"], input="secret\r\n".encode("utf-16"), capture_output=True)
    assert PasswordHash.parse(made.stdout.decode()).matches("secret")
    empty = subprocess.run([*GNSSD, "password"], input=b"\n", capture_output=True)
    assert (empty.returncode, empty.stdout) == (78, b"")


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("login", "status", "kind"),
    [
        (None, 401, "no_login"),
        ("ann@example.org:wrong", 401, "bad_login"),
        ("ann@example.org:word", 401, "bad_login"),
        ("nobody:pä:ss", 401, "bad_login"),
        ("bob:word", 403, "forbidden"),
    ],
)
async def test_a_refused_login_gets_no_byte_of_data(version, login, status, kind):
    async with casting(access(ANN, BOB)) as rig:
        rig.mount.greeting = lambda: PAYLOAD
        head, body = (await rig.ask(request("CUUT", login, version))).decode("ascii").split("\r\n\r\n")
        assert head.startswith(f"HTTP/1.{version - 1} {status} ")
        assert ("WWW-Authenticate: Basic" in head) == (status == 401)
        assert (len(body.splitlines()), rig.mount.joins, rig.turned_away) == (1, 0, {kind: 1})


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
async def test_an_independent_client_logs_in(encoding):
    token = "Basic " + base64.b64encode(f"{ANN.name}:pä:ss".encode(encoding)).decode().rstrip("=")
    headers = {"Ntrip-Version": "Ntrip/2.0", "Authorization": token}
    async with casting(access(ANN)) as rig, aiohttp.ClientSession(headers=headers) as session:
        rig.mount.greeting = lambda: PAYLOAD
        response = await session.get(f"http://{HOST}:{rig.port}/CUUT")
        assert await response.content.readexactly(len(PAYLOAD)) == PAYLOAD
        assert [rover.user for rover in rig.rovers()] == [ANN.name]


async def test_the_table_says_where_a_login_is_needed_and_a_public_mountpoint_ignores_one():
    async with casting(access(ANN)) as rig:
        assert b";none;B;N;" in await rig.ask(request(""))
        rig.set_access(access(ANN, public=("CUUT",)))
        assert b";none;N;N;" in await rig.ask(request(""))
        assert await rig.status(request("CUUT", "anon:password")) == 200


async def test_a_fleet_with_one_login_costs_one_hash_off_the_loop(hashed):
    async with casting(access(ANN)) as rig:
        logins = (rig.status(AS_ANN, local_addr=(f"127.0.0.{n % 3 + 1}", 0)) for n in range(30))
        assert set(await asyncio.gather(*logins)) == {200}
        assert await rig.status(request("CUUT", f"{ANN.name}:wrong")) == 401
    assert len(hashed) == 2
    assert threading.current_thread() not in hashed


async def test_too_many_wrong_passwords_lock_out_that_address_for_a_while(hashed):
    async with casting(access(ANN), failed_logins=3, lockout_s=15) as rig:
        assert await rig.status(AS_ANN) == 200
        wrong = await asyncio.gather(*(rig.status(request("CUUT", f"{ANN.name}:{n}")) for n in range(6)))
        assert (sorted(wrong), len(hashed)) == ([401] * 3 + [429] * 3, 4)
        assert b"Too many failed logins: wait" in await rig.ask(AS_ANN)
        assert await rig.status(AS_ANN, local_addr=("127.0.0.2", 0)) == 200
        await skip(15)
        assert await rig.status(AS_ANN) == 200


async def test_a_rover_with_a_typing_error_locks_out_only_itself():
    async with casting(access(ANN), failed_logins=2) as rig:
        typo = request("CUUT", "bob:word")
        assert [await rig.status(typo) for _ in range(4)] == [401, 401, 429, 429]
        assert await rig.status(AS_ANN) == 200
        rig.set_access(access(user("bob", "word", read=("*",))))
        assert await rig.status(typo) == 200


async def test_a_login_that_waits_too_long_for_its_turn_is_told_so(monkeypatch):
    free = threading.Event()
    monkeypatch.setattr(PasswordHash, "matches", lambda *_: free.wait(30))
    async with casting(access(ANN), request_s=0.5) as rig:
        logins = asyncio.as_completed([rig.status(AS_ANN), rig.status(AS_ANN)])
        assert await next(logins) == 503
        free.set()
        assert await next(logins) == 200


async def test_a_user_has_only_so_many_connections():
    async with casting(access(user("me", "pw", read=("*",), connections=1))) as rig:
        both = await asyncio.gather(*(rig.status(request("CUUT", "me:pw")) for _ in range(2)))
        assert sorted(both) == [200, 429]
        rig.hang_up()
        await until(lambda: not rig.rovers())
        assert await rig.status(request("CUUT", "me:pw")) == 200


@pytest.mark.parametrize(
    "changed", [(), (user("me", "new", read=("*",)),), (user("me", "pw", read=("VRS",)),)], ids=range(3)
)
async def test_replacing_the_users_cuts_off_only_those_who_lost_something(changed):
    async with casting(access(ANN, user("me", "pw", read=("*",)))) as rig:
        kept, lost = await rig.join(AS_ANN), await rig.join(request("CUUT", "me:pw"))
        rig.set_access(access(ANN, *changed))
        rig.mount.publish(PAYLOAD)
        assert (await lost.read(), await kept.readexactly(len(ICY + PAYLOAD))) == (ICY, ICY + PAYLOAD)
        assert await rig.status(request("CUUT", "me:pw")) in (401, 403)


@pytest.mark.parametrize(
    ("upload", "answer"),
    [
        (b"SOURCE word BASE\r\nSource-Agent: NTRIP x\r\nSTR: \r\n\r\n" + PAYLOAD * 9, b"ICY 200 OK\r\n"),
        (b"SOURCE word /BASE HTTP/1.1\r\n\r\n" + PAYLOAD * 9, b"ICY 200 OK\r\n"),
        (request("BASE", "bob:word", 2, "POST") + PAYLOAD * 9, b"HTTP/1.1 200 OK\r\n"),
        (request("BASE", "bob:word", 2, "POST", CHUNKED) + chunked(PAYLOAD * 9, 700), b"HTTP/1.1 200 OK\r\n"),
    ],
    ids=["version 1", "version 1 with a suffix", "version 2", "version 2 in chunks"],
)
async def test_an_upload_is_answered_in_its_own_version_and_arrives_whole(upload, answer):
    async with casting(access(ANN, BOB)) as rig, inlet(rig) as source:
        assert await (await rig.connect(upload)).readline() == answer
        rig.hang_up()
        await until(lambda: source.disconnects)
        assert (source.data, source.state) == (PAYLOAD * 9, "listening")


async def test_an_independent_client_uploads_until_its_last_chunk():
    async def body():
        for _ in range(3):
            yield PAYLOAD

    headers = {"Ntrip-Version": "Ntrip/2.0", "Authorization": "Basic Ym9iOndvcmQ="}
    async with casting(access(BOB)) as rig, inlet(rig) as source, aiohttp.ClientSession() as session:
        response = await session.post(f"http://{HOST}:{rig.port}/BASE", data=body(), headers=headers)
        await response.read()
        assert (response.status, source.data) == (200, PAYLOAD * 3)


@pytest.mark.parametrize(
    ("upload", "answer"),
    [
        (b"SOURCE wrong /BASE\r\n\r\n", b"ERROR - Bad Password\r\n"),
        ("SOURCE pä:ss /BASE\r\n\r\n".encode(), b"ERROR - Bad Password\r\n"),
        (b"SOURCE  BASE\r\n\r\n", b"ERROR - Bad Password\r\n"),
        (b"SOURCE word /CUUT\r\n\r\n", b"ERROR - Mount Point Taken or Invalid\r\n"),
        (request("BASE", None, 2, "POST"), b"HTTP/1.1 401"),
        (request("BASE", "ann@example.org:pä:ss", 2, "POST"), b"HTTP/1.1 403"),
    ],
    ids=range(6),
)
async def test_an_upload_needs_its_right_even_where_reading_is_public(upload, answer):
    async with casting(access(ANN, BOB, public=("*",))) as rig, inlet(rig) as source:
        assert (await rig.ask(upload + PAYLOAD)).startswith(answer)
        assert source.data == b""


async def test_a_second_upload_is_refused_until_the_first_falls_silent():
    async with casting(access(BOB)) as rig, inlet(rig, silence_s=1.5) as source:
        first = await rig.connect(b"SOURCE word /BASE\r\n\r\n")
        await until(lambda: source.connections)
        assert await rig.status(request("BASE", "bob:word", 2, "POST")) == 409
        assert await first.read() == ICY
        assert await rig.status(request("BASE", "bob:word", 2, "POST")) == 200
        rig.set_access(access())
        await until(lambda: source.disconnects == 2)


@pytest.fixture
def issue(tmp_path):
    """Writes a new certificate and its authority."""

    def issue():
        authority = trustme.CA()
        authority.cert_pem.write_to_path(tmp_path / "ca.pem")
        leaf = authority.issue_cert(HOST)
        leaf.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
        leaf.private_key_pem.write_to_path(tmp_path / "key.pem")
        return ssl.create_default_context(cafile=tmp_path / "ca.pem")

    return issue


@pytest.fixture
def secured(issue, tmp_path):
    return issue(), Certificate(tmp_path / "cert.pem", tmp_path / "key.pem")


async def test_tls_carries_the_table_a_stream_and_a_refusal(secured):
    trust, certificate = secured
    async with casting(access(ANN), certificate.context, connections=1) as rig:
        assert (await rig.ask(request(""), ssl=trust)).endswith(b"ENDSOURCETABLE\r\n")
        await until(lambda: not rig.listener.admitted)
        reader = await rig.join(AS_ANN, ssl=trust)
        assert await rig.status(AS_ANN, ssl=trust) == 503
        rig.mount.publish(PAYLOAD * 50)
        await rig.close()
        assert await reader.read() == ICY + PAYLOAD * 50


async def test_many_handshakes_from_one_address_all_succeed(secured):
    trust, certificate = secured
    async with casting(tls=certificate.context) as rig:
        assert set(await asyncio.gather(*(rig.status(request("CUUT"), ssl=trust) for _ in range(40)))) == {
            200
        }


async def test_a_stalled_client_is_dropped_under_tls_too(secured):
    trust, certificate = secured
    async with casting(tls=certificate.context) as rig:
        await rig.join(request("CUUT"), ssl=trust)
        while rig.mount.clients:
            rig.mount.publish(PAYLOAD * 64)
            await asyncio.sleep(0)
        assert rig.turned_away == {"too_slow": 1}


@pytest.mark.parametrize("opening", [b"", request("CUUT")], ids=["silent", "plain"])
async def test_a_client_that_does_not_speak_tls_loses_its_place(secured, opening):
    async with casting(tls=secured[1].context, request_s=0.3) as rig:
        await rig.connect(opening)
        await until(lambda: rig.turned_away and not rig.listener.admitted)
        assert rig.turned_away == {"tls_failed": 1}


async def test_a_renewed_certificate_is_taken_up_once_its_key_has_come(secured, issue, tmp_path):
    old_trust, certificate = secured
    key = tmp_path / "key.pem"
    old_key, new_trust, new_key = key.read_bytes(), issue(), key.read_bytes()
    async with casting(tls=certificate.context) as rig:
        key.write_bytes(old_key)
        with pytest.raises(ConfigError, match=r"key\.pem: the key does not belong"):
            await asyncio.to_thread(certificate.refresh)
        assert await rig.status(request("CUUT"), ssl=old_trust) == 200
        key.write_bytes(new_key)
        assert [await asyncio.to_thread(certificate.refresh) for _ in range(2)] == [True, False]
        assert await rig.status(request("CUUT"), ssl=new_trust) == 200
