from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pytest

from gnssd.core.geodesy import Geodetic
from gnssd.core.time import GpsTime
from gnssd.estimate.klobuchar.refit import Refitter
from gnssd.estimate.tec import TecSample
from gnssd.export.tables import KlobucharTable
from gnssd.models.klobuchar import RESOLUTION, KlobucharRays
from gnssd.models.shell import L1_M_PER_TECU, Rays

MORNING = GpsTime.parse("2024-03-20T01:00:00")
QUIET = tuple(np.array([12, 1, -1, -1, 44, 0, -3, -1]) * RESOLUTION)
ACTIVE = tuple(np.array([45, 8, -9, 0, 54, 3, -3, 0]) * RESOLUTION)
BANGKOK = Geodetic(*np.radians([13.7, 100.5]), 0.0)


def tecu(coefficients, rays, night_s=5e-9):
    model = KlobucharRays.of(rays.lat_rad, rays.lon_rad, rays.azimuth_rad, rays.elevation_rad, rays.day_s)
    return model.delay_m(coefficients, night_s) / L1_M_PER_TECU


def sky(time, place=BANGKOK):
    turn = np.arange(8) * 0.8 + (time - MORNING) / 7000
    return Rays.of(place, time, np.arange(8) * 2.4 + turn / 3, 0.85 + 0.5 * np.sin(turn))


def sample(time, truth, place=BANGKOK, night_s=5e-9, first_sat=1):
    rays, sat = sky(time, place), first_sat + np.arange(8)
    slant_tecu = tecu(truth, rays, night_s)
    columns = {field.name: np.zeros(8) for field in fields(TecSample)}
    columns |= {"time": time, "place": place, "sat": sat, "arc": sat, "slant_tecu": slant_tecu}
    columns |= {"azimuth_rad": rays.azimuth_rad, "elevation_rad": rays.elevation_rad}
    return TecSample(**columns | {"phase_tecu": slant_tecu + 100 * sat})


def field(time, truth):
    return SimpleNamespace(time=time, slant_tecu=lambda rays: tecu(truth, rays))


def issue(truths, broadcast, start=MORNING, places=(BANGKOK,), refitter=None, **options):
    refitter, issued = refitter or Refitter(), []
    for step, truth in enumerate(truths):
        time = start + 300 * step
        samples = {str(n): sample(time, truth, place, **options) for n, place in enumerate(places)}
        issued.append(refitter.issue(field(time, truth), samples, broadcast))
    return issued


def test_the_refit_takes_over_only_after_it_has_won_on_later_data():
    first, *_, last = issue([ACTIVE] * 6, QUIET)
    assert (first.source, first.coefficients) == ("broadcast", QUIET)
    assert np.isnan(first.errors["refit"]).all()
    assert last.source == "refit"
    assert last.errors["refit"].position_m < last.errors["broadcast"].position_m / 2


def test_a_broadcast_set_that_is_right_stays():
    issued = issue([QUIET] * 8, QUIET)
    assert {(one.source, one.coefficients) for one in issued} == {("broadcast", QUIET)}
    assert issued[-1].errors["broadcast"] == pytest.approx((0, 0), abs=1e-6)


def test_the_broadcast_set_returns_when_the_refit_stops_winning():
    sources = [one.source for one in issue([ACTIVE] * 4 + [QUIET] * 40, QUIET)]
    assert (sources[3], sources[-1]) == ("refit", "broadcast")


def test_without_a_broadcast_set_the_fit_is_issued_and_holds_ten_minutes_later():
    last = issue([ACTIVE] * 4, None)[-1]
    rays = sky(last.time + 600)
    assert last.source == "refit"
    assert np.isnan(last.errors["broadcast"]).all()
    assert tecu(last.coefficients, rays) == pytest.approx(tecu(ACTIVE, rays), abs=1)


def test_a_night_below_the_floor_is_left_to_the_extended_form():
    last = issue([QUIET] * 5, QUIET, start=MORNING + 18 * 3600, night_s=1.5e-9)[-1]
    assert last.source == "broadcast"
    assert last.extended.night_s == pytest.approx(1.5e-9, abs=3e-10)
    assert last.errors["extended"].position_m < last.errors["broadcast"].position_m / 4


def test_a_few_of_many_stations_serve_the_whole_region():
    places = [Geodetic(*np.radians([lat, lon]), 0.0) for lat in range(5, 25, 2) for lon in (98, 101, 104)]
    last = issue([ACTIVE] * 3, None, places=places)[-1]
    assert last.rays == 8 * 8
    for place in places:
        rays = sky(last.time, place)
        assert tecu(last.coefficients, rays) == pytest.approx(tecu(ACTIVE, rays), abs=1.5)


def test_other_systems_serve_where_gps_is_missing():
    assert issue([ACTIVE], None, first_sat=201)[0].rays == 8


def test_too_few_rays_give_no_set():
    few = sample(MORNING, ACTIVE)[np.arange(4)]
    assert Refitter().issue(field(MORNING, ACTIVE), {"A": few}, QUIET) is None


def test_after_an_outage_the_refit_must_win_again():
    refitter = Refitter()
    assert issue([ACTIVE] * 5, QUIET, refitter=refitter)[-1].source == "refit"
    assert issue([ACTIVE], QUIET, start=MORNING + 3 * 3600, refitter=refitter)[0].source == "broadcast"


def test_the_table_names_the_source_and_gives_both_errors(tmp_path):
    table, issued = KlobucharTable(tmp_path), issue([ACTIVE] * 6, QUIET)
    for one in issued:
        table.add(one)
    table.close()
    header, *lines = (tmp_path / "klobuchar_2024-03-20.csv").read_text().split()
    first, *_, last = (dict(zip(header.split(","), line.split(","), strict=True)) for line in lines)
    assert (first["source"], first["refit_position_m"], last["source"]) == ("broadcast", "", "refit")
    assert float(first["beta0"]) == 90112
    assert float(last["refit_dstec_tecu"]) < float(last["broadcast_dstec_tecu"])
    assert float(last["extended_night_s"]) == pytest.approx(issued[-1].extended.night_s)
