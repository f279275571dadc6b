"""Integrity monitoring of one station: wrong codes, drifting ranges, and moves of the antenna."""
