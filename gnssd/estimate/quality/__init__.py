"""Quality control of a station's observations: completeness, slips, multipath, strength and interference."""
