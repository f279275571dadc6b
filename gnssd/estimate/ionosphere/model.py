"""The ionosphere as a sum of layers, each a random field with its own height, scale and lifetime."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from typing import Literal

import numpy as np

from gnssd.core.time import HOUR_S
from gnssd.estimate.kalman import Terms, make_keys
from gnssd.models.shell import SHELL_HEIGHT_M, Rays, modified_slant_factor, slant_factor
from gnssd.models.tec_basis import Harmonics, Splines, sun_fixed

Mapping = Literal["single-layer", "modified"]


@dataclass(frozen=True, slots=True)
class Layer:
    height_m: float
    basis: Splines | Harmonics
    sun_fixed: bool  # else it turns with the Earth
    sigma_tecu: float  # under an ionosphere of ordinary activity
    memory_s: float


@dataclass(frozen=True, slots=True)
class Model:
    """The layers of a map. In a coefficient's key, the kind is its layer's index."""

    description: str
    layers: tuple[Layer, ...]
    mapping: Mapping = "single-layer"

    def outline(self) -> list[object]:
        """Lists all that gives the coefficients their meaning, to compare two models."""
        layers = ([each.height_m, each.sun_fixed, *astuple(each.basis)] for each in self.layers)
        return [self.mapping, *layers]

    def terms(self, rays: Rays) -> Terms:
        """Slant TEC along the rays as a linear function of the coefficients."""
        parts = []
        for height_m in dict.fromkeys(layer.height_m for layer in self.layers):
            on_earth = rays.pierce(height_m)
            under_sun = sun_fixed(*on_earth, rays.day_s)
            modified = self.mapping == "modified"
            slant = (
                modified_slant_factor(rays.elevation_rad)
                if modified
                else slant_factor(rays.elevation_rad, height_m)
            )
            for index, layer in enumerate(self.layers):
                if layer.height_m == height_m:
                    numbers, values = layer.basis.at(*(under_sun if layer.sun_fixed else on_earth))
                    row = np.repeat(np.arange(len(rays)), numbers.shape[1])
                    parts.append(
                        Terms(row, make_keys(index, 0, numbers.ravel()), (values * slant[:, None]).ravel())
                    )
        return Terms.join(parts)


def _layers(height_km: float, *rows: tuple[float, float, bool, float, float]) -> tuple[Layer, ...]:
    return tuple(
        Layer(height_km * 1000, Splines(spacing_deg, stretch), sun, sigma_tecu, memory_h * HOUR_S)
        for spacing_deg, stretch, sun, sigma_tecu, memory_h in rows
    )


# Tuned: spacing in degrees, stretch along the parallels, sun-fixed, sigma in TECU, memory in hours.
_PEAK = (
    (40, 1, True, 6, 48),
    (16, 1.5, True, 1.5, 12),
    (8, 2, True, 0.7, 4),
    (4, 1.5, False, 0.3, 2),
    (2, 1, False, 0.2, 1),
)
_TOPSIDE = (40, 1, True, 3, 48), (16, 1.5, True, 0.8, 12), (8, 2, True, 0.35, 4)
_PLASMASPHERE = 40, 1, True, 1, 96


def spline_model(shells: int = 2) -> Model:
    """The B-spline model, in which large features follow the Sun and small ones the ground."""
    if shells == 1:
        return Model("B-splines on one shell", _layers(SHELL_HEIGHT_M / 1000, *_PEAK))
    layers = _layers(370, *_PEAK) + _layers(750, *_TOPSIDE) + _layers(2000, _PLASMASPHERE)
    return Model("B-splines on two shells under a smooth plasmasphere", layers)


def harmonic_model(degree: int, mapping: Mapping, order: int | None = None) -> Model:
    layer = Layer(
        SHELL_HEIGHT_M, Harmonics(degree, order), sun_fixed=True, sigma_tecu=30, memory_s=48 * HOUR_S
    )
    size = f"degree {degree} and order {degree if order is None else order}"
    return Model(f"Spherical harmonics of {size}, {mapping} mapping", (layer,), mapping)
