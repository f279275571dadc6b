"""A virtual reference station (VRS): a master station's observations, smoothed and displaced."""
