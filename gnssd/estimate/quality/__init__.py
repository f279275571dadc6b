"""How good a station's observations are."""
