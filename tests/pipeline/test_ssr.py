"""Corrections applied to broadcast ephemerides."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from gnssd.core.constants import LIGHT_M_S
from gnssd.core.ephemeris import Ephemeris
from gnssd.core.signals import System, parse_sat, sat_name, signal_id
from gnssd.core.ssr import Ssr
from gnssd.core.time import GpsTime
from gnssd.formats.dcb import read_dcb
from gnssd.formats.sp3 import read_sp3
from gnssd.models.sky import EVERY_SAT
from gnssd.models.ssr import SsrSettings
from gnssd.pipeline.products import Products
from tests.support.pipeline import products_of
from tests.support.product_text import START, dcb, read, sp3
from tests.support.rinex_text import as_bytes, observation_header, only
from tests.support.simulated import AFTERNOON, simulated
from tests.support.ssr import decode, iod, message

RUN = simulated(duration_s=30)
NOW = AFTERNOON + 60
FIRST = {sat_name(ephemeris.sat)[0]: ephemeris for ephemeris in reversed(RUN.ephemerides)}
GPS = FIRST["G"]


def send(products, content, ephemeris=GPS, time=NOW, stream="A", options=None, **values):
    sats = {sat_name(ephemeris.sat): {"iod": iod(ephemeris)} | values}
    for record in only(Ssr, decode(message(content, time, sats, **options or {}), time)):
        products.add_ssr(stream, record)
    return products


def state_m(sky, ephemeris=GPS):
    position_m, clock_m = sky.transmitters(sky.time, np.array([ephemeris.sat]), np.zeros(1))
    return position_m[0], clock_m[0]


def clock_change_m(products, time=NOW, ephemeris=GPS):
    plain = send(products_of(RUN), "combined", ephemeris, time)
    return state_m(products.precise_sky(time), ephemeris)[1] - state_m(plain.precise_sky(time), ephemeris)[1]


def states(products, time=NOW):
    return {state for status in products.ssr.status(time) for state in status.satellites}


@pytest.mark.parametrize("letter", FIRST)
def test_the_orbit_is_subtracted_and_the_clock_added(letter):
    ephemeris = FIRST[letter]
    products = send(products_of(RUN), "combined", ephemeris, orbit=(1, 2, 3), clock=(4,))
    broadcast = products.sky(NOW)
    (old_m, old_clock_m), (new_m, clock_m) = (
        state_m(broadcast, ephemeris),
        state_m(products.precise_sky(NOW), ephemeris),
    )
    along = broadcast.velocity_m_s(np.array([ephemeris.sat]))[0]
    across = np.cross(old_m, along)
    axes = [axis / np.linalg.norm(axis) for axis in (np.cross(along, across), along, across)]
    assert axes @ (new_m - old_m) == pytest.approx([-1, -2, -3], abs=0.001)
    assert clock_m - old_clock_m == pytest.approx(4, abs=0.05)  # the two relativistic formulas differ


@pytest.mark.parametrize(("interval_s", "since_s"), [(1, 20), (30, 5)])
def test_rates_count_from_the_middle_of_the_interval(interval_s, since_s):
    products = send(products_of(RUN), "combined", options={"interval_s": interval_s}, clock=(0, 0.01, 0.001))
    assert clock_change_m(products, NOW + 20) == pytest.approx(0.01 * since_s + 0.001 * since_s**2, abs=1e-4)


def test_a_high_rate_clock_adds_to_the_clock_that_it_follows():
    products = send(send(products_of(RUN), "combined", clock=(1,)), "fast", time=NOW + 2, fast=0.25)
    send(products, "clock", time=NOW + 5, clock=(2,))
    assert [clock_change_m(products, NOW + s) for s in (1, 3, 6)] == pytest.approx([1, 1.25, 2], abs=1e-4)


def test_a_correction_is_not_used_before_its_epoch():
    products = send(send(products_of(RUN), "combined", clock=(1,)), "clock", time=NOW + 10, clock=(2,))
    assert not products.precise_sky(NOW - 1).orbits
    assert [clock_change_m(products, NOW + s) for s in (9, 10)] == pytest.approx([1, 2], abs=1e-4)


def test_one_wild_epoch_does_not_hold_up_the_next():
    products = send(products_of(RUN), "combined", clock=(1,))
    send(send(products, "clock", time=NOW + 9000, clock=(50,)), "clock", time=NOW + 5, clock=(2,))
    assert clock_change_m(products, NOW + 5) == pytest.approx(2, abs=1e-4)


def test_the_named_ephemeris_is_used_though_a_newer_one_has_come():
    products = send(products_of(RUN), "combined")
    products.add(replace(GPS, iode=GPS.iode + 1, af0=GPS.af0 + 1e-6))
    assert clock_change_m(products) == 0


def test_galileos_correction_is_for_the_inav_clock():
    products, galileo = Products(), FIRST["E"]
    products.add(replace(galileo, message="FNAV", af0=galileo.af0 + 1e-9))
    assert states(send(products, "combined", galileo)) == {"no_ephemeris"}
    products.add(galileo)
    assert clock_change_m(products, ephemeris=galileo) == 0


@pytest.mark.parametrize(
    ("content", "change", "state"),
    [
        ("clock", {}, "corrected"),
        ("clock", {"clock": (None,)}, "withdrawn"),
        ("ura", {"ura": 63}, "withdrawn"),
        ("clock", {"options": {"issue": 1}}, "mismatch"),
        ("orbit", {"iod": GPS.iode + 1}, "mismatch"),
        ("combined", {"iod": GPS.iode + 1}, "no_ephemeris"),
    ],
)
def test_a_satellite_is_left_out_with_a_reason(content, change, state):
    products = send(send(products_of(RUN), "combined"), content, time=NOW + 5, **change)
    assert states(products, NOW + 5) == {state}
    assert bool(products.precise_sky(NOW + 5).orbits) == (state == "corrected")


def test_corrections_go_stale_and_the_broadcast_sky_goes_on():
    products = send(products_of(RUN), "combined", options={"interval_s": 5})
    assert [states(products, NOW + s) for s in (95, 96)] == [{"corrected"}, {"stale"}]
    assert not products.precise_sky(NOW + 96).orbits
    assert products.sky(NOW + 96).orbits[System.GPS] == "broadcast"


def test_the_second_stream_serves_while_the_first_is_stale():
    products = products_of(RUN)
    products.ssr.settings = {"Z": SsrSettings(), "A": SsrSettings(at_phase_center=False)}
    send(send(products, "combined", stream="Z"), "combined", time=NOW + 50, stream="A")
    skies = [products.precise_sky(NOW + s) for s in (60, 120)]
    assert [sky.producers[System.GPS] for sky in skies] == ["Z 7/1", "A 7/1"]
    assert [sky.at_phase_center[GPS.sat] for sky in skies] == [True, False]


@pytest.mark.parametrize(("predicted", "producer"), [(False, "ABC"), (True, "A 7/1")])
def test_files_overrule_a_stream_unless_they_predict(predicted, producer):
    products, [orbits] = send(products_of(RUN), "combined"), read(read_sp3, sp3(range(20)))
    products.add(
        replace(
            orbits, start=orbits.start + (AFTERNOON - START - 9000), predicted=orbits.predicted | predicted
        )
    )
    assert products.precise_sky(NOW).producers == {System.GPS: producer}


def test_ever_new_providers_do_not_fill_the_memory():
    products = Products()
    for provider in range(40):
        send(products, "clock", options={"provider": provider})
    assert len(products.ssr) == 16


def ionosphere_free_bias_m(products, *codes):
    signals, sky = np.array([list(map(signal_id, codes))]), products.precise_sky(NOW)
    return products.biases.against_clock(sky, np.array([GPS.sat]), signals, np.array([2.5]))[0][0]


def test_a_streams_biases_are_against_its_own_clock_and_added_to_the_code():
    products = send(send(products_of(RUN), "bias", bias={2: 1.0, 10: 3.0}), "combined")
    assert ionosphere_free_bias_m(products, "1W", "2W") == pytest.approx(-(2.5 * 1 - 1.5 * 3))


def test_a_code_that_the_stream_lacks_is_reached_through_a_bias_file():
    products = send(send(products_of(RUN), "bias", bias={0: 1.0, 11: 3.0}), "combined")
    [product] = read(read_dcb, dcb("P1-C1", {sat_name(GPS.sat): 2.0}))
    products.add(replace(product, start=NOW - 9000, end=NOW + 9000))
    assert ionosphere_free_bias_m(products, "1W", "2W") == pytest.approx(2.5 * (-1 + 2e-9 * LIGHT_M_S) + 4.5)


def test_has_orbits_and_clocks_agree_with_rtklib(data, program, tmp_path):
    """RTKLIB's trace has each satellite's state at the sending of a pseudorange, which is made up here."""
    capture, range_m = (data / "streams/ssr/idd2023229c.rtc").read_bytes(), 24e6
    names = [f"G{n:02}" for n in range(1, 33)] + [f"E{n:02}" for n in range(1, 37)]
    minutes = range(1, 60, 7)
    lines = observation_header(*((f"{letter}    1 C1C", "SYS / # / OBS TYPES") for letter in "GE"))
    for minute in minutes:
        lines += [
            f"> 2023 08 17 02 {minute:02} 17.0000000  0{len(names):3}",
            *(f"{n}{range_m:14.3f}" for n in names),
        ]
    (tmp_path / "made.obs").write_bytes(as_bytes(lines))
    (tmp_path / "has.rtcm3").write_bytes(capture)
    (tmp_path / "options").write_text("pos1-sateph=brdc+ssrapc\npos1-navsys=9\n")
    for name, arguments in (
        ("convbin", "-r rtcm3 -tr 2023/08/17 02:00:00 -v 3.04 -n has.nav has.rtcm3"),
        ("rnx2rtkp", "-k options -x 4 -o out made.obs has.nav has.rtcm3"),
    ):
        subprocess.run([program(name), *arguments.split()], cwd=tmp_path, capture_output=True, check=True)
    found = re.findall(r" rs=(.{41}) dts=(.{12})", (tmp_path / "out.trace").read_text())
    theirs = np.array([[*position.split(), clock] for position, clock in found], float).reshape(
        len(minutes), -1, 4
    )

    products, errors = Products(), []
    records = decode(capture, None)
    for ephemeris in only(Ephemeris, records):
        products.add(ephemeris)
    for record in only(Ssr, records):
        products.add_ssr("HAS", record)
    sat = np.array(list(map(parse_sat, names)))
    for minute, expected in zip(minutes, theirs, strict=True):
        sky = products.precise_sky(GpsTime.from_calendar(2023, 8, 17, 2, minute, 17))
        position_m, clock_m = sky.transmitters(sky.time, sat, np.full(len(sat), range_m))
        errors += list((np.c_[position_m, clock_m / LIGHT_M_S * 1e9] - expected)[expected[:, 0] != 0])
        assert sky.knows(EVERY_SAT).sum() >= (expected[:, 0] != 0).sum() > 40
    assert np.abs(errors)[:, :3].max() < 0.002
    assert np.abs(errors)[:, 3].max() < 0.002
