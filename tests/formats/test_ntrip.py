import gzip
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.address import parse_address
from gnssd.core.errors import FormatError
from gnssd.formats.ntrip import StreamEntry, unwrap_capture
from gnssd.formats.ntrip.decoder import ReplyDecoder
from gnssd.formats.ntrip.messages import AGENT, format_request, split_request
from gnssd.formats.ntrip.sourcetable import format_sourcetable, parse_sourcetable
from tests.support.casters import chunked

DATA = b"\xd3\x00\x13\r\n5\r\n" + bytes(range(64)) + b"\r\n\r\n\xff"
CHUNKED = b"HTTP/1.1 200 OK\r\ntransfer-encoding: Chunked\r\n\r\n"
GZIPPED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n"
REPLIES = {
    "icy": b"ICY 200 OK\r\n" + DATA,
    "icy, empty line": b"ICY 200 OK\r\n\r\n" + DATA,
    "icy, headers": b"ICY 200 OK\r\nServer: x\r\nContent-Length: 0\r\n\r\n" + DATA,
    "icy, headers, no empty line": b"ICY 200 OK\r\nContent-Type: text/plain\r\n" + DATA,
    "http": b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\n\r\n" + DATA,
    "http, bare line feeds": b"HTTP/1.0 200 OK\nServer: x\n\n" + DATA,
    "chunks": CHUNKED + chunked(DATA, 26) + b"0\r\n\r\n",
    "chunk extension": CHUNKED + b"004D;a=b\r\n" + DATA + b"\r\n",
    "gzip": GZIPPED + chunked(gzip.compress(DATA[:9]) + gzip.compress(DATA[9:]), 26),
}


def pieces(data, size):
    return (data[at : at + size] for at in range(0, len(data), size))


def decode(parts):
    decoder = ReplyDecoder()
    return b"".join(map(decoder.feed, parts)), decoder.reply


def unwrap(data, size=1000):
    return b"".join(unwrap_capture(pieces(data, size)))


@pytest.mark.parametrize("kind", REPLIES)
def test_the_payload_is_the_same_at_every_split(kind):
    reply = REPLIES[kind]
    for parts in [pieces(reply, 1), *([reply[:at], reply[at:]] for at in range(len(reply)))]:
        payload, head = decode(parts)
        assert (payload, head.refusal) == (DATA, None)


def test_icy_is_an_acceptance_before_anything_follows_it():
    assert decode([b"ICY 200 OK\r\n"])[1].refusal is None


def test_text_after_icy_is_payload():
    assert decode([b"ICY 200 OK\r\n$GPTXT,a: b\r\n"])[0] == b"$GPTXT,a: b\r\n"


def test_chunks_are_left_alone_unless_announced():
    assert decode([b"HTTP/1.1 200 OK\r\n\r\n2\r\nab\r\n"])[0] == b"2\r\nab\r\n"


def test_chunks_that_are_announced_but_not_sent_lose_no_data():
    raw = b"\xd3" + bytes(range(256)) * 2
    assert decode(pieces(CHUNKED + raw, 1))[0] == raw


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_dechunking_resumes_after_damage(size):
    damaged = CHUNKED + b"2\r\nab\r\n?3\r\nxyz\r\n" + chunked(DATA, 26)
    assert decode(pieces(damaged, size))[0] == b"ab\r\n?3\r\nxyz" + DATA


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"HTTP/1.0 401 Unauthorized\r\n", "check the user name and password"),
        (b"ICY 401 Unauthorized\r\n", "check the user name and password"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "unknown or offline"),
        (b"ERROR - Bad Password\x1b[0m\r\n", '"ERROR - Bad Password?[0m"'),
        (b"SOURCETABLE 200 OK\r\n", "source table"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n", "source table"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 16\r\n\r\n", "source table"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html; charset=utf-8\r\n\r\n", "web page"),
    ],
)
def test_a_refusal_says_why(answer, cause):
    assert cause in decode(pieces(answer, 1))[1].refusal


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (DATA, "is not NTRIP"),
        (b"SSH-2.0-OpenSSH\r\n", "is not NTRIP"),
        (b"ICY " + b"x" * 9000, "longer than 8192"),
        (b"HTTP/1.1 200 OK\r\n" + b"A: b\r\n" * 2000, "longer than 8192"),
        (b"ICY 200 OK\r\nA: " + b"b" * 9000, "longer than 8192"),
        (GZIPPED + chunked(DATA, 26), "gzip data is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_answer_is_an_error(answer, cause):
    with pytest.raises(FormatError, match=cause):
        decode(pieces(answer, 2000))


def test_requests_have_the_canonical_form():
    address = parse_address("ntrip://user:pass@caster.example/MOUNT")
    assert AGENT.startswith("NTRIP gnssd/")
    common = f"User-Agent: {AGENT}\r\nAuthorization: Basic dXNlcjpwYXNz\r\n"
    assert format_request(address, 1, "$GPGGA").decode() == (
        f"GET /MOUNT HTTP/1.0\r\nHost: caster.example:2101\r\n{common}\r\n"
    )
    assert format_request(address, 2, "$GPGGA").decode() == (
        "GET /MOUNT HTTP/1.1\r\nHost: caster.example:2101\r\nNtrip-Version: Ntrip/2.0\r\n"
        f"{common}Ntrip-GGA: $GPGGA\r\nConnection: close\r\n\r\n"
    )


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        (b"GET /A HTTP/1.1\r\n\r\n", ("GET", "A", 1)),
        (b"GET /A HTTP/1.1\nNTRIP-VERSION:ntrip/2.0\n\n", ("GET", "A", 2)),
        (b"GET http://caster.example:2101/A%2D1 HTTP/1.0\r\n\r\n", ("GET", "A-1", 1)),
        (b"GET A HTTP/1.0\r\n\r\n", ("GET", "A", 1)),
        (b"GET /?STR;;;RTCM HTTP/1.0\r\n\r\n", ("GET", "", 1)),
        (b"SOURCE secret A\r\nSTR: \r\n\r\n", ("SOURCE", "A", 1)),
        (b"SOURCE secret /A HTTP/1.1\r\n\r\n", ("SOURCE", "A", 1)),
    ],
)
def test_a_request_is_read_once_it_is_complete(head, expected):
    assert split_request(head[:-1]) is None
    request, rest = split_request(head + b"$GP")
    assert (request.method, request.mountpoint, request.version, rest) == (*expected, b"$GP")


