"""`gnssd link`, on made-up tracks and on the real pairs of NMI Australia."""

import json
import sys
from pathlib import Path

import pytest

from gnssd.cli import main
from gnssd.core.leap import LeapSeconds
from gnssd.core.time import GpsTime
from gnssd.export.clock import ClockArchive
from tests.support.cggtts import INT_DELAYS, line, text


@pytest.fixture
def link(monkeypatch, capsys, tmp_path):
    """link("a b") gives the exit code and what was printed. The files a, b and far are at hand."""
    monkeypatch.chdir(tmp_path)
    Path("a").write_text(
        text(
            line("G01", refsys=100, elevation=900),
            line("G02", refsys=200, elevation=300),
            line("G03", refsys=400, elevation=300),
            lab="A",
        )
    )
    Path("b").write_text(
        text(line("G01", refsys=10, elevation=900), line("G02", refsys=60, elevation=900, ioe=7), lab="B")
    )
    Path("far").write_text(text(line("G20", refsys=50), lab="FAR"))

    def run(words, *more):
        monkeypatch.setattr(sys, "argv", ["gnssd", "link", *words.split(), *map(str, more)])
        with pytest.raises(SystemExit) as caught:
            main()
        out, err = capsys.readouterr()
        return caught.value.code, json.loads(out) if "--json" in words else out + err

    return run


def ppp_clock(name, seconds, offset_ns, products="IGS"):
    archive = ClockArchive(Path("ppp"), name, LeapSeconds())
    for s in seconds:
        archive.add(
            GpsTime.from_mjd(60258, s),
            offset_ns(s) * 1e-9,
            1e-10,
            "PPP GPS C1W C2W ionosphere-free",
            products,
        )
    archive.close()


@pytest.mark.parametrize(
    ("words", "method", "mean_ns"),
    [
        ("a b", "common-view", (9 + 14 / 4) / 1.25),  # sin² 30° is a quarter
        ("b a", "common-view", -10),
        ("a b --same-ephemeris", "common-view", 9),
        ("a b --mask 40", "common-view", 9),
        ("a b --method all-in-view", "all-in-view", (10 + 20 / 4 + 40 / 4) / 1.5 - 3.5),
        ("b far", "all-in-view", -1.5),
    ],
)
def test_satellites_are_matched_and_weighted(link, words, method, mean_ns):
    _, report = link(f"{words} --json")
    assert (report["method"], report["epochs"]["mean_ns"]) == (method, pytest.approx(mean_ns))


def test_the_table_the_csv_and_the_plot_show_the_link(link):
    code, printed = link("a b --csv link.csv --plot link.svg")
    assert code == 0
    assert "MJD 60258 2 11.50 11.50 3.54 - -" in " ".join(printed.split())
    assert "Warning: 1 pairs differ in their ephemeris" in printed
    assert Path("link.csv").read_text().splitlines()[1] == "2023-11-10T00:16:48,10.0000,2,2"
    assert "A MADEUP 1 - B MADEUP 1: common-view GPS L1C" in Path("link.svg").read_text()


def test_a_track_across_midnight_counts_for_its_files_day(link):
    Path("a").write_text(text(line(), line(clock="235400")))
    assert [day["day"] for day in link("a a --json")[1]["days"]] == [60258]


def test_the_signal_is_one_that_both_sides_have(link):
    Path("a").write_text(text(line(code="L3P"), line(code="L1P", refsys=30)))
    Path("b").write_text(text(line(code="L1C"), line(code="L1P", refsys=10)))
    assert link("a b --json")[1]["epochs"]["mean_ns"] == pytest.approx(2)
    assert "the signals differ (GPS L3P, GPS L1C)" in link("a b --signal L3P,L1C")[1]


def test_a_change_of_delays_is_pointed_out(link):
    Path("a2").write_text(text(line(mjd=60259), delays=["INT DLY = 1 ns", *INT_DELAYS[1:]], lab="A"))
    assert "the delays in the headers of A MADEUP 1 change" in link("a,a2 b")[1]


def test_ppp_clocks_on_different_grids_are_interpolated_but_not_across_gaps(link):
    ppp_clock("AAAA", [s for s in range(0, 3000, 30) if not 900 < s < 1500], lambda s: 5 + s * 1e-3)
    ppp_clock("BBBB", range(10, 3600, 300), lambda s: 2, products="GFZ")
    _, report = link("ppp/AAAA ppp/BBBB --method ppp --json")
    assert (report["method"], report["epochs"]["values"]) == ("ppp", 8)
    assert report["epochs"]["frequency_offset"] * 1e12 == pytest.approx(1)
    assert report["epochs"]["residual_ns"] < 1e-3
    assert report["warnings"] == ["the time scales differ (IGS, GFZ): their offset stays in the link"]
    ppp_clock("CCCC", range(900, 1200, 30), lambda s: 0)
    assert "only the CGGTTS side" in link("a ppp/CCCC")[1]
    assert "these are PPP clocks" in link("ppp/AAAA ppp/BBBB --method all-in-view")[1]


def test_plain_columns_are_subtracted(link):
    Path("x").write_text("1\n2\n3\n")
    Path("y").write_text("0\n0\n0\n")
    _, report = link("x y --unit ns --interval 10 --csv z --plot z.svg --json")
    assert (report["method"], report["epochs"]["mean_ns"]) == ("difference", pytest.approx(2))
    assert Path("z").read_text().splitlines()[::3] == [
        "time_s,difference_ns,satellites_a,satellites_b",
        "20.0,3.0000,,",
    ]
    assert "x has no dates" in link("a x --interval 1")[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a far --method common-view", "share no track of a satellite: try --method all-in-view"),
        ("a later", "no epoch in common: A MADEUP 1 runs from 2023-11-10T00:16:48"),
        ("a b --method ppp", "A MADEUP 1 is no PPP clock"),
        ("a far --mask 60", "--mask 60 leaves no track of FAR"),
        ("a b --mask nan", "is not an elevation"),
        ("a b --interval 0", "is not a usable number"),
        ("a b --signal x,y,z", "--signal: give one value"),
        ("a b --method all-in-view --same-ephemeris", "is for common view"),
        ("a b --csv b", "is one of the inputs"),
        ("a b --csv a/link.csv", "cannot be written"),
    ],
)
def test_what_cannot_be_done_is_explained(link, words, message):
    Path("later").write_text(text(line(mjd=60300)))
    code, printed = link(words)
    assert code != 0
    assert message in printed


@pytest.mark.parametrize(
    ("a", "b", "days"),
    [
        ("nmi-v01-javad", "nmi-v01-trimble", [(709, -2447.30, 6.36), (727, -2447.32, 6.46)]),
        ("nmi-pair-57607/GMRX0157.607", "nmi-pair-57607/GMRX0257.607", [(717, -16.95, 2.78)]),
    ],
)
def test_real_common_view_gives_the_values_of_the_manifest(link, data, a, b, days):
    _, report = link("--json", data / "timing/cggtts" / a, data / "timing/cggtts" / b)
    pairs = [day["pairs"] for day in report["days"]]
    assert [(p["values"], round(p["mean_ns"], 2), round(p["sd_ns"], 2)) for p in pairs] == days
