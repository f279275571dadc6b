"""Virtual reference stations (VRS): their positions, master stations and streams."""
