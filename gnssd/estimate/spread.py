"""A choice of stations that covers a network evenly, however few are taken."""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping

import numpy as np

from gnssd.core.arrays import Floats

_INCUMBENCY = 2.0  # a station that is in counts as this much further from the others


def spread(places: Mapping[str, Floats], incumbents: Container[str]) -> Iterator[str]:
    """The most central station, then again and again the one furthest from those before it."""
    names = sorted(places)
    points = np.array([places[name] for name in names])
    favour = np.array([_INCUMBENCY if name in incumbents else 1 for name in names])
    best = (np.linalg.norm(points - points.mean(axis=0), axis=1) / favour).argmin()
    gap = np.full(len(names), np.inf)
    for _ in names:
        yield names[best]
        gap = np.minimum(gap, np.linalg.norm(points - points[best], axis=1))
        gap[best] = -1
        best = (gap * favour).argmax()
