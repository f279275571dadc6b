"""The deviations against NIST, Stable32, allantools and the theory of power-law noise."""

import csv

import allantools
import numpy as np
import pytest

from gnssd.analysis.clock_noise import degrees_of_freedom, noise_exponent
from gnssd.analysis.clock_series import ClockSeries
from gnssd.analysis.deviations import deviations
from gnssd.analysis.phase_grid import PhaseGrid
from gnssd.analysis.stability import StabilitySettings, assess
from gnssd.formats.clock_table import TableOptions
from gnssd.tools.clocks.files import Selection
from gnssd.tools.clocks.loading import load_clock

WHITE = np.random.default_rng(1).normal(size=40_000)
NAMES = "oadev", "mdev", "tdev", "ohdev", "adev", "hdev"


def grid_of(phase_s):
    return PhaseGrid(1.0, phase_s, np.zeros(len(phase_s), int))


def values(phase_s, name, factors):
    return [point.value for point in deviations(grid_of(phase_s), factors, [name], None)[name]]


def curves(path, names, taus_s, **options):
    series = load_clock([path], Selection(table=TableOptions(interval_s=1, **options)))
    return assess(series, StabilitySettings(names, taus_s)).overall.deviations


@pytest.mark.parametrize("name", [*NAMES, "mtie"])
def test_a_whole_record_agrees_with_allantools(name):
    phase_s, taus_s = np.cumsum(WHITE[:500]) + WHITE[500:1000], [1, 3, 10, 64]
    assert values(phase_s, name, taus_s) == pytest.approx(getattr(allantools, name)(phase_s, taus=taus_s)[1])


def test_the_nbs_nine_points_give_the_published_values(tmp_path):
    (path := tmp_path / "nbs.txt").write_text("892\n809\n823\n798\n671\n644\n883\n903\n677\n")
    found = curves(path, ["oadev", "mdev", "ohdev"], [2], quantity="frequency")
    assert [points[0].value for points in found.values()] == pytest.approx(
        [85.95287, 74.78849, 85.61487], 1e-7
    )


def test_the_allan_deviation_over_gaps_agrees_with_allantools():
    phase_s = np.where(WHITE[:900] > 1.3, np.nan, np.cumsum(WHITE[900:1800]))
    expected = allantools.gradev(phase_s, taus=[1, 4, 30])[1]
    assert values(phase_s, "oadev", [1, 4, 30]) == pytest.approx(expected)


@pytest.mark.parametrize("phase_s", [WHITE, np.cumsum(WHITE)], ids=["white phase", "white frequency"])
@pytest.mark.parametrize("name", ["oadev", "mdev", "ohdev"])
def test_gaps_and_a_frequency_offset_do_not_bias_a_deviation(phase_s, name):
    gapped_s = np.where(WHITE[::-1] > 1.5, np.nan, phase_s + 1000 * np.arange(len(phase_s)))
    gapped_s[9000:11_000] = np.nan
    assert values(gapped_s, name, [1, 8, 64]) == pytest.approx(values(phase_s, name, [1, 8, 64]), rel=0.06)


def test_mtie_takes_what_is_left_of_a_window():
    assert values(np.array([0, 1, np.nan, 5, 5.5]), "mtie", [1, 2, 4, 5]) == [1, 4, 5.5]


@pytest.mark.parametrize(("sums", "alpha"), [(0, 2), (1, 0), (2, -2)])
def test_the_kind_of_noise_is_told_despite_gaps(sums, alpha):
    phase_s = WHITE.copy()
    for _ in range(sums):
        phase_s = np.cumsum(phase_s)
    phase_s[::37] = np.nan
    assert noise_exponent(grid_of(phase_s), 1) == alpha


@pytest.mark.parametrize("alpha", [2, 1, 0, -1, -2])
@pytest.mark.parametrize(("order", "modified"), [(2, False), (2, True), (3, False)])
def test_degrees_of_freedom_agree_with_allantools(alpha, order, modified):
    for factor in 1, 8, 512:
        terms = 10_000 - order * factor - (factor - 1) * modified
        expected = allantools.edf_greenhall(alpha, order, factor, 10_000, True, modified)
        found = degrees_of_freedom(alpha, order, factor, terms, modified=modified, overlapping=True)
        assert found == pytest.approx(expected, rel=0.02)


