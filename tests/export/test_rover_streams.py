"""What every stream that we encode or rewrite has: tags, phases, equipment, IDs, and changes of base."""

import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnssd.caster.relay import Relay
from gnssd.caster.splice import Splice
from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.epoch import Epoch
from gnssd.core.signals import GlonassChannels, parse_sat, signal_id
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.alignment import TimeGrid
from gnssd.formats.rtcm.editing import OBSERVATIONS
from gnssd.formats.rtcm.encode_msm import MsmEncoder
from gnssd.formats.rtcm.framer import Framer, frame, message_number
from gnssd.formats.rtcm.station import encode_equipment, encode_position, other_id, station_ids
from gnssd.pipeline.conversion import Conversion
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationPipeline, StationSettings
from gnssd.pipeline.vrs.positions import VrsPositions
from tests.support import novatel, rtcm, ubx
from tests.support.caster_rig import messages
from tests.support.replay import replay

HERE = (6_378_137.0, 0.0, 0.0)
NOW = ubx.NOW
CELLS = [(f"G0{n}", signal) for n in (1, 2, 3) for signal in ("1C", "2L", "2W")]
CELLS += [(f"R0{n}", signal) for n in (1, 2, 3) for signal in ("2C", "2P")] + [("C21", "2I")]


def observed(time, clock_ms=0, code_ms=0, shifts=None):
    """Satellites that stand still, by a receiver whose clock is ahead by `clock_ms`."""
    sat, signal = (
        np.array(list(map(read, names)))
        for read, names in zip((parse_sat, signal_id), zip(*CELLS, strict=True), strict=True)
    )
    channels = GlonassChannels()
    for n in 1, 2, 3:
        channels.set(100 + n, n)
    hz, range_m = channels.frequency_hz(sat, signal), 2.1e7 + 1e3 * sat + clock_ms * LIGHT_MILLISECOND_M
    cycles = range_m * hz / LIGHT_M_S + signal + [(shifts or {}).get(name, 0) for _, name in CELLS]
    code_m, zeros = range_m + code_ms * LIGHT_MILLISECOND_M, np.zeros(len(sat))
    return Epoch(time + clock_ms / 1000, sat, signal, hz, code_m, cycles, zeros, zeros + 40, 0 * sat)


def relay_of(got, station_id=9):
    relay = Relay("A", lambda: HERE)
    relay.station_id, relay.on_frames = station_id, got.extend
    return relay


def encoded(epochs):
    return b"".join(map(MsmEncoder(for_rovers=True).encode, epochs))


def rewritten(epochs):
    relay_of(got := bytearray()).take(b"".join(map(MsmEncoder().encode, epochs)))
    return bytes(got)


def decoded(data, start=NOW):
    return rtcm.epochs(rtcm.decode(data, start))


@pytest.mark.parametrize("rate_hz", [1 / 30, 1, 2, 4, 5, 10, 20, 25])
@pytest.mark.parametrize("clock_ms", [-8, 0, 3])
def test_tags_go_to_the_steps_of_the_rate_across_a_clock_step_and_a_gap(rate_hz, clock_ms):
    grid, nominal = TimeGrid(), [NOW + n / rate_hz for n in range(40) if n != 20]
    tags = [grid.tag(time + (clock_ms - (n > 9)) / 1000) for n, time in enumerate(nominal)]
    assert tags == nominal


@pytest.mark.parametrize("rate_hz", [2, 4, 5, 10, 20])
@pytest.mark.parametrize("clock_ms", [-8, 0, 1, 8])
def test_a_fast_stream_may_begin_anywhere_in_the_second(rate_hz, clock_ms):
    for first in range(rate_hz):
        grid, nominal = TimeGrid(), [NOW + n / rate_hz for n in range(first, first + 3)]
        assert [grid.tag(time + clock_ms / 1000) for time in nominal] == nominal


def test_a_tag_that_is_far_from_any_step_is_not_moved_far():
    grid = TimeGrid()
    assert all(abs(grid.tag(NOW + n + 0.373) - (NOW + n + 0.373)) < 0.05 for n in range(3))


