"""The readers of SBF and NovAtel logs, on constructed messages."""

import math
import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.signals import System, sat_name, signal_name
from gnssd.core.station import StationInfo
from gnssd.core.time import WEEK_S, GpsTime
from gnssd.formats.rtcm.msm_tables import SIGNAL_BY_MSM_ID
from gnssd.formats.rtcm.station import encode_position
from tests.support import novatel, sbf, subframes
from tests.support.broadcast import ALPHA_BETA, C36, E05_FNAV, E05_INAV, G05, J02, R16
from tests.support.rtcm import epochs, kinds, only
from tests.support.ubx import NOW, decode

L1_M, L2_M = 299_792_458 / 1575.42e6, 299_792_458 / 1227.6e6
EPHEMERIDES = {
    "GPSNav": (sbf.lnav(G05), G05),
    "QZSNav": (sbf.lnav(J02, 4095, 182), J02),
    "BDSNav": (sbf.beidou(C36), C36),
    "GALNav of I/NAV": (sbf.galileo(E05_INAV), E05_INAV),
    "GALNav of F/NAV": (sbf.galileo(E05_FNAV, 16, 0x100), E05_FNAV),
    "GLONav": (sbf.glonass(), R16),
    "GPSRawCA": (sbf.pages(4017, 5, subframes.lnav()), G05),
    "QZSRawL1CA": (sbf.pages(4066, 182, subframes.lnav()), J02),
    "GALRawINAV": (sbf.pages(4023, 75, subframes.inav()), E05_INAV),
    "GALRawFNAV": (sbf.pages(4022, 75, subframes.fnav()), E05_FNAV),
    "BDSRaw": (sbf.pages(4047, 176, subframes.beidou(36)), C36),
    "GLORawCA": (sbf.pages(4026, 53, subframes.glonass()), R16),
    "RAWEPHEM": (novatel.rawephem(), G05),
    "QZSSRAWEPHEM": (novatel.rawephem(1331, 194), J02),
    "RAWGPSSUBFRAME": (
        b"".join(novatel.log(25, struct.pack("<3I30s6x", 0, 5, n, novatel.subframe(n))) for n in (1, 2, 3)),
        G05,
    ),
    "GPSEPHEM": (novatel.lnav(G05), G05),
    "QZSSEPHEMERIS": (novatel.lnav(J02, 1336, 194), J02),
    "GALINAVEPHEMERIS": (novatel.galileo(E05_INAV), E05_INAV),
    "GALFNAVEPHEMERIS": (novatel.galileo(E05_FNAV), E05_FNAV),
    "BDSEPHEMERIS": (novatel.beidou(C36), C36),
    "GLOEPHEMERIS": (novatel.glonass(), R16),
}
STREAM = [
    *(sbf.meas_epoch(), sbf.ionosphere(), sbf.utc(), sbf.setup()),
    *(novatel.ranges(), novatel.rangecmp(NOW + 1), novatel.ionutc(), novatel.version()),
    novatel.galileo_both(E05_INAV, 0),
    *(frames for frames, _ in EPHEMERIDES.values()),
]


def cells(epoch):
    return [
        f"{sat_name(sat)} {signal_name(signal)}" for sat, signal in zip(epoch.sat, epoch.signal, strict=True)
    ]


def test_meas_epoch_builds_a_second_signal_on_the_first():
    [epoch] = decode(sbf.meas_epoch())
    assert (epoch.time, cells(epoch), epoch.clock_steered) == (NOW, ["G05 1C", "G05 2W"], False)
    assert epoch.code_m == pytest.approx([21_000_000.123, 20_999_997.623], abs=1e-6)
    assert epoch.phase_cycles - epoch.code_m / [L1_M, L2_M] == pytest.approx([-1.5, 70], abs=1e-6)
    assert epoch.doppler_hz == pytest.approx([-1250.5, -1250.5 * 60 / 77 - 0.03], abs=1e-6)
    assert epoch.snr_dbhz.tolist() == [45, 25]


def test_meas_epoch_leaves_out_what_is_marked_do_not_use():
    absent = sbf.type2(3, code_mm=-4 << 16), sbf.type2(4, doppler=-16 << 16, carrier=-128 << 16)
    satellites = (
        sbf.type1(*absent, lock_s=65_535),
        sbf.type1(svid=6, doppler=-(2**31)),
        sbf.type1(svid=7, code_mm=0),
    )
    [epoch] = decode(sbf.meas_epoch(NOW, *satellites))
    assert cells(epoch) == ["G05 1C", "G05 5Q", "G06 1C"]
    assert np.isfinite([epoch.phase_cycles, epoch.doppler_hz]).tolist() == [[0, 0, 1], [1, 0, 0]]


