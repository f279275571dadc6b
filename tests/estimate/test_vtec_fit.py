"""The fit of a VTEC message to the simulator's ionosphere, seen from networks all over the globe."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gnssd.core.geodesy import Geodetic, Site, to_ecef
from gnssd.estimate.vtec_fit import fit_vtec
from gnssd.formats.rtcm.vtec import vtec_frame
from gnssd.models.shell import unit_vectors
from gnssd.models.vtec import slant_tecu
from tests.support.simulated import AFTERNOON, simulated
from tests.support.vtec import MODEL, decode

NETWORKS = {
    "one station": [(14, 100)],
    "date line": [(-17, 178), (-14, -171)],
    "pole": [(79, 12), (89.9, 0)],
    "two continents": [(52, 5), (-33, 151)],
}


def field_of(places_deg, tecu, time=AFTERNOON):
    return SimpleNamespace(
        time=time,
        activity=SimpleNamespace(places=unit_vectors(*np.radians(places_deg).T)),
        shell_tecu=tecu,
        shell_sigma_tecu=lambda lat, lon: np.full(len(lat), 2.0),
    )


def overhead_tecu(fit, place_deg, time=AFTERNOON):
    """As a rover gets it: through the bytes, and along its own vertical."""
    (model,) = decode(vtec_frame(replace(MODEL, layers=(fit.layer,)), 4076))
    site = Site(to_ecef(Geodetic.from_degrees(*place_deg)))
    return slant_tecu(model, site.ecef_m, site.axes[2:], time)[0]


@pytest.mark.parametrize("after_h", [0, 7, 15])
@pytest.mark.parametrize("name", NETWORKS)
def test_a_rover_gets_the_map_within_a_tecu(name, after_h):
    time, ionosphere = AFTERNOON + 3600 * after_h, simulated(bubbles=False).network.ionosphere

    def tecu(lat_rad, lon_rad):
        """At a pole the simulator's value depends on the longitude, so it is faded out there."""
        return 5 + ionosphere.vertical_tecu(time, lat_rad, lon_rad) * np.cos(lat_rad)

    field = field_of(NETWORKS[name], tecu, time)
    fit = fit_vtec(field, 15)
    places_deg = (np.array(NETWORKS[name])[:, None] + [(0, 0), (-6, 3), (-2, -7)]).reshape(-1, 2)
    errors = [overhead_tecu(fit, p, time) for p in places_deg] - field.shell_tecu(*np.radians(places_deg).T)
    assert np.sqrt(np.mean(errors**2)) < 1
    assert fit.misfit_tecu < 1
    assert fit.sigma_tecu == pytest.approx(np.hypot(2, fit.misfit_tecu))


def test_a_steep_slope_is_not_shifted_by_the_messages_geocentric_latitude():
    fit = fit_vtec(field_of([(45, 10)], lambda lat, lon: 70 + 2 * (np.degrees(lat) - 45)), 15)
    assert overhead_tecu(fit, (45, 10)) == pytest.approx(70, abs=0.05)  # the shift would cost 0.36


def test_more_tec_than_one_coefficient_holds_is_still_served():
    fit = fit_vtec(field_of([(14, 100)], lambda lat, lon: np.full(len(lat), 250.0)), 15)
    assert overhead_tecu(fit, (14, 100)) == pytest.approx(250, abs=1)


def test_a_map_too_rough_to_follow_stays_in_range_and_says_so():
    fit = fit_vtec(field_of([(14, 100)], lambda lat, lon: 300 + 300 * np.sin(40 * lat)), 15)
    assert np.abs(fit.layer.coefficients_tecu).max() <= 163.835
    assert fit.sigma_tecu > fit.misfit_tecu > 25


def test_a_map_without_values_gives_no_fit():
    assert fit_vtec(field_of([(14, 100)], lambda lat, lon: lat * np.nan), 15) is None
