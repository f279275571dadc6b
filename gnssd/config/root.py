"""The configuration file as a whole, and its short sections: http, corrections, quality and links."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gnssd.config.baselines import Baselines, BaselineSolutionsConfig
from gnssd.config.caster import CasterConfig
from gnssd.config.cluster import ClusterConfig
from gnssd.config.ionosphere import IonosphereConfig
from gnssd.config.output import OutputConfig
from gnssd.config.products import ProductsConfig
from gnssd.config.schema import Section, fault_at
from gnssd.config.source import SourceConfig
from gnssd.config.stations import StationConfig
from gnssd.config.values import Endpoint, StationName
from gnssd.config.yaml_tree import Place
from gnssd.core.ssr import HIGHEST_DEGREE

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


class QualityConfig(Section):
    mask_deg: Annotated[float, Field(ge=0, le=60)] = 10
    interference_db: Annotated[float, Field(ge=1, le=60)] = 4
    signal_metrics: Literal["main", "all", "none"] = "main"


class VtecConfig(Section):
    # The message allows 16, which overruns the arrays of BNC's decoder.
    degree: Annotated[int, Field(ge=1, le=HIGHEST_DEGREE)] = 15
    provider_id: Annotated[int, Field(ge=0, le=65_535)] = 0
    solution_id: Annotated[int, Field(ge=0, le=15)] = 0


class CorrectionsConfig(Section):
    reach_km: Annotated[float, Field(gt=0, le=2000)] = 1000
    share_m: Annotated[float, Field(ge=0, le=10_000)] = 1000
    max_virtual_bases: Annotated[int, Field(ge=1, le=4000)] = 500
    vtec: VtecConfig = VtecConfig()


class HttpConfig(Section):
    listen: Endpoint = ("127.0.0.1", 9710)
    rover_details: bool = False


class Config(Section):
    output: Annotated[OutputConfig, Field(default={}, validate_default=True)]
    http: HttpConfig = HttpConfig()
    caster: CasterConfig = CasterConfig()
    cluster: ClusterConfig = ClusterConfig()
    corrections: CorrectionsConfig = CorrectionsConfig()
    products: ProductsConfig = ProductsConfig()
    ionosphere: IonosphereConfig = IonosphereConfig()
    quality: QualityConfig = QualityConfig()
    stations: dict[StationName, StationConfig] = Field(default={})
    links: Links = Field(default=[])
    baselines: Baselines = Field(default=[])
    baseline_solutions: BaselineSolutionsConfig = BaselineSolutionsConfig()

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        seen: set[str] = set()
        for place, name, _ in self.sources():
            if name.upper() in seen:
                raise fault_at(place, "another station or stream has this name, apart from letter case")
            seen.add(name.upper())
        return self

    def sources(self) -> list[tuple[Place, str, SourceConfig]]:
        """All stations and streams, each with its place in the file and its name."""
        sections = (("stations",), self.stations), (("products", "streams"), self.products.streams)
        return [
            ((*keys, name), name, source) for keys, section in sections for name, source in section.items()
        ]