def test_a_source_table_has_nineteen_fields_whatever_the_text():
    entry = StreamEntry(
        "CUUT",
        "Bang;kok\r\nSTR",
        systems="GPS",
        country="THA",
        lat_deg=13.736,
        lon_deg=100.534,
        needs_gga=True,
    )
    assert format_sourcetable([entry]) == (
        "STR;CUUT;Bang,kok STR;RTCM 3.3;;2;GPS;;THA;13.74;100.53;1;0;gnssd;none;N;N;0;\r\nENDSOURCETABLE\r\n"
    )


def test_an_untidy_source_table_is_read():
    table = 'CAS;x\nSTR;A;B";"C;RAW;;;;;;nan;359.5;1;0;;;B;N;fast;more;still\nSTR;SHORT\nENDSOURCETABLE\n'
    first, second = parse_sourcetable(table)
    assert (first.identifier, first.lat_deg, first.lon_deg, first.needs_gga) == ("B;C", 0, -0.5, True)
    assert (first.misc, second.mountpoint) == ("more;still", "SHORT")


@pytest.mark.parametrize("kind", REPLIES)
def test_a_capture_loses_its_reply_header_and_chunks(kind):
    assert unwrap(REPLIES[kind], 5) == DATA


@pytest.mark.parametrize("body", [DATA * 2000, gzip.compress(DATA * 2000)], ids=["plain", "gzip"])
def test_a_chunked_capture_is_recognised_without_its_header(body):
    assert unwrap(chunked(body, 100)) == DATA * 2000


def test_a_capture_goes_on_after_a_reconnection():
    payload = unwrap(REPLIES["chunks"] * 2)
    assert payload.startswith(DATA)
    assert payload.endswith(b"Chunked\r\n" + DATA)


@given(st.sampled_from([b"", b"12\r\n", b"ICY", b"# text\n"]), st.binary(max_size=300))
def test_any_other_capture_passes_unchanged(start, rest):
    assert unwrap(start + rest, 7) == start + rest


@pytest.mark.parametrize(
    ("name", "length"),
    [
        ("RTCM3EPH01.dat", 30018),
        ("ntrip_encode_chunked.bin", 62960),
        ("ntrip_encode_chunkedgzip.bin", 62960),
        ("ntrip_chunked.bin", 22469 + len(b"\r\n#E#E\x05")),  # the recording ends in junk
    ],
)
def test_real_chunked_captures_unwrap_to_their_known_length(data, name, length):
    capture = (data / "streams/quirks" / name).read_bytes()
    payload = unwrap(capture)
    assert len(payload) == length
    assert unwrap(capture, 1) == payload
    if "encode" in name:
        assert payload in (data / "streams/quirks/ntrip_encode_none.bin").read_bytes()


@pytest.mark.parametrize(
    "name", ["ephemeris/eph.rtcm", "receivers-short/trimble.rtcm", "quirks/glo_day_rollover.rtcm"]
)
def test_real_icy_replies_end_at_the_first_frame(data, name):
    capture = (data / "streams" / name).read_bytes()
    assert decode(pieces(capture, 3))[0] == capture[capture.index(b"\xd3") :]


def test_real_source_tables_are_read(data):
    folder = data / "streams/sourcetables"
    body, reply = decode([(folder / "sourcetable-products.igs-ip.net.txt").read_bytes()])
    assert reply.is_table
    assert len(parse_sourcetable(body.decode("latin-1"))) == 42
    entries = parse_sourcetable((folder / "ntrip_sourcetable.log").read_text("latin-1"))
    assert [entry.mountpoint for entry in entries] == ["VRS_3_2G", "MAC_3_2G", "FKP_3_2G", "EPS"]
    assert {(e.lat_deg, e.needs_gga, e.fee, e.bits_per_s) for e in entries} == {(52.48, True, "Y", 2000)}


@given(st.sampled_from([b"GET /", b"SOURCE ", b"POST /A\r\nAuthorization: Basic "]), st.binary(max_size=40))
def test_any_request_is_read_or_refused(opening, rest):
    with suppress(FormatError):
        request, _ = split_request(opening + rest + b"\r\n\r\n")
        assert request.agent.isprintable()
