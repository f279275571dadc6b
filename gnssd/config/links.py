"""The `links` section."""

from __future__ import annotations

from typing import Annotated

from pydantic import AfterValidator

from gnssd.config.values import StationName

Pair = tuple[str, str]


def _two_stations(pair: Pair) -> Pair:
    if pair[0] == pair[1]:
        raise ValueError("a link needs two different stations")
    return pair


def _each_once(pairs: list[Pair]) -> list[Pair]:
    if len({"-".join(pair) for pair in pairs}) < len(pairs):
        raise ValueError("a link is given twice")
    return pairs


Links = Annotated[
    list[Annotated[tuple[StationName, StationName], AfterValidator(_two_stations)]],
    AfterValidator(_each_once),
]
