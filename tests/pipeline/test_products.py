import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.errors import FormatError
from gnssd.core.products import EstimatedBias
from gnssd.core.records import Record
from gnssd.core.signals import System, signal_id
from gnssd.export.bias import BiasArchive
from gnssd.formats.bias_sinex import format_bias_sinex, read_bias_sinex
from gnssd.formats.dcb import read_dcb
from gnssd.formats.sp3 import read_sp3
from gnssd.models.biases import SOURCES
from gnssd.models.sky import Sky
from gnssd.pipeline.products import Products
from tests.support.product_text import START, circle_m, dcb, read, sp3

G01 = np.array([1])
NS_M = 0.299792458
C1C, C2W = signal_id("1C"), signal_id("2W")
BIAS = EstimatedBias(1, None, System.GPS, C1C, C2W, 2e-9, 1e-10)
SINEX = format_bias_sinex([BIAS], agency="ABC", created=START, start=START, end=START + 86_400).splitlines()


def loaded(parser, *files):
    products = Products()
    for lines in files:
        products.add(*read(parser, lines))
    return products


def c1c_to_c2w(products, sky):
    return products.biases.differential(sky, np.array([1, 2, 3]), np.tile([C1C, C2W], (3, 1)))


@pytest.mark.parametrize(("since_s", "within_m"), [(400, 0.01), (86_000, 0.002), (172_790, 0.5)])
def test_days_in_any_order_are_one_orbit(since_s, within_m):
    sky = loaded(read_sp3, sp3(range(96, 192)), sp3(range(96))).sky(START + since_s)
    position_m, clock_m = sky.transmitters(sky.time + 1e-4, G01, np.zeros(1))
    assert position_m[0] == pytest.approx(circle_m(since_s), abs=within_m)
    assert clock_m[0] == pytest.approx(29_979.2458, abs=0.001)
    assert sky.orbits == {System.GPS: "precise"}


def test_no_interpolation_joins_two_producers_or_crosses_a_manoeuvre():
    assert not loaded(read_sp3, sp3(range(6)), sp3(range(6, 12), "XYZ")).sky(START + 4_000).orbits
    products = loaded(read_sp3, sp3(range(40), manoeuvre=20))
    assert [products.sky(START + 900 * n).knows(G01)[0] for n in (18.5, 19.5, 20.5)] == [True, False, True]


def test_an_absent_clock_leaves_the_orbit():
    sky = loaded(read_sp3, sp3(range(12), clock_us=999_999.999999)).sky(START)
    assert (sky.locates(G01)[0], sky.knows(G01)[0]) == (True, False)


@pytest.mark.parametrize(("system", "offset_s"), [("UTC", 18), ("BDT", 14), ("TAI", -19)])
def test_epochs_become_gps_time(system, offset_s):
    assert read(read_sp3, sp3(range(2), system=system))[0].start - START == offset_s


def test_biases_chain_and_a_missing_one_is_not_zero():
    p1_p2 = dcb("P1-P2", {"G01": -7, "G02": 3, "G     ABCD": 9})
    biases = c1c_to_c2w(loaded(read_dcb, p1_p2, dcb("P1-C1", {"G01": 1, "G02": -1})), Sky(START))
    assert biases.bias_m / NS_M == pytest.approx([8, -4, np.nan], nan_ok=True)
    assert [SOURCES[source] for source in biases.source] == ["product", "product", "none"]


def test_a_broadcast_value_is_shifted_onto_the_datum_of_the_product():
    sky = Sky(START)
    sky.group_delay_m[1:4, 2], sky.group_delay_known[1:4, 1:3] = NS_M * np.array([3, -7, 1]), True
    biases = c1c_to_c2w(loaded(read_dcb, dcb("P1-P2", {"G01": -7, "G02": 3})), sky)
    assert biases.bias_m / NS_M == pytest.approx([7, -3, 5])
    assert [SOURCES[source] for source in biases.source] == ["product", "product", "broadcast"]


@pytest.mark.parametrize(
    ("parser", "lines"), [(read_dcb, dcb("P1-P2", {})), (read_bias_sinex, [SINEX[0], SINEX[-1]])]
)
def test_a_file_without_biases_is_an_error(parser, lines):
    with pytest.raises(FormatError, match="no code bias"):
        read(parser, lines)


def test_the_archive_has_the_sign_of_the_format_and_reads_back(tmp_path):
    archive = BiasArchive(tmp_path, ["Zero mean"])
    archive.add(START, [BIAS, EstimatedBias(None, "ABCD", System.GPS, C1C, C2W, -5e-9, 1e-10)])
    archive.close()
    text = next(tmp_path.iterdir()).read_text()
    assert " -2.0000 " in text
    (product,) = read(read_bias_sinex, text.splitlines())
    assert product.satellites[0].delay_s * 1e9 == pytest.approx(2)
    assert [bias.station for bias in product.receivers] == ["ABCD"]


@pytest.mark.parametrize(
    ("parser", "lines"),
    [(read_sp3, sp3(range(3))), (read_dcb, dcb("P1-P2", {"G01": 1})), (read_bias_sinex, SINEX)],
)
@given(place=st.integers(0, 999), lost=st.integers(0, 30), junk=st.text("0189 .-*eP\n", max_size=5))
def test_damage_gives_records_or_a_format_error(parser, lines, place, lost, junk):
    text = "\n".join(lines)
    place %= len(text)
    try:
        records = read(parser, (text[:place] + junk + text[place + lost :]).splitlines())
    except FormatError as error:
        records = [error]
    assert records
    assert all(isinstance(record, Record | FormatError) for record in records)
