"""The encoders against pyrtcm, and round the loop through our decoder."""

import io
import math
from dataclasses import asdict, replace
from itertools import pairwise

import numpy as np
import pytest
from pyrtcm import RTCMReader, parse_msm

from gnssd.core.ephemeris import GlonassEphemeris, KeplerEphemeris
from gnssd.core.epoch import Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels, parse_sat, signal_id
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.decoder import RtcmDecoder
from gnssd.formats.rtcm.encode_msm import MsmEncoder
from gnssd.formats.rtcm.ephemerides import encode_ephemeris
from gnssd.formats.rtcm.station import encode_date, encode_descriptors, encode_glonass_biases, encode_position
from tests.support.simulated import simulated

LEAP = LeapSeconds()
TIME = GpsTime.from_calendar(2024, 3, 20, 6)  # a Wednesday
MS_M = 299_792.458
L1_M = 299_792_458 / 1575.42e6
NAN = math.nan


def oracle(data):
    return [message for _, message in RTCMReader(io.BytesIO(data), labelmsm=1, quitonerror=2)]


def decoded(data, kind, start=TIME):
    decoder = RtcmDecoder(LEAP, GlonassChannels(), start=start)
    return [record for record in decoder.feed(data) + decoder.flush() if isinstance(record, kind)]


def row(sat="G05", signal="1C", hz=1575.42e6, code=21e6, phase=21e6 / L1_M, doppler=-1234.5, snr=44.5, lli=0):
    return parse_sat(sat), signal_id(signal), hz, code, phase, doppler, snr, lli


def epoch(*rows, time=TIME):
    return Epoch(time, *map(np.array, zip(*rows, strict=True))).in_order()


def test_msm7_holds_the_ranges_rate_and_strength():
    (m,) = oracle(MsmEncoder(station=77).encode(epoch(row(code=21_000_123.456))))
    rough_ms = m.DF397_01 + m.DF398_01
    assert (m.identity, m.DF003, m.DF004, m.DF393) == ("1077", 77, (3 * 24 + 6) * 3_600_000, 0)
    assert (int(m.CELLPRN_01), m.CELLSIG_01) == (5, "1C")
    assert (rough_ms + m.DF405_01) * MS_M == pytest.approx(21_000_123.456, abs=3e-4)
    assert (rough_ms + m.DF406_01) * MS_M == pytest.approx(21e6, abs=1e-4)
    assert pytest.approx(1234.5 * L1_M, abs=1e-4) == m.DF399_01 + m.DF404_01
    assert m.DF408_01 == 44.5


def test_msm4_holds_the_ranges_and_the_half_cycle_flag():
    (m,) = oracle(MsmEncoder(level=4).encode(epoch(row(code=21_000_123.456, snr=44, lli=2))))
    rough_ms = m.DF397_01 + m.DF398_01
    assert (m.identity, m.DF420_01, m.DF403_01) == ("1074", 1, 44)
    assert (rough_ms + m.DF400_01) * MS_M == pytest.approx(21_000_123.456, abs=0.01)
    assert (rough_ms + m.DF401_01) * MS_M == pytest.approx(21e6, abs=3e-4)


def test_glonass_and_beidou_are_tagged_in_their_own_times():
    late = GpsTime.from_calendar(2024, 3, 23, 22)  # Saturday, but Sunday in Moscow
    rows = row("R07", hz=1602e6 - 4 * 562_500), row("R08", hz=NAN), row("C21", "2I", 1561.098e6)
    glonass, beidou = oracle(MsmEncoder().encode(epoch(*rows, time=late)))
    assert (glonass.DF416, glonass.DF034, glonass.DF419_01, glonass.DF419_02) == (0, 3_582_000, 3, 15)
    assert beidou.DF427 == ((6 * 24 + 22) * 3600 - 14) * 1000


def test_a_system_of_over_64_cells_is_split_and_only_the_last_message_ends_the_epoch():
    rows = [row(f"G{n:02d}", signal) for n in range(1, 21) for signal in ("1C", "1W", "1L", "1P")]
    messages = oracle(MsmEncoder().encode(epoch(*rows, row("E01"))))
    assert [(m.identity, m.NCell, m.DF393) for m in messages] == [
        ("1077", 64, 1),
        ("1077", 16, 1),
        ("1097", 1, 0),
    ]


def test_signals_keep_their_values_where_the_mask_orders_them_unlike_the_epoch():
    rows = (
        row(signal="1L", snr=30),
        row(signal="2W", hz=1227.6e6, snr=31),
        row(signal="2L", hz=1227.6e6, snr=32),
    )
    _, _, cells = parse_msm(*oracle(MsmEncoder().encode(epoch(*rows))))
    assert {cell["CELLSIG"]: cell["DF408"] for cell in cells} == {"1L": 30, "2W": 31, "2L": 32}


