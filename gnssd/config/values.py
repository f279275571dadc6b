"""Kinds of value that several sections share."""

from __future__ import annotations

import re
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from gnssd.core.address import parse_listen
from gnssd.core.arrays import Vector, as_vector
from gnssd.core.geodesy import is_on_earth

STATION_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")


def check_station_name(name: str) -> str:
    if not STATION_NAME.fullmatch(name):
        raise ValueError('a name is 1 to 32 letters, digits, "-" or "_", and begins with a letter or digit')
    return name


def one_line(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("must be one line of text")
    return value


def _three(values: object) -> object:
    if not isinstance(values, list | tuple) or len(values) != 3:
        raise ValueError("must be three numbers in brackets, with decimal points: [1.5, 2.5, 3.5]")
    return values


def _on_earth(ecef_m: Vector) -> Vector:
    if not is_on_earth(np.array(ecef_m)):
        raise ValueError("is not on the Earth's surface: give ECEF X, Y and Z in metres")
    return as_vector(ecef_m)


def code(pattern: str, wanted: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text.upper()):
            raise ValueError(f"must be {wanted}")
        return text.upper()

    return AfterValidator(check)


StationName = Annotated[str, AfterValidator(check_station_name)]
Triple = Annotated[Vector, BeforeValidator(_three)]
Position = Annotated[Triple, AfterValidator(_on_earth)]
Endpoint = Annotated[tuple[str, int], PlainValidator(lambda text: parse_listen(one_line(text)))]
Seconds = Annotated[float, Field(gt=0, le=86_400)]