@pytest.mark.parametrize("send", [encoded, rewritten])
@pytest.mark.parametrize("start", [NOW, GpsTime.from_week(2280, 0) - 2, GpsTime.parse("2023-09-23T21:00:16")])
def test_ranges_move_with_the_tag_and_keep_their_lock_when_the_clock_steps(send, start):
    served = decoded(send(observed(start + n, -8 - (n > 2)) for n in range(6)), start)
    assert [epoch.time for epoch in served] == [start + n for n in range(6)]
    for epoch in served[1:]:
        np.testing.assert_allclose(epoch.code_m, observed(start).code_m, rtol=0, atol=0.001)
        np.testing.assert_allclose(epoch.phase_cycles, observed(start).phase_cycles, rtol=0, atol=0.005)
        assert not epoch.lli.any()


def test_phases_follow_a_millisecond_step_that_only_the_codes_took():
    last = decoded(encoded(observed(NOW + n, code_ms=n > 2) for n in range(4)))[-1]
    np.testing.assert_allclose(last.phase_cycles, observed(NOW, 1).phase_cycles, rtol=0, atol=0.005)
    assert not last.lli.any()


@pytest.mark.parametrize("send", [encoded, rewritten])
@pytest.mark.parametrize("shifts", [{}, {"2L": 0.25, "2P": -0.25}, {"2L": -0.25}])
def test_phases_are_aligned_to_their_bands_reference(send, shifts):
    for epoch in decoded(send(observed(NOW + n, shifts=shifts) for n in range(3))):
        np.testing.assert_allclose(epoch.phase_cycles, observed(NOW).phase_cycles, rtol=0, atol=0.005)


@pytest.mark.parametrize("send", [encoded, rewritten])
def test_a_change_of_alignment_is_flagged_as_a_slip(send):
    served = decoded(send(observed(NOW + n, shifts={"2L": 0.25 * (n < 5)}) for n in range(40)))
    slipped = np.any([epoch.lli for epoch in served[1:]], axis=0)
    assert slipped.tolist() == [signal == "2L" for _, signal in CELLS]
    np.testing.assert_allclose(served[-1].phase_cycles, observed(NOW).phase_cycles, rtol=0, atol=0.005)


def test_novatels_l2c_loses_its_quarter_cycle():
    log = novatel.ranges(NOW, novatel.channel(signal=9), novatel.channel(signal=17))
    (epoch,) = rtcm.epochs(ubx.decode(log))
    assert epoch.phase_cycles.tolist() == [110_355_000.0, 110_355_000.25]


@pytest.mark.parametrize("name", ["novatel/20230819-061342qlnav.nov", "receivers-short/20221213-010900.rtcm"])
def test_a_real_receivers_signals_of_one_band_are_whole_cycles_apart(name, data):
    capture = (data / "streams" / name).read_bytes()
    if name.endswith("rtcm"):
        relay_of(got := bytearray()).take(capture)
        epoch = decoded(bytes(got), GpsTime.parse("2022-12-13T01:09:00"))[-1]
    else:
        epoch = rtcm.epochs(ubx.decode(capture))[-1]
    apart = np.diff(epoch.phase_cycles)[(np.diff(epoch.sat) == 0) & (np.diff(epoch.frequency_hz) == 0)]
    assert np.count_nonzero(np.isfinite(apart)) > 12
    assert np.nanmax(abs(apart - apart.round())) < 0.1


def test_an_unknown_antenna_is_the_null_antenna_and_unknown_biases_give_no_1230():
    sent = messages(encode_equipment(5, StationInfo()), 1008, 1033, 1230)
    assert [(m.identity, m.DF003, b"ADVNULLANTENNA" in m.payload) for m in sent] == [
        ("1008", 5, True),
        ("1033", 5, True),
    ]
    assert not messages(encode_equipment(5, StationInfo(glonass_biases_m=(("C1C", 19.06),))), 1230)


