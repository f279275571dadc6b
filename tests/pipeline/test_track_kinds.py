"""Tracks of every system, by both methods and with each kind of delay. The data is simulated."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from gnssd.config.timing import TimingConfig
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System, sat_system
from gnssd.core.time import GpsTime
from gnssd.estimate.cggtts.kinds import KINDS
from gnssd.estimate.cggtts.windows import TrackWindows
from gnssd.formats.cggtts import format_header
from tests.support.pipeline import kinds, process, shifted
from tests.support.simulated import NOISELESS, simulated

START = GpsTime.from_mjd(60600, 14 * 60) + 18  # of a scheduled track, in GPS time
RUN = simulated(duration_s=840, start=START + 12, **NOISELESS)


def results(run=RUN, epochs=None, **timing):
    return process(run, epochs=epochs, clock=False, tec=False, timing=TimingConfig(**timing).settings("BKOK"))


def batches(run=RUN, epochs=None, **timing):
    return [batch for result in results(run, epochs, **timing) for batch in result.tracks]


def labels(closed):
    return {f"{System(sat_system(t.sat)).abbreviation} {t.code}" for batch in closed for t in batch.tracks}


def test_every_system_has_a_file_of_two_frequencies_that_shows_the_clock():
    clock_s = np.mean([truth.clock_s for truth in RUN.truths("BKOK")])
    dual = [batch for batch in batches() if batch.header.measures_ionosphere]
    assert labels(dual) == {"GPS L3P", "GLO L3P", "GAL L3E", "BDS L3B", "QZS L3Q"}
    for batch in dual:
        assert np.median([track.refsys_s for track in batch.tracks]) == pytest.approx(clock_s, abs=30e-9)
        assert np.median([track.scatter_s for track in batch.tracks]) < 0.3e-9
    assert ["PZ-90" in batch.header.frame for batch in dual] == [False, True, False, False, False]
    assert "USE ONLY IN COMMON VIEW" in dual[1].header.comments[-1]


def test_one_frequency_shows_the_ionosphere_of_its_band():
    dual, single = batches(tracks=["gps l3p", "GPS L1P", "GPS L2P"])
    for free, first, second in zip(dual.tracks, single.tracks[::2], single.tracks[1::2], strict=True):
        assert (first.code, second.code, first.sat, second.sat) == ("L1P", "L2P", free.sat, free.sat)
        for track, scale in (first, 1), (second, (77 / 60) ** 2):
            assert track.model_ionosphere_s == pytest.approx(scale * first.model_ionosphere_s, abs=1e-13)
            refsys_s = track.refsys_s + track.model_ionosphere_s - scale * free.ionosphere_s
            assert refsys_s == pytest.approx(free.refsys_s, abs=1e-12)


def test_a_calibrated_code_gets_its_own_tracks_and_is_preferred():
    closed = batches(internal_delay_ns={"BDS B1I": 1, "BDS B3I": 2})
    assert labels(closed) - labels(batches()) == {"BDS B3I"}
    (beidou,) = (batch for batch in closed if batch.tracks[0].code == "L3B")
    assert beidou.header.internal_delays_ns == (("BDS B1I", 1), ("BDS B3I", 2))


def test_all_kinds_together_repeat_no_line():
    tracks = [track for batch in batches(tracks=[kind.label for kind in KINDS]) for track in batch.tracks]
    assert len({(track.sat, track.code) for track in tracks}) == len(tracks) > 100


def test_the_three_kinds_of_delay_give_the_same_tracks_under_their_own_headers():
    forms = {
        "INT CAB REF": {"internal_delay_ns": {"GPS C1": 30}, "cable_delay_ns": 150, "reference_delay_ns": 40},
        "SYS REF": {"system_delay_ns": {"GPS C1": 180}, "reference_delay_ns": 40},
        "TOT": {"total_delay_ns": {"GPS C1": 140}},
    }
    (plain,) = batches(tracks=["GPS L1C"])
    for names, delays in forms.items():
        (batch,) = batches(tracks=["GPS L1C"], **delays)
        lines = format_header(batch.header, START).splitlines()
        assert [line[:3] for line in lines if " DLY = " in line] == names.split()
        assert plain.tracks[0].refsys_s - batch.tracks[0].refsys_s == pytest.approx(140e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("timing", "message"),
    [
        ({"system_delay_ns": {"GPS C1": 1}, "cable_delay_ns": 5}, "system_delay_ns includes this delay"),
        ({"total_delay_ns": {"GPS C1": 1}, "reference_delay_ns": 5}, "total_delay_ns includes this delay"),
        ({"tracks": ["L3P"]}, "unknown kind of track"),
    ],
)
def test_a_delay_cannot_be_counted_twice_nor_a_track_be_unknown(timing, message):
    with pytest.raises(ValidationError, match=message):
        TimingConfig(**timing)


def window_of(code_m, seconds=range(780)):
    """By the 1 Hz method, for one signal whose code is a function of the second."""
    windows, cell = TrackWindows(LeapSeconds(), "1hz"), RUN.epochs("BKOK")[0][:1]
    closed = [windows.add(replace(cell, time=START + s, code_m=np.array([code_m(s)]))) for s in seconds]
    (window,) = filter(None, [*closed, windows.close()])
    return window


def test_the_1_hz_method_takes_each_parabola_at_its_eighth_second():
    codes_m = 2e7 + 700 * np.arange(780) + np.random.default_rng(0).normal(0, 1, 780)
    window = window_of(codes_m.item)
    assert window.offset_s.tolist() == list(range(7 - 390, 390, 15))
    expected_m = np.polyfit(np.arange(-7, 8), codes_m.reshape(52, 15).T, 2)[-1]
    assert window.code_m[:, 0] == pytest.approx(expected_m, abs=1e-5)


def test_a_block_needs_eight_seconds_and_no_step_of_the_clock():
    seconds = [s for s in range(780) if s not in {*range(15, 22), *range(30, 38)}]
    window = window_of(lambda s: 2e7 + (s > 50) * LIGHT_M_S / 1000, seconds)
    assert (window.offset_s[np.isfinite(window.code_m[:, 0])] + 390)[:3].tolist() == [7, 22, 67]


@pytest.mark.slow
def test_both_methods_give_the_same_clock():
    run = simulated(duration_s=781, interval_s=1, start=START, systems=(System.GPS,), **NOISELESS)
    fast, slow = (batches(run, tracks=["GPS L3P"], method=method)[0].tracks for method in ("1hz", "30s"))
    assert [track.length_s for track in fast] == [track.length_s for track in slow]
    assert [t.refsys_s for t in fast] == pytest.approx([t.refsys_s for t in slow], abs=0.05e-9)


def test_a_slow_stream_falls_back_to_the_30_s_method_and_says_so():
    found = results(tracks=["GPS L3P"], method="1hz")
    assert kinds(found).count("track_method") == 1
    assert [batch for result in found for batch in result.tracks] == batches(tracks=["GPS L3P"])


def test_a_wild_code_on_one_band_spoils_no_track_of_the_others():
    spoiled = [shifted(epoch, band=5, code_m=3e6) for epoch in RUN.epochs("BKOK")]
    ours, plain = (batches(epochs=epochs, tracks=["GPS L3P"])[0].tracks for epochs in (spoiled, None))
    assert [track.refsys_s for track in ours] == pytest.approx([t.refsys_s for t in plain], abs=1e-12)
