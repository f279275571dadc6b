"""gnssd.open_results, against the text of the files."""

import csv
import gzip
import shutil

import numpy as np
import pandas as pd
import pytest

import gnssd
from gnssd.core.maps import Grid
from gnssd.export.ionex import IonexArchive
from tests.support.maps import slope_map

HEADER = "gps_time,station,satellite,stec_tecu\n"
ROW = "2024-03-20T12:00:00,BKOK,G01,1.5\n"


def write(folder, text, station="BKOK", day="2024-03-20"):
    path = folder / f"tec/{station}/{station}_tec_{day}.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def lines_of(results, pattern):
    return [
        line for path in sorted(results.directory.glob(pattern)) for line in path.read_text().splitlines()
    ]


@pytest.mark.slow
def test_the_examples_of_the_manual_run(examples):
    assert examples.results.stations == ["BKOK", "NKAI", "PTUM"] == sorted(examples.summary.epochs)
    assert examples.tec.gps_time.nunique() == 20
    assert "there are no results in position/" in examples.printed


@pytest.mark.parametrize(
    ("method", "folder"),
    [("tec", "tec"), ("roti", "roti"), ("clocks", "clock/systems"), ("baselines", "baseline"),
     ("links", "link"), ("klobuchar", "klobuchar")],
)  # fmt: skip
@pytest.mark.slow
def test_a_table_holds_every_cell_of_its_files(examples, method, folder):
    files = sorted((examples.results.directory / folder).rglob("*.csv"))
    rows = [row for path in files for row in csv.DictReader(path.read_text().splitlines())]
    rows.sort(key=lambda row: row["gps_time"])
    table = getattr(examples.results, method)()
    assert len(table) == len(rows) > 0
    for name in rows[0]:
        cells, column = [row[name] for row in rows], table[name]
        if name.endswith("gps_time"):
            assert column.dtype == "datetime64[ns]"
            assert [time.isoformat() for time in column] == cells
        elif pd.api.types.is_numeric_dtype(column):
            np.testing.assert_allclose(column.astype(float), [float(cell or "nan") for cell in cells], 1e-14)
        else:
            assert column.tolist() == cells


@pytest.mark.slow
def test_clock_rinex_gives_the_same_clock_as_the_table(examples):
    code, systems = examples.results.clocks(kind="code"), examples.results.clocks()
    both = code.merge(systems, on=["gps_time", "station", "time_system"])
    assert len(both) == len(code) == 120
    for name in "offset_ns", "sigma_ns":
        np.testing.assert_allclose(both[f"{name}_x"], both[f"{name}_y"], atol=1e-3)


@pytest.mark.slow
def test_tracks_have_the_labels_and_numbers_of_the_file(examples):
    lines = lines_of(examples.results, "cggtts/BKOK/GZ*")
    labels = next(line for line in lines if line.startswith("SAT")).split()
    track = dict(zip(labels, lines[-1].split(), strict=True))
    row = (
        examples.results.tracks("BKOK")
        .set_index(["SAT", "STTIME", "FRC"])
        .loc[track["SAT"], track["STTIME"], "L3P"]
    )
    numbers = set(labels) - {"SAT", "CL", "STTIME", "FRC", "HC", "CK"}
    assert {name: row[name] for name in numbers} == {name: int(track[name]) for name in numbers}
    assert row.refsys_ns == int(track["REFSYS"]) / 10
    assert row.gps_time == pd.Timestamp(f"20240320T{track['STTIME']}") + pd.Timedelta(seconds=390 + 18)


@pytest.mark.slow
def test_biases_have_the_sign_of_the_file(examples):
    words = next(
        line for line in lines_of(examples.results, "bias/*") if " PTUM " in line and " DSB" in line
    ).split()
    row = examples.results.biases("ptum", start="2024-03-20T12:00").iloc[0]
    assert [row.PRN, row.station, row.OBS1, row.OBS2] == words[2:6]
    assert [float(word) for word in words[-2:]] == [row.ESTIMATED_VALUE, row.STD_DEV]
    assert "" in examples.results.biases().station.tolist()


@pytest.mark.slow
def test_a_station_may_be_at_either_end(examples):
    results = examples.results
    assert len(results.baselines("PTUM")) == len(results.baselines("BKOK")) == len(results.baselines())
    assert {("BKOK-PTUM", "common-view", "GPS L3P")} < set(
        results.links("PTUM").groupby(["link", "method", "signal"]).groups
    )
    with pytest.raises(gnssd.ConfigError, match=r'nothing is of "NKAI" \(it has BKOK-PTUM\)'):
        results.links("NKAI")


@pytest.mark.parametrize(
    ("pattern", "read"),
    [("tec/BKOK/*", lambda r: r.tec()), ("cggtts/BKOK/GZ*", lambda r: r.tracks()),
     ("clock/code/BKOK/*", lambda r: r.clocks())],
)  # fmt: skip
@pytest.mark.slow
def test_a_half_written_last_line_is_left_out_but_damage_is_named(examples, tmp_path, pattern, read):
    (source,) = examples.results.directory.glob(pattern)
    path = tmp_path / source.relative_to(examples.results.directory)
    path.parent.mkdir(parents=True)
    shutil.copy(source, path)
    results, text = gnssd.open_results(tmp_path), path.read_text()
    whole = read(results)
    path.write_text(text[:-2])
    pd.testing.assert_frame_equal(read(results), whole[:-1])
    path.write_text(text[:-45] + "\n")
    with pytest.raises(gnssd.FormatError, match=f"{path.name}:{len(text.splitlines())}: "):
        read(results)


