"""Live clocks, ionosphere and archives for GNSS reference stations and networks.

`read` reads any input, `replay` processes recorded data, and `open_results` opens the output.
The names in `__all__` are the Python API. Each is loaded at its first use, so that commands start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gnssd.core.version import __version__ as __version__
from gnssd.released import install

if TYPE_CHECKING:
    from gnssd.api.inputs import read, read_observations
    from gnssd.api.replay import ReplaySummary, replay
    from gnssd.api.results import Results, open_results
    from gnssd.core.ephemeris import Ephemeris, KlobucharSet
    from gnssd.core.epoch import Epoch
    from gnssd.core.errors import ConfigError, FormatError, GnssdError
    from gnssd.core.maps import TecMap
    from gnssd.core.products import BiasProduct, PreciseClocks, PreciseOrbits
    from gnssd.core.records import Notice
    from gnssd.core.signals import sat_name, signal_name
    from gnssd.core.ssr import SsrCorrections
    from gnssd.core.station import StationInfo
    from gnssd.core.time import GpsTime
    from gnssd.formats.cggtts import Track

__all__ = [
    "BiasProduct", "ConfigError", "Ephemeris", "Epoch", "FormatError", "GnssdError", "GpsTime",
    "KlobucharSet", "Notice", "PreciseClocks", "PreciseOrbits", "ReplaySummary", "Results",
    "SsrCorrections", "StationInfo", "TecMap", "Track", "open_results", "read", "read_observations",
    "replay", "sat_name", "signal_name",
]  # fmt: skip

# Between them these hold every name. The cheapest to import come first.
_HOMES = (
    "gnssd.core.errors",
    "gnssd.core.time",
    "gnssd.core.signals",
    "gnssd.core.records",
    "gnssd.core.ssr",
    "gnssd.api.results",
    "gnssd.api.inputs",
    "gnssd.api.replay",
)

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        for home in map(import_module, _HOMES if name in __all__ else ()):
            if hasattr(home, name):
                return globals().setdefault(name, getattr(home, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]


install()
