"""Precise point positioning: ionosphere-free code and phase against precise orbits and clocks."""
