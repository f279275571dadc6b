import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, parse_sat, sat_name, signal_name
from gnssd.core.ssr import BY_TOE, SsrBiases, SsrCorrections
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.decoder import RtcmDecoder
from gnssd.formats.rtcm.framer import Framer, frame
from tests.support.rinex_text import only
from tests.support.simulated import AFTERNOON, simulated
from tests.support.ssr import decode, message

NOW = GpsTime.parse("2024-03-20T21:30:00")  # past Moscow's midnight
SAT = {"iod": 77, "orbit": (0.1234, -1.2, 2.4, 0.001, -0.002, 0.004), "clock": (-1.5, 0.003, 0.00002)}


@pytest.mark.parametrize("igs", [False, True], ids=["RTCM", "IGS"])
@pytest.mark.parametrize("name", ["G32", "R24", "E36", "C46", "J03"])
def test_each_system_gives_its_orbit_and_clock_in_gps_time(name, igs):
    options = {"igs": igs, "interval_s": 5, "issue": 9, "provider": 258}
    data = b"".join(
        message(content, NOW, {name: SAT}, **options) for content in ("combined", "orbit", "clock")
    )
    both, orbit, clock = decode(data, NOW)
    for record in both, orbit, clock:
        assert (record.time, record.interval_s, record.issue, record.provider) == (NOW, 5, 9, 258)
        assert record.sat.tolist() == [parse_sat(name)]
    assert both.ephemeris_key == orbit.ephemeris_key == 77
    assert np.allclose([both.orbit_m, orbit.orbit_m], SAT["orbit"])
    assert np.allclose([both.clock_m, clock.clock_m], SAT["clock"])
    assert orbit.clock_m is clock.orbit_m is None


def test_biases_are_named_by_signal_and_unknown_signals_are_passed_over():
    [record] = decode(message("bias", NOW, {"G02": {"bias": {0: 4.42, 31: 1, 11: -7.28}}}), None)
    assert list(map(signal_name, record.signal)) == ["1C", "2W"]
    assert record.bias_m == pytest.approx([4.42, -7.28])


def test_accuracy_is_unknown_at_zero_and_unbounded_at_its_top():
    [record] = decode(
        message("ura", NOW, {f"G0{n}": {"ura": u} for n, u in ((1, 0), (2, 0o42), (3, 63))}), NOW
    )
    assert record.sigma_m == pytest.approx([np.nan, 0.1205, np.inf], nan_ok=True)


def test_beidous_draft_layout_is_told_by_its_length_and_numbers_satellites_from_zero():
    clock, orbit = (message(content, NOW, {"C19": SAT}, draft=True) for content in ("clock", "orbit"))
    first, second = decode(clock + orbit + clock, NOW)
    assert (first.sat, first.ephemeris_key, second.sat) == (parse_sat("C19"), BY_TOE + 77, parse_sat("C19"))


@pytest.mark.parametrize(("name", "epoch_s"), [("C19", NOW.week_s), ("R05", NOW.day_s - 75_600)])
def test_a_sender_that_keeps_gps_time_for_every_system_is_understood(name, epoch_s):
    data = message("combined", NOW, {"G01": SAT}) + message("combined", NOW, {name: SAT}, epoch_s=epoch_s)
    assert [record.time for record in decode(data, NOW)] == [NOW, NOW]


def test_corrections_wait_for_their_week():
    decoder = RtcmDecoder(LeapSeconds(), GlonassChannels())
    assert decoder.feed(message("clock", NOW, {"G01": SAT})) + decoder.flush() == []
    assert decoder.holds_corrections
    decoder.suggest_time(NOW + 3000)
    assert [record.time for record in decoder.flush()] == [NOW]


def test_corrections_in_a_stations_stream_do_not_move_its_time():
    decoder = RtcmDecoder(LeapSeconds(), GlonassChannels())
    decoder.feed(simulated().chunks[0]["BKOK"] + message("clock", AFTERNOON - 20, {"G01": SAT}))
    decoder.flush()
    assert decoder.time == AFTERNOON


def test_a_message_cut_short_and_a_regional_datum_are_reported():
    short = frame(message("orbit", NOW, {"G01": SAT})[3:-6])
    notices = only(Notice, decode(short + 2 * message("orbit", NOW, {"G01": SAT}, regional=1), NOW))
    assert [notice.kind for notice in notices] == ["bad_message", "ssr_regional_datum"]


@given(st.sampled_from([*range(1057, 1069), *range(1240, 1271), 4076]), st.binary(max_size=80))
def test_no_payload_raises(number, rest):
    decode(frame((number << 4 | 1).to_bytes(2) + rest), NOW)


# Orbit, clock and accuracy messages, and code bias messages, as the manifest counts them.
CAPTURES = {
    "idd2023229c.rtc": (729, 729),
    "bds-clk.rtcm": (480, 480),
    "separate_clk_orbit.rtcm": (463, 0),
    "madocalib_2025091A.204.rtcm3": (5490, 714),
    "pygpsdata-NTRIP-4076.log": (4, 6),
    "pygpsdata-1240-1264.log": (7, 4),  # an eighth, a BeiDou clock, comes before any orbit
    "pygpsdata-NTRIP-1300-1302.log": (40, 20),
}


@pytest.mark.parametrize("name", CAPTURES)
def test_every_real_stream_decodes_to_plausible_corrections(data, name):
    records = decode((data / "streams/ssr" / name).read_bytes(), None if "idd" in name else NOW)
    corrections, biases = only(SsrCorrections, records), only(SsrBiases, records)
    assert (len(corrections), len(biases), only(Notice, records)) == (*CAPTURES[name], [])
    assert max(np.abs(c.orbit_m).max() for c in corrections if c.orbit_m is not None) < 30
    assert max(np.abs(c.clock_m).max() for c in corrections if c.clock_m is not None) < 50
    assert all(np.abs(record.bias_m).max(initial=0) < 60 for record in biases)  # C33 has 50 m


def test_madocas_beidou_satellites_are_ones_that_fly_and_share_the_gps_epoch(data):
    records = decode((data / "streams/ssr/madocalib_2025091A.204.rtcm3").read_bytes()[:20_000], NOW)
    first = only(SsrCorrections, records)[:10]
    names = {sat_name(sat) for record in first for sat in record.sat}
    assert {"C16", "C19", "C32"} <= names
    assert not {"C15", "C18", "C31"} & names
    assert len({record.time for record in first}) == 1


def test_a_real_igs_message_reads_as_in_pyrtcm(data):
    payload = Framer().feed((data / "streams/ssr/pygpsdata-NTRIP-4076.log").read_bytes())[0]
    [ours], (_, theirs) = decode(frame(payload), NOW), RTCMReader(io.BytesIO(frame(payload))).read()
    fields = "IDF011", "IDF012", "IDF013", "IDF014", "IDF015", "IDF016", "IDF017", "IDF018", "IDF019"
    expected = [[getattr(theirs, f"{name}_{n:02}") for name in fields] for n in range(1, theirs.IDF010 + 1)]
    found = np.c_[ours.sat, ours.ephemeris_key, 1000 * ours.orbit_m, 1000 * ours.clock_m[:, 0]]
    assert np.allclose(found, expected)
