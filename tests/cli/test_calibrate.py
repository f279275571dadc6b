"""gnssd calibrate, on a published case, made-up receivers and real pairs."""

import re

import pytest
import yaml

from gnssd.config.timing import TimingConfig
from tests.support.clock_files import delay_lines, refusal, report, write_cggtts, write_clock
from tests.support.rover import gnssd

BUDGET = "- name: Receiver j\n  uncertainty_ns: 0.462\n- name: Counter\n  uncertainty_ns: 0.030\n"
GAMMA = (154 / 120) ** 2
I_DELAYS, J_DELAYS = delay_lines("0.0 ns (GPS C1)", 150, 13), delay_lines("31.2 ns (GPS C1)", 174, 7.07)
PPP = "From 00:00:00 on:", "  Against IGS time, by PPP GPS C1W C2W ionosphere-free"
PPP_DELAYS = "--cable-i=150", "--reference-i=13"


def published(folder, daily_ns):
    """Receiver i's header holds the published hundredths of a nanosecond, which a track cannot."""
    for day, internal_ns in enumerate(daily_ns):
        delays = delay_lines(f"{internal_ns % 0.1:.2f} ns (GPS C1)", 150, 13)
        write_cggtts(folder / "i" / str(day), delays, lambda _, sat, ns=internal_ns: ns - ns % 0.1 + sat, day)
        write_cggtts(folder / "j" / str(day), J_DELAYS, lambda _, sat: sat, day)
    (folder / "budget.yaml").write_text(BUDGET)
    return "calibrate", folder / "i", folder / "j", "--budget", folder / "budget.yaml"


def warned(found, words):
    return any(words in warning for warning in found["warnings"])


def test_the_published_calibration_and_its_budget_come_out(tmp_path):
    found = report(*published(tmp_path, [316.07] * 2))
    result = found["codes"]["GPS C1"]
    steps = "raw_difference_ns", "system_difference_ns", "internal_difference_ns", "internal_ns"
    assert [result["overall"][step] for step in steps] == pytest.approx([254.94, 260.87, 284.87, 316.07])
    assert round(result["budget"]["combined_ns"], 3) == 0.463
    assert not found["warnings"]
    pasted = TimingConfig.model_validate(yaml.safe_load("\n".join(found["configuration"]))["timing"])
    assert (pasted.internal_delay_ns, pasted.cable_delay_ns) == ({"GPS C1": 316.07}, 150)


def test_days_as_far_apart_as_the_published_ones_raise_the_warning_and_the_uncertainty(tmp_path):
    found = report(*published(tmp_path, [309.87, 316.07, 326.42]))
    assert warned(found, "scatter more than the budget allows: from 309.87 to 326.42")
    assert found["codes"]["GPS C1"]["budget"]["combined_ns"] == pytest.approx(4.850, abs=0.001)
    assert not report(*published(tmp_path, [315.57, 316.07, 316.57]))["warnings"]


def dual_j(folder, clock=lambda *_: 0):
    delays = delay_lines("30.0 ns (GPS P1), 20.0 ns (GPS P2)", 100, 10)
    return write_cggtts(folder / "j", delays, clock, code="L3P", msio_ns=5)


def test_the_measured_ionosphere_gives_each_code_of_a_combination(tmp_path):
    # Uncorrected delays of 50 ns on P1 and 43.5 ns on P2 put the combination at 60 ns.
    delays = delay_lines("0.0 ns (GPS P1), 0.0 ns (GPS P2)", 100, 10)
    i = write_cggtts(tmp_path / "i", delays, lambda *_: 60, code="L3P", msio_ns=5 - 10)
    found = report("calibrate", i, dual_j(tmp_path))
    assert found["codes"]["GPS L3P"]["overall"]["internal_ns"] == pytest.approx(60)
    assert found["internal_delay_ns"] == pytest.approx({"GPS P1": 50, "GPS P2": 60 - 10 * GAMMA})


def test_a_ppp_clock_is_carried_to_the_middle_of_each_track_but_not_over_a_gap(tmp_path):
    j = dual_j(tmp_path, lambda time_s, _: time_s / 10)
    times_s = [time_s for time_s in range(0, 86_400, 300) if not 30_000 < time_s < 39_600]
    i = write_clock(tmp_path / "i", times_s, PPP, ROOF=lambda time_s: time_s / 10 + 77 + 150 - 13)
    assert "--cable-i and --reference-i" in refusal("calibrate", i, j)
    found = report("calibrate", i, j, *PPP_DELAYS)
    assert found["internal_delay_ns"] == pytest.approx({"GPS P1": 77, "GPS P2": 77})
    assert found["codes"]["GPS L3P"]["overall"]["differences"] == 79
    assert warned(found, "time scale, IGS and GPS")
    assert not warned(found, "signal")

    swapped = "calibrate", j, i, "--cable-j=150", "--reference-j=13"
    assert "--internal-j" in refusal(*swapped)
    found = report(*swapped, "--internal-j=GPS P1=77", "--internal-j=p2=77")
    assert found["internal_delay_ns"] == pytest.approx({"GPS P1": 30, "GPS P2": 20})