def test_lock_time_grows_until_the_epoch_flags_a_loss():
    encoder = MsmEncoder(level=4)
    data = b"".join(encoder.encode(epoch(row(lli=int(s == 3)), time=TIME + s)) for s in range(5))
    assert [m.DF402_01 for m in oracle(data)] == [0, 5, 6, 0, 5]  # 512 ms and up is 5, 1024 ms is 6


def test_a_phase_far_from_its_code_is_shifted_by_whole_cycles_and_each_shift_is_a_slip():
    phases = [12_345.25 + 2_500 * k for k in range(6)]  # 476 m further from the code each time
    encoder = MsmEncoder()
    data = b"".join(encoder.encode(epoch(row(phase=p), time=TIME + k)) for k, p in enumerate(phases))
    epochs = decoded(data, Epoch)
    shifts = np.array([e.phase_cycles[0] for e in epochs]) - phases
    assert shifts == pytest.approx(shifts.round(), abs=1e-3)
    assert list(np.diff(shifts.round()) != 0) == [False, False, True, False, False]
    assert [e.lli[0] for e in epochs[1:]] == [0, 0, 1, 0, 0]


def test_missing_values_stay_missing():
    rows = row("G01", code=NAN), row("G02", phase=NAN), row("G03", doppler=NAN), row("G04", snr=NAN)
    encoder = MsmEncoder()
    (back,) = decoded(encoder.encode(epoch(*rows)), Epoch)
    columns = [back.code_m, back.phase_cycles, back.doppler_hz, back.snr_dbhz]
    assert np.array_equal(np.isnan(columns), np.eye(4))
    assert not encoder.left_out


def test_what_msm_cannot_carry_is_counted():
    unnamed = row("G01", "1M"), row("G70")
    rows = row("G02", code=NAN, phase=-5.0), row("G03"), row("G03", "1W", code=22e6, doppler=0.0)
    encoder = MsmEncoder()
    (back,) = decoded(encoder.encode(epoch(*unnamed, *rows)), Epoch)
    assert list(back.sat) == [3, 3]
    assert encoder.left_out == {"signal": 2, "range": 1, "code": 1, "doppler": 1}
    assert encoder.encode(epoch(*unnamed)) == b""


def test_a_tag_between_milliseconds_moves_with_its_ranges():
    (back,) = decoded(MsmEncoder().encode(epoch(row(), time=TIME + 0.0001)), Epoch)
    assert back.time == TIME
    assert [back.code_m[0], back.phase_cycles[0] * L1_M] == pytest.approx([21e6 - MS_M / 10] * 2, abs=1e-3)


def test_levels_without_whole_ranges_are_refused():
    with pytest.raises(ValueError, match="MSM3"):
        MsmEncoder(level=3)


@pytest.mark.parametrize(("level", "code_m", "phase_cycles"), [(4, 0.01, 0.002), (7, 3e-4, 4e-4)])
def test_epochs_of_five_systems_come_back(level, code_m, phase_cycles):
    run = simulated(slips_per_hour=100)
    encoder, sent = MsmEncoder(level=level), run.epochs("BKOK")
    channels = b"".join(encode_ephemeris(e, LEAP) for e in run.steps[0].ephemerides)
    received = decoded(channels + b"".join(map(encoder.encode, sent)), Epoch)
    for ours, back in zip(sent, received, strict=True):
        assert (back.time, list(back.keys)) == (ours.time, list(ours.keys))
        assert back.code_m == pytest.approx(ours.code_m, abs=code_m)
        assert back.phase_cycles == pytest.approx(ours.phase_cycles, abs=phase_cycles)
    old = [np.isin(now.keys, before.keys) for before, now in pairwise(sent)]
    flags = [
        np.concatenate([e.lli[rows] for e, rows in zip(es[1:], old, strict=True)]) for es in (sent, received)
    ]
    assert flags[0].any()
    assert np.array_equal(*flags)


def on_air(name, message):
    found = (e for e in simulated().steps[0].ephemerides if (e.sat, e.message) == (parse_sat(name), message))
    return next(found)


