import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.address import NtripAddress, SerialAddress, TcpAddress, parse_address, parse_listen


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("ntrip://caster.example/ESBC00DNK0", NtripAddress("caster.example", 2101, "ESBC00DNK0")),
        ("NTRIPS://caster.example/A/", NtripAddress("caster.example", 443, "A", tls=True)),
        ("ntrip://me@[::1]:80/A%20B", NtripAddress("::1", 80, "A B", username="me")),
        ("ntrip://a%3Ab:c%40d@host/A", NtripAddress("host", 2101, "A", username="a:b", password="c@d")),
        ("ntrip://me@x.org:p/#?:@host/A", NtripAddress("host", 2101, "A", False, "me@x.org", "p/#?:")),
        ("tcp://192.0.2.1:5000", TcpAddress("192.0.2.1", 5000)),
        ("tcp://[fe80::1%25eth0]:5000/", TcpAddress("fe80::1%eth0", 5000)),
        ("serial:///dev/serial/by-path/pci-0:1", SerialAddress("/dev/serial/by-path/pci-0:1", 115200)),
        ("serial:///a%20b?baud=9600&framing=8O1&flow=rtscts", SerialAddress("/a b", 9600, "8O1", "rtscts")),
    ],
)
def test_addresses_are_read(text, address):
    assert parse_address(text) == address


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ntirp://me:secret@host/A", r'unknown scheme "ntirp" \(use ntrip, ntrips, tcp or serial\)'),
        ("me:secret@host/A", "begins with ntrip://"),
        ("ntrip://me:secret@host", "mountpoint is missing"),
        ("ntrip://me:secret/A", "port must be"),
        ("ntrip://me:secret@host:0/A", "port must be"),
        ("ntrip://me:secret@host:65536/A", "port must be"),
        ("ntrip://me:secret@/A", "host must be"),
        ("ntrip://me:secret@a..b/A", "host must be"),
        ("ntrip://me:secret@host/A%0D%0AHost:x", "control character"),
        ("tcp://me:secret@host:1", "no user or password"),
        ("tcp://host", "port is missing"),
        ("tcp://::1:5000", "in brackets"),
        ("serial://dev/ttyS0", "absolute path"),
        ("serial:///dev/ttyS0?baud=fast", "baud must be"),
        ("serial:///dev/ttyS0?speed=9600", 'unknown serial option "speed"'),
    ],
)
def test_a_bad_address_gives_its_cause_but_not_its_password(text, cause):
    with pytest.raises(ValueError, match=cause) as error:
        parse_address(text)
    assert "secret" not in str(error.value)


def test_an_address_prints_without_its_password():
    address = parse_address("ntrips://me:secret@[::1]/A")
    assert str(address) == "ntrips://[::1]:443/A"
    assert "secret" not in repr(address)


@given(st.text())
def test_any_password_survives_percent_escapes(password):
    escaped = "".join(f"%{byte:02X}" for byte in password.encode())
    assert parse_address(f"ntrip://me:{escaped}@host/A").password == password


def test_a_listening_address_may_ask_for_any_port():
    assert parse_listen("127.0.0.1:9710") == ("127.0.0.1", 9710)
    assert parse_listen("[::]:0") == ("::", 0)


@pytest.mark.parametrize("text", [":9710", "localhost", "localhost:http", ""])
def test_a_listening_address_needs_a_host_and_a_port(text):
    with pytest.raises(ValueError, match=r"host|port"):
        parse_listen(text)