@pytest.mark.parametrize(("aligned", "bias"), [(1, None), (0, 0), (1, 0), (0, 953), (1, 953), (0, None)])
def test_a_stations_1230_goes_on_as_it_came_unless_it_says_nothing(aligned, bias):
    fields = [
        (1230, 12),
        (9, 12),
        (aligned, 1),
        (0, 3),
        *([(0, 4)] if bias is None else [(8, 4), (bias, 16)]),
    ]
    sent = rtcm.framed(rtcm.pack(*fields))
    info = (rtcm.only(StationInfo, rtcm.decode(sent * 2)) or [StationInfo()])[-1]
    relay_of(got := bytearray()).take(sent)
    for data in encode_equipment(9, info), got:
        assert [m.serialize() for m in messages(data, 1230)] == [sent] * bool(aligned or bias is not None)


def test_a_rewritten_stream_has_our_id_and_1008_beside_the_stations_1033():
    info = StationInfo(marker_m=HERE, antenna_type="TRM57971.00")
    (_, stated) = Framer().feed(encode_equipment(0, info))
    relay_of(got := bytearray()).take(encode_position(0, info) + frame(stated) + rtcm.msm(1077, NOW))
    sent = messages(got, 1005, 1008, 1033, 1077)
    assert sorted((m.identity, m.DF003) for m in sent) == [(n, 9) for n in ("1005", "1008", "1033", "1077")]
    assert b"TRM57971.00" in messages(got, 1008)[0].payload


def test_ids_are_distinct_and_do_not_depend_on_the_order_of_the_stations():
    names = {f"S{n:03d}": None for n in range(500)} | {"OWN": 7}
    ids = station_ids(names)
    assert (len(set(ids.values())), ids["OWN"]) == (501, 7)
    assert ids == station_ids(dict(reversed(names.items())))
    reserved = range(2049, 4096, 4)
    places = VrsPositions(0, lambda: reserved)
    for n in range(200):
        places.open(places.new(np.add(HERE, (0, n, 0))))
    virtual = {number for place in places.opened for number in (place.number, other_id(place.number))}
    assert len(virtual - {*ids.values(), *reserved}) == 400
    assert VrsPositions(0, lambda: reserved).new(np.array(HERE)).number == places.opened[0].number


@pytest.mark.parametrize("number", [1073, 1074, 1075, 1076, 1077, 1087, 1127, 1004, 1012])
def test_after_a_change_of_base_only_the_lock_times_differ_and_begin_at_zero(number):
    def message(time):
        if number > 1073:
            return rtcm.msm(number, time, [(5, 2), (7, 2), (7, 3)])
        if number < 1070:
            sats = [{"DF009": 5, "DF038": 5} | dict.fromkeys(("DF013", "DF019", "DF043", "DF049"), 127)] * 2
            tags = {"DF004": rtcm.week_ms(time), "DF034": rtcm.tag(1087, time) % 2**27}
            return rtcm.message(number, sats=sats, DF006=2, DF035=2, **tags)
        head = [
            (number, 12),
            (0, 12),
            (rtcm.week_ms(time), 30),
            (0, 19),
            (1, 64),
            (2**30, 32),
            (1, 1),
            (7, 10),
        ]
        return rtcm.framed(rtcm.pack(*head, (3, 15), (5, 22), (15, 4), (0, 1)))

    splice, locks = Splice([], lambda: b""), []
    for age_s in 0, 1, 700:
        (sent,), (got,) = (
            messages(data, number) for data in (message(NOW + age_s), splice.edit(message(NOW + age_s)))
        )
        changed = {
            name: value for name, value in vars(got).items() if name[:2] == "DF" and value != vars(sent)[name]
        }
        assert {name[:5] for name in changed} <= {"DF402", "DF407", "DF013", "DF019", "DF043", "DF049"}
        locks.append(
            {
                value
                for name, value in vars(got).items()
                if name[:5] in ("DF402", "DF407", "DF013", "DF019", "DF043", "DF049")
            }
        )
    assert locks[:2] == [{0}, {1 if number < 1070 else 190 if number % 10 > 5 else 5}]
    assert splice.is_over