@pytest.mark.parametrize(
    ("name", "message", "number", "sat", "week", "toe", "m0", "expected"),
    [
        ("G07", "LNAV", "1019", "DF009", "DF076", "DF093", "DF088", (7, 2306 - 2048, 288_000)),
        ("J03", "LNAV", "1044", "DF429", "DF452", "DF442", "DF437", (3, 2306 - 2048, 284_400)),
        ("E11", "FNAV", "1045", "DF252", "DF289", "DF304", "DF299", (11, 2306 - 1024, 280_200)),
        ("E11", "INAV", "1046", "DF252", "DF289", "DF304", "DF299", (11, 2306 - 1024, 280_200)),
        ("C03", "D2", "1042", "DF488", "DF489", "DF505", "DF500", (3, 2306 - 1356, 277_200)),
    ],
)
def test_keplerian_messages_count_time_as_their_system_does(
    name, message, number, sat, week, toe, m0, expected
):
    ephemeris = on_air(name, message)
    (m,) = oracle(encode_ephemeris(ephemeris, LEAP))
    assert (m.identity, *(getattr(m, field) for field in (sat, week, toe))) == (number, *expected)
    assert getattr(m, m0) * math.pi == pytest.approx(ephemeris.m0, abs=1e-12)


def test_glonass_message_has_the_moscow_date_and_the_opposite_clock_sign():
    ephemeris = replace(on_air("R02", "FDMA"), clock_s=2**-20)
    (m,) = oracle(encode_ephemeris(ephemeris, LEAP))
    assert (m.DF038, m.DF040, m.DF129, m.DF134) == (2, -4 + 7, 31 + 29 + 20, 8)
    assert m.DF110 == 35  # 08:45, in quarter hours
    assert m.DF124 < 0


def test_gps_states_the_week_of_the_broadcast_for_the_first_toe_of_a_week():
    turn = GpsTime.from_week(2307, 0)
    (m,) = oracle(encode_ephemeris(replace(on_air("G01", "LNAV"), toe=turn, transmitted=turn - 7200), LEAP))
    assert (m.DF076, m.DF093) == (2306 - 2048, 0)


def test_a_stale_glonass_ephemeris_keeps_its_day():
    stale = replace(on_air("R01", "FDMA"), transmitted=TIME + 16 * 3600)
    assert (
        decoded(encode_ephemeris(stale, LEAP) + simulated().chunks[1]["BKOK"], GlonassEphemeris)[0] == stale
    )


def test_ephemerides_come_back():
    changes = {"INAV": {"health": 0b110000101, "accuracy_m": -1.0}, "FNAV": {"health": 0b101000}}
    sent = [replace(e, **changes.get(e.message, {"health": 1})) for e in simulated().steps[0].ephemerides]
    data = b"".join(encode_ephemeris(ephemeris, LEAP) for ephemeris in sent)
    assert decoded(data, KeplerEphemeris | GlonassEphemeris) == sent


def test_an_ephemeris_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="af0"):
        encode_ephemeris(replace(on_air("G01", "LNAV"), af0=0.1), LEAP)
    with pytest.raises(ValueError, match="INAV ephemeris of G01"):
        encode_ephemeris(replace(on_air("G01", "LNAV"), message="INAV"), LEAP)


def test_position_is_that_of_the_antenna_with_its_height_where_that_fits():
    info = StationInfo(marker_m=(6_378_137.0, 0.0, 0.0))
    (m,) = oracle(encode_position(9, replace(info, antenna_enu_m=(0.0, -0.25, 1.5)), computed=True))
    assert (m.identity, m.DF003, m.DF141) == ("1006", 9, 1)
    assert pytest.approx([6_378_138.5, 0, -0.25, 1.5], abs=1e-5) == [m.DF025, m.DF026, m.DF027, m.DF028]
    for enu_m in None, (0.0, 0.0, 7.0), (0.0, 0.0, -0.1):
        assert oracle(encode_position(9, replace(info, antenna_enu_m=enu_m)))[0].identity == "1005"
    with pytest.raises(ValueError, match="no position"):
        encode_position(9, StationInfo())


def test_date_is_utc_with_the_leap_seconds():
    (m,) = oracle(encode_date(1, GpsTime.from_calendar(2024, 3, 20, 0, 0, 10), LEAP))
    assert (m.identity, m.DF051, m.DF052, m.DF054) == ("1013", 60388, 86_392, 18)


def test_descriptors_and_biases_come_back():
    info = StationInfo(
        antenna_type="TRM57971.00",
        antenna_radome="TZGD",
        receiver_type="SEPT POLARX5",
        receiver_serial="9" * 40,
        glonass_biases_m=(("C1C", -71.94), ("C2P", 19.06)),
        glonass_aligned=False,
    )
    data = encode_descriptors(1, info) + encode_glonass_biases(1, info)
    assert [m.identity for m in oracle(data)] == ["1033", "1230"]
    assert b"TRM57971.00     TZGD" in data
    assert asdict(decoded(data, StationInfo)[-1]) == asdict(replace(info, receiver_serial="9" * 31))
