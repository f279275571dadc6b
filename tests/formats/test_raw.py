import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.errors import FormatError
from gnssd.export.raw import RawArchive
from gnssd.formats.raw import Break, Damage, Piece, format_header, format_piece, read_pieces

# Laid out from the table in docs/reference/outputs.md. Every later release must read it.
VERSION_1 = b"GNSSD RAW 1 BKOK\n" + bytes.fromhex("a752 02 03000000 00ca9a3b00000000 616263 ff390a5f")
PIECES = [Piece(bytes([n]) * 40_000 + b"\xa7R", n * 10**9, Break(n % 3)) for n in range(20)]
FILE = format_header("BKOK") + b"".join(map(format_piece, PIECES))


def test_version_one_is_read():
    assert list(read_pieces([VERSION_1])) == [Piece(b"abc", 10**9, Break.START)]


def test_a_later_version_is_refused():
    with pytest.raises(FormatError, match="raw format 2 needs a later gnssd"):
        list(read_pieces([VERSION_1.replace(b" 1 ", b" 2 ")]))


@given(st.lists(st.integers(0, len(FILE)), max_size=8).map(sorted))
def test_any_split_gives_the_same_pieces(cuts):
    assert list(read_pieces(FILE[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True))) == PIECES


@given(st.integers(len(format_header("BKOK")), len(FILE) - 1))
def test_a_damaged_byte_costs_its_piece_alone(at):
    damaged = FILE[:at] + bytes([FILE[at] ^ 0x55]) + FILE[at + 1 :]
    found = list(read_pieces(damaged[n : n + 65_536] for n in range(0, len(FILE), 65_536)))
    (damage,) = (item for item in found if isinstance(item, Damage))
    assert damage.offset <= at < damage.offset + damage.length
    assert len(found) == len(PIECES)


@pytest.mark.parametrize("torn", [format_piece(PIECES[5])[:1000], bytes(5000)], ids=["cut", "zeros"])
def test_a_restart_trims_a_torn_piece_and_appends(tmp_path, torn):
    for piece in PIECES[:2]:
        (archive := RawArchive(tmp_path, "BKOK")).add(piece)
        archive.close()
        (path := tmp_path / "BKOK/BKOK_1970-01-01T00.raw").write_bytes((whole := path.read_bytes()) + torn)
    assert list(read_pieces([whole])) == PIECES[:2]


def test_pieces_stay_in_order_when_the_hosts_clock_steps_back(tmp_path):
    archive, pieces = RawArchive(tmp_path, "BKOK"), [Piece(b"x", s * 10**9) for s in (3599, 3600, 3590, 3601)]
    for piece in pieces:
        archive.add(piece)
    archive.close()
    paths = sorted((tmp_path / "BKOK").iterdir())
    assert [piece for path in paths for piece in read_pieces([path.read_bytes()])] == pieces