def test_the_slipping_cggtts_schedule_adds_no_noise_to_a_drifting_clock():
    time_s = 960 * np.arange(400) + 720 * (np.arange(400) // 89)
    offset_s = 1e-9 * time_s + 1e-9 * WHITE[:400]
    found = assess(ClockSeries.of(time_s * 10**9, offset_s, name="", source="CGGTTS"), StabilitySettings())
    assert [point.value for point in found.overall.deviations["tdev"][:3]] == pytest.approx(
        values(1e-9 * WHITE[:400], "tdev", [1, 2, 4]), rel=0.02
    )
    assert found.overall.deviations["tdev"][-1].tau_s > 86_400


def test_the_nist_sets_match_to_the_digits_given(data):
    folder = data / "timing/stability/nbs14"
    rows = [row for row in csv.DictReader((folder / "expected.csv").open()) if row["statistic"] in NAMES]
    assert len(rows) == 30
    for row in rows:
        path, name = folder / f"nbs14_{row['set']}_frequency.txt", row["statistic"]
        (point,) = curves(path, [name], [float(row["tau_s"])], quantity="frequency")[name]
        assert point.value == pytest.approx(float(row["value"]), abs=last_digit(row["value"]))


def last_digit(text):
    digits, _, exponent = text.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def stable32(folder, name):
    (path,) = (p for p in folder.glob("*.txt") if name in p.stem.lower().split("_"))
    return [line.split() for line in path.read_text().splitlines() if line.strip() and line[0] != "#"]


@pytest.mark.parametrize("file", ["phasedat/PHASE.DAT", "gps-1pps/gps_1pps_phase_data.txt.gz"])
def test_stable32s_tables_match_to_the_digits_given(data, file):
    path = data / "timing/stability" / file
    series = load_clock([path], Selection(table=TableOptions("phase", interval_s=1)))
    for name in NAMES + ("mtie",) * ("PHASE" in file):
        rows = stable32(path.parent, name)
        points = deviations(grid_of(series.offset_s), [int(row[0]) for row in rows], [name], None)[name]
        column = 3 if name == "mtie" else 5
        assert [(p.terms, f"{p.value:.4e}") for p in points] == [(int(r[2]), r[column]) for r in rows]


@pytest.mark.parametrize("name", NAMES)
def test_the_ocxo_equals_allantools_and_follows_stable32_with_its_rounding(data, name):
    path = data / "timing/stability/ocxo/ocxo_frequency.txt"
    rows, readings_hz = np.array(stable32(path.parent, name), float), np.loadtxt(path)
    ours = [point.value for point in curves(path, [name], rows[:, 1].tolist(), nominal_hz=1e7)[name]]
    exact = getattr(allantools, name)((readings_hz - 1e7) / 1e7, data_type="freq", taus=rows[:, 1])[1]
    assert ours == pytest.approx(exact, rel=1e-8, abs=0)
    # Stable32 was given values near 1, and summed them for the statistics that overlap.
    summed = values(np.append(0, np.cumsum(readings_hz / 1e7)), name, rows[:, 0].astype(int))
    found = ours if name in ("adev", "hdev") else summed
    assert found == pytest.approx(rows[:, 5].tolist(), rel=3e-4, abs=0)


@pytest.mark.parametrize("name", ["oadev", "mdev", "tdev", "ohdev"])
def test_confidence_intervals_are_those_of_stable32(data, name):
    folder = data / "timing/stability/phasedat"
    rows = np.array(stable32(folder, name), float)
    points = curves(folder / "PHASE.DAT", [name], rows[:, 1].tolist(), quantity="phase")[name]
    assert np.array([(point.low, point.high) for point in points]) == pytest.approx(rows[:, [4, 6]], rel=2e-3)