def test_meas_epoch_names_extended_signals_and_takes_only_the_main_antenna():
    satellites = (
        sbf.type1(sbf.type2(31, info=2 << 3), svid=223, kind=28),
        sbf.type1(sbf.type2(11), svid=38, kind=8, info=4 << 3),
        sbf.type1(sbf.type2(18), svid=71, kind=19),
        sbf.type1(kind=1 << 5),
        sbf.type1(svid=62, kind=8),
    )
    records = decode(*(sbf.meas_epoch(NOW + n, *satellites, flags=0x48) for n in range(2)))
    epoch = epochs(records)[0]
    assert cells(epoch) == ["R01 1C", "R01 2C", "E01 6B", "C41 2I", "C41 7D"]
    assert epoch.frequency_hz[:2].tolist() == [1599.75e6, 1244.25e6]
    assert epoch.clock_steered
    assert kinds(records) == ["unknown_signal"]


def test_meas_epoch_skips_what_newer_firmware_adds_to_a_sub_block():
    satellite = sbf.type1(sbf.type2())
    longer = sbf.meas_epoch(NOW, satellite[:20] + b"new!" + satellite[20:] + b"new!", sizes=(24, 16))
    assert repr(decode(longer)) == repr(decode(sbf.meas_epoch()))


@pytest.mark.parametrize("message", [novatel.ranges(), novatel.rangecmp()])
def test_range_and_rangecmp_give_rinex_phases(message):
    [epoch] = decode(message)
    assert (epoch.time, cells(epoch), epoch.clock_steered) == (NOW, ["G05 1C"], True)
    values = np.concatenate([epoch.code_m, epoch.phase_cycles, epoch.doppler_hz, epoch.snr_dbhz])
    assert values.tolist() == [21_000_000.125, 110_355_000.25, -1250.5, 44]


@pytest.mark.parametrize(("frequency", "frequency_hz"), [(13, 1605.375e6), (0, math.nan)])
def test_rangecmp_restores_a_glonass_phase_with_or_without_its_channel(frequency, frequency_hz):
    [epoch] = decode(novatel.rangecmp(NOW, 41, 1, frequency, 112_454_000.5))
    assert (cells(epoch), epoch.phase_cycles[0]) == (["R04 1C"], 112_454_000.5)
    assert epoch.frequency_hz[0] == pytest.approx(frequency_hz, nan_ok=True)


def test_range_follows_the_tracking_status():
    records = decode(
        novatel.ranges(
            NOW,
            novatel.channel(1, status=0x1800),
            novatel.channel(2, status=0x1400),
            novatel.channel(3, status=0),
            novatel.channel(4, signal=30),
            novatel.channel(38, 1, status=0x1400),
            novatel.channel(39, 1, 5, frequency=0),
            receiver_status=1 << 21,
        )
    )
    [epoch] = epochs(records)
    assert cells(epoch) == ["G01 1C", "G02 1C", "R02 2P"]
    assert (np.isnan(epoch.phase_cycles).tolist(), epoch.lli.tolist()) == ([1, 0, 0], [0, 2, 0])
    assert (epoch.frequency_hz[2], epoch.clock_steered) == (1242.9375e6, False)
    assert kinds(records) == ["unknown_signal"]


def test_range_and_rangecmp_together_give_each_epoch_once():
    assert len(decode(novatel.ranges(), novatel.rangecmp(), novatel.rangecmp(NOW + 1))) == 2


@pytest.mark.parametrize(
    "build",
    [
        lambda time, lock_s: sbf.meas_epoch(time, sbf.type1(lock_s=lock_s)),
        lambda time, lock_s: novatel.ranges(time, novatel.channel(lock_s=lock_s)),
    ],
)
def test_lock_is_lost_if_the_lock_time_falls_or_does_not_span_the_gap(build):
    steps = (0, 5), (1, 6), (2, 0), (3, 1), (33, 20), (63, 50)
    found = decode(*(build(NOW + offset_s, lock_s) for offset_s, lock_s in steps))
    assert [epoch.lli[0] for epoch in found] == [0, 0, 1, 0, 1, 0]


