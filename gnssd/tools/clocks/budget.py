"""Reads a laboratory's YAML list of type B uncertainties for a calibration."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, RootModel, model_validator

from gnssd.analysis.calibration import Term
from gnssd.config.schema import Section, fault_at, load_yaml

_DIVISORS = {"normal": 1.0, "rectangular": math.sqrt(3), "triangular": math.sqrt(6)}
# What stands above the list, unless it is a term that lacks its dash.
_TITLE = re.compile(r"\A(?:(?![ \t]*(?:-\s|\[|uncertainty_ns)).*\n)+(?=[ \t]*(?:-\s|\[))", re.IGNORECASE)


def _typed_number(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    text = re.sub(r"\s*ns$", "", given.strip().removeprefix("±").strip())
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError("its comma may mark decimals or thousands: write it with a decimal point")
    return text.replace(",", ".")


class _Term(Section):
    name: Annotated[str, Field(min_length=1)]
    uncertainty_ns: Annotated[float, BeforeValidator(_typed_number), Field(ge=0, le=1e6)]
    distribution: Annotated[
        Literal["normal", "rectangular", "triangular"], BeforeValidator(lambda given: str(given).lower())
    ] = "normal"
    coverage_factor: Annotated[float, BeforeValidator(_typed_number), Field(ge=1)] = 1

    @model_validator(mode="before")
    @classmethod
    def _whole_numbers(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if re.fullmatch(r"\d+ ?(ns)?", key):
                raise fault_at(key, "between braces a comma ends the value: write a decimal point")
        return given


class _Budget(RootModel[list[_Term]]):
    @model_validator(mode="before")
    @classmethod
    def _is_list(cls, given: Any) -> Any:
        if not (isinstance(given, list) and given):
            raise ValueError('must be a list of terms, each beginning with "- name:"')
        return given


def read_budget(path: Path) -> list[Term]:
    budget, _ = load_yaml(path, _Budget, _without_title)
    return [
        Term(term.name, "B", term.uncertainty_ns / term.coverage_factor / _DIVISORS[term.distribution])
        for term in budget.root
    ]


def _without_title(text: str) -> str:
    return _TITLE.sub(lambda title: "\n" * title[0].count("\n"), text)
