"""What the status page's map is drawn from."""

from __future__ import annotations

import time as host
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from gnssd.engine.engine import Engine
from gnssd.estimate.ionosphere.field import Field, grid_for, render
from gnssd.estimate.tec import TecSample
from gnssd.features.ionosphere_map import current_field
from gnssd.models.klobuchar import vertical_tecu
from gnssd.service.api.values import Json, column


class MapLayers:
    """Puts each map on its grid once, and only if somebody asks."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._kept: tuple[Field, Json] | None = None

    def current(self) -> Json:
        """The present map's grid. Raises WithheldError."""
        field = current_field(self._engine.context)[0]
        if not (self._kept and self._kept[0] is field):
            self._kept = field, self._layers(field)
        return self._kept[1]

    def _layers(self, field: Field) -> Json:
        # The configured step may be far finer than a screen needs.
        grid, products = grid_for(field, None, None), self._engine.products
        tec_map = render(field, grid)
        lat_rad, lon_rad = np.radians(np.meshgrid(grid.lats_deg, grid.lons_deg, indexing="ij"))
        layers = {"map_tecu": tec_map.tecu, "sigma_tecu": tec_map.rms_tecu}
        for name, coefficients in (
            ("issued_tecu", products.refit.coefficients if products.refit else None),
            ("broadcast_tecu", products.broadcast_klobuchar(field.time)),
        ):
            layers[name] = (
                vertical_tecu(coefficients, lat_rad, lon_rad, field.time.day_s) if coefficients else None
            )
        values = {name: None if tecu is None else column(tecu, 2) for name, tecu in layers.items()}
        return {"gps_time": field.time.iso(), "grid": asdict(grid), **values}


def pierce_points(engine: Engine, elsewhere: Mapping[str, TecSample]) -> Json:
    """The ionospheric pierce points of each station's latest TEC."""
    points, now_s = {}, host.monotonic()
    own = {name: each.status.tec for name, each in engine.stations.items() if not each.status.is_stale(now_s)}
    for name, tec in {**elsewhere, **own}.items():
        if tec:
            lat_deg, lon_deg = np.degrees(tec.rays.pierce())
            points[name] = {
                "lat_deg": column(lat_deg, 2),
                "lon_deg": column(lon_deg, 2),
                "vtec_tecu": column(tec.vertical_tecu, 1),
            }
    return points
