"""Pushes to outside casters, which are scripts on loopback."""

import asyncio
import ssl

import pytest
import trustme

from gnssd.caster import Limits, Mountpoint
from gnssd.core.address import parse_address
from gnssd.formats.ntrip import StreamEntry
from gnssd.ingest.source import SourceSettings
from gnssd.service.casting.push import Push
from tests.support.caster_rig import HOST, nothing_blocks_or_fails_unseen  # noqa: F401
from tests.support.casters import PAYLOAD, QUICK, CannedCaster, running, serving, until
from tests.support.clock import skip

OK = b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\n\r\n"
CHUNK = b"403\r\n" + PAYLOAD + b"\r\n"


class Outside:
    """Answers by the request's first word, and keeps what follows on the last connection."""

    def __init__(self, **answers):
        self.answers, self.requests, self.body = answers, [], bytearray()

    async def __call__(self, reader, writer):
        self.requests.append((await reader.readuntil(b"\r\n\r\n")).decode().split("\r\n"))
        if answer := self.answers[self.requests[-1][0].split()[0]]:
            writer.write(answer)
            self.body = body = bytearray()
            while data := await reader.read(1 << 16):
                body += data


def pushing(port, scheme="ntrip", password="pass", user="user", **settings):
    address = parse_address(f"{scheme}://{user}:{password}@{HOST}:{port}/THERE")
    mountpoint = Mountpoint(StreamEntry("HERE"))
    return running(
        Push("out", mountpoint, address, SourceSettings(address, backoff=QUICK, **settings), Limits())
    )


async def publish_until(push, condition):
    await until(lambda: push.mountpoint.publish(PAYLOAD) or condition())


@pytest.fixture
def secure(tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(HOST).configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    return context, tmp_path / "ca.pem"


async def test_a_push_posts_chunks_over_verified_tls_and_calls_only_once_it_has_data(secure):
    outside = Outside(POST=OK)
    async with serving(outside, secure[0]) as port, pushing(port, "ntrips", ca_file=secure[1]) as push:
        await skip(5)
        await asyncio.sleep(0.05)  # for a call to cross the loopback
        assert not outside.requests
        push.mountpoint.publish(PAYLOAD)
        await until(lambda: push.is_up)
        push.mountpoint.publish(PAYLOAD)
        await until(lambda: outside.body == CHUNK * 2)
    ((first, *headers),) = outside.requests
    assert first == "POST /THERE HTTP/1.1"
    wanted = {"Ntrip-Version: Ntrip/2.0", "Authorization: Basic dXNlcjpwYXNz", "Transfer-Encoding: chunked"}
    assert wanted <= set(headers)


@pytest.mark.parametrize(
    ("answer", "asked"),
    [
        (b"ICY 200 OK\r\n", ["SOURCE"]),
        (b"ERROR - Bad Password\r\n", ["SOURCE"]),
        (b"HTTP/1.1 501 Not Implemented\r\n\r\n", ["SOURCE", "POST"]),
        (b"", ["SOURCE", "POST"]),
    ],
)
async def test_a_push_without_a_user_name_begins_with_version_1(answer, asked):
    outside = Outside(SOURCE=answer, POST=OK)
    async with serving(outside) as port, pushing(port, user="") as push:
        await publish_until(push, lambda: push.is_up or push.last_error)
        assert list(dict.fromkeys(lines[0].split()[0] for lines in outside.requests)) == asked
        assert push.is_up == (b"ERROR" not in answer)


async def test_an_untrusted_caster_gets_neither_password_nor_data(secure):
    outside = Outside(POST=OK)
    async with serving(outside, secure[0]) as port, pushing(port, "ntrips") as push:
        await publish_until(push, lambda: push.last_error)
    assert ("certificate is not trusted" in push.last_error, outside.requests) == (True, [])


@pytest.mark.parametrize("acceptance", [b"ICY 200 OK\r\n", b"OK\r\n"])
@pytest.mark.parametrize(
    "objection", [b"ICY 200 OK\r\n", b"", b"ERROR - Bad Password\r\n", b"HTTP/1.0 400 Bad Request\r\n\r\n"]
)
async def test_a_version_1_caster_gets_a_source_line_without_a_suffix_and_no_chunks(objection, acceptance):
    outside = Outside(POST=objection, SOURCE=acceptance)
    async with serving(outside) as port, pushing(port) as push:
        await push.mountpoint.wait_for_clients()
        push.mountpoint.publish(PAYLOAD)
        await until(lambda: outside.body == PAYLOAD)
    assert [lines[0] for lines in outside.requests] == ["POST /THERE HTTP/1.1", "SOURCE pass /THERE"]


@pytest.mark.parametrize(
    ("answer", "settings", "cause"),
    [
        (b"HTTP/1.1 401 Unauthorized\r\n", {}, "check the user name and password"),
        (b"HTTP/1.1 409 Conflict\r\n", {}, "unknown there, or in use"),
        (b"ERROR - Bad Password\r\n", {"ntrip_version": 1}, "check the user name and password"),
        (b"SOURCETABLE 200 OK\r\n", {}, "SOURCETABLE"),
        (OK, {"ntrip_version": 1, "password": "two%20words"}, "without blanks"),
        (b"", {"connect_timeout_s": 0.5}, "did not answer"),
    ],
)
async def test_a_refusal_is_explained_and_gets_no_data(answer, settings, cause):
    outside = CannedCaster(answer)
    async with serving(outside) as port, pushing(port, **settings) as push:
        await publish_until(push, lambda: push.last_error)
    assert (cause in push.last_error, push.connections, outside.lines) == (True, 0, [])


async def test_a_caster_that_stalls_costs_a_bounded_backlog_and_is_called_again():
    async def stall(reader, writer):
        writer.write(OK)
        await asyncio.Event().wait()

    async with serving(stall) as port, pushing(port) as push:
        await publish_until(push, lambda: push.is_up)
        await until(lambda: push.mountpoint.publish(PAYLOAD * 50) or push.last_error)
        assert "not taken as fast as it comes" in push.last_error
        await publish_until(push, lambda: push.connections == 2)
