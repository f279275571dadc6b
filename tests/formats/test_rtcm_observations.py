import random

import numpy as np
import pytest
from pyrtcm import RTCMReader

from gnssd.core.signals import GlonassChannels, sat_name, signal_name
from gnssd.formats.rtcm.ephemerides import learn_channels
from tests.support.rtcm import (
    NOON,
    decode,
    decoder,
    epochs,
    framed,
    glonass_ephemeris,
    gps_ephemeris,
    kinds,
    message,
    msm,
    offsets_s,
    week_ms,
)

LIGHT_MS = 299_792.458
L1_PER_M = 1575.42e6 / 299_792_458
GLONASS_NOON_MS = (15 * 3600 - 18) * 1000


def names(epoch):
    return [f"{sat_name(s)} {signal_name(g)}" for s, g in zip(epoch.sat, epoch.signal, strict=True)]


def flags(data):
    return [epoch.lli.tolist() for epoch in epochs(decode(data))]


def legacy(number, time, sats, more=False):
    header = {"DF004": week_ms(time), "DF005": more, "DF006": len(sats), "DF035": len(sats)}
    return message(number, sats=sats, DF034=GLONASS_NOON_MS + 1000 * (time - NOON), **header)


@pytest.mark.parametrize("level", [4, 5, 6, 7])
def test_sparse_cell_mask_gives_the_values_that_pyrtcm_reads(level):
    rng = random.Random(level)
    grid = [(sat, signal) for sat in (1, 4, 9, 13, 17, 22, 30, 32) for signal in (2, 10, 16, 23)]
    data = msm(1070 + level, NOON, sorted(rng.sample(grid, 20)), rng=rng)
    [epoch], oracle = epochs(decode(data)), vars(RTCMReader.parse(data))
    code, phase, snr = ("DF405", "DF406", "DF408") if level > 5 else ("DF400", "DF401", "DF403")
    sats = {value: key[-3:] for key, value in oracle.items() if key.startswith("PRN_")}
    assert len(epoch) == 20
    for cell in (f"_{n:02}" for n in range(1, 21)):
        prn, signal = oracle["CELLPRN" + cell], oracle["CELLSIG" + cell]
        row, sat = names(epoch).index(f"G{int(prn):02} {signal}"), sats[prn]
        rough_ms = oracle["DF397" + sat] + oracle["DF398" + sat]
        hz = {"1": 1575.42e6, "2": 1227.6e6, "5": 1176.45e6}[signal[0]]
        assert epoch.code_m[row] == pytest.approx((rough_ms + oracle[code + cell]) * LIGHT_MS, abs=1e-6)
        assert epoch.phase_cycles[row] == pytest.approx(
            (rough_ms + oracle[phase + cell]) * hz / 1e3, abs=1e-6
        )
        assert epoch.snr_dbhz[row] == oracle[snr + cell]
        rate_m_s = oracle.get("DF399" + sat, np.nan) + oracle.get("DF404" + cell, np.nan)
        assert epoch.doppler_hz[row] == pytest.approx(-rate_m_s * hz / 299_792_458, nan_ok=True)


def test_all_systems_make_one_sorted_epoch():
    numbers = (1137, 1127, 1114, 1106, 1095, 1087)
    data = b"".join(msm(number, NOON, [(3, 22 if number == 1137 else 2)], more=True) for number in numbers)
    [epoch] = epochs(decode(data + msm(1074, NOON, [(5, 10), (5, 16)])))
    assert epoch.time == NOON
    assert names(epoch) == ["G05 2L", "G05 2W", "R03 1C", "E03 1C", "C03 2I", "J03 1C", "S22 1C", "I03 5A"]
    assert epoch.frequency_hz[[2, 4]].tolist() == [1602.5625e6, 1561.098e6]


def test_markers_of_missing_values_become_nan():
    cells = [(1, 2), (2, 2), (3, 2)]
    data = msm(1075, NOON, cells, whole=[255, 70, 70], code=[0, -(2**14), 0], phase=[0, 0, -(2**21)], snr=0)
    [epoch] = epochs(decode(data))
    assert np.isnan(epoch.code_m).tolist() == [True, True, False]
    assert np.isnan(epoch.phase_cycles).tolist() == [True, False, True]
    assert np.isnan(epoch.snr_dbhz).all()


@pytest.mark.parametrize(("indicator", "steered"), [(0, False), (1, True), (2, None)])
def test_clock_steering_is_passed_on(indicator, steered):
    assert epochs(decode(msm(1074, NOON, steering=indicator)))[0].clock_steered is steered


