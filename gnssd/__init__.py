"""Live clocks, ionosphere and archives for GNSS reference stations and networks."""

import sys

from gnssd.released import Finder

__version__ = "0.1.0"

sys.meta_path.insert(0, Finder())
