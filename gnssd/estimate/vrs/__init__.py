"""A virtual base: one station's observations, improved and moved to another place."""
