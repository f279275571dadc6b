import pytest

from gnssd.core.errors import FormatError
from gnssd.core.products import Coordinates
from gnssd.core.records import Notice
from gnssd.core.time import GpsTime
from gnssd.formats.sinex import read_sinex
from gnssd.ingest.files import read_records
from gnssd.models.coordinates import CoordinateStore, station_at
from gnssd.pipeline.products import Products
from tests.support.product_text import read
from tests.support.sinex import equipment, sinex, solution

EQUATOR = (6_378_137.0, 0.0, 0.0)  # where X is up, Y east and Z north
PLAIN = solution("ABCD", EQUATOR, "10:001:43200")


def station(lines, time):
    store, time = CoordinateStore(), GpsTime.parse(time)
    for record in read(read_sinex, lines):
        store.add(record)
    return station_at(store.best("ABCD", time), time)


def test_the_marker_moves_with_its_velocity():
    lines = sinex(solution("ABCD", EQUATOR, "10:001:43200", velocity=(0.001, 0.03, -0.01)))
    assert station(lines, "2014-01-01").marker_m == pytest.approx((6_378_137.004, 0.12, -0.04), abs=1e-4)


@pytest.mark.parametrize(
    ("time", "y_m"), [("2005-01-01", 0), ("2011-03-10", 0), ("2011-03-12", 2), ("2024-01-01", 2)]
)
def test_each_side_of_an_earthquake_has_its_own_solution(time, y_m):
    before = solution("ABCD", EQUATOR, "10:001:00000", ("08:001:00000", "11:070:20000"))
    after = solution("ABCD", (EQUATOR[0], 2, 0), "10:001:00000", ("11:070:21000", "20:001:00000"), number=2)
    assert station(sinex(before, after), time).marker_m[1] == y_m


@pytest.mark.parametrize(("axes", "offset_m"), [("UNE", (1.5, -12.25, 0.125)), ("XYZ", (1.5, 0.125, -12.25))])
def test_an_eccentricity_becomes_east_north_and_up(axes, offset_m):
    lines = sinex(PLAIN, equipment("ABCD", "AOAD/M_T        NONE", offset_m, axes))
    assert station(lines, "2010-01-01").antenna_enu_m == pytest.approx((0.125, -12.25, 1.5))


@pytest.mark.parametrize(
    ("time", "antenna"),
    [("1999-01-01", ("OLD", "NONE")), ("2009-12-31", ("OLD", "NONE")), ("2010-01-02", ("NEW ONE", "SCIS"))],
)
def test_the_antenna_is_the_one_installed_at_the_time(time, antenna):
    old = equipment("ABCD", "OLD             NONE", (0, 0, 0), since="00:001:00000")
    new = equipment("ABCD", "NEW ONE         SCIS", (0, 0, 0), since="10:001:00000")
    info = station(sinex(PLAIN, new, old), time)
    assert (info.antenna_type, info.antenna_radome) == antenna


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("6.37813700000000e+06", "6.3781370000000xe+06", "is not a number"),
        ("6.37813700000000e+06", "6.37813700000000e+03", "not on Earth"),
        (" m    2", " km   2", "the unit of STAX is m"),
        ("10:001:43200 m", "10:400:43200 m", "is not a time"),
        ("e+06 1.00000e-03", "", "ten fields"),
    ],
)
def test_a_damaged_line_costs_its_station_alone(old, new, cause):
    text = "\n".join(sinex(PLAIN, solution("EFGH", EQUATOR, "10:001:43200"))).replace(old, new, 1)
    notice, other = read(read_sinex, text.splitlines())
    assert cause in notice.text
    assert other.station == "EFGH"


def test_a_file_cut_short_says_so_and_one_without_stations_is_an_error():
    assert read(read_sinex, sinex(PLAIN)[:-2])[-1].kind == "file_cut_short"
    with pytest.raises(FormatError, match="no station"):
        read(read_sinex, sinex(equipment("ABCD", "OLD", (0, 0, 0))))


def test_daily_solutions_do_not_pile_up_but_the_last_is_kept():
    store = CoordinateStore()
    for day in range(1, 30):
        store.add(*read(read_sinex, sinex(solution("ABCD", EQUATOR, f"10:{day:03}:43200"))))
    store.forget_before(later := GpsTime.parse("2012-01-01"))
    assert len(store) == 1
    assert store.best("ABCD", later).epoch == GpsTime.parse("2010-01-29T12:00")


def test_a_real_igs_solution_gives_what_the_station_log_has(data):
    products = Products()
    records = list(read_records(data / "days/2016-005/igs16P18782.ssc.gz", products.leaps, products.channels))
    assert not [record for record in records if isinstance(record, Notice)]
    [roap] = [record for record in records if isinstance(record, Coordinates) and record.station == "ROAP"]
    info = station_at(roap, GpsTime.parse("2016-01-05"))
    assert info.marker_m == (5105509.6247, -555200.4658, 3769790.3389)
    assert (info.antenna_type, info.antenna_enu_m) == ("LEIAR25.R4", (-0.3808, -0.0234, 1.069))
