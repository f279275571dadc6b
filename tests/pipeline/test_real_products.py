"""The real product files, and the code clock that they give without a navigation file."""

from itertools import islice

import numpy as np
import pytest

from gnssd.core.epoch import Epoch
from gnssd.core.products import Antenna, Coordinates, OceanLoading, Pole, PreciseClocks, PreciseOrbits
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.ingest.files import read_lines, read_records
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationPipeline, StationSettings
from tests.support.rinex_text import only
from tests.support.ssr import products_in


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("2011-283/igs16571.sp3.gz", PreciseOrbits),
        ("formats/COD0MGXFIN_20230500000_01D_05M_ORB.SP3.gz", PreciseOrbits),
        ("formats/COD20352.CLK.gz", PreciseClocks),
        ("formats/COD0R03FIN_20190140000_01D_30S_CLK_short.CLK.gz", PreciseClocks),
        ("2011-283/igs08_1648_trim.atx.gz", Antenna),
        ("2011-283/oload.blq.gz", OceanLoading),
        ("2011-283/igs16577.erp.gz", Pole),
        ("2018-001/igs18P19821_all_CoordOnly.snx.gz", Coordinates),
    ],
)
def test_each_kind_and_version_is_read_without_a_warning(data, name, kind):
    products = Products()
    assert set(map(type, read_records(data / "days" / name, products.leaps, products.channels))) == {kind}


def test_the_code_clock_needs_no_navigation_file_and_takes_no_station_clock(data, tmp_path):
    day = data / "days/2011-285"
    lines = list(read_lines(day / "igs16573_0000-0640.clk.gz"))
    igs_ns = {
        GpsTime.from_calendar(*map(int, words[2:7]), float(words[7])): float(words[9]) * 1e9
        for words in (line.split() for line in lines if line.startswith("AR BRUS"))
    }
    (tmp_path / "clk").write_text("".join(f"{line}\n" for line in lines if not line.startswith("AR ")))
    others = [*day.glob("*.sp3.gz"), *day.glob("*.atx.gz"), *day.glob("*.DCB.gz")]

    def clocks_ns(clock_file):
        products = products_in(clock_file, *others)
        records = list(islice(read_records(day / "brus2850.11d.gz", products.leaps, products.channels), 800))
        pipeline = StationPipeline(StationSettings(tec=False, tracks=False), products)
        pipeline.describe(only(StationInfo, records)[0])
        epochs = [epoch for epoch in only(Epoch, records) if epoch.time in igs_ns]
        return {epoch.time: pipeline.process(epoch).main_clock.offset_s * 1e9 for epoch in epochs}

    ours_ns = clocks_ns(day / "igs16573_0000-0640.clk.gz")
    errors_ns = [ours_ns[time] - igs_ns[time] for time in ours_ns]
    assert len(errors_ns) > 70
    assert abs(np.mean(errors_ns)) < 1.5
    assert np.std(errors_ns) < 2
    assert clocks_ns(tmp_path / "clk") == ours_ns
