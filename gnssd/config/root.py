"""The file as a whole."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import (
    Field,
    model_validator,
)

from gnssd.config.baselines import Baselines, BaselineSolutionsConfig
from gnssd.config.caster import CasterConfig
from gnssd.config.cluster import ClusterConfig
from gnssd.config.corrections import CorrectionsConfig
from gnssd.config.ionosphere import IonosphereConfig
from gnssd.config.links import Links
from gnssd.config.output import OutputConfig
from gnssd.config.products import ProductsConfig
from gnssd.config.quality import QualityConfig
from gnssd.config.schema import Section, fault_at
from gnssd.config.source import SourceConfig
from gnssd.config.stations import StationConfig
from gnssd.config.values import (
    Endpoint,
    StationName,
)
from gnssd.config.yaml_tree import Place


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
        """Each with its place in the file and its name."""
        sections = (("stations",), self.stations), (("products", "streams"), self.products.streams)
        return [
            ((*keys, name), name, source) for keys, section in sections for name, source in section.items()
        ]