def test_a_signal_that_moves_to_a_type_2_sub_block_keeps_its_lock():
    found = decode(
        sbf.meas_epoch(NOW, sbf.type1(kind=2)), sbf.meas_epoch(NOW + 1, sbf.type1(sbf.type2(), info=4))
    )
    assert found[1].lli.tolist() == [2, 0]


def test_novatels_qzss_l1cb_and_l6d_belong_to_their_satellite_and_l1cb_has_an_msm_signal():
    channels = (novatel.channel(prn, 5, kind) for prn, kind in ((203, 24), (196, 28), (200, 24)))
    [epoch] = decode(novatel.ranges(NOW, *channels))
    assert cells(epoch) == ["J04 1E", "J04 6S", "J08 1E"]
    assert SIGNAL_BY_MSM_ID[System.QZSS][3] == epoch.signal[0]


def test_adding_half_a_cycle_is_a_loss_of_lock():
    added = novatel.channel(status=novatel.LOCKED | 1 << 28)
    found = decode(novatel.ranges(), novatel.ranges(NOW + 1, added), novatel.ranges(NOW + 2, added))
    assert [epoch.lli[0] for epoch in found] == [0, 1, 0]


@pytest.mark.parametrize("name", EPHEMERIDES)
def test_an_ephemeris_is_the_satellites_own_and_comes_once(name):
    frames, expected = EPHEMERIDES[name]
    assert only(Ephemeris, decode(frames, frames)) == [expected]


def test_galephemeris_gives_each_message_its_own_clock():
    assert decode(novatel.galileo_both(E05_INAV, 2**-20)) == [E05_INAV, replace(E05_FNAV, af0=2**-20)]


@pytest.mark.parametrize(
    ("frame", "health"),
    [
        (sbf.galileo(E05_INAV, flags=0x03D), 0b001_000_110),
        (sbf.galileo(E05_FNAV, 16, flags=0x500), 0b010_000),
        (sbf.glonass(health=4), 1),
        (sbf.glonass(health=3), 0),
        (novatel.galileo(E05_INAV, e1_health=3), 0b110),
        (novatel.glonass(health=4), 1),
        (novatel.glonass(health=3), 0),
    ],
)
def test_health_has_the_bits_of_rinex(frame, health):
    assert decode(frame)[0].health == health


def test_a_stored_ephemeris_keeps_its_own_week():
    assert decode(novatel.lnav(G05, week=2278))[0].toe == G05.toe - 2 * WEEK_S


@pytest.mark.parametrize("week", [232, 233])
def test_the_first_toe_of_a_week_may_come_with_either_week(week):
    turn = GpsTime.from_week(2281, 0)
    assert decode(sbf.lnav(replace(G05, toe=turn, toc=turn), week=week, time=turn - 7000))[0].toe == turn


@pytest.mark.parametrize(
    ("frame", "system"),
    [
        (sbf.ionosphere(), System.GPS),
        (sbf.ionosphere(4120), System.BEIDOU),
        (novatel.ionutc(), System.GPS),
        (novatel.log(1590, struct.pack("<I8d", 6, *ALPHA_BETA)), System.BEIDOU),
    ],
)
def test_a_klobuchar_set_comes_once(frame, system):
    assert decode(frame, frame) == [KlobucharSet(ALPHA_BETA, system, NOW)]


@pytest.mark.parametrize("build", [sbf.utc, novatel.ionutc])
def test_an_announced_leap_second_joins_the_table(build):
    leaps = LeapSeconds()
    # 2023-12-31 is the first day of week 2295.
    assert kinds(decode(build(week=2295 % 256, weekday=1, later_s=19), leaps=leaps)) == [
        "leap_second_learned"
    ]
    assert leaps.gps_minus_utc(GpsTime.parse("2024-01-02T00:00:00")) == 19


def test_leap_seconds_that_differ_from_the_table_are_reported():
    assert kinds(decode(sbf.utc(17, later_s=17), sbf.meas_epoch())) == ["leap_second_mismatch"]


def test_the_antenna_height_is_not_added_to_the_position_of_message_1005():
    placed = encode_position(1, StationInfo(marker_m=(4027881.4, 306998.8, 4919499.0)))
    by_rtcm, by_sbf = decode(placed, sbf.setup())
    assert by_rtcm.updated(by_sbf).antenna_enu_m == (0, 0, 0)


