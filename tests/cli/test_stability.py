"""gnssd stability, on made-up clocks."""

import pytest

from tests.support.clock_files import MJD, delay_lines, refusal, report, write_cggtts, write_clock
from tests.support.rover import gnssd

DELAYS = delay_lines("30.0 ns (GPS C1)", 100, 10)
DAY_S = range(0, 86_401, 300)


def clocks(*arguments):
    return report("stability", *arguments)["clocks"]


def test_daily_files_join_in_any_order_and_give_the_frequency_by_day(tmp_path):
    files = [write_cggtts(tmp_path / f"{day}.cctf", DELAYS, lambda t, _: t / 960, day) for day in (2, 0, 1)]
    (copy := tmp_path / "copy").write_bytes(files[0].read_bytes())
    (clock,) = clocks(*files, copy).values()
    assert (clock["epochs"], clock["signal"], clock["missing"]) == (3 * 89, "GPS L1C", 2)
    assert clock["frequency_offset"] == pytest.approx(1e-9 / 960, rel=1e-4, abs=0)
    assert list(clock["days"]) == [str(MJD + day) for day in range(3)]
    assert clock["days"][str(MJD)]["daily_range"] == pytest.approx(88e-9 / 86_400, rel=1e-6, abs=0)


def test_a_wild_satellite_is_left_out_of_its_epoch(tmp_path):
    file = write_cggtts(tmp_path / "a", DELAYS, lambda t, sat: 900 * (sat == 3 and t > 9000), sats=(1, 2, 3))
    assert clocks(file)["LAB RX"]["deviations"]["mtie"][0]["value"] == 0


def test_two_clocks_under_one_name_are_refused_but_a_shared_midnight_is_not(tmp_path):
    first = write_clock(tmp_path / "a.clk", DAY_S, ROOF=lambda _: 1)
    other = write_clock(tmp_path / "b.clk", DAY_S, ROOF=lambda _: 2)
    later = write_clock(tmp_path / "c.clk", range(86_400, 90_000, 300), ROOF=lambda _: 2)
    assert "give each its own NAME=" in refusal("stability", first, other)
    assert list(clocks(f"A={first}", f"B={other}")) == ["A", "B"]
    assert clocks(later, first)["ROOF"]["epochs"] == 300


def test_stations_are_chosen_and_drawn_together_without_the_receivers_steps(tmp_path):
    file = write_clock(tmp_path / "igs.clk", DAY_S, QRTZ=lambda t: 100 * t % 1e6, CESI=lambda t: 1e-4 * t)
    assert "CESI, QRTZ: choose one with --station" in refusal("stability", file)
    found = clocks(file, "--station", "qrtz", "--station", "CESI", "--plot", plot := tmp_path / "both.svg")
    assert found["QRTZ"]["receiver_steps"] == 8
    assert [clock["frequency_offset"] for clock in found.values()] == pytest.approx([1e-7, 1e-13], 1e-6, 0)
    assert all(text in plot.read_text() for text in ("QRTZ", "CESI", "Time deviation"))


def test_no_term_spans_a_gap_in_frequency_readings(tmp_path):
    rows = [f"{t},{1 if t < 50 else 3}e-9" for t in range(100) if t != 50]
    (file := tmp_path / "counter.csv").write_text("\n".join(["time_s,frequency", *rows]))
    (clock,) = clocks(file, "--taus", "1,10,40").values()
    assert [(p["tau_s"], p["terms"]) for p in clock["deviations"]["oadev"]] == [(1, 49 + 48), (10, 31 + 30)]
    assert max(point["value"] for point in clock["deviations"]["oadev"]) < 1e-20
    assert "Breaks in the phase" in gnssd("stability", file, "--daily", "--taus", "decade").out


def test_jitter_of_a_computers_time_stamps_makes_no_gap(tmp_path):
    (file := tmp_path / "log").write_text("".join(f"{t + 0.02 * (t % 3):.2f} {t}\n" for t in range(301)))
    (clock,) = clocks(file, "--unit", "ns").values()
    assert (clock["interval_s"], clock["missing"], clock["unused_epochs"]) == (1, 0, 0)


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--taus=1,x", "--taus"),
        ("--statistics=avar", "use oadev"),
        ("--confidence=95", "between 0 and 1"),
        ("--interval=0", "--interval"),
        ("--unit=m", "use s, ms"),
        ("--signal=L3E", "only GPS L1C"),
        ("absent.txt", "absent.txt: cannot be read"),
    ],
)
def test_a_bad_argument_is_named(tmp_path, option, cause):
    assert cause in refusal("stability", write_cggtts(tmp_path / "a", DELAYS, lambda *_: 0), option)


def test_two_campaigns_years_apart_need_no_slots_between_them(tmp_path):
    rows = [f"{start + t},{t % 2}" for start in (0, 10**9) for t in range(50)]
    (file := tmp_path / "t.csv").write_text("\n".join(["time_s,phase_ns", *rows, ""]))
    clock = clocks(file)["t.csv"]
    first = clock["deviations"]["oadev"][0]
    assert (clock["long_gaps"], clock["missing"], first["terms"]) == (1, 10**9 - 50, 96)
    assert first["value"] == pytest.approx(2**0.5 * 1e-9, rel=1e-9, abs=0)


def test_a_table_past_the_limit_is_refused_before_it_is_read(tmp_path):
    (file := tmp_path / "t.csv").write_text("phase_ns\n1\nbroken\n" + "1\n" * 3_100_000)
    assert "more than 3,000,000 rows" in refusal("stability", file, "--interval", "1")
