"""What each route answers. All of it blocks, and raises RefusedError or WithheldError."""

from __future__ import annotations

import math
from dataclasses import replace
from http import HTTPStatus
from itertools import count, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssd.core.ephemeris import KlobucharSet
from gnssd.core.geodesy import Geodetic
from gnssd.core.signals import L1_HZ
from gnssd.core.time import GpsTime
from gnssd.engine.engine import Engine
from gnssd.estimate.ionosphere.field import REACH_DEG, Field, grid_for, render
from gnssd.export.ionex import map_description
from gnssd.features.broadcasts import Broadcasts
from gnssd.features.ionosphere_map import LIFE_S, WithheldError, current_field, current_set
from gnssd.formats.ionex.write import file_name, ionex_parts
from gnssd.formats.rinex import write_navigation as navigation
from gnssd.formats.rinex.write_header import comment_lines
from gnssd.models import klobuchar
from gnssd.models.shell import Rays, metres_per_tecu, unit_vectors
from gnssd.pipeline.network import STEP_S
from gnssd.service.api.query import Query, RefusedError
from gnssd.service.api.values import Json, rounded

_ORIGINS = {
    "refit": "was fitted by gnssd, for its stations' region only",
    "broadcast": "is the broadcast one",
}


class TextFile(NamedTuple):
    name: str
    content: bytes | Path


class Answers:
    """Makes the routes' answers. For one thread at a time."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._ionex: tuple[Field, TextFile] | None = None

    def klobuchar(self, _: Query) -> Json:
        return klobuchar_set(self._engine)

    def navigation(self, query: Query) -> TextFile:
        version, leaps = query.choice("version", ("3.05", "4.02")), self._engine.products.leaps
        issued, _ = current_set(self._engine.context)
        time, current = issued.time, KlobucharSet(issued.coefficients)
        until = time + LIFE_S
        header = [
            comment_lines(f"The Klobuchar set {_ORIGINS[issued.source]}. It holds until {until} GPS time.")
        ]
        records = []
        if navigation.has_typed_records(version):
            records.append(navigation.klobuchar_record(current, time))
        else:
            header.append(navigation.klobuchar_lines(current, time))
        ephemerides = sorted(self._engine.feature(Broadcasts).ephemerides, key=lambda e: e.sat)
        records += [navigation.ephemeris_record(ephemeris, version, leaps) for ephemeris in ephemerides]
        text = navigation.navigation_header(version, time, leaps, header) + "".join(records)
        return TextFile(f"gnssd_{time.calendar():%Y%j%H%M}_MN.rnx", text.encode())

    def ionex(self, _: Query) -> TextFile:
        """The present map as IONEX, with forecasts after it.

        Readers only interpolate, so one map alone would serve no epoch after its own.
        """
        field = current_field(self._engine.context)[0]
        if not (self._ionex and self._ionex[0] is field):
            grid = grid_for(field, self._engine.config.ionosphere.grid_step_deg, None)
            maps = [render(_later(field, ahead_s), grid) for ahead_s in range(0, LIFE_S + 1, STEP_S)]
            description = *map_description(field.model.description), "All maps but the first are forecasts."
            parts = ionex_parts(maps, STEP_S, description, len(field.stations), field.satellites)
            self._ionex = field, TextFile(file_name(field.time), b"".join(parts))
        return self._ionex[1]

    def ionex_day(self, _: Query) -> TextFile:
        """A day's IONEX file from the archive, which never goes stale."""
        output, latest = self._engine.config.output, self._engine.latest_map
        if "ionex" not in output.folders:
            raise RefusedError(HTTPStatus.NOT_FOUND, "not_written", "output.folders leaves ionex out")
        if latest is None:
            raise WithheldError("map", "no_tec")
        paths = (output.directory / "ionex" / file_name(latest.field.time, number) for number in count())
        if not (written := list(takewhile(Path.is_file, paths))):
            raise RefusedError(HTTPStatus.NOT_FOUND, "not_written", "the day's file is not on the disk yet")
        return TextFile(written[-1].name, written[-1])

    def delay(self, query: Query) -> Json:
        place = Geodetic.from_degrees(query.number("lat_deg", -90, 90), query.number("lon_deg", -180, 360))
        direction_deg = [query.number("azimuth_deg", -180, 360)], [query.number("elevation_deg", 0, 90)]
        frequency_mhz = query.number("frequency_mhz", 100, 100_000, L1_HZ / 1e6)
        asked = query.time("gps_time")
        field, age_s = current_field(self._engine.context)
        time = asked or field.time + age_s
        rays = Rays.of(place, time, *np.radians(direction_deg))
        _check_covered(field, rays, time)
        tecu, sigma_tecu = field.slant_tecu(rays)[0], field.sigma_tecu(rays)[0]
        metres = metres_per_tecu(np.array(frequency_mhz * 1e6))
        pierce_lat_deg, pierce_lon_deg = np.degrees(rays.pierce())[:, 0]
        return {
            "gps_time": time.iso(),
            "map_gps_time": field.time.iso(),
            "frequency_mhz": frequency_mhz,
            "delay_m": rounded(tecu * metres),
            "delay_sigma_m": rounded(sigma_tecu * metres),
            "stec_tecu": rounded(tecu),
            "stec_sigma_tecu": rounded(sigma_tecu),
            "pierce_lat_deg": rounded(pierce_lat_deg),
            "pierce_lon_deg": rounded(pierce_lon_deg),
        }


def klobuchar_set(engine: Engine) -> Json:
    issued, age_s = current_set(engine.context)
    extended = issued.extended
    return {
        "gps_time": issued.time.iso(),
        "valid_until": (issued.time + LIFE_S).iso(),
        "age_s": round(age_s, 3),
        "source": issued.source,
        **_halves(issued.coefficients),
        "bytes": klobuchar.to_bytes(issued.coefficients).tolist(),
        "extended": {**_halves(extended.coefficients), "night_s": extended.night_s},
        "errors": {
            model: {name: rounded(value) for name, value in errors._asdict().items()}
            for model, errors in issued.errors.items()
        },
    }


def _check_covered(field: Field, rays: Rays, time: GpsTime) -> None:
    if abs(time - field.time) > LIFE_S:
        text = f"gps_time: the current map serves {field.time - LIFE_S} to {field.time + LIFE_S}"
        raise RefusedError(HTTPStatus.UNPROCESSABLE_ENTITY, "outside_span", text)
    closeness = (unit_vectors(*rays.pierce()) @ field.activity.places.T).max()
    if (arc_deg := math.degrees(math.acos(min(closeness, 1)))) > REACH_DEG:
        text = (
            f"the ray meets the ionosphere {arc_deg:.1f} degrees of arc from the nearest station, "
            f"and the map reaches {REACH_DEG:g}"
        )
        raise RefusedError(HTTPStatus.UNPROCESSABLE_ENTITY, "outside_region", text)


def _later(field: Field, ahead_s: float) -> Field:
    return replace(field, activity=replace(field.activity, time=field.time + ahead_s))


def _halves(coefficients: tuple[float, ...]) -> Json:
    return {"alpha": coefficients[:4], "beta": coefficients[4:]}
