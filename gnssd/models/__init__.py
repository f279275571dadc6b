"""Orbits, troposphere and ionosphere models: functions on arrays, without I/O."""