def test_b2b_is_decoded_and_an_unknown_signal_is_reported_once():
    cells = [(20, 20), (20, 25), (20, 26), (20, 27)]
    records = decode(msm(1124, NOON, cells, snr=[1, 2, 3, 4]) + msm(1124, NOON + 1, cells))
    assert names(epochs(records)[0]) == ["C20 7D", "C20 7P", "C20 7Z"]
    assert epochs(records)[0].snr_dbhz.tolist() == [2, 3, 4]
    assert kinds(records) == ["unknown_signal"]


def test_msm3_is_reported_as_unsupported():
    [notice] = decode(msm(1073, NOON) + msm(1073, NOON + 1))
    assert "MSM3 (message 1073) is unsupported" in notice.text


def test_empty_message_never_repeats_old_data():
    first = msm(1074, NOON, more=True) + msm(1094, NOON)
    records = decode(
        first + msm(1074, NOON + 1, [], more=True) + msm(1094, NOON + 1) + msm(1074, NOON + 2, [])
    )
    assert [names(epoch) for epoch in records] == [["G05 1C", "E05 1C"], ["E05 1C"]]


def test_message_shorter_than_its_masks_is_reported():
    records = decode(framed(msm(1077, NOON)[3:-6]) + msm(1077, NOON + 1))
    assert (kinds(records), offsets_s(records)) == (["bad_message"], [1])


def test_glonass_phase_waits_for_a_channel_and_is_never_guessed():
    data = b"".join(msm(1084, NOON + n) for n in range(4)) + glonass_ephemeris(5, NOON + 918, channel=-3)
    data += msm(1084, NOON + 4)
    first, *_, last = epochs(decode(data))
    assert np.isnan(first.phase_cycles[0])
    assert first.code_m[0] == 70.5 * LIGHT_MS
    assert last.phase_cycles[0] == pytest.approx(70.5e-3 * 1600.3125e6, abs=1e-6)

    channels = GlonassChannels()
    learn_channels([data[:50], data[50:]], channels)
    assert epochs(decode(data, channels=channels))[0].phase_cycles[0] == last.phase_cycles[0]


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 1000])
def test_channels_are_read_ahead_however_the_bytes_are_split(size):
    data = msm(1084, NOON) + glonass_ephemeris(5, NOON + 918, channel=-3)
    data += b"\xd3\x00" + msm(1074, NOON) + glonass_ephemeris(6, NOON + 918, channel=4) + bytes(300)
    channels = GlonassChannels()
    learn_channels((data[at : at + size] for at in range(0, len(data), size)), channels)
    assert channels.known() == {105: -3, 106: 4}


def test_msm7_teaches_the_channels_that_it_states():
    channels = GlonassChannels()
    decode(msm(1077, NOON, more=True) + msm(1087, NOON, [(1, 2), (2, 2)], info=[0, 15]), channels=channels)
    assert channels.known() == {101: -7}


@pytest.mark.parametrize("level", [5, 7])
def test_stream_keeps_the_channel_that_it_states_whatever_another_stream_says(level):
    channels = GlonassChannels()
    sound, faulty = decoder(NOON, channels), decoder(NOON, channels)
    records = []
    for second in range(9):
        records += sound.feed(msm(1080 + level, NOON + second, info=[8]))
        if second >= 3:
            faulty.feed(msm(1080 + level, NOON + second, info=[0]))
    phases = [epoch.phase_cycles[0] for epoch in epochs(records + sound.flush())]
    assert phases == pytest.approx([70.5e-3 * 1602.5625e6] * 9, abs=1e-6)


def test_wrong_channel_in_one_message_does_not_outlast_it():
    usual = [msm(1087, NOON + second, info=[8]) for second in (0, 1, 3)]
    odd = msm(1087, NOON + 2, [(5, 2), (6, 2)], info=[0, 0])
    last = epochs(decode(b"".join([*usual[:2], odd, usual[2]])))[-1]
    assert last.frequency_hz.tolist() == [1602.5625e6]


def test_half_cycle_flag_sets_only_lli_bit_one():
    assert flags(msm(1074, NOON) + msm(1074, NOON + 1, half=1)) == [[0], [2]]