def test_the_receivers_describe_themselves():
    assert decode(sbf.setup(), novatel.version()) == [
        StationInfo(
            marker_name="BRUX",
            marker_number="13101M010",
            country="BEL",
            agency="ROB",
            antenna_enu_m=(0.001, 0, 0.125),
            antenna_type="JAVRINGANT_DM",
            antenna_radome="SCIS",
            antenna_serial="00464",
            receiver_type="SEPT POLARX5TR",
            receiver_firmware="5.5.0",
            receiver_serial="3057609",
        ),
        StationInfo(
            receiver_type="NOV OEM729", receiver_firmware="OM7MR0810RN0000", receiver_serial="BMGW1234"
        ),
    ]
    assert decode(sbf.setup(product=None))[0].receiver_type == "GRB0051"


@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize(
    ("packed", "plain", "advice"),
    [
        (sbf.block(4109, bytes(10)), sbf.meas_epoch(), "enable MeasEpoch"),
        (novatel.log(2050, bytes(12)), novatel.ranges(), "LOG RANGEB"),
    ],
)
def test_packed_observations_alone_get_advice(packed, plain, advice, count):
    [notice] = decode(packed * count)
    assert advice in notice.text
    assert not kinds(decode(packed, plain, packed * count))


def test_scrambled_measurements_are_refused():
    [notice] = decode(sbf.meas_epoch(flags=0x80) * 2)
    assert "scrambled" in notice.text


@pytest.mark.parametrize(
    "frame",
    [
        sbf.meas_epoch(None),
        sbf.lnav(G05, iode3=22),
        sbf.glonass(svid=62),
        sbf.pages(4017, 5, subframes.lnav(), passed=0),
        novatel.ranges(time_status=20),
        novatel.ranges(kind=1),
        novatel.log(43, b"\1\0\0\0OK", kind=0x80),
        novatel.lnav(G05, iode3=22),
        novatel.glonass(prn=0),
        novatel.ionutc(0, 0, 0, 0, [0] * 8),
        novatel.sealed(b"\xaa\x44\x13\x00" + bytes(8)),
    ],
)
def test_what_is_not_ready_or_not_meant_is_passed_over(frame):
    assert decode(frame) == []


@pytest.mark.parametrize(
    "frame",
    [
        sbf.meas_epoch(sizes=(0, 0)),
        sbf.meas_epoch(NOW, sbf.type1(sbf.type2())[:20]),
        sbf.meas_epoch(NOW + 9000 * WEEK_S),
        sbf.block(5891, bytes(20)),
        sbf.lnav(replace(G05, af0=math.nan)),
        sbf.lnav(G05, svid=75),
        sbf.galileo(E05_INAV, source=1),
        sbf.glonass(channel=9),
        sbf.ionosphere(coefficients=[-2e10] * 8),
        sbf.setup(height_m=math.inf),
        novatel.log(43, b"\xff" * 48),
        novatel.rawephem(prn=2**31),
        novatel.lnav(replace(G05, sqrt_a=0)),
        novatel.ionutc(weekday=2**31),
    ],
)
def test_impossible_content_is_a_counted_error(frame):
    assert kinds(decode(frame)) == ["bad_message"]


def test_a_damaged_page_is_a_counted_error():
    assert kinds(decode(sbf.block(4023, struct.pack("<BB4x", 75, 1) + b"\1" * 32))) == ["bad_subframe"]


@given(st.lists(st.sampled_from(STREAM), max_size=12), st.lists(st.integers(0, 2000), max_size=8))
def test_any_split_gives_the_same_records(frames, cuts):
    data, cuts = b"".join(frames), sorted(cuts)
    chunks = [data[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    assert repr(decode(*chunks)) == repr(decode(data))


@settings(max_examples=250)
@given(st.sampled_from(STREAM), st.lists(st.tuples(st.integers(0, 500), st.binary(min_size=1, max_size=8))))
def test_damage_behind_a_good_checksum_gives_records_or_a_notice(frames, changes):
    is_sbf = frames.startswith(b"$@")
    size = int.from_bytes(frames[6:8], "little") if is_sbf else 28 + int.from_bytes(frames[8:10], "little")
    frame = bytearray(frames[:size])
    for place, new in changes:
        start = 10 + place % (size - 10)
        frame[start : start + len(new)] = new
    records = decode(sbf.sealed(frame[4:size]) if is_sbf else novatel.sealed(bytes(frame[:size])))
    assert all(notice.text for notice in only(Notice, records))
    assert all((np.diff(epoch.keys) > 0).all() for epoch in epochs(records))
