"""Live clocks, ionosphere and archives for GNSS reference stations and networks."""

__version__ = "0.1.0"
