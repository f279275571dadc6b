"""The quality of recorded data: a replay that writes nothing, and keeps the sums."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from tempfile import TemporaryDirectory

from gnssd.config import Config
from gnssd.config.root import QualityConfig
from gnssd.core.errors import ConfigError
from gnssd.core.time import GpsTime
from gnssd.engine.engine import Engine
from gnssd.estimate.quality.figures import Figures, figures_of
from gnssd.estimate.quality.sample import Sample
from gnssd.estimate.quality.sky_map import SkyMap
from gnssd.estimate.quality.tally import Tally
from gnssd.features.quality import Quality
from gnssd.tools.replay import Replay


@dataclass(slots=True)
class Drawing:
    """What only a plot needs."""

    parts: list[Figures] = field(default_factory=list)
    sky: SkyMap = field(default_factory=SkyMap)


class _Collector(Quality):
    def __init__(self, engine: Engine, drawing: Drawing | None) -> None:
        super().__init__(engine.context)
        self.wholes: dict[str, Tally] = {}
        self._drawing = drawing

    def add_station(self, name: str) -> None:
        if self._drawing and len(self.context.stations) > 1:
            raise ConfigError(
                f"--plot draws one station, and the files are of {', '.join(self.context.stations)}"
            )
        super().add_station(name)

    def take_part(self, name: str, part: Tally) -> None:
        self.wholes[name] = self.wholes[name] + part if name in self.wholes else part
        if self._drawing:
            self._drawing.parts.append(figures_of(part, profiles=False))

    def take_sample(self, name: str, sample: Sample) -> None:
        if self._drawing:
            self._drawing.sky.add(sample)


def check_quality(
    arguments: Sequence[str],
    quality: QualityConfig,
    start: GpsTime | None = None,
    drawing: Drawing | None = None,
    on_epoch: Callable[[GpsTime], None] = lambda _: None,
) -> dict[str, Figures]:
    """Returns the quality figures by station, and fills in `drawing`."""
    with TemporaryDirectory() as unused:
        config = Config.model_validate({"output": {"directory": unused, "folders": []}})
        replay = Replay(arguments, config.model_copy(update={"quality": quality}), start)
        replay.engine.add_feature(collector := _Collector(replay.engine, drawing))
        replay.run(on_epoch)
    if not collector.wholes:
        raise ConfigError("the files hold no observations: add a RINEX observation file or a capture")
    return {name: figures_of(whole) for name, whole in sorted(collector.wholes.items())}
