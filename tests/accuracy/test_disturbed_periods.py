"""ROTI's verdict on real days whose activity is known."""

import csv

from tests.support.replay import replay


def rows_of(folder):
    tables = (path.read_text().splitlines() for path in sorted(folder.rglob("*.csv")))
    return [row for table in tables for row in csv.DictReader(table)]


def test_belem_is_disturbed_on_each_night_and_never_by_day(data, tmp_path):
    folder = data / "networks" / "equatorial-2024-010"
    replay(tmp_path, *folder.glob("BELE*"), *folder.glob("BRDC*"), only="roti")
    hours = {row["gps_time"][8:13] for row in rows_of(tmp_path) if row["disturbed"] == "1"}
    assert {"10T00", "10T01", "11T00", "11T01"} <= hours
    # Local time is three hours behind.
    assert not [hour for hour in hours if 10 <= int(hour[3:]) < 21]


def test_bangkok_is_quiet_for_three_days_and_runs_across_midnight_on_precise_orbits(data, tmp_path):
    folder = data / "networks" / "thailand-2016-001"
    first, *later = sorted(folder.glob("CUUT*"))
    replay(tmp_path / "first", first, folder / "brdc0010.16n.gz", only="roti")
    engine = replay(tmp_path / "later", *later, *folder.glob("*.EPH.gz"), only="roti,tec")
    rows = rows_of(tmp_path / "first" / "roti") + rows_of(tmp_path / "later" / "roti")
    assert len(rows) >= 3 * 288 - 6
    assert {row["disturbed"] for row in rows} == {"0"}
    assert engine.context.maps_issued >= 2 * 288 - 4

    tec = [row for row in rows_of(tmp_path / "later" / "tec") if row["stec_tecu"]]
    before, after = (
        {(row["satellite"], row["arc"]): float(row["stec_tecu"]) for row in tec if row["gps_time"] == time}
        for time in ("2016-01-02T23:59:30", "2016-01-03T00:00:00")
    )
    assert len(kept := before.keys() & after.keys()) >= 6
    assert max(abs(after[arc] - before[arc]) for arc in kept) < 1.5
