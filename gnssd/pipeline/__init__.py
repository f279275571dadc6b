"""Estimators wired per station and per network, without I/O."""
