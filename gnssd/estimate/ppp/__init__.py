"""Precise point positioning (PPP): ionosphere-free code and phase, with precise orbits and clocks."""