@pytest.mark.parametrize(
    ("number", "locks", "gap_s", "lost"),
    [
        (1074, (10, 10), 1, 0),
        (1074, (10, 9), 1, 1),
        (1074, (10, 10), 30, 0),  # 16 to 33 s of lock may span the gap,
        (1074, (10, 10), 40, 1),  # but not this one
        (1074, (0, 0), 1, 1),
        (1077, (300, 352), 60, 1),  # 11 s, then 33 s
        (1077, (300, 387), 60, 0),  # 11 s, then 72 s
    ],
)
def test_lock_time_is_compared_with_the_time_since_the_signal_was_seen(number, locks, gap_s, lost):
    others = b"".join(msm(number, NOON + n, [(9, 2)]) for n in range(1, gap_s))
    data = msm(number, NOON, lock=locks[0]) + others + msm(number, NOON + gap_s, lock=locks[1])
    assert flags(data)[-1] == [lost]


def test_two_l2_signals_keep_their_own_lock():
    data = b"".join(msm(1074, NOON + n, [(5, 10), (5, 16)], lock=[15, 9]) for n in range(3))
    assert flags(data) == [[0, 0]] * 3


def test_another_station_on_the_stream_is_a_loss_of_lock():
    assert flags(b"".join(msm(1074, NOON + n, station=s) for n, s in enumerate([1, 2, 2]))) == [[0], [1], [0]]


def test_1004_gives_both_bands():
    sat = {"DF009": 7, "DF011": 5000, "DF012": -2000, "DF014": 70, "DF015": 180}
    sat |= {"DF016": 3, "DF017": -100, "DF018": 4000, "DF020": 161}
    [epoch] = decode(legacy(1004, NOON, [sat, {"DF009": 40, "DF014": 120, "DF018": 0x80000}]))
    code_m = 70 * LIGHT_MS + 100
    assert names(epoch) == ["G07 1C", "G07 2W", "S20 1C"]
    assert epoch.code_m[:2] == pytest.approx([code_m, code_m - 2], abs=1e-6)
    expected = [(code_m - 1) * L1_PER_M, (code_m + 2) * L1_PER_M * 60 / 77]
    assert epoch.phase_cycles[:2] == pytest.approx(expected, abs=1e-6)
    assert epoch.snr_dbhz[:2].tolist() == [45, 40.25]


def test_1012_states_its_channel_and_counts_in_two_milliseconds():
    sat = {"DF038": 3, "DF040": 12, "DF041": 5000, "DF044": 35, "DF046": 1, "DF047": 0x2000}
    [_, epoch] = decode(legacy(1004, NOON - 1, [{"DF009": 1}]) + legacy(1012, NOON, [sat]))
    assert (epoch.time, names(epoch)) == (NOON, ["R03 1C", "R03 2P"])
    assert epoch.frequency_hz.tolist() == [1604.8125e6, 1248.1875e6]
    assert epoch.code_m == pytest.approx([70 * LIGHT_MS + 100, np.nan], abs=1e-6, nan_ok=True)


def test_legacy_phase_runs_on_through_a_rollover_of_1500_cycles():
    sent = [round(cycles / L1_PER_M / 0.0005) for cycles in (749, 751 - 1500)]
    data = b"".join(legacy(1002, NOON + n, [{"DF009": 7, "DF012": sent[n], "DF014": 70}]) for n in (0, 1))
    first, second = decode(data)
    assert second.phase_cycles - first.phase_cycles == pytest.approx(2, abs=0.003)


def test_1001_takes_its_whole_milliseconds_from_the_orbit():
    # From the pole, a circular orbit above the equator keeps one distance.
    range_m = np.hypot(5153**2, 6_356_752) + 30_000
    sats = [{"DF009": sat, "DF011": round(range_m % LIGHT_MS / 0.02)} for sat in (7, 8)]
    pole = message(1005, DF027=63_567_520_000)
    records = decode(legacy(1001, NOON, sats) + gps_ephemeris(7, NOON) + pole + legacy(1001, NOON + 1, sats))
    assert names(epochs(records)[-1]) == ["G07 1C"]
    assert epochs(records)[-1].code_m[0] == pytest.approx(range_m, abs=0.01)
    assert kinds(records) == ["partial_ranges"]


def test_msm_overrules_the_older_message_for_the_satellites_that_it_has():
    sats = [{"DF009": sat, "DF014": 80, "DF013": 127} for sat in (5, 6)]
    records = decode(b"".join(legacy(1002, NOON + n, sats) + msm(1074, NOON + n) for n in range(3)))
    assert [(epoch.code_m / LIGHT_MS).round(3).tolist() for epoch in records] == [[70.5, 80]] * 3
