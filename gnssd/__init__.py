"""Live clocks, ionosphere and archives for GNSS reference stations and networks."""

import sys

from gnssd.core.version import __version__ as __version__
from gnssd.released import Finder

sys.meta_path.insert(0, Finder())
