"""Time, signals, geodesy and the values that every other package exchanges."""