def test_a_new_base_begins_with_its_position_and_a_whole_epoch_that_the_rover_has_not_had():
    def epoch(second):
        return [rtcm.msm(number, NOW + second, more=number < 1127) for number in (1077, 1087, 1127)]

    position = encode_position(9, StationInfo(marker_m=HERE))
    splice = Splice(Framer().feed(epoch(1)[0] + epoch(0)[1]), lambda: position)
    got = splice.edit(b"".join([epoch(0)[2], *epoch(1), *epoch(2)]))
    assert list(map(message_number, Framer().feed(got))) == [1005, 1077, 1087, 1127]
    assert rtcm.week_ms(NOW + 2) == messages(got, 1077)[0].DF004


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.sampled_from(sorted(OBSERVATIONS)), st.sampled_from([b"", bytes(15) + b"\x07"]), st.binary(max_size=60)
)
def test_a_damaged_message_stops_neither_the_rewriting_nor_a_change_of_base(number, middle, rest):
    sent = frame((number << 4).to_bytes(2) + middle + rest)
    relay_of(got := bytearray()).take(sent * 2)
    assert len(Framer().feed(Splice([], lambda: b"").edit(bytes(got)))) == 5


def converted(capture):
    products = Products()
    station, conversion = StationPipeline(StationSettings(), products), Conversion(products, 9)
    epochs = rtcm.epochs(ubx.decode(capture.read_bytes()))
    return epochs, b"".join(conversion.convert(epoch, station) for epoch in epochs)


def test_a_real_step_of_a_ubloxs_clock_costs_no_lock(data):
    epochs, stream = converted(data / "streams/ubx/ublox-zed-f9p_hpg1.11.log")
    served = decoded(stream, epochs[0].time)
    assert {epoch.time.ns % 10**9 for epoch in served} == {0}
    (step,) = np.flatnonzero(np.diff([epoch.time.ns % 10**9 for epoch in epochs])) + 1
    assert np.count_nonzero(np.isfinite(served[step].phase_cycles)) > 20
    assert np.count_nonzero(served[step].lli & 1) == np.count_nonzero(epochs[step].lli & 1) < 3


@pytest.mark.parametrize("name", ["20230919-114418.ubx", "ubx_20080526.ubx"])
def test_rtklib_fixes_a_zero_baseline_of_a_ubloxs_rinex_and_our_stream(name, tmp_path, data, program):
    def run(tool, *arguments):
        subprocess.run([program(tool), *map(str, arguments)], cwd=tmp_path, check=True, capture_output=True)

    capture = data / "streams/ubx" / name
    epochs, stream = converted(capture)
    (tmp_path / "base.rtcm3").write_bytes(stream)
    start = f"{epochs[0].time.calendar():%Y/%m/%d %H:%M:%S}".split()
    run("convbin", "-tr", *start, "-o", "base.obs", "base.rtcm3")
    run("convbin", "-r", "ubx", "-n", "rover.nav", capture)
    replay(tmp_path / "out", f"ROOF={capture}", only="rinex")
    first, *later = (path.read_text() for path in sorted(tmp_path.glob("out/**/*_01S_MO.rnx")))
    (tmp_path / "rover.obs").write_text(first + "".join(text[text.index("\n>") + 1 :] for text in later))
    assert {line[21:29] for line in (tmp_path / "base.obs").read_text().splitlines() if line[0] == ">"} == {
        ".0000000"
    }
    run("rnx2rtkp", "-p", 0, "-e", "-o", "single.pos", "rover.obs", "rover.nav")
    base_m = np.loadtxt(tmp_path / "single.pos", comments="%", usecols=(2, 3, 4), ndmin=2).mean(axis=0)
    # With one iteration, RTKLIB takes the troposphere at the single-point height, and is up to 13 mm off.
    (tmp_path / "conf").write_text("pos2-niter=2\n")
    run(
        "rnx2rtkp",
        "-k",
        "conf",
        "-p",
        2,
        "-a",
        "-r",
        *base_m,
        "-o",
        "rtk.pos",
        "rover.obs",
        "base.obs",
        "rover.nav",
    )
    solutions = np.loadtxt(tmp_path / "rtk.pos", comments="%", usecols=(2, 3, 4, 5))
    fixed_m = np.linalg.norm(solutions[solutions[:, 3] == 1, :3], axis=1)
    print(f"{len(fixed_m)} of {len(epochs)} epochs fixed, to {1000 * fixed_m.max():.1f} mm at most")
    assert len(fixed_m) > 0.95 * len(epochs)
    assert fixed_m.max() < 0.005
