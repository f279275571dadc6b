"""UBX messages, constructed here or by pyubx2."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import GET, UBXMessage, UBXReader

from gnssd.core.ephemeris import Ephemeris
from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice
from gnssd.core.signals import sat_name, signal_name
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.ubx import MAX_HELD_SUBFRAMES
from tests.support.rtcm import epochs, kinds, only
from tests.support.subframes import beidou, fnav, glonass, inav, lnav
from tests.support.ubx import BEIDOU, GALILEO, GLONASS, GPS, NOW, QZSS, RAWX, SBAS, decode, frame, rawx, row

OLD_RAW = frame(b"\x02\x10", struct.pack("<ihBxddfBbbB", 215_099_999, 2280, 1, 1e8, 2e7, 5.5, 129, 7, 40, 1))
TIMEGPS = UBXMessage("NAV", "NAV-TIMEGPS", GET, iTOW=215_100_000, week=2280, towValid=1, weekValid=1)
SOLUTION = {"iTOW": 215_100_000, "year": 2023, "month": 9, "day": 19, "validDate": 1, "validTime": 1}
PVT = UBXMessage("NAV", "NAV-PVT", GET, **SOLUTION, gnssFixOk=1)


def version(hardware, *extensions):
    fields = [b"EXT CORE 1.00 (0fa0ae)".ljust(30, b"\0"), hardware.ljust(10, b"\0")]
    return frame(b"\x0a\x04", b"".join(fields + [text.ljust(30, b"\0") for text in extensions]))


def cells(epoch):
    return [f"{sat_name(sat)} {signal_name(n)}" for sat, n in zip(epoch.sat, epoch.signal, strict=True)]


def flags(*steps):
    """Each step is the seconds since the start, the lock time and the tracking bits."""
    frames = [rawx(NOW + s, row(lock_ms=lock_ms, tracking=tracking)) for s, lock_ms, tracking in steps]
    return [int(epoch.lli[0]) for epoch in epochs(decode(*frames))]


def test_a_measurement_reads_as_pyubx2_reads_it():
    message = rawx(NOW - 0.008, row(GLONASS, 7, 2, channel=12, code=19_281_100.828, phase=80_276_975.804))
    [epoch], peer = epochs(decode(message)), UBXReader.parse(message)
    assert epoch.time == GpsTime.from_week(peer.week, peer.rcvTow)
    values = np.concatenate([epoch.code_m, epoch.phase_cycles, epoch.doppler_hz, epoch.snr_dbhz])
    assert list(values) == [peer.prMes_01, peer.cpMes_01, peer.doMes_01, peer.cno_01]
    assert (epoch.frequency_hz[0], epoch.clock_steered) == (1246e6 + 5 * 437_500, False)


def test_rows_get_rinex_names_and_are_sorted_without_repeats():
    rows = (
        row(SBAS, 137),
        row(QZSS, 2, 5),
        row(BEIDOU, 21, 7),
        row(GALILEO, 3, 6),
        row(GPS, 9, 3),
        row(),
        row(),
    )
    [epoch] = epochs(decode(rawx(NOW, *rows)))
    assert cells(epoch) == ["G05 1C", "G09 2L", "E03 7Q", "C21 5P", "J02 2L", "S37 1C"]


def test_the_first_version_has_no_signal_numbers():
    assert cells(epochs(decode(rawx(NOW, row(BEIDOU, 9, 77), version=0)))[0]) == ["C09 2I"]


def test_an_unknown_signal_is_reported_once_and_an_unnumbered_satellite_is_left_out():
    records = decode(*(rawx(NOW + s, row(), row(signal=99), row(GLONASS, 255)) for s in (0, 1)))
    assert kinds(records) == ["unknown_signal"]
    assert [cells(epoch) for epoch in epochs(records)] == [["G05 1C"]] * 2


def test_invalid_and_impossible_values_are_missing():
    rows = row(sv=1, tracking=1), row(sv=2, tracking=6), row(sv=3, tracking=0), row(sv=4, code=1e300, phase=0)
    [epoch] = epochs(decode(rawx(NOW, *rows)))
    assert list(epoch.sat) == [1, 2, 4]
    assert np.isfinite([epoch.code_m, epoch.phase_cycles]).tolist() == [[1, 0, 0], [0, 1, 0]]


def test_only_geostationary_beidou_phases_gain_half_a_cycle():
    [epoch] = epochs(decode(rawx(NOW, row(BEIDOU, 3, 1), row(BEIDOU, 6), row(BEIDOU, 60, 3))))
    assert list(epoch.phase_cycles - 1e8) == [0.5, 0, 0.5]


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([(0, 63_000, 7), (1, 64_000, 7), (2, 64_500, 7), (32, 64_500, 7)], [0, 0, 0, 0]),
        ([(0, 9000, 7), (1, 1500, 7), (2, 2500, 7)], [0, 1, 0]),
        ([(0, 1000, 7), (30, 20_000, 7)], [0, 1]),
        ([(0, 64_500, 7), (100, 64_500, 7)], [0, 1]),
        ([(0, 9000, 7), (1, 0, 1), (2, 500, 7)], [0, 0, 1]),
        ([(0, 1000, 3), (1, 2000, 7)], [2, 0]),
        ([(0, 1000, 3), (1, 2000, 15), (2, 3000, 15)], [2, 1, 0]),
    ],
    ids=["locked", "fell", "gap", "long gap", "lost without phase", "half resolved", "half corrected"],
)
def test_lock_times_and_half_cycles_become_rinex_flags(steps, expected):
    assert flags(*steps) == expected


def test_the_older_raw_has_gps_and_sbas():
    [epoch] = epochs(decode(OLD_RAW))
    assert (cells(epoch), epoch.time) == (["S29 1C"], NOW - 0.001)
    assert (epoch.code_m[0], epoch.phase_cycles[0], epoch.lli[0]) == (2e7, 1e8, 1)


def test_a_cold_start_gives_no_epoch_until_the_week_is_known():
    assert [epoch.time for epoch in epochs(decode(rawx(GpsTime.from_week(0, 12)), rawx()))] == [NOW]


@pytest.mark.parametrize("dating", [rawx(), TIMEGPS.serialize(), PVT.serialize()])
def test_subframes_wait_for_any_message_with_the_week(dating):
    assert [str(found.toe) for found in only(Ephemeris, decode(*lnav(), dating))] == ["2023-09-19T12:00:00"]


def test_a_solution_without_a_sure_time_dates_nothing():
    assert not decode(*lnav(), UBXMessage("NAV", "NAV-PVT", GET, **SOLUTION).serialize())


def test_subframes_that_nothing_dates_say_what_to_enable():
    [notice] = decode(*lnav() * MAX_HELD_SUBFRAMES)
    assert "enable RXM-RAWX" in notice.text


def test_only_leap_seconds_from_a_satellite_are_compared_with_the_table():
    assert not kinds(decode(rawx(leap_s=16, status=0)))
    assert kinds(decode(rawx(leap_s=19))) == ["leap_second_mismatch"]


@pytest.mark.parametrize(
    ("message", "kind", "firmware"),
    [
        (version(b"00190000", b"FWVER=HPG 1.32", b"MOD=ZED-F9P", b"GPS;GLO"), "UBLOX ZED-F9P", "HPG 1.32"),
        (version(b"00080000", b"PROTVER 15.00"), "UBLOX M8", "EXT CORE 1.00 (0fa0ae)"),
        (version(b"?", b"FWVER=A\r\nB\xff"), "UBLOX", "AB"),
    ],
)
def test_mon_ver_names_the_receiver(message, kind, firmware):
    assert decode(message) == [StationInfo(receiver_type=kind, receiver_firmware=firmware)]


def test_a_poll_is_no_error():
    assert not decode(frame(b"\x0a\x04", b""), frame(RAWX, b""))


@pytest.mark.parametrize(
    "message",
    [
        frame(RAWX, rawx()[6:-3]),
        frame(RAWX, b"short"),
        frame(RAWX, struct.pack("<d", float("nan")) + rawx()[14:-2]),
        frame(b"\x02\x13", lnav()[0][6:-6]),
        UBXMessage("NAV", "NAV-PVT", GET, **SOLUTION | {"month": 13}, fullyResolved=1).serialize(),
    ],
)
def test_an_impossible_message_with_a_good_checksum_is_counted(message):
    assert kinds(decode(message)) == ["bad_message"]


STREAM = [
    *(version(b"00190000", b"MOD=ZED-F9P"), TIMEGPS.serialize(), PVT.serialize(), OLD_RAW),
    rawx(NOW, row(), row(GLONASS, 16, channel=6), row(BEIDOU, 3, 1)),
    *(lnav(numbers=(1, 2, 3, 4)) + inav() + fnav() + beidou(36) + beidou(3) + glonass()),
    rawx(NOW + 1),
]


def comparable(records):
    return [(r.time, cells(r), r.phase_cycles.tobytes()) if isinstance(r, Epoch) else r for r in records]


@given(st.lists(st.integers(0, len(b"".join(STREAM))), max_size=30))
def test_any_split_of_the_bytes_gives_the_same_records(cuts):
    data, cuts = b"".join(STREAM), sorted(cuts)
    chunks = [data[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    assert comparable(decode(*chunks)) == comparable(decode(data))


@given(st.lists(st.tuples(st.integers(0, len(STREAM) - 1), st.integers(0, 60), st.binary()), max_size=8))
def test_damage_under_a_good_checksum_raises_nothing(damage):
    frames = STREAM.copy()
    for n, place, junk in damage:
        payload = frames[n][6:-2]
        frames[n] = frame(frames[n][2:4], payload[:place] + junk + payload[place + len(junk) :])
    records = decode(*frames)
    assert all((np.diff(epoch.keys) > 0).all() for epoch in epochs(records))
    assert all(notice.text for notice in only(Notice, records))