def test_other_signals_and_other_clocks_are_warned_of_and_other_days_refused(tmp_path):
    j = dual_j(tmp_path)
    found = report("calibrate", write_cggtts(tmp_path / "i", I_DELAYS, lambda time_s, _: time_s / 1000), j)
    assert warned(found, "differ in signal, GPS C1 and GPS P1 with GPS P2")
    assert warned(found, "on one clock?")
    assert "no epoch in common" in refusal("calibrate", write_cggtts(tmp_path / "i", I_DELAYS, min, 5), j)


@pytest.mark.parametrize("delays", ["SYS DLY = 205.2 ns\nREF DLY = 7.07 ns", "TOT DLY = 198.13 ns"])
def test_sys_and_tot_headers_of_j_give_the_same_delay(tmp_path, delays):
    i, j = (
        write_cggtts(tmp_path / "i", I_DELAYS, lambda *_: 40),
        write_cggtts(tmp_path / "j", delays, lambda *_: 0),
    )
    assert report("calibrate", i, j)["internal_delay_ns"] == pytest.approx({"GPS C1": 40})
    assert "give --internal-j too" in refusal("calibrate", i, j, "--cable-j=174")
    assert warned(report("calibrate", j, i), "the result is one too")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("งบความไม่แน่นอน 2567\r\n\r\n- name: สาย\r\n  uncertainty_ns: 0,5 ns\r\n", "utf-16"),
        ("title: x\ntype_b:\n- {name: สาย, uncertainty_ns: 1, coverage_factor: 2}", "utf-8-sig"),
        ("- Name: สาย\n  uncertainty_ns: ±0.8660254\n  distribution: Rectangular", "utf-8"),
    ],
)
def test_a_budget_is_read_as_people_type_it(tmp_path, text, encoding):
    arguments = published(tmp_path, [316.07])
    arguments[-1].write_bytes(text.encode(encoding))
    term = report(*arguments)["codes"]["GPS C1"]["budget"]["terms"][-1]
    assert term == {"name": "สาย", "type": "B", "uncertainty_ns": pytest.approx(0.5)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("- {name: a, uncertainty_ns: 0,462}", ":1: .*decimal point"),
        ("- name: a\n  uncertainty_ns: 1\n- name: b\n  uncertainty_ns: 1,234", ":4: .*thousands"),
        ("- name: a\n  uncertainty_ns: 30 ps", ":2: .*must be a number"),
        ("- name: a", "uncertainty_ns: is missing"),
        ("", "must be a list of terms"),
    ],
)
def test_a_doubtful_budget_is_refused_with_its_line(tmp_path, text, cause):
    arguments = published(tmp_path, [316.07])
    arguments[-1].write_text(text)
    assert re.search(cause, refusal(*arguments))


@pytest.mark.slow
def test_the_report_stands_alone_and_keeps_users_text_as_text(tmp_path):
    arguments = published(tmp_path, [309.87, 316.07, 326.42])
    arguments[-1].write_text("- {name: <b>สาย</b> & plug, uncertainty_ns: 0.1}")
    path = tmp_path / "report.html"
    assert "GPS C1: 316.07" in gnssd(*arguments, "--report", path).out
    page = path.read_text()
    assert all(text in page for text in ("&lt;b&gt;สาย&lt;/b&gt; &amp; plug", "254.94", "days scatter"))
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"]


@pytest.mark.parametrize(
    ("i", "j", "tracks", "mean_ns"),
    [
        ("nmi-v01-trimble", "nmi-v01-javad", 709 + 727, 2447.31),
        ("nmi-pair-57607/GMRX0157.607", "nmi-pair-57607/GMRX0257.607", 717, -16.95),
    ],
)
def test_the_nmi_pairs_calibrate_to_their_common_view_difference(data, i, j, tracks, mean_ns):
    overall = report("calibrate", *(data / "timing/cggtts" / side for side in (i, j)))["codes"]["GPS C1"][
        "overall"
    ]
    assert overall["differences"] == tracks
    assert overall["internal_ns"] == pytest.approx(mean_ns, abs=0.6)  # a median against a mean