@pytest.mark.parametrize("station", ["NA", "0001", "nan", "1e3", "True"])
def test_a_name_stays_text(tmp_path, station):
    write(tmp_path, HEADER + ROW.replace("BKOK", station), station)
    assert gnssd.open_results(tmp_path).tec(station).station.tolist() == [station]


def test_a_name_with_a_hyphen_is_told_from_its_parts(tmp_path):
    for corners in ("A-B", "C", "D"), ("A", "C", "E"):
        name = "-".join(corners)
        (folder := tmp_path / "loops" / name).mkdir(parents=True)
        text = f"gps_time,first,second,third,fixed\n2024-03-20T12:00:00,{','.join(corners)},1\n"
        (folder / f"{name}_loop_2024-03-20.csv").write_text(text)
    loops = gnssd.open_results(tmp_path).loops
    assert [loops(name).third.tolist() for name in ("A-B", "A", "C")] == [["D"], ["E"], ["D", "E"]]


def test_days_are_joined_and_only_the_wanted_ones_are_read(tmp_path):
    packed = write(tmp_path, "", day="2024-03-21").with_suffix(".csv.gz")
    packed.write_bytes(gzip.compress((HEADER + ROW.replace("20T12:00:00", "21T00:00:00.250")).encode()))
    packed.with_suffix("").unlink()
    write(tmp_path, HEADER + ROW + ROW.replace("12:00:00", "23:59:42"))
    write(tmp_path, HEADER[:9], day="2024-03-22")
    write(tmp_path, HEADER, day="2024-03-23")
    write(tmp_path, "damaged\n", day="2024-03-10")
    tec = gnssd.open_results(tmp_path).tec
    assert tec(start="2024-03-20").gps_time.dt.microsecond.tolist() == [0, 0, 250_000]
    assert len(tec(start="2024-03-20T12:00", end="2024-03-20T23:59:42")) == 1
    assert len(tec(start="2024-03-21T06:59:24+07:00")) == 2  # 18 leap seconds
    assert len(tec(start="2024-03-21T06:59:25+07:00")) == 1
    for period in {"start": "2024-03-22T06:00", "end": "2024-03-23"}, {"start": "2030-01-01"}:
        assert tec(**period).to_dict("list") == {name: [] for name in HEADER.strip().split(",")}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,value\n", ":1: this is not the header"),
        (HEADER + ROW + ROW.replace(",1.5", ""), ":3: the row is damaged"),
        (HEADER + ROW.replace("1.5", "1\0005"), ":2: the row is damaged"),
        (HEADER + ROW + ROW.replace("1.5", "1.5x"), ':3: stec_tecu: "1.5x" cannot be read'),
        (HEADER + ROW.replace("12:00:00", "25:00:00"), ":2: gps_time: "),
        (HEADER + ROW.replace("12:00:00", "12:00:00Z"), ":2: gps_time: "),
        (HEADER.replace("stec_tecu", "fixed") + ROW, ':2: fixed: "1.5"'),
    ],
)
def test_a_damaged_table_is_refused_with_its_line(tmp_path, text, cause):
    path = write(tmp_path, text)
    with pytest.raises(gnssd.FormatError, match=f"{path.name}{cause}"):
        gnssd.open_results(tmp_path).tec()


def test_what_is_not_there_is_named(tmp_path):
    path = write(tmp_path, HEADER + ROW)
    results = gnssd.open_results(tmp_path)
    assert repr(results).endswith(": tec>")
    for call, cause in [
        (lambda: gnssd.open_results(tmp_path / "absent"), "absent: there is no such folder"),
        (lambda: gnssd.open_results(path), "csv: this is not a folder"),
        (results.maps, r"no results in ionex/ \(it has tec/\)"),
        (lambda: results.tec("BKKO"), r'nothing is of "BKKO" \(it has BKOK\)'),
        (lambda: results.tec(1), "station: 1 is not a name"),
        (lambda: results.clocks(kind="phase"), "unknown kind of clock"),
    ]:
        with pytest.raises(gnssd.GnssdError, match=cause):
            call()


def test_maps_of_several_days_and_grids_are_one_data_set(tmp_path):
    archive, wider = IonexArchive(tmp_path / "ionex", 3600), Grid(0, 15, 90, 115, 5, 1)
    for after_s, level in (-3600, 10), (0, 20):
        archive.add(slope_map(after_s, level=level), 1, 1)
    archive.add(slope_map(3600, wider, 30), 1, 1)
    archive.close()
    results = gnssd.open_results(tmp_path)
    maps = results.maps()
    assert maps.vertical_tecu.dims == ("time", "latitude", "longitude")
    assert list(maps.time.values) == list(pd.date_range("2015-12-31T23:00", periods=3, freq="h").values)
    assert maps.vertical_tecu.sel(latitude=10, longitude=95).values == pytest.approx([12.5, 22.5, 32.5])
    assert maps.rms_tecu.sel(latitude=15, longitude=115).values == pytest.approx(
        [np.nan, np.nan, 1.5], nan_ok=True
    )
    assert maps.shell_height_m.values.tolist() == [450e3] * 3
    assert results.maps(start="2016-01-01", end="2016-01-01T01:00").sizes["time"] == 1
    assert results.maps(start="2020-01-01").sizes["time"] == 0
