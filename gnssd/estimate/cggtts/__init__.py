"""CGGTTS tracks for time transfer."""
